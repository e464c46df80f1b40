package main

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"slices"
	"text/tabwriter"
	"time"

	"github.com/spf13/cobra"

	"github.com/sigmark/sigmark/internal/bare/shelf"
	"github.com/sigmark/sigmark/internal/file/filemark"
	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/internal/fleet/fleetdir"
	"github.com/sigmark/sigmark/internal/gateway/modelstore"
	"github.com/sigmark/sigmark/internal/platform/service"
	"github.com/sigmark/sigmark/internal/scheme/training"
)

func modelsCommand() *cobra.Command {
	var asJSON bool
	cmd := &cobra.Command{
		Use:   "models",
		Short: "List the lstm models of a running fleet with their scores, import one, or roll back",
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
	cmd.AddCommand(importCommand(), rollbackCommand())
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

func importCommand() *cobra.Command {
	var class string
	cmd := &cobra.Command{
		Use:   "import FILE",
		Short: "Make a model from train --input the current one of a class",
		Long: `Sign a model that was trained on a recording, and make it the next version of a
class. Behind impulses version 0 fails, and leaves nothing to train on: import a
model first, and then enrol the class's devices. Bare devices keep their models as
files in the fleet's directory, and a class of only those needs no broker.`,
		Example: "  sigmark models import pump.model --dir plant --class pumps",
		Args:    cobra.ExactArgs(1),
	}
	dir := dirFlag(cmd)
	cmd.Flags().StringVar(&class, "class", "", "the class's `NAME`")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if class == "" || args[0] == "" {
			return errors.New("give the model's file, and name its class with --class")
		}
		model, err := filemark.ReadModel(args[0])
		if err = cmp.Or(fleet.CheckClass(class), err); err != nil {
			return err
		}
		process, err := openProcess(*dir, nil)
		if err != nil {
			return err
		}
		members, bare := 0, 0
		for _, d := range process.Fleet.Current().Active() {
			if !d.Traits().Learns || d.ModelClass() != class {
				continue
			}
			if d.Chips != model.Chips() {
				return fmt.Errorf("device %s has %d chips, and the model was trained for %d", d.ID, d.Chips, model.Chips())
			}
			if d.Bare != nil {
				bare++
			} else {
				members++
			}
		}
		// A class with no devices yet may get either kind.
		if bare > 0 || members == 0 {
			number, err := shelf.Of(*dir).Add(class, model)
			if err != nil {
				return err
			}
			if bare > 0 {
				fmt.Fprintf(cmd.OutOrStdout(), "%s: its %d bare devices now mark with model %d\n", class, bare, number)
			}
		}
		if bare > 0 && members == 0 {
			return nil
		}
		return operate(cmd, *dir, func(env *service.Env) error {
			store, err := modelstore.NewSigningStore(env)
			if err != nil {
				return err
			}
			version, err := store.Import(cmd.Context(), class, model)
			if err == nil {
				fmt.Fprintf(cmd.OutOrStdout(), "%s: is now on version %d, with %d devices\n", class, version, members)
			}
			return err
		})
	}
	return cmd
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
		_, err := fmt.Fprintln(w, "The fleet has no lstm device in frames. The models of bare ones are files, under models/.")
		return err
	}
	table := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, "CLASS\tVERSION\tSTATE\tPROMOTED\tFAILED\tBIT ERRORS\tLINEAR\tEDITS CAUGHT\tIT BEAT")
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
		fmt.Fprintf(table, "%s\t0\t%s\t-\t-\t-\t-\t-\t-\n", c.Name, state(0))
		for _, e := range c.Models {
			if e.Imported {
				fmt.Fprintf(table, "%s\t%d\t%s\t%s\t-\t-\t-\t-\timported\n", c.Name, e.Version, state(e.Version), e.Promoted.Format(time.RFC3339))
				continue
			}
			fmt.Fprintf(table, "%s\t%d\t%s\t%s\t%d/%d\t%.2g\t%.2g\t%d/%d\tversion %d: %s\n", c.Name, e.Version, state(e.Version), e.Promoted.Format(time.RFC3339),
				e.Score.Failed, e.Score.Windows, e.Score.BER.LSTM, e.Score.BER.Linear, e.Score.Caught, e.Score.Edits, e.Rival, describeScore(e.RivalScore))
		}
	}
	return table.Flush()
}

func describeScore(s training.Score) string {
	return fmt.Sprintf("%d/%d failed, bit error rate %.2g (linear %.2g), %d/%d edits caught", s.Failed, s.Windows, s.BER.LSTM, s.BER.Linear, s.Caught, s.Edits)
}
