package main

import (
	"cmp"
	"errors"
	"fmt"
	"path/filepath"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/sigmark/sigmark/internal/display/chart"
	"github.com/sigmark/sigmark/internal/display/progress"
	"github.com/sigmark/sigmark/internal/file/recording"
	"github.com/sigmark/sigmark/internal/fleet/fleetdir"
	"github.com/sigmark/sigmark/internal/platform/atomicfile"
	"github.com/sigmark/sigmark/internal/platform/service"
	"github.com/sigmark/sigmark/internal/scheme/calibrate"
	"github.com/sigmark/sigmark/internal/scheme/lstm"
	"github.com/sigmark/sigmark/internal/scheme/training"
	"github.com/sigmark/sigmark/services/trainer"
	"github.com/sigmark/sigmark/watermark"
)

func trainCommands() []*cobra.Command {
	return []*cobra.Command{trainCommand(), modelsCommand(), exportCommand()}
}

type trainFlags struct {
	study                   training.Study
	input, test, out, curve string
	maxBER                  float64
	delay                   time.Duration
	classes                 []string
	force, asJSON           bool
	reader                  *recording.Options
}

func trainCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "train",
		Short: "Train the lstm networks, on a recording or on a running fleet's archive",
		Long: `With --input, train on the first half of a recording and test on the second.
With --dir, train each class of a running fleet on its archive, and promote the
candidate if it does better than the current model on the latest windows.`,
		Example: `  sigmark train --input bearing.csv --rate 12000 -o bearing.model
  sigmark train --dir plant`,
		Args: cobra.NoArgs,
	}
	f := trainFlags{reader: addReaderFlags(cmd)}
	flags, p := cmd.Flags(), &f.study.Params
	flags.StringVar(&f.input, "input", "", "the recording's `FILE`")
	flags.StringVar(&f.test, "test", "", "test on this `FILE`, and train on all of the input")
	flags.StringVarP(&f.out, "out", "o", "", "write the model to this `FILE`, for mark --model")
	flags.StringVar(&f.curve, "curve", "", "draw the loss curve in this `FILE` (.png or .svg)")
	flags.BoolVar(&f.force, "force", false, "replace files that exist")
	flags.Float64Var(&p.BetaRatio, "beta-ratio", 0.5, "the mark's amplitude over each window's standard deviation")
	flags.Float64Var(&f.maxBER, "max-ber", 0, "choose the beta ratio for this bit error `RATE` of the correlator, by the paper's Theorem 1")
	flags.Float64Var(&p.Beta, "beta", 0, "the mark's least amplitude, in the sensor's units (default: as calibrate recommends)")
	flags.Float64Var(&f.study.Path.Impulses, "impulses", 0, "train for a path on which this `SHARE` of the samples gets a normal impulse of 5 sigma")
	flags.Float64Var(&f.study.Path.Noise, "noise", 0, "train for a path that adds white noise of this `RMS`, in the sensor's units")
	flags.BoolVar(&f.study.Compare, "compare", false, "repeat the trial without the networks (default: only behind a path)")
	flags.IntVar(&p.Chips, "chips", 10, "samples for each bit")
	flags.IntVar(&p.Window, "window", calibrate.DefaultWindow, "samples in a window")
	flags.DurationVar(&f.delay, "delay", 0, "choose the longest window that lasts at most this `TIME`, by Theorem 1")
	flags.IntVar(&f.study.Bits, "bits", 300_000, "bits on which to measure the error rates")
	flags.IntVar(&f.study.Windows, "trial", 0, "`WINDOWS` in the trial of the whole scheme; 0 for none (default: a million samples)")
	flags.Uint64Var(&f.study.Seed, "seed", 1, "seed of the weights, batches and trial keys")
	fileOnly := flagNames(cmd)

	dir := dirFlag(cmd)
	flags.StringSliceVar(&f.classes, "class", nil, "with --dir, the classes to train, by `NAME` (default: all)")
	flags.IntVar(&f.study.Hidden, "hidden", 0, fmt.Sprintf("hidden units of the gateway network (default: %d, or the fleet's)", training.DefaultHidden))
	flags.IntVar(&f.study.Steps, "steps", 0, fmt.Sprintf("batches to train on (default: %d, or the fleet's)", training.DefaultSteps))
	flags.BoolVar(&f.asJSON, "json", false, "print JSON")
	for _, pair := range [][]string{{"input", "dir"}, {"input", "class"}, {"beta-ratio", "max-ber"}, {"window", "delay"}} {
		cmd.MarkFlagsMutuallyExclusive(pair...)
	}

	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		if err := lstm.CheckTraining(cmp.Or(f.study.Hidden, 1), cmp.Or(f.study.Steps, 1)); err != nil {
			return err
		}
		if f.input != "" {
			return f.trainOnFile(cmd)
		}
		warnNoEffect(cmd, "without --input", fileOnly...)
		if !flags.Changed("dir") && !dir.Initialised() {
			return errors.New("give a recording with --input, or a running fleet's directory with --dir")
		}
		return f.trainFleet(cmd, *dir)
	}
	return cmd
}

