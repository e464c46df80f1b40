package main

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/sigmark/sigmark/internal/file/recording"
	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/internal/fleet/enrol"
	"github.com/sigmark/sigmark/internal/fleet/fleetdir"
)

// listFlags are enrol's flags for devices of a kind.
type listFlags struct{ path, kind string }

// tableFlags say how to read the table, unless they are needed for --input.
var tableFlags = []string{"sheet", "separator", "decimal", "encoding", "last-line"}

func addListFlags(cmd *cobra.Command) *listFlags {
	l := &listFlags{}
	cmd.Flags().StringVar(&l.path, "list", "", "a table `FILE` (CSV or xlsx; - is standard input) with a row for each device, in place of ID")
	cmd.Flags().StringVar(&l.kind, "kind", "", "the `NAME` of the kind whose settings the devices share; a new one is made from the other flags")
	cmd.Args = func(cmd *cobra.Command, args []string) error {
		if l.path != "" && len(args) > 0 {
			return errors.New("give an ID or --list, not both")
		} else if l.path != "" {
			return nil
		}
		return cobra.ExactArgs(1)(cmd, args)
	}
	return l
}

func (l *listFlags) on() bool { return l.path != "" || l.kind != "" }

// add enrols the table, or the one device, with the settings that defaults has for new kinds.
func (l *listFlags) add(cmd *cobra.Command, op fleetdir.Operator, input *inputFlags, defaults enrol.Defaults, access enrol.Access) (enrol.Outcome, error) {
	defaults.Kind = l.kind
	defaults.Given = slices.ContainsFunc(flagNames(cmd), func(name string) bool {
		return cmd.Flags().Changed(name) && name != "dir" && name != "list" && name != "kind" && !slices.Contains(tableFlags, name)
	})
	if l.path == "" {
		return enrol.TableOf(defaults.Device.ID).Add(op, defaults, access)
	}
	opts := recording.Options{}
	if input.path == "" {
		opts = *input.opts
	} else if input.path == "-" && l.path == "-" {
		return enrol.Outcome{}, errors.New("--list and --input cannot both be standard input")
	}
	opts.Stdin = cmd.InOrStdin()
	table, err := enrol.ReadTable(cmd.Context(), l.path, opts)
	if err != nil {
		return enrol.Outcome{}, err
	}
	printNotes(cmd, table.Notes)
	return table.Add(op, defaults, access)
}

func printListed(cmd *cobra.Command, dir fleetdir.Dir, entry enrol.Entry, outcome enrol.Outcome) {
	printNotes(cmd, entry.Notes)
	added := fleet.Fleet{Devices: outcome.Devices}
	for _, warning := range slices.Concat(entry.Warnings, added.Warnings()) {
		fmt.Fprintln(cmd.ErrOrStderr(), "warning:", warning)
	}
	out := cmd.OutOrStdout()
	fmt.Fprintf(out, "Enrolled %d devices.\n", len(outcome.Devices))
	if len(outcome.NewKinds) > 0 {
		fmt.Fprintf(out, "New kinds: %.300s.\n", strings.Join(outcome.NewKinds, ", "))
	}
	if slices.ContainsFunc(outcome.Devices, func(d fleet.Device) bool { return d.Source == fleet.Raw || d.Source == fleet.Self }) {
		fmt.Fprintf(out, "Their passwords and keys are in %s.\n", dir.DeviceTable())
	}
}
