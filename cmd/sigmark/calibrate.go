package main

import (
	"fmt"
	"io"
	"strings"

	"github.com/spf13/cobra"

	"github.com/sigmark/sigmark/internal/display/progress"
	"github.com/sigmark/sigmark/internal/file/filemark"
	"github.com/sigmark/sigmark/internal/scheme/calibrate"
	"github.com/sigmark/sigmark/watermark"
)

func calibrateCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "calibrate FILE",
		Short: "Recommend parameters for a recording, and say what they catch",
		Long: `Recommend each scheme's parameters for every channel of a recording, from its
quiet windows and its resolution. mark uses them when it is given none.`,
		Example: "  sigmark calibrate vibration.csv\n  sigmark calibrate motor.wav --window 1000 --json",
		Args:    oneFile,
	}
	opts := addReaderFlags(cmd)
	wanted := cmd.Flags().Int("window", calibrate.DefaultWindow, "samples in a window")
	asJSON := cmd.Flags().Bool("json", false, "print JSON")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if err := (watermark.Params{Scheme: watermark.Lattice, Window: *wanted, Sensitivity: 1}).Validate(); err != nil {
			return err
		}
		bar := progress.New(cmd.ErrOrStderr(), "reading")
		f, err := surveyRecording(cmd, args[0], opts, bar)
		if err != nil {
			return err
		}
		defer f.Close()
		window, err := filemark.WindowFor(f.Rows, *wanted)
		if err != nil {
			return fmt.Errorf("%s: %w", f.Name(), err)
		}
		bar.Stage("calibrating")
		profiles, err := filemark.Profiles(cmd.Context(), f)
		bar.Close()
		if err != nil {
			return err
		}
		var result struct {
			Channels []calibrate.Assessment `json:"channels"`
		}
		for i, c := range f.Signals() {
			result.Channels = append(result.Channels, profiles[i].Assess(c, window))
		}
		if *asJSON {
			return writeJSON(cmd.OutOrStdout(), result)
		}
		printAssessments(cmd.OutOrStdout(), result.Channels, window, f.Rate)
		return nil
	}
	return cmd
}

func printAssessments(w io.Writer, channels []calibrate.Assessment, window int, rate float64) {
	fmt.Fprintf(w, "Tampering is located to a window of %d samples", window)
	if rate > 0 {
		fmt.Fprintf(w, " (%.3g s)", float64(window)/rate)
	}
	fmt.Fprintln(w, ". The default scheme is lattice.")
	for _, c := range channels {
		fmt.Fprintf(w, "\n%s: deviation %s, in the quiet windows %s\n", c.Name, inUnit(c.SD, c.Unit), inUnit(c.QuietSD, c.Unit))
		if c.Unfit != "" {
			fmt.Fprintf(w, "  It %s.\n", c.Unfit)
		}
		for _, s := range c.Schemes {
			fmt.Fprintf(w, "  %s\n", s.Flags)
			if s.Scheme == watermark.Lattice {
				fmt.Fprintf(w, "    why      %s\n", c.Basis)
			}
			fmt.Fprintf(w, "    mark     %s RMS, %s\n    catches  %s\n", inUnit(s.MarkRMS, c.Unit), belowSignal(s.BelowSignal), s.Catches)
		}
	}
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
