package main

import (
	"github.com/spf13/cobra"

	"github.com/sigmark/sigmark/internal/gateway/status"
	"github.com/sigmark/sigmark/internal/platform/service"
)

func statusCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "status",
		Short: "Show verdicts, lag, plan, models and open incidents",
		Long: `Show verdicts, lag, plan, models, open incidents, and whatever goes unchecked or
undelivered. The exit status is 0 once the pipeline is ready, 1 while it is not, and 2 if
the broker cannot be reached.`,
		Example: "  sigmark status --dir fleet",
		Args:    cobra.NoArgs,
	}
	dir := dirFlag(cmd)
	asJSON := cmd.Flags().Bool("json", false, "print JSON")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		return operate(cmd, *dir, func(env *service.Env) error {
			state, err := status.Read(cmd.Context(), env)
			if err != nil {
				return err
			}
			if state.ConsoleURL = consoleLink(*dir); *asJSON {
				err = writeJSON(cmd.OutOrStdout(), state)
			} else {
				err = state.WriteText(cmd.OutOrStdout())
			}
			if err == nil && !state.Ready {
				return errFinding
			}
			return err
		})
	}
	return cmd
}
