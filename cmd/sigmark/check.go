package main

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"text/tabwriter"

	"github.com/spf13/cobra"

	"github.com/sigmark/sigmark/internal/display/progress"
	"github.com/sigmark/sigmark/internal/file/filemark"
	"github.com/sigmark/sigmark/internal/file/recording"
	"github.com/sigmark/sigmark/internal/scheme"
)

// listedSpans is how many spans the text report shows.
const listedSpans = 50

type checkFlags struct {
	reader                   *recording.Options
	key, params, model, plot string
	force, asJSON            bool
	ignore                   []string
}

func checkCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "check FILE (--key KEY | --device ID)",
		Short: "Check a marked recording, and show where it was tampered with",
		Long: `Check every window of a marked recording, and list the spans that were altered,
cut or inserted. Names, units, times, other columns and comments are compared with
their digests in the parameter file. Rows are data rows from 0, and a span's
end is exclusive.

With --device, FILE is any excerpt of a bare stream, such as a historian's export.
The partial windows at its two ends are reported, and do not fail it.

The exit status is 0 if all is authentic, 1 if anything is not, and 2 if the
check could not be made.`,
		Example: "  sigmark check marked.csv --key plant.key\n  sigmark check received.csv --key plant.key --params marked.csv.mark.json --plot spans.png\n  sigmark check export.csv --dir fleet --device pump-7",
		Args:    oneFile,
	}
	f := checkFlags{reader: addReaderFlags(cmd)}
	flags := cmd.Flags()
	flags.Lookup("columns").Usage = "the marked columns in their first order, by `NAME` or number (default: found by name or position)"
	flags.StringVar(&f.key, "key", "", "key `FILE` that the recording was marked under")
	flags.StringVar(&f.params, "params", "", "the parameter `FILE` that mark wrote (default: FILE"+manifestSuffix+")")
	flags.StringVar(&f.model, "model", "", "the lstm model `FILE` that the recording was marked with")
	flags.StringVar(&f.plot, "plot", "", "draw the signal and its spans to this .png or .svg `FILE`")
	flags.StringArrayVar(&f.ignore, "ignore", nil, "accept any change to this `COLUMN`, by name or number, or to the comments and metadata ("+filemark.Remarks+"); repeat for more")
	flags.BoolVar(&f.force, "force", false, "replace an existing plot")
	flags.BoolVar(&f.asJSON, "json", false, "print JSON")
	bare := addExcerptFlags(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		switch {
		case bare.device != "":
			return bare.run(cmd, args[0], f.reader, f.asJSON)
		case f.key == "":
			return errors.New(`required flag "key" is not set; for a bare stream, give --device`)
		}
		warnNoEffect(cmd, "without --device", "dir", "zone", "at")
		return f.run(cmd, args[0])
	}
	return cmd
}

func (f *checkFlags) run(cmd *cobra.Command, path string) error {
	key, err := filemark.ReadKey(f.key)
	if err != nil {
		return err
	}
	if path == "-" && f.params == "" {
		return errors.New("to check standard input, --params must name the parameter file that mark wrote")
	}
	if _, err := os.Stat(path); err != nil && path != "-" {
		return err
	}
	f.params = cmp.Or(f.params, path+manifestSuffix)
	m, err := filemark.ReadManifest(f.params)
	if errors.Is(err, fs.ErrNotExist) {
		return fmt.Errorf("there is no %s: the recording is not marked, or its parameters are elsewhere (--params)", f.params)
	} else if err != nil {
		return err
	}
	f.reader.Stdin = cmd.InOrStdin()
	opts := filemark.CheckOptions{Reader: *f.reader, Ignore: f.ignore, Bar: progress.New(cmd.ErrOrStderr(), "reading")}
	if opts.Model, err = filemark.ReadModel(f.model); err != nil {
		return err
	}
	if m.Version > 1 {
		warnNoEffect(cmd, "here: the parameter file says how the values are read", "series", "missing", "sheet")
	}
	if m.Model == "" && opts.Model != nil && !scheme.Of(m.Scheme).Learns {
		warnNoEffect(cmd, "on a file marked with "+m.Scheme.String(), "model")
		opts.Model = nil
	}
	plot, format, err := createPlot(f.plot, f.force, path, f.key, f.params, f.model)
	if opts.Plot = format; err != nil {
		return err
	} else if plot != nil {
		defer plot.Discard()
	} else {
		warnNoEffect(cmd, "without --plot", "force")
	}
	report, err := filemark.Check(cmd.Context(), path, m, key, opts)
	if err != nil {
		return err
	}
	if plot != nil && report.Plot == nil {
		report.Notes = append(report.Notes, "no plot was drawn, as no channel could be checked")
	}
	printNotes(cmd, report.Notes)
	if f.asJSON {
		err = writeJSON(cmd.OutOrStdout(), report)
	} else {
		err = printCheck(cmd.OutOrStdout(), report)
	}
	if err = cmp.Or(err, commitPlot(plot, report.Plot)); err == nil && report.Forged > 0 {
		return errFinding
	}
	return err
}

func printCheck(w io.Writer, r *filemark.Report) error {
	if _, err := fmt.Fprintln(w, r.Summary); err != nil || r.Authentic == 0 {
		return err
	}
	fmt.Fprintf(w, "Marked %s from %s: %d rows, %s windows of %d samples\n", r.MarkedAt, r.Source, r.MarkedRows, r.Scheme, r.Window)
	if len(r.Spans) > 0 && r.Excerpt == nil {
		table := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
		fmt.Fprintln(table, "\nCHANNEL\tROWS\tTIME\tFINDING")
		for _, s := range r.Spans[:min(len(r.Spans), listedSpans)] {
			fmt.Fprintf(table, "%s\t%d to %d\t%s\t%s\n", s.Channel, s.FromRow, s.ToRow, spanTime(s), spanFinding(s))
		}
		if err := table.Flush(); err != nil {
			return err
		}
		if more := len(r.Spans) - listedSpans; more > 0 {
			fmt.Fprintf(w, "and %d more spans, which --json lists\n", more)
		}
		fmt.Fprintln(w)
	}
	for _, c := range r.Channels {
		if c.Gaps > 0 {
			fmt.Fprintf(w, "Gaps in %s: %d\n", c.Name, c.Gaps)
		}
	}
	switch {
	case r.Bound:
		printColumns(w, "Not checked:", r.Uncovered)
	case len(r.Uncovered) == 0:
		fmt.Fprintln(w, "Not covered by the mark: headers")
	default:
		printColumns(w, "Not covered by the mark: headers, and", r.Uncovered)
	}
	return nil
}

func spanTime(s filemark.Span) string {
	switch {
	case s.FromTime != "" || s.ToTime != "":
		return s.FromTime + " to " + s.ToTime
	case s.FromSeconds != nil:
		return fmt.Sprintf("%.7g s to %.7g s", *s.FromSeconds, *s.ToSeconds)
	}
	return "unknown (--rate)"
}

func spanFinding(s filemark.Span) string {
	switch rows := max(s.ExtraRows, -s.ExtraRows); {
	case s.Detail != "":
		return s.Detail
	case s.Kind == filemark.Missing:
		return "the column is missing"
	case rows == 0:
		return s.Kind
	case rows == 1:
		return "1 row " + s.Kind
	default:
		return fmt.Sprintf("%d rows %s", rows, s.Kind)
	}
}
