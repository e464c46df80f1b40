package main

import (
	"fmt"
	"os"

	"github.com/spf13/cobra"

	"github.com/sigmark/sigmark/internal/display/progress"
	"github.com/sigmark/sigmark/internal/eval/paper"
	"github.com/sigmark/sigmark/internal/file/recording"
	"github.com/sigmark/sigmark/internal/sim/vibration"
)

func evalPaperCommands() []*cobra.Command {
	var (
		options           paper.Options
		input, out, image string
		asJSON            bool
	)
	cmd := &cobra.Command{
		Use:   "paper",
		Short: "Repeat the source paper's experiments on the marks, and draw its figures",
		Example: `  sigmark eval paper --out figures
  sigmark eval paper --input bearing.csv --rate 12000 --image svg --json`,
		Args: cobra.NoArgs,
	}
	reader := addReaderFlags(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		if image != "png" && image != "svg" {
			return fmt.Errorf("--image is %q; it must be png or svg", image)
		}
		if err := options.Validate(); err != nil {
			return err
		}
		if err := loadPaperSignal(cmd, input, reader, &options); err != nil {
			return err
		}
		if err := os.MkdirAll(out, 0o755); err != nil { // fail now, not after the work
			return err
		}
		bar := progress.New(cmd.ErrOrStderr(), "experiments")
		options.Progress = func(done, total int) { bar.Set(int64(done), int64(total)) }
		report, err := paper.Run(cmd.Context(), options)
		bar.Close()
		if err != nil {
			return err
		}
		if asJSON {
			err = writeJSON(cmd.OutOrStdout(), report)
		} else {
			err = report.Print(cmd.OutOrStdout())
		}
		if err != nil {
			return err
		}
		paths, err := report.Draw(out, image)
		for _, path := range paths {
			fmt.Fprintln(cmd.ErrOrStderr(), "wrote", path)
		}
		return err
	}
	flags := cmd.Flags()
	flags.StringVar(&input, "input", "", "a recording's `FILE` (default: generated vibration)")
	flags.IntVar(&options.Bits, "bits", 1_000_000, "bits on which to measure each error rate")
	flags.IntVar(&options.Trials, "trials", 100, "runs of each attack on each scheme")
	flags.IntVar(&options.Steps, "steps", 0, "batches to train each network on (default: its own)")
	flags.Uint64Var(&options.Seed, "seed", 1, "seed of the signal, keys, weights and attacks")
	flags.StringVar(&out, "out", "figures", "`DIR` for the plots")
	flags.StringVar(&image, "image", "png", "`FORMAT` of the plots: png or svg")
	flags.BoolVar(&asJSON, "json", false, "print JSON")
	completeWith(cmd, "image", "png", "svg")
	return []*cobra.Command{cmd}
}

// loadPaperSignal gives options the recording's first channel, or a generated signal.
func loadPaperSignal(cmd *cobra.Command, input string, reader *recording.Options, options *paper.Options) error {
	if input == "" {
		warnNoEffect(cmd, "without --input", readerFlagNames()...)
		options.Rate = 1000
		options.Samples = vibration.NewVibration(options.Seed, options.Rate).Take(120_000)
		return nil
	}
	rec, err := loadRecording(cmd, input, reader)
	if err != nil {
		return err
	}
	if len(rec.Channels) > 1 {
		printNotes(cmd, []string{fmt.Sprintf("using %q, the first of %d channels; --columns picks another", rec.Channels[0].Name, len(rec.Channels))})
	}
	if rec.Rate == 0 {
		printNotes(cmd, []string{"the rate is unknown, so time axes assume 1000 Hz; --rate sets it"})
	}
	options.Samples, options.Rate = rec.Channels[0].Samples, rec.Rate
	return nil
}
