// Command sigmark hides a keyed mark in sensor readings, checks it, and runs
// the services that do both for a fleet. This package holds flags and wiring only.
package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"runtime"
	"slices"
	"syscall"

	"github.com/spf13/cobra"
)

const (
	exitFinding = 1 // the command worked, and what it found is bad news
	exitUsage   = 2 // bad usage or input
)

// errFinding makes the process exit with exitFinding. The command has already
// printed its result, so nothing more is said.
var errFinding = errors.New("finding")

func main() {
	runtime.MemProfileRate = 0 // nothing reads that profile, and sampling for it costs a busy broker 2%
	os.Exit(run(os.Args[1:]))
}

func run(args []string) int {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	// The first signal asks for a clean stop; a second one ends the process.
	context.AfterFunc(ctx, stop)

	root := newRoot()
	root.SetArgs(args)
	switch err := root.ExecuteContext(ctx); {
	case err == nil:
		return 0
	case errors.Is(err, errFinding):
		return exitFinding
	default:
		fmt.Fprintln(os.Stderr, "sigmark:", err)
		return exitUsage
	}
}

func newRoot() *cobra.Command {
	root := &cobra.Command{
		Use:           "sigmark",
		Short:         "Prove that sensor readings are genuine with a keyed mark hidden in the values",
		Example:       "  sigmark demo",
		Version:       version(),
		SilenceUsage:  true,
		SilenceErrors: true,
	}
	root.SetFlagErrorFunc(func(cmd *cobra.Command, err error) error {
		return fmt.Errorf("%w (see '%s --help')", err, cmd.CommandPath())
	})
	eval := &cobra.Command{
		Use:     "eval",
		Short:   "Measure the schemes, the planner and the paper's claims",
		Example: "  sigmark eval attacks",
		Args:    cobra.NoArgs,
		RunE:    func(cmd *cobra.Command, _ []string) error { return cmd.Help() },
	}
	eval.AddCommand(slices.Concat(evalAttacksCommands(), evalPaperCommands(), evalPlannerCommands())...)

	addGroup(root, "Run a fleet", stackCommands(), configCommands(), bareCommands(), incidentCommands(), attackCommands(), trainCommands())
	addGroup(root, "Work on files", fileCommands())
	addGroup(root, "Run one service", serviceCommands())
	addGroup(root, "Plan and measure", planCommands(), []*cobra.Command{eval, benchCommand()})
	root.SetGlobalNormalizationFunc(resolveSynonym)
	return root
}

func addGroup(root *cobra.Command, title string, commands ...[]*cobra.Command) {
	root.AddGroup(&cobra.Group{ID: title, Title: title + ":"})
	for _, cmd := range slices.Concat(commands...) {
		cmd.GroupID = title
		root.AddCommand(cmd)
	}
}
