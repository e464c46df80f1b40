package main

import (
	"cmp"
	"fmt"
	"io"
	"os"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/spf13/cobra"

	"github.com/sigmark/sigmark/internal/bare/excerpt"
	"github.com/sigmark/sigmark/internal/bare/shelf"
	"github.com/sigmark/sigmark/internal/display/progress"
	"github.com/sigmark/sigmark/internal/file/recording"
	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/internal/fleet/fleetdir"
	"github.com/sigmark/sigmark/internal/gateway/status"
)

// excerptFlags are those of check for a bare stream.
type excerptFlags struct {
	dir              *fleetdir.Dir
	device, zone, at string
}

func addExcerptFlags(cmd *cobra.Command) *excerptFlags {
	f := &excerptFlags{dir: dirFlag(cmd)}
	cmd.Flags().StringVar(&f.device, "device", "", "check an excerpt of the bare device `ID`, with the keys in --dir")
	cmd.Flags().StringVar(&f.zone, "zone", "", "with --device: the `ZONE` of times that name none, as Europe/Oslo (default: the offset that fits)")
	cmd.Flags().StringVar(&f.at, "at", "", "with --device: the `TIME` of the first row of a file with no times (default: from when the file was written)")
	return f
}

func (f *excerptFlags) options(path string) (opts excerpt.Options, err error) {
	opts.Written = time.Now()
	if info, err := os.Stat(path); err == nil {
		opts.Written = info.ModTime()
	}
	if f.zone != "" {
		if opts.Zone, err = time.LoadLocation(f.zone); err != nil {
			return opts, fmt.Errorf("--zone: %w", err)
		}
	}
	if f.at != "" {
		if opts.At, err = status.ParseTime(f.at, time.Now()); err != nil {
			return opts, fmt.Errorf("--at: %w", err)
		}
	}
	return opts, nil
}

func (f *excerptFlags) run(cmd *cobra.Command, path string, reader *recording.Options, asJSON bool) error {
	warnNoEffect(cmd, "with --device", "key", "params", "model", "plot", "ignore", "force", "columns")
	opts, err := f.options(path)
	if err != nil {
		return err
	}
	config, err := fleet.Load(f.dir.FleetFile())
	if err != nil {
		return err
	}
	// What a revoked device sent in its time is still genuine.
	d := config.Device(f.device)
	if d == nil || d.Bare == nil {
		_, err := config.BareDevice(f.device)
		return err
	}
	master, err := f.dir.MasterKey()
	if err != nil {
		return err
	}
	if opts.Models, err = shelf.Of(*f.dir).Models(d); err != nil {
		return err
	}
	if len(reader.Missing) == 0 {
		reader.Missing = []string{"none"} // the marker takes every number for a sample
	}
	file, err := surveyRecording(cmd, path, reader, progress.New(cmd.ErrOrStderr(), "reading"))
	if err != nil {
		return err
	}
	defer file.Close()
	report, err := excerpt.Check(cmd.Context(), file, d, master, opts)
	if err != nil {
		return err
	}
	if printNotes(cmd, report.Notes); asJSON {
		err = writeJSON(cmd.OutOrStdout(), report)
	} else {
		err = printExcerpt(cmd.OutOrStdout(), report)
	}
	if err == nil && !report.Genuine {
		return errFinding
	}
	return err
}

func printExcerpt(w io.Writer, r *excerpt.Report) error {
	const layout = "2006-01-02T15:04:05.000Z07:00"
	if _, err := fmt.Fprintln(w, r.Summary); err != nil || r.Authentic == 0 {
		return err
	}
	if fmt.Fprintf(w, "Verified: rows %d to %d", r.VerifiedFromRow, r.VerifiedToRow); r.TimesWithin > 0 {
		fmt.Fprintf(w, ", %s to %s. The times are right to within %.3g s.\n", r.VerifiedFrom.Format(layout), r.VerifiedTo.Format(layout), r.TimesWithin)
	} else {
		fmt.Fprintf(w, ". The file has no times; it was marked from about %s.\n", r.MarkedAt.Format(time.RFC3339))
	}
	if r.UTCOffset != "" {
		fmt.Fprintf(w, "The file's times name no zone. They fit UTC%s.\n", r.UTCOffset)
	}
	if len(r.Uncovered) > 0 {
		fmt.Fprintf(w, "Not checked: %s\n", strings.Join(r.Uncovered, ", "))
	}
	if len(r.Spans) == 0 {
		return nil
	}
	table := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, "\nCHANNEL\tROWS\tFROM\tFINDING")
	for _, s := range r.Spans[:min(len(r.Spans), listedSpans)] {
		from := "unknown"
		if !s.FromTime.IsZero() {
			from = s.FromTime.Format(layout)
		}
		fmt.Fprintf(table, "%s\t%d to %d\t%s\t%s: %s\n", s.Channel, s.FromRow, s.ToRow, from, s.Kind, cmp.Or(s.Detail, "they came before"))
	}
	if more := len(r.Spans) - listedSpans; more > 0 {
		fmt.Fprintf(table, "and %d more spans, which --json lists\n", more)
	}
	return table.Flush()
}
