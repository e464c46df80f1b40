package main

import (
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/sigmark/sigmark/internal/display/progress"
	"github.com/sigmark/sigmark/internal/file/recording"
)

// addReaderFlags gives cmd --rate and the flags that override the reader's
// guesses. The options are set once the flags are parsed.
func addReaderFlags(cmd *cobra.Command) *recording.Options {
	opts := new(recording.Options)
	flags := cmd.Flags()
	flags.Float64Var(&opts.Rate, "rate", 0, "sampling rate in `HZ` (default: from the file)")
	flags.StringSliceVar(&opts.Columns, "columns", nil, "the signal columns, by `NAME` or number from 1 (default: all but time, counters, codes, positions and totals)")
	flags.StringSliceVar(&opts.Series, "series", nil, "the columns that name each row's series in a long table, by `NAME` or number, or none")
	flags.StringSliceVar(&opts.Missing, "missing", nil, "the `NUMBER`s that stand for a missing value, or none (default: codes such as -9999)")
	flags.StringVar(&opts.Time, "time", "", "the time column, by `NAME` or number, or none")
	flags.Int64Var(&opts.FirstLine, "first-line", 0, "`LINE` of the first data row, from 1")
	flags.Int64Var(&opts.LastLine, "last-line", 0, "`LINE` of the last data row")
	for _, f := range []struct {
		value       *string
		name, usage string
		choices     []string
	}{
		{&opts.TimeUnit, "time-unit", "`UNIT` of a numeric time column: s, ms, us, ns, min, h or d", []string{"s", "ms", "us", "ns", "min", "h", "d"}},
		{&opts.Format, "format", "the file's `FORMAT`: " + strings.Join(recording.Formats(), ", "), recording.Formats()},
		{&opts.Sheet, "sheet", "the workbook's sheet, by `NAME` (default: the one with most numbers)", nil},
		{&opts.Separator, "separator", "`CHAR` between columns, or tab, space or none", []string{"comma", "semicolon", "tab", "space", "none"}},
		{&opts.Decimal, "decimal", "decimal `MARK`: . or ,", []string{"point", "comma"}},
		{&opts.Encoding, "encoding", "text encoding, by `NAME`, such as utf-16le or windows-1251", []string{"utf-8", "utf-16le", "utf-16be", "windows-1252"}},
	} {
		flags.StringVar(f.value, f.name, "", f.usage)
		completeWith(cmd, f.name, f.choices...)
	}
	return opts
}

// completeWith offers the shell a flag's values.
func completeWith(cmd *cobra.Command, flag string, choices ...string) {
	cobra.CheckErr(cmd.RegisterFlagCompletionFunc(flag, cobra.FixedCompletions(choices, cobra.ShellCompDirectiveNoFileComp)))
}

// loadRecording reads a whole recording, and passes on the reader's notes.
func loadRecording(cmd *cobra.Command, path string, opts *recording.Options) (*recording.Recording, error) {
	opts.Stdin = cmd.InOrStdin()
	rec, err := recording.Load(path, *opts)
	if err != nil {
		return nil, err
	}
	printNotes(cmd, rec.Notes)
	return rec, nil
}

// surveyRecording opens a recording and reads it through once.
func surveyRecording(cmd *cobra.Command, path string, opts *recording.Options, bar *progress.Bar) (*recording.File, error) {
	opts.Stdin = cmd.InOrStdin()
	f, err := recording.Open(cmd.Context(), path, *opts)
	if err != nil {
		return nil, err
	}
	f.Progress = bar.Set
	err = f.Survey(cmd.Context())
	bar.Close()
	if err != nil {
		_ = f.Close()
		return nil, err
	}
	printNotes(cmd, f.Notes)
	return f, nil
}

func printNotes(cmd *cobra.Command, notes []string) {
	for _, note := range notes {
		fmt.Fprintln(cmd.ErrOrStderr(), "note:", note)
	}
}
