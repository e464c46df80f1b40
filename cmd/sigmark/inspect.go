package main

import (
	"fmt"
	"io"
	"text/tabwriter"

	"github.com/spf13/cobra"

	"github.com/sigmark/sigmark/internal/display/progress"
	"github.com/sigmark/sigmark/internal/file/recording"
)

func inspectCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "inspect FILE",
		Short: "Show how a recording is read",
		Long: `Show how a recording is read: its format, rate and columns.

FILE is delimited text, JSON Lines, line protocol, label:value pairs, xlsx, WAV,
Arrow IPC or Parquet, plain or gzipped; - is standard input. Every command reads
files this way, and takes the same flags to override a guess.`,
		Example: "  sigmark inspect vibration.csv\n  sigmark inspect log.txt.gz --decimal , --json",
		Args:    oneFile,
	}
	opts := addReaderFlags(cmd)
	asJSON := cmd.Flags().Bool("json", false, "print JSON")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		f, err := surveyRecording(cmd, args[0], opts, progress.New(cmd.ErrOrStderr(), "reading"))
		if err != nil {
			return err
		}
		defer f.Close()
		if *asJSON {
			return writeJSON(cmd.OutOrStdout(), describeLayout(&f.Layout))
		}
		return printLayout(cmd.OutOrStdout(), &f.Layout)
	}
	return cmd
}

type inspection struct {
	Format     string             `json:"format"`
	Encoding   string             `json:"encoding,omitempty"`
	Separator  string             `json:"separator,omitempty"`
	Decimal    string             `json:"decimal,omitempty"`
	FirstLine  int64              `json:"first_line,omitempty"`
	Rows       int64              `json:"rows"`
	Rate       *float64           `json:"rate"`
	RateSource string             `json:"rate_source,omitempty"`
	Channels   []inspectedChannel `json:"channels"`
	Other      []inspectedColumn  `json:"other_columns"`
	Notes      []string           `json:"notes"`
}

type inspectedChannel struct {
	Name    string    `json:"name"`
	Column  int       `json:"column"`
	Unit    string    `json:"unit,omitempty"`
	First   float64   `json:"first"`
	Mean    float64   `json:"mean"`
	SD      float64   `json:"sd"`
	Min     float64   `json:"min"`
	Max     float64   `json:"max"`
	Step    float64   `json:"step"`
	Samples int64     `json:"samples"`
	Gaps    int64     `json:"gaps"`
	Missing []float64 `json:"missing_codes,omitempty"`
	Rate    float64   `json:"rate,omitempty"` // of a series
}

type inspectedColumn struct {
	Name   string         `json:"name"`
	Column int            `json:"column"`
	Role   recording.Role `json:"role"`
}

func describeLayout(l *recording.Layout) inspection {
	out := inspection{
		Format: l.Format, Encoding: l.Encoding, Separator: l.Separator, Decimal: l.Decimal, FirstLine: l.FirstLine,
		Rows: l.Rows, RateSource: l.RateSource, Other: []inspectedColumn{}, Notes: append([]string{}, l.Notes...),
	}
	if l.Rate > 0 {
		out.Rate = &l.Rate
	}
	for _, c := range l.Columns {
		if c.Role == recording.Signal {
			out.Channels = append(out.Channels, inspectedChannel{c.Name, c.Source + 1, c.Unit, c.First, c.Mean, c.SD, c.Low, c.High, c.Step(), c.Count, c.Gaps, c.Missing, c.Rate})
		} else if c.Role != recording.Empty || c.Named {
			out.Other = append(out.Other, inspectedColumn{c.Name, c.Source + 1, c.Role})
		}
	}
	return out
}

func printLayout(w io.Writer, l *recording.Layout) error {
	fmt.Fprintf(w, "Format  %s: %s\nRows    %d\n", l.Format, l.Detail, l.Rows)
	if first := l.Signals()[0]; l.Rate > 0 {
		fmt.Fprintf(w, "Rate    %.7g Hz, from %s (%.6g s in all)\n\n", l.Rate, l.RateSource, float64(first.Count+first.Gaps)/l.Rate)
	} else {
		fmt.Fprint(w, "Rate    unknown; --rate sets it\n\n")
	}
	table := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, "COLUMN\tNAME\tROLE\tUNIT\tFIRST\tMEAN\tSD\tRESOLUTION\tGAPS")
	for _, c := range l.Columns {
		if c.Role == recording.Signal {
			fmt.Fprintf(table, "%d\t%s\t%s\t%s\t%.10g\t%.6g\t%.5g\t%s\t%d\n", c.Source+1, c.Name, c.Role, c.Unit, c.First, c.Mean, c.SD, c.Resolution, c.Gaps)
		} else if c.Role != recording.Empty || c.Named {
			fmt.Fprintf(table, "%d\t%s\t%s\t\t\t\t\t\t\n", c.Source+1, c.Name, c.Role)
		}
	}
	return table.Flush()
}
