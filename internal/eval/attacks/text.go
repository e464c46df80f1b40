package attacks

import (
	"fmt"
	"io"
	"math"
	"slices"
	"strings"
	"text/tabwriter"
)

// WriteMatrix prints the report with a column for each scheme.
func (r *Report) WriteMatrix(w io.Writer) error {
	r.writeHead(w)
	table := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	line := func(label string, cell func(scheme int) string) {
		cells := []string{label}
		for i := range r.Schemes {
			cells = append(cells, cell(i))
		}
		fmt.Fprintln(table, strings.Join(cells, "\t"))
	}
	heading := func(title string) {
		line("", func(int) string { return "" })
		line(title, func(i int) string { return r.Schemes[i].Scheme })
	}
	for _, part := range r.parts() {
		heading(part.title)
		for rows := range slices.Chunk(part.rows, len(r.Schemes)) {
			line(rows[0].Attack, func(i int) string { return rows[i].cell() })
		}
	}
	if len(r.Harmless) > 0 {
		heading("FALSE ALARMS")
	}
	for rows := range slices.Chunk(r.Harmless, len(r.Schemes)) {
		line(rows[0].Change, func(i int) string { return percent(rows[i].FalseAlarms, rows[i].Trials) })
	}
	heading("COST")
	line("distortion", func(i int) string { return r.Schemes[i].distortion() })
	if err := table.Flush(); err != nil {
		return err
	}
	all, half := rateOf(r.Trials, r.Trials), rateOf(r.Trials/2, r.Trials)
	_, err := fmt.Fprintf(w, `
Each cell is the share of trials with an alarm; in brackets, the median windows until it.
"-" does not apply, and "missed" is less than half. With 95%% confidence, 100%% is at least %.1f%%, 0%% is at most
%.1f%%, and no cell is off by more than %.0f points. --long gives each cell's counts and bounds.
`, 100*all.Low, 100*(1-all.Low), math.Ceil(100*(half.High-half.Rate)))
	if err == nil && slices.ContainsFunc(r.Rows, func(row Row) bool { return row.Scheme == "bare" && row.Trials == bareTrials && r.Trials > bareTrials }) {
		_, err = fmt.Fprintf(w, "The column bare has only %d trials, unless --schemes names it.\n", bareTrials)
	}
	return err
}

// WriteLong prints the report with a line for each cell.
func (r *Report) WriteLong(w io.Writer) error {
	r.writeHead(w)
	table := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	for _, part := range r.parts() {
		fmt.Fprintf(table, "\n%s\tSCHEME\tTRIALS\t95%% BOUNDS\tDELAY\tWINDOWS ACCEPTED\tARCHIVED\n", part.title)
		for _, row := range part.rows {
			fmt.Fprintf(table, "%s\t%s\t%d of %d\t%s\t%d\t%d of %d\t%d\n",
				row.Attack, row.Scheme, row.Detected, row.Trials, row.bounds(), row.DelayWindows, row.Accepted, row.Windows, row.Archived)
		}
	}
	if len(r.Harmless) > 0 {
		fmt.Fprint(table, "\nFALSE ALARMS\tSCHEME\tTRIALS\t95% BOUNDS\tWINDOWS FAILED\n")
	}
	for _, row := range r.Harmless {
		fmt.Fprintf(table, "%s\t%s\t%d of %d\t%s\t%d of %d\n", row.Change, row.Scheme, row.FalseAlarms, row.Trials, row.bounds(), row.Failed, row.Windows)
	}
	fmt.Fprint(table, "\nSCHEME\tDISTORTION\n")
	for _, column := range r.Schemes {
		fmt.Fprintf(table, "%s\t%s\n", column.Scheme, column.distortion())
	}
	return table.Flush()
}

func (r *Report) writeHead(w io.Writer) {
	fmt.Fprintf(w, "%q: windows of %d samples, sensitivity %g, %d trials, seed %d\n", r.Signal, r.Window, r.Sensitivity, r.Trials, r.Seed)
}

type part struct {
	title string
	rows  []Row
}

func (r *Report) parts() []part {
	return slices.DeleteFunc([]part{{"DETECTED", r.Rows}, {"WITHIN TOLERANCES", r.Limits}}, func(p part) bool { return len(p.rows) == 0 })
}

func (r Row) cell() string {
	switch share := percent(r.Detected, r.Trials); {
	case r.Trials == 0:
		return share
	case 2*r.Detected < r.Trials:
		return share + " missed"
	default:
		return fmt.Sprintf("%s (%d)", share, r.DelayWindows)
	}
}

// percent never rounds to all or to none.
func percent(hits, trials int) string {
	if trials == 0 {
		return "-"
	}
	share := math.Round(100 * float64(hits) / float64(trials))
	if hits > 0 && hits < trials {
		share = min(max(share, 1), 99)
	}
	return fmt.Sprintf("%.0f%%", share)
}

func (r Rate) bounds() string { return fmt.Sprintf("%.1f-%.1f%%", 100*r.Low, 100*r.High) }

func (c Column) distortion() string {
	if c.DistortionDB == nil {
		return "none"
	}
	return fmt.Sprintf("%.0f dB", *c.DistortionDB)
}
