package main

import (
	"errors"
	"fmt"
	"io"
	"slices"
	"text/tabwriter"
	"time"

	"github.com/spf13/cobra"

	"github.com/sigmark/sigmark/internal/fleet/fleetdir"
	"github.com/sigmark/sigmark/internal/gateway/modelstore"
	"github.com/sigmark/sigmark/internal/platform/service"
	"github.com/sigmark/sigmark/internal/scheme/training"
)

func modelsCommand() *cobra.Command {
	var asJSON bool
	cmd := &cobra.Command{
		Use:   "models",
		Short: "List the lstm models of a running fleet with their scores, or roll back",
		Example: `  sigmark models --dir plant
  sigmark models rollback --dir plant --class pumps`,
		Args: cobra.NoArgs,
	}
	dir := dirFlag(cmd)
	cmd.Flags().BoolVar(&asJSON, "json", false, "print JSON, with each class's history")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		return withClasses(cmd, *dir, modelstore.NewStore, func(_ *modelstore.Store, classes []modelstore.Class) error {
			if asJSON {
				return writeJSON(cmd.OutOrStdout(), map[string][]modelstore.Class{"classes": append([]modelstore.Class{}, classes...)})
			}
			return printClasses(cmd.OutOrStdout(), classes)
		})
	}
	cmd.AddCommand(rollbackCommand())
	return cmd
}

func withClasses(cmd *cobra.Command, dir fleetdir.Dir, open func(*service.Env) (*modelstore.Store, error), do func(*modelstore.Store, []modelstore.Class) error) error {
	return operate(cmd, dir, func(env *service.Env) error {
		store, err := open(env)
		if err != nil {
			return err
		}
		classes, err := store.Classes(cmd.Context())
		if err != nil {
			return err
		}
		return do(store, classes)
	})
}

func rollbackCommand() *cobra.Command {
	var name string
	var to uint32
	cmd := &cobra.Command{
		Use:   "rollback",
		Short: "Put a class back on an earlier model, and hold it there",
		Long: `Put a class back on an earlier model. Scheduled training then leaves the class
alone, until "sigmark train --dir" promotes a new model.`,
		Example: "  sigmark models rollback --dir plant --class pumps --to 0",
		Args:    cobra.NoArgs,
	}
	dir := dirFlag(cmd)
	cmd.Flags().StringVar(&name, "class", "", "the class's `NAME` (default: the only one)")
	cmd.Flags().Uint32Var(&to, "to", 0, "any listed `VERSION` (default: the one before the current)")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		return withClasses(cmd, *dir, modelstore.NewSigningStore, func(store *modelstore.Store, classes []modelstore.Class) error {
			i := slices.IndexFunc(classes, func(c modelstore.Class) bool { return c.Name == name || name == "" && len(classes) == 1 })
			if i < 0 && name == "" {
				return fmt.Errorf(`the fleet has %d classes: name one with --class ("sigmark models" lists them)`, len(classes))
			} else if i < 0 {
				return fmt.Errorf(`there is no class %q ("sigmark models" lists them)`, name)
			}
			class := classes[i]
			if !cmd.Flags().Changed("to") {
				if to = class.Previous(); class.Current == 0 {
					return errors.New("the class is on version 0, and there is none before it")
				}
			}
			if _, err := store.Rollback(cmd.Context(), class.Name, to); err != nil {
				return err
			}
			fmt.Fprintf(cmd.OutOrStdout(), "%s: was on version %d, and is now held on version %d\n", class.Name, class.Current, to)
			return nil
		})
	}
	return cmd
}

func printClasses(w io.Writer, classes []modelstore.Class) error {
	if len(classes) == 0 {
		_, err := fmt.Fprintln(w, "The fleet has no lstm device.")
		return err
	}
	table := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, "CLASS\tVERSION\tSTATE\tPROMOTED\tFAILED\tBIT ERRORS\tLINEAR\tIT BEAT")
	for _, c := range classes {
		state := func(version uint32) string {
			switch {
			case version != c.Current:
				return "-"
			case c.Held:
				return "current, held"
			default:
				return "current"
			}
		}
		fmt.Fprintf(table, "%s\t0\t%s\t-\t-\t-\t-\t-\n", c.Name, state(0))
		for _, e := range c.Models {
			fmt.Fprintf(table, "%s\t%d\t%s\t%s\t%d/%d\t%.2g\t%.2g\tversion %d: %s\n", c.Name, e.Version, state(e.Version), e.Promoted.Format(time.RFC3339),
				e.Score.Failed, e.Score.Windows, e.Score.BER.LSTM, e.Score.BER.Linear, e.Rival, describeScore(e.RivalScore))
		}
	}
	return table.Flush()
}

func describeScore(s training.Score) string {
	return fmt.Sprintf("%d/%d failed, bit error rate %.2g", s.Failed, s.Windows, s.BER.LSTM)
}
