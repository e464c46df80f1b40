package drill

import (
	"cmp"
	"fmt"
	"io"
	"slices"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/sigmark/sigmark/schemas"
)

// WriteAttacks prints a table of attacks. The attacks that an attacker started
// by its own choice are left out: its own line stands for them.
func WriteAttacks(w io.Writer, attacks []schemas.DrillTruth) error {
	table := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, "ID\tKIND\tDEVICE\tSTATE\tFROM\tFOR\tWINDOWS")
	windows := map[string]int{}
	for _, a := range attacks {
		windows[cmp.Or(a.Parent, a.ID)] += a.Windows
	}
	for _, a := range attacks {
		if a.Parent == "" {
			fmt.Fprintf(table, "%s\t%s\t%s\t%s\t%s\t%v\t%d\n", a.ID, plain(a.Kind), plain(cmp.Or(a.Device, "("+a.Attacker+")")),
				a.State, a.From.Local().Format(time.TimeOnly), max(0, a.Until.Sub(a.From)).Round(time.Millisecond), windows[a.ID])
		}
	}
	return table.Flush()
}

// WriteText prints the scoreboard: a line for each attack that was ordered, one
// for each false incident, and the totals.
func (b Scoreboard) WriteText(w io.Writer) error {
	table := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, "ID\tKIND\tDEVICE\tSCHEME\tWINDOWS\tOUTCOME\tALARM\tDELAY")
	var parents []string
	chosen := map[string][]Result{}
	for _, r := range b.Attacks {
		if r.Parent != "" {
			if chosen[r.Parent] == nil {
				parents = append(parents, r.Parent)
			}
			chosen[r.Parent] = append(chosen[r.Parent], r)
			continue
		}
		fmt.Fprintf(table, "%s\t%s\t%s\t%s\t%d\t%s\t%s\t%s\n", r.ID, plain(r.Kind), plain(r.Device), cmp.Or(r.Scheme, "-"),
			r.Windows, r.Outcome, cmp.Or(r.Alarm, "-"), medianDelay([]Result{r}))
	}
	for _, id := range parents {
		results := slices.DeleteFunc(slices.Clone(chosen[id]), func(r Result) bool { return r.Outcome == Void })
		var windows, detected int
		for _, r := range results {
			if windows += r.Windows; r.Detected {
				detected++
			}
		}
		first := chosen[id][0]
		fmt.Fprintf(table, "%s\t%s\t(%s)\t-\t%d\tdetected %d of %d\t-\t%s\n", id, first.Kind, first.Attacker, windows, detected, len(results), medianDelay(results))
	}
	if err := table.Flush(); err != nil {
		return err
	}
	for _, incident := range b.FalseIncidents {
		fmt.Fprintf(w, "false incident at %s: %s %s\n", incident.Detected.Local().Format(time.TimeOnly), plain(incident.Device), incident.Kind)
	}
	_, err := fmt.Fprintf(w, "%d detected, %d missed, %d pending, %d false incidents\n", b.Detected, b.Missed, b.Pending, len(b.FalseIncidents))
	return err
}

func medianDelay(results []Result) string {
	var delays []float64
	for _, r := range results {
		if r.Detected {
			delays = append(delays, r.DetectionMS)
		}
	}
	if len(delays) == 0 {
		return "-"
	}
	slices.Sort(delays)
	return fmt.Sprintf("%.0f ms", delays[len(delays)/2])
}

// plain keeps the words of a refused order from steering the terminal.
func plain(text string) string {
	return strings.Map(func(r rune) rune {
		if r < ' ' || r > '~' {
			return '?'
		}
		return r
	}, text)
}
