package main

import (
	"cmp"
	"fmt"
	"io"
	"strings"

	"github.com/spf13/cobra"

	"github.com/sigmark/sigmark/internal/display/progress"
	"github.com/sigmark/sigmark/internal/file/filemark"
	"github.com/sigmark/sigmark/internal/scheme/calibrate"
	"github.com/sigmark/sigmark/internal/scheme/contest"
	"github.com/sigmark/sigmark/internal/scheme/shape"
	"github.com/sigmark/sigmark/internal/scheme/training"
	"github.com/sigmark/sigmark/watermark"
)

func calibrateCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "calibrate FILE",
		Short: "Recommend parameters for a recording, and say what they catch",
		Long: `Recommend each scheme's parameters for every channel of a recording, from its
quiet windows and its resolution. mark uses them when it is given none.

The lattice mark is also tried, to show how far it lifts the spectrum and moves a sample.
With --decimals, --noise or --impulses, the schemes are tried behind that path, and the best is named.`,
		Example: "  sigmark calibrate vibration.csv --plot harm.png\n  sigmark calibrate motor.wav --window 1000 --noise 2 --json",
		Args:    oneFile,
	}
	opts, readPath, flags := addReaderFlags(cmd), addPathFlags(cmd), cmd.Flags()
	choices := filemark.Choices{Sensitivity: amplitudes{}}
	flags.IntVar(&choices.Window, "window", calibrate.DefaultWindow, "samples in a window")
	flags.Var(amplitudes(choices.Sensitivity), "sensitivity", "try this lattice sensitivity; repeat for single columns")
	impulses := flags.Float64("impulses", 0, "the path gives this `SHARE` of the samples a normal impulse of 5 sigma; find a scheme that survives it")
	plotPath := flags.String("plot", "", "draw signal and spectrum, before and after marking, to this .png or .svg `FILE`")
	force := flags.Bool("force", false, "replace an existing plot")
	asJSON := flags.Bool("json", false, "print JSON")
	cmd.RunE = func(cmd *cobra.Command, args []string) (err error) {
		if err := (watermark.Params{Scheme: watermark.Lattice, Window: choices.Window, Sensitivity: 1}).Validate(); err != nil {
			return err
		}
		if choices.Path, err = readPath(); err != nil {
			return err
		}
		if err := (training.Path{Impulses: *impulses}).Check(); err != nil {
			return fmt.Errorf("--%w", err)
		}
		plot, format, err := createPlot(*plotPath, *force, args[0])
		if err != nil {
			return err
		}
		if plot != nil {
			defer plot.Discard()
		} else {
			warnNoEffect(cmd, "without --plot", "force")
		}
		bar := progress.New(cmd.ErrOrStderr(), "reading")
		f, err := surveyRecording(cmd, args[0], opts, bar)
		if err != nil {
			return err
		}
		defer f.Close()
		bar.Stage("calibrating")
		result, err := filemark.Calibrate(cmd.Context(), f, choices, *impulses, format)
		if bar.Close(); err != nil {
			return err
		}
		if plot != nil && result.Plot == nil {
			result.Warnings = append(result.Warnings, "no plot was drawn, as no channel can carry a mark")
		}
		if *asJSON {
			err = writeJSON(cmd.OutOrStdout(), result)
		} else {
			printAssessments(cmd.OutOrStdout(), result.Channels, result.Window, f.Rate)
		}
		printWarnings(cmd, result.Warnings)
		return cmp.Or(err, commitPlot(plot, result.Plot))
	}
	return cmd
}

func printAssessments(w io.Writer, channels []filemark.Calibrated, window int, rate float64) {
	fmt.Fprintf(w, "Tampering is located to a window of %d samples", window)
	if rate > 0 {
		fmt.Fprintf(w, " (%.3g s)", float64(window)/rate)
	}
	fmt.Fprintln(w, ". The default scheme is lattice.")
	for _, c := range channels {
		fmt.Fprintf(w, "\n%s: deviation %s, in the quiet windows %s%s\n", c.Name, inUnit(c.SD, c.Unit), inUnit(c.QuietSD, c.Unit), gapsKept(c.Gaps))
		if c.Unfit != "" {
			fmt.Fprintf(w, "  It %s.\n", c.Unfit)
		}
		for _, s := range c.Schemes {
			fmt.Fprintf(w, "  %s\n", s.Flags)
			if s.Sensitivity > 0 {
				fmt.Fprintf(w, "    why      %s\n", c.Basis)
			}
			fmt.Fprintf(w, "    mark     %s RMS, %s\n    catches  %s\n", inUnit(s.MarkRMS, c.Unit), belowSignal(s.BelowSignal), s.Catches)
			if s.Trial != nil {
				fmt.Fprintf(w, "    harm     %s\n", describeHarm(s.Trial, s.Form, c.Unit))
			}
		}
		if c.Contest != nil {
			printContest(w, c.Contest)
		}
	}
}

func printContest(w io.Writer, r *contest.Result) {
	fmt.Fprintln(w, "  Tried behind the path:")
	verdict := "No scheme serves this path with a mark below the signal. A longer --window may."
	for _, e := range r.Entries {
		flags := e.Flags
		if e.Trained {
			flags += `, with a model from "sigmark train" for the same path`
		}
		fmt.Fprintf(w, "    %s\n      mark %s; of %d windows, %d genuine ones fail and %d replayed ones pass\n",
			flags, belowSignal(e.BelowSignal), e.Windows, e.GenuineFailed, e.ForgedPassed)
		if e.Scheme == r.Recommended {
			verdict = "Recommended: " + flags
		}
	}
	fmt.Fprintf(w, "  %s\n", verdict)
}

func describeHarm(t *calibrate.Trial, form shape.Form, unit string) string {
	text := fmt.Sprintf("greatest rise of the spectrum %.1f dB, greatest change of a sample %s", t.GreatestRise, inUnit(t.GreatestChange, unit))
	if !form.Shape.IsZero() {
		text += "; shaped"
	}
	if form.Floor != nil {
		text += fmt.Sprintf("; never below %g", *form.Floor)
	}
	if form.Ceiling != nil {
		text += fmt.Sprintf("; never above %g", *form.Ceiling)
	}
	return text
}

func gapsKept(n int64) string {
	switch n {
	case 0:
		return ""
	case 1:
		return "; 1 gap, left as it is"
	}
	return fmt.Sprintf("; %d gaps, left as they are", n)
}

func inUnit(v float64, unit string) string {
	return strings.TrimSpace(fmt.Sprintf("%.4g %s", v, unit))
}

func belowSignal(decibels float64) string {
	switch {
	case decibels <= -999:
		return "on a constant signal"
	case decibels < 0:
		return fmt.Sprintf("%.1f dB ABOVE the signal", -decibels)
	}
	return fmt.Sprintf("%.1f dB below the signal", decibels)
}
