package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/sigmark/sigmark/internal/bus"
	"github.com/sigmark/sigmark/internal/service"
	"github.com/sigmark/sigmark/internal/status"
	"github.com/sigmark/sigmark/schemas"
)

func alarmsCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "alarms",
		Short:   "Print the stored alarms, and follow new ones",
		Example: "  sigmark alarms --dir fleet --follow",
		Args:    cobra.NoArgs,
	}
	dir := dirFlag(cmd)
	follow := cmd.Flags().BoolP("follow", "f", false, "keep printing alarms as they come")
	asJSON := cmd.Flags().Bool("json", false, "print one CloudEvent a line")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		return operate(cmd, *dir, func(env *service.Env) error {
			read := env.Bus.Scan
			if *follow {
				read = env.Bus.Follow
			}
			return read(cmd.Context(), bus.Alarms, bus.Read{}, func(batch []bus.Message) error {
				for _, msg := range batch {
					alarm, err := schemas.ParseAlarm(msg.Data)
					if err != nil {
						env.Log.Warn("an alarm cannot be read", "seq", msg.Seq, "err", err)
						continue
					}
					line := string(msg.Data)
					if !*asJSON {
						line = status.AlarmLine(alarm)
					}
					if _, err := fmt.Fprintln(cmd.OutOrStdout(), line); err != nil {
						return err
					}
				}
				return nil
			})
		})
	}
	return cmd
}
