package main

import (
	"fmt"
	"log/slog"

	"github.com/spf13/cobra"

	"github.com/sigmark/sigmark/internal/bare/filter"
	"github.com/sigmark/sigmark/internal/bare/relay"
	"github.com/sigmark/sigmark/internal/bare/watch"
	"github.com/sigmark/sigmark/internal/platform/bus"
	"github.com/sigmark/sigmark/internal/platform/report"
)

func bareCommands() []*cobra.Command { return []*cobra.Command{filterCommand(), watchCommand()} }

func addBareDeviceFlag(cmd *cobra.Command) *string {
	id := cmd.Flags().String("device", "", "the `ID` of a device that was enrolled with --bare")
	cobra.CheckErr(cmd.MarkFlagRequired("device"))
	return id
}

// pipeTally logs what a pipe could not protect as it happens, and sums it up at the end.
func pipeTally(cmd *cobra.Command, log *slog.Logger, id string) (add func(report.Kind, int, error), sum func()) {
	tally := report.NewTally(cmd.Name(), log)
	return func(kind report.Kind, count int, cause error) { tally.Add(id, kind, count, cause) }, func() {
		for _, entry := range tally.Entries() {
			fmt.Fprintf(cmd.ErrOrStderr(), "warning: %s: %s\n", id, entry)
		}
	}
}

func filterCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "filter --device ID",
		Short: "Mark a bare device's messages, from standard input to standard output",
		Long: `Copy standard input to standard output, and mark the samples of a bare device in
it. Each line is a message. Their number and order stay, and no other byte changes.
Lines wait for up to two windows. What cannot be marked goes on as it is, with a
warning, and so do other devices' lines, without one. It needs no broker.`,
		Example: "  sigmark filter --dir fleet --device pump-7 < pump.jsonl > marked.jsonl",
		Args:    cobra.NoArgs,
	}
	dir, id := dirFlag(cmd), addBareDeviceFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		log := newLogger(cmd, slog.LevelWarn)
		process, err := openProcess(*dir, log)
		if err != nil {
			return err
		}
		add, sum := pipeTally(cmd, log, *id)
		defer sum()
		f := filter.Filter{Dir: *dir, Fleet: process.Fleet, Device: *id, Report: add, Warn: func(err error) {
			log.Warn("marking goes on under the old settings", "err", err)
		}}
		return f.Run(cmd.Context(), cmd.InOrStdin(), cmd.OutOrStdout())
	}
	return cmd
}

func watchCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "watch --device ID",
		Short: "Hand a bare device's marked messages from standard input to the gateway",
		Long: `Read a bare device's marked messages from standard input, one a line, and hand
their samples to the running gateway. It needs no key. While the gateway is away,
it waits, and reads no further.

` + connectionHelp,
		Example: "  tail -f marked.jsonl | sigmark watch --dir fleet --device pump-7",
		Args:    cobra.NoArgs,
	}
	dir, id := dirFlag(cmd), addBareDeviceFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		process, err := joinProcess(*dir, newLogger(cmd, slog.LevelWarn))
		if err != nil {
			return err
		}
		env, f := process.Env(bus.Watcher), process.Fleet.Current()
		defer env.Bus.Close()
		d, err := f.BareDevice(*id)
		if err != nil {
			return err
		}
		if _, err := env.Bus.JetStream(bus.Field); err != nil {
			return err
		}
		add, sum := pipeTally(cmd, process.Log, *id)
		defer sum()
		return watch.Pipe(cmd.Context(), cmd.InOrStdin(), d, relay.GatewaySink{Client: env.Bus, Partition: f.Partition(*id)}, process.Log, add)
	}
	return cmd
}