// load reads the recordings, and completes the study from them and the flags.
func (f *trainFlags) load(cmd *cobra.Command) error {
	rec, err := loadRecording(cmd, f.input, f.reader)
	if err != nil {
		return err
	}
	ch, s, p := rec.Channels[0], &f.study, &f.study.Params
	if len(rec.Channels) > 1 {
		printNotes(cmd, []string{fmt.Sprintf("training on %q, the first of %d channels; --columns picks another", ch.Name, len(rec.Channels))})
	}
	var test []float64
	if f.test != "" {
		other, err := loadRecording(cmd, f.test, f.reader)
		if err != nil {
			return err
		}
		test = other.Channels[0].Samples
	}
	s.Split(ch.Samples, test)
	given := cmd.Flags().Changed
	switch {
	case s.Bits < 1 || s.Windows < 0:
		return errors.New("--bits must be positive, and --trial must not be negative")
	case given("max-ber") && !(f.maxBER > 0 && f.maxBER < 0.5):
		return fmt.Errorf("--max-ber is %g, and must be between 0 and 0.5", f.maxBER)
	case given("delay") && rec.Rate == 0:
		return errors.New("--delay needs the sampling rate: give --rate")
	}
	if given("max-ber") {
		p.BetaRatio = watermark.MinBetaRatio(p.Chips, f.maxBER)
	}
	if given("delay") {
		p.Window = p.Chips * watermark.MaxBits(f.delay.Seconds(), rec.Rate, p.Chips)
	}
	if !given("trial") {
		s.Windows = s.DefaultWindows()
	}
	if !given("beta") {
		if p.Beta, err = s.DefaultBeta(ch, rec.Rate); err != nil {
			return fmt.Errorf("%s: %w", f.input, err)
		}
	}
	return nil
}

func (f *trainFlags) trainOnFile(cmd *cobra.Command) error {
	format := strings.TrimPrefix(strings.ToLower(filepath.Ext(f.curve)), ".")
	if f.curve != "" && format != "png" && format != "svg" {
		return fmt.Errorf("--curve is %s, and must end in .png or .svg", f.curve)
	}
	if err := f.study.Path.Check(); err != nil {
		return fmt.Errorf("--%w", err)
	}
	if f.out == "" && f.curve == "" {
		warnNoEffect(cmd, "without --out or --curve", "force")
	}
	// A file that cannot be written is found before the work, not after it.
	outputs := map[string]*atomicfile.File{}
	for _, path := range []string{f.out, f.curve} {
		if outputs[path] != nil {
			return errors.New("--out and --curve name the same file")
		} else if path != "" {
			file, err := createOutput(path, f.force, f.input, f.test)
			if err != nil {
				return err
			}
			defer file.Discard()
			outputs[path] = file
		}
	}
	if err := f.load(cmd); err != nil {
		return err
	}
	bar := progress.New(cmd.ErrOrStderr(), "training")
	f.study.Progress = func(done, total int) { bar.Set(int64(done), int64(total)) }
	report, err := f.study.Run(cmd.Context())
	bar.Close()
	if err != nil {
		return err
	}
	for path, file := range outputs {
		content := report.Model.Encode()
		if path == f.curve {
			if content, err = chart.Render(format, training.Chart(report.Curve)); err != nil {
				return err
			}
		}
		if _, err := file.Write(content); err != nil {
			return err
		}
		if err := atomicfile.Commit(file); err != nil {
			return err
		}
	}
	if f.asJSON {
		return writeJSON(cmd.OutOrStdout(), report)
	}
	report.Print(cmd.OutOrStdout())
	return nil
}

func (f *trainFlags) trainFleet(cmd *cobra.Command, dir fleetdir.Dir) error {
	bar, out := progress.New(cmd.ErrOrStderr(), "reading the archive"), cmd.OutOrStdout()
	defer bar.Close()
	req := trainer.Request{Classes: f.classes, Steps: f.study.Steps, Hidden: f.study.Hidden, Progress: func(class string, done, total int) {
		if done == 1 {
			bar.Stage("training " + class)
		}
		bar.Set(int64(done), int64(total))
	}}
	var outcomes []trainer.Outcome
	counts := map[trainer.Result]int{}
	err := operate(cmd, dir, func(env *service.Env) error {
		return trainer.Train(cmd.Context(), env, req, func(o trainer.Outcome) {
			bar.Close()
			outcomes = append(outcomes, o)
			counts[o.Result]++
			switch {
			case f.asJSON:
			case o.Result == trainer.Waiting || o.Result == trainer.Failed:
				fmt.Fprintf(out, "%s: not trained: %s\n", o.Class, o.Reason)
			default:
				fmt.Fprintf(out, "%s: %s the candidate, and is on version %d: %s\n  candidate  %s\n  version %-2d %s\n",
					o.Class, o.Result, o.Current, o.Decided, describeScore(o.Score), o.Rival, describeScore(o.RivalScore))
				training.PrintCurve(out, o.Curve)
			}
		})
	})
	if err == nil && f.asJSON {
		err = writeJSON(out, map[string][]trainer.Outcome{"classes": outcomes})
	}
	switch {
	case err != nil:
		return err
	case counts[trainer.Failed] > 0:
		return fmt.Errorf("%d of %d classes could not be trained", counts[trainer.Failed], len(outcomes))
	case counts[trainer.Waiting] == len(outcomes):
		return errors.New("the archive holds too little to train on: let the fleet run for longer")
	}
	return nil
}
