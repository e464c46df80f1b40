package main

import (
	"errors"
	"fmt"
	"slices"

	"github.com/spf13/cobra"

	"github.com/sigmark/sigmark/internal/display/progress"
	"github.com/sigmark/sigmark/internal/eval/attacks"
)

func evalAttacksCommands() []*cobra.Command {
	var (
		opts         attacks.Options
		input        string
		asJSON, long bool
	)
	cmd := &cobra.Command{
		Use:   "attacks",
		Short: "Measure every scheme against every attack and harmless change",
		Long: `Measure every scheme, and two MACs beside them, against every simulated attack and
harmless change. Each trial has a new key and its own stretch of the signal, and is
judged by the live verifier's logic. docs/measurements/attacks.md explains the rows.`,
		Example: `  sigmark eval attacks
  sigmark eval attacks --input pump.csv --rate 1000 --json
  sigmark eval attacks --attacks replay,copy --schemes lstm,lattice --trials 1000 --long`,
		Args: cobra.NoArgs,
	}
	flags := cmd.Flags()
	flags.StringVar(&input, "input", "", "a recording `FILE` (default: generated vibration)")
	flags.IntVar(&opts.Trials, "trials", attacks.DefaultTrials, "trials for each cell")
	flags.IntVar(&opts.Window, "window", attacks.DefaultWindow, "samples in a window")
	flags.Float64Var(&opts.Sensitivity, "sensitivity", 0, "of lattice, in the sensor's units (default: as calibrate recommends)")
	flags.Uint64Var(&opts.Seed, "seed", 1, "seed of the keys, the stretches and the attacks")
	flags.StringSliceVar(&opts.Attacks, "attacks", nil, "only these rows, by `NAME`")
	flags.StringSliceVar(&opts.Schemes, "schemes", nil, "only these columns, by `NAME`")
	flags.BoolVar(&opts.Train, "train", false, "add lstm with networks trained on the first half, and measure on the second")
	flags.BoolVar(&long, "long", false, "print a line for each cell, with counts and confidence bounds")
	flags.BoolVar(&asJSON, "json", false, "print JSON")
	reader := addReaderFlags(cmd)

	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		if opts.Trials == 0 || opts.Window == 0 {
			return errors.New("--trials and --window must be positive")
		}
		if asJSON {
			warnNoEffect(cmd, "with --json", "long")
		}
		if len(opts.Schemes) > 0 && !slices.Contains(opts.Schemes, attacks.TrainedColumn) {
			warnNoEffect(cmd, "unless --schemes includes "+attacks.TrainedColumn, "train")
			opts.Train = false
		}
		if input == "" {
			warnNoEffect(cmd, "without --input", readerFlagNames()...)
		} else {
			rec, err := loadRecording(cmd, input, reader)
			if err != nil {
				return err
			}
			if opts.Signal = rec.Channels[0]; len(rec.Channels) > 1 {
				fmt.Fprintf(cmd.ErrOrStderr(), "note: measuring channel %q; --columns picks another\n", opts.Signal.Name)
			}
		}
		bar := progress.New(cmd.ErrOrStderr(), "attacking")
		opts.Progress = bar.Set
		report, err := attacks.Run(cmd.Context(), opts)
		bar.Close()
		switch {
		case err != nil:
			return err
		case asJSON:
			return writeJSON(cmd.OutOrStdout(), report)
		case long:
			return report.WriteLong(cmd.OutOrStdout())
		default:
			return report.WriteMatrix(cmd.OutOrStdout())
		}
	}
	return []*cobra.Command{cmd}
}
