package status

import (
	"fmt"
	"io"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/sigmark/sigmark/schemas"
)

// WriteText prints the status for people.
func (s Status) WriteText(w io.Writer) error {
	table := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	row := func(label, format string, args ...any) { fmt.Fprintf(table, label+"\t"+format+"\n", args...) }
	if s.Ready {
		row("pipeline", "ready, with %d devices", s.Devices)
	}
	for _, problem := range s.Problems {
		row("not ready", "%s", problem)
	}
	row("windows", "%s", CountsLine(s.Verdicts))
	row("lag", "%.0f ms", s.LagMS)
	if p := s.Plan; p != nil {
		row("plan", "%s: checks %d of %d devices for %.0f%% of the cost (budget %.0f%%); worst-case loss %.4f, optimum %.4f",
			p.Strategy, p.Checked, s.Devices, 100*p.Spent, 100*p.Budget, p.WorstCaseLoss, p.OptimumLoss)
	}
	for _, m := range s.Models {
		row("model", "%s: version %d", m.Class, m.Version)
	}
	if len(s.OpenIncidents) == 0 {
		row("incidents", "none open")
	}
	for _, in := range s.OpenIncidents {
		row("incident", "%s %s since %s", in.Device, in.Kind, in.Onset.Local().Format(time.DateTime))
	}
	if s.ConsoleURL != "" {
		row("console", "%s", s.ConsoleURL)
	}
	return table.Flush()
}

// CountsLine lists the number of windows with each verdict.
func CountsLine(counts schemas.Counts) string {
	var parts []string
	for _, outcome := range schemas.Outcomes() {
		parts = append(parts, fmt.Sprintf("%d %s", *counts.Of(outcome), outcome))
	}
	return strings.Join(parts, ", ")
}

// AlarmLine describes an alarm on one line.
func AlarmLine(alarm schemas.Alarm) string {
	d := alarm.Data
	state := string(d.State)
	if d.State == schemas.Firing {
		state = strings.ToUpper(state)
	}
	return fmt.Sprintf("%s  %-8s  %-8s  %s  %s", alarm.Time.Local().Format("2006-01-02 15:04:05.000"), state, d.Kind, d.Device, d.Summary)
}
