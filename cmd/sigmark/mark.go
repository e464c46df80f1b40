package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/sigmark/sigmark/internal/display/progress"
	"github.com/sigmark/sigmark/internal/file/filemark"
	"github.com/sigmark/sigmark/internal/file/recording"
	"github.com/sigmark/sigmark/internal/platform/atomicfile"
	"github.com/sigmark/sigmark/internal/scheme"
	"github.com/sigmark/sigmark/internal/scheme/calibrate"
	"github.com/sigmark/sigmark/internal/scheme/shape"
	"github.com/sigmark/sigmark/watermark"
)

type markFlags struct {
	reader                  *recording.Options
	choices                 filemark.Choices
	out, params, key, model string
	force, asJSON           bool
	path                    func() (calibrate.Path, error)
}

func markCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "mark IN -o OUT --key KEY",
		Short: "Write a marked copy of a recording",
		Long: `Write a copy of a recording with a keyed mark hidden in its sample values, and
the public parameters OUT.mark.json, which check needs. Nothing else in the file
changes, and all of it is bound by keyed digests in OUT.mark.json. The mark is
shaped where it would show in the spectrum. Parameters that you leave out are
those that calibrate recommends.`,
		Example: `  sigmark mark vibration.csv -o marked.csv --key plant.key
  sigmark mark log.csv -o marked.csv --key plant.key --sensitivity 0.01 --sensitivity pressure=5`,
		Args: oneFile,
	}
	f := markFlags{reader: addReaderFlags(cmd), path: addPathFlags(cmd), choices: filemark.Choices{Sensitivity: amplitudes{}, Beta: amplitudes{}}}
	flags := cmd.Flags()
	flags.StringVarP(&f.out, "output", "o", "", "the marked `FILE` to write, or - for standard output")
	flags.StringVar(&f.key, "key", "", "key `FILE`, from keygen")
	flags.StringVar(&f.params, "params", "", "`FILE` for the public parameters (default: OUT"+manifestSuffix+")")
	flags.TextVar(&f.choices.Scheme, "scheme", watermark.Lattice, "`NAME` of the scheme: lattice, lstm or static")
	flags.IntVar(&f.choices.Window, "window", calibrate.DefaultWindow, "samples in a window")
	flags.Var(amplitudes(f.choices.Sensitivity), "sensitivity", "lattice: RMS of the smallest change to catch, in the sensor's units; repeat for single columns")
	flags.Var(amplitudes(f.choices.Beta), "beta", "static: the mark's amplitude in the sensor's units; lstm: its least amplitude")
	flags.Float64Var(&f.choices.BetaRatio, "beta-ratio", 0, "lstm: the mark's amplitude over each window's deviation")
	flags.IntVar(&f.choices.Chips, "chips", 0, "static, lstm: samples for each bit")
	flags.StringVar(&f.model, "model", "", "lstm: a model `FILE` from train (default: model version 0)")
	flags.BoolVar(&f.force, "force", false, "replace existing output files")
	flags.BoolVar(&f.asJSON, "json", false, "print JSON")
	completeWith(cmd, "scheme", "lattice", "lstm", "static")
	cobra.CheckErr(errors.Join(cmd.MarkFlagRequired("output"), cmd.MarkFlagRequired("key")))
	cmd.RunE = func(cmd *cobra.Command, args []string) error { return f.run(cmd, args[0]) }
	return cmd
}

func (f *markFlags) run(cmd *cobra.Command, in string) error {
	key, err := filemark.ReadKey(f.key)
	if err != nil {
		return err
	}
	if f.choices.Path, err = f.path(); err != nil {
		return err
	}
	f.dropUnused(cmd)
	if f.choices.Model, err = filemark.ReadModel(f.model); err != nil {
		return err
	}
	outPath, report := f.out, cmd.OutOrStdout()
	if f.out == "-" { // nothing is sent before all of it has been checked
		if f.params == "" {
			return errors.New("with -o -, --params must name the file for the parameters")
		}
		dir, err := os.MkdirTemp("", "sigmark-output-*")
		if err != nil {
			return err
		}
		defer os.RemoveAll(dir)
		outPath, report = filepath.Join(dir, "marked"), cmd.ErrOrStderr()
	}
	if f.params = cmp.Or(f.params, f.out+manifestSuffix); filepath.Clean(f.params) == filepath.Clean(f.out) {
		return errors.New("--params and -o must name different files")
	}
	out, err := createOutput(outPath, f.force, f.key, f.model)
	if err != nil {
		return err
	}
	defer out.Discard()
	params, err := createOutput(f.params, f.force, f.key, f.model, in, outPath)
	if err != nil {
		return err
	}
	defer params.Discard()

	settings, marked, err := f.mark(cmd, in, key, out.File)
	if errors.Is(err, context.Canceled) {
		return errors.New("interrupted; nothing was written")
	} else if err != nil {
		return err
	}
	manifest, err := marked.Manifest.Encode()
	if err != nil {
		return err
	}
	if _, err := params.Write(manifest); err != nil {
		return err
	}
	files := []*atomicfile.File{params, out}
	if f.out == "-" {
		if _, err := io.Copy(cmd.OutOrStdout(), io.NewSectionReader(out, 0, 1<<62)); err != nil {
			return err
		}
		files = files[:1]
	}
	if err := atomicfile.Commit(files...); err != nil {
		return err
	}
	return f.print(report, settings, marked)
}

