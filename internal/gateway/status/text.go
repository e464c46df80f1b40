package status

import (
	"fmt"
	"io"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/sigmark/sigmark/internal/gateway/incident"
	"github.com/sigmark/sigmark/internal/platform/report"
	"github.com/sigmark/sigmark/schemas"
)

// These bound the rows of one sort, and those of critical incidents. The JSON has all.
const maxRows, maxCritical = 20, 100

// WriteText prints the status for people.
func (s Status) WriteText(w io.Writer) error {
	table := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	upTo := func(limit int, label string, lines []string) {
		for i, line := range lines {
			if i == limit {
				fmt.Fprintf(table, "%s\tand %d more, which --json lists\n", label, len(lines)-i)
				break
			}
			fmt.Fprintf(table, "%s\t%s\n", label, flat(line))
		}
	}
	rows := func(label string, lines ...string) { upTo(maxRows, label, lines) }
	if s.Ready {
		rows("pipeline", fmt.Sprintf("ready, with %d devices", s.Devices))
	}
	rows("not ready", s.Problems...)
	rows("warning", s.Warnings...)
	rows("windows", CountsLine(s.Verdicts))
	rows("lag", fmt.Sprintf("%.0f ms", s.LagMS))
	if p := s.Plan; p != nil {
		rows("plan", fmt.Sprintf("%s: checks %d of %d devices for %.0f%% of the cost (budget %.0f%%); worst-case loss %.4f, optimum %.4f",
			p.Strategy, p.Checked, s.Devices, 100*p.Spent, 100*p.Budget, p.WorstCaseLoss, p.OptimumLoss))
	}
	var models []string
	for _, m := range s.Models {
		models = append(models, fmt.Sprintf("%s: version %d", m.Class, m.Version))
	}
	rows("model", models...)
	if len(s.Unheard) > 0 {
		rows("waiting", Plural(len(s.Unheard), "device")+" not yet heard from: "+incident.Names(s.Unheard))
	}
	var refusals []string
	for _, e := range s.Refusals {
		if e.Kind != report.Down {
			refusals = append(refusals, fmt.Sprintf("%s (last at %s)", RefusalLine(e), local(e.Last)))
		}
	}
	rows("input", refusals...)
	for _, r := range s.Receivers {
		if len(r.Problems()) == 0 {
			rows("receiver", r.Name+": no failure")
		}
	}
	var mutes []string
	for _, m := range s.Mutes {
		mutes = append(mutes, muteLine(m))
	}
	rows("muted", mutes...)
	if len(s.OpenIncidents) == 0 {
		rows("incidents", "none open")
	}
	singles, crowd := incident.Fold(s.OpenIncidents)
	var critical, warnings []string
	for _, in := range singles {
		line := fmt.Sprintf("%s %s since %s, id %s", in.Device, in.Kind, local(in.Onset), in.Incident)
		if at, ok := s.Acknowledged[in.Incident]; ok {
			line += ", acknowledged " + local(at)
		}
		if in.Severity == schemas.Critical {
			critical = append(critical, line)
		} else {
			warnings = append(warnings, line)
		}
	}
	upTo(maxCritical, "incident", critical)
	if crowd != nil {
		rows("incident", crowdLine(*crowd)+" "+s.pace.String())
	}
	rows("incident", warnings...)
	if s.ConsoleURL != "" {
		rows("console", s.ConsoleURL)
	}
	return table.Flush()
}

// WriteIncidents prints incidents with their notes, and then the crowd, if there is one, and the mutes.
func WriteIncidents(w io.Writer, entries []incident.Entry, crowd *incident.Crowd, mutes []incident.Mute) error {
	var text strings.Builder
	if len(entries) == 0 && crowd == nil {
		text.WriteString("No incidents.\n")
	}
	for _, e := range entries {
		state := "OPEN"
		if e.State == schemas.Resolved {
			state = "resolved"
		}
		fmt.Fprintf(&text, "%s  %s  %-8s  %-8s  %-8s  %s  %s\n", e.Incident, local(e.Onset), state, e.Severity, e.Kind, e.Device, flat(e.Summary))
		for _, note := range e.Notes {
			fmt.Fprintf(&text, "    acknowledged %s\n", signature(note.Time, note.By, note.Text))
		}
	}
	if crowd != nil {
		text.WriteString(crowdLine(*crowd) + " --all lists each.\n")
	}
	for _, m := range mutes {
		text.WriteString("Muted: " + muteLine(m) + "\n")
	}
	_, err := io.WriteString(w, text.String())
	return err
}

func crowdLine(c incident.Crowd) string {
	return fmt.Sprintf("%d devices are %s, since %s: %s.", c.Devices, c.Trouble(), local(c.Onset), c.Names)
}

func muteLine(m incident.Mute) string {
	return fmt.Sprintf("%s until %s, set %s", m.Device, local(m.Until), signature(m.Made, m.By, m.Text))
}

func signature(at time.Time, by, text string) string {
	return flat(strings.TrimSuffix(fmt.Sprintf("%s by %s: %s", local(at), by, text), ": "))
}

func local(t time.Time) string { return t.Local().Format(time.DateTime) }

// flat keeps a user's text on its own line, and out of the table's columns.
func flat(text string) string { return strings.Join(strings.Fields(text), " ") }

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