// dropUnused warns of the flags that the scheme has no use for.
func (f *markFlags) dropUnused(cmd *cobra.Command) {
	traits, when := scheme.Of(f.choices.Scheme), "with --scheme "+f.choices.Scheme.String()
	if traits.Bits {
		warnNoEffect(cmd, when, "sensitivity", "noise")
	} else {
		warnNoEffect(cmd, when, "beta", "chips")
	}
	if !traits.Learns {
		warnNoEffect(cmd, when, "beta-ratio", "model")
		f.model = ""
	}
}

func (f *markFlags) mark(cmd *cobra.Command, in string, key watermark.Key, out *os.File) (*filemark.Settings, *filemark.Marked, error) {
	bar := progress.New(cmd.ErrOrStderr(), "reading")
	defer bar.Close()
	file, err := surveyRecording(cmd, in, f.reader, bar)
	if err != nil {
		return nil, nil, err
	}
	defer file.Close()
	if f.out != "-" {
		file.Gzip = strings.EqualFold(filepath.Ext(f.out), ".gz")
	}
	if scheme.Of(f.choices.Scheme).Repeats {
		printWarnings(cmd, []string{f.choices.Scheme.String() + " is a baseline; anyone who sees the marked file can forge it"})
	}
	bar.Stage("calibrating")
	settings, err := filemark.Prepare(cmd.Context(), file, f.choices)
	if err != nil {
		return nil, nil, err
	}
	marked, err := settings.Mark(cmd.Context(), key, out, bar)
	if err == nil {
		printNotes(cmd, settings.Notes)
		printWarnings(cmd, marked.Warnings)
	}
	return settings, marked, err
}

type markedChannel struct {
	filemark.Channel
	MarkRMS     float64 `json:"mark_rms"`
	BelowSignal float64 `json:"below_signal_db"`
	Gaps        int64   `json:"gaps"`
	*calibrate.Trial
	shape.Form
}

func (f *markFlags) print(w io.Writer, settings *filemark.Settings, marked *filemark.Marked) error {
	m := marked.Manifest
	channels := make([]markedChannel, len(m.Channels))
	for i, c := range m.Channels {
		signal, harm := settings.Signals[i], marked.Harm[i]
		channels[i] = markedChannel{c, harm.RMS(), calibrate.BelowSignal(signal.SD, harm.RMS()), signal.Gaps, signal.Trial(harm), signal.Form}
	}
	if f.asJSON {
		return writeJSON(w, struct {
			Output    string               `json:"output"`
			Params    string               `json:"params"`
			Scheme    watermark.Scheme     `json:"scheme"`
			Rows      int64                `json:"rows"`
			Window    int                  `json:"window"`
			Windows   int64                `json:"windows"`
			Channels  []markedChannel      `json:"channels"`
			Uncovered []filemark.Uncovered `json:"uncovered"` // by the mark; digests cover them
			Warnings  []string             `json:"warnings,omitempty"`
		}{f.out, f.params, m.Scheme, m.Rows, m.Window, marked.Windows, channels, settings.Unmarked, marked.Warnings})
	}
	fmt.Fprintf(w, "Wrote %s and %s: %d rows, %d %s windows of %d samples\n", f.out, f.params, m.Rows, marked.Windows, m.Scheme, m.Window)
	for i, c := range channels {
		unit := settings.Signals[i].Unit
		fmt.Fprintf(w, "  %s: ", c.Name)
		if c.Sensitivity > 0 {
			fmt.Fprintf(w, "sensitivity %s, ", inUnit(c.Sensitivity, unit))
		}
		fmt.Fprintf(w, "mark %s RMS, %s%s\n    %s\n", inUnit(c.MarkRMS, unit), belowSignal(c.BelowSignal), gapsKept(c.Gaps), describeHarm(c.Trial, c.Form, unit))
	}
	printColumns(w, "Unchanged, and bound by digests like the names, units and comments:", settings.Unmarked)
	return nil
}

// amplitudes is a flag that takes a number for all columns, or COLUMN=number for one.
type amplitudes map[string]float64

func (amplitudes) String() string { return "" }
func (amplitudes) Type() string   { return "[COLUMN=]X" }

func (a amplitudes) Set(text string) error {
	at := strings.LastIndexByte(text, '=')
	v, err := strconv.ParseFloat(text[at+1:], 64)
	if err != nil {
		return fmt.Errorf("%q is not a number", text[at+1:])
	}
	a[text[:max(at, 0)]] = v
	return nil
}
