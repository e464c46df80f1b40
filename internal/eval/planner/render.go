package planner

import (
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"text/tabwriter"

	"github.com/sigmark/sigmark/internal/display/chart"
	"github.com/sigmark/sigmark/internal/sim/targeting"
)

// Print writes the comparison as a table.
func (r *Report) Print(w io.Writer) error {
	fmt.Fprintf(w, "%d devices, budget %.4g, %d taps: the optimum is %.5f.\n", r.Devices, r.Budget, r.Taps, r.Optimum)
	if r.Reach < r.Devices {
		fmt.Fprintf(w, "Each attacker reaches %d devices, unknown to the gateway. The optimum is that against full reach.\n", r.Reach)
	}
	fmt.Fprintf(w, "Share of the fleet's value lost an epoch, in the second half of %d epochs, mean of %d seeds:\n\n", r.Epochs, r.Seeds)
	table := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	fmt.Fprint(table, "strategy \\ attacker")
	for _, kind := range targeting.Kinds() {
		fmt.Fprintf(table, "\t%s", kind)
	}
	fmt.Fprintln(table, "\tworst/optimum\tlongest blind")
	for rows := range slices.Chunk(r.Rows, len(targeting.Kinds())) {
		fmt.Fprint(table, rows[0].Gateway)
		worst, blind := 0.0, 0
		for _, row := range rows {
			fmt.Fprintf(table, "\t%.4f", row.Loss)
			worst, blind = max(worst, row.Loss), max(blind, row.LongestBlind)
		}
		ratio := "-"
		if r.Optimum > 1e-9 {
			ratio = fmt.Sprintf("%.2f", worst/r.Optimum)
		}
		fmt.Fprintf(table, "\t%s\t%d\n", ratio, blind)
	}
	if err := table.Flush(); err != nil {
		return err
	}
	_, err := fmt.Fprintf(w, "\nLongest blind is the longest run of epochs in which a device went unchecked; adaptive's max_blind is %d.\n", r.MaxBlind)
	return err
}

// Draw saves the sweeps in dir, and returns the files' names.
func (r *Report) Draw(dir string) ([]string, error) {
	if err := os.MkdirAll(dir, 0o755); err != nil {
		return nil, err
	}
	var paths []string
	fleet := fmt.Sprintf("%d devices", r.Devices)
	if r.Reach < r.Devices {
		fleet = fmt.Sprintf("reach %d of %d", r.Reach, r.Devices)
	}
	for _, sweep := range []struct {
		file, fixed, axis string
		points            []Point
		x                 func(Point) float64
	}{
		{"planner-budget.png", fmt.Sprintf("K = %d", r.Taps), "budget R", r.OverBudget, func(p Point) float64 { return p.Budget }},
		{"planner-taps.png", fmt.Sprintf("R = %.4g", r.Budget), "attacker's taps K", r.OverTaps, func(p Point) float64 { return float64(p.Taps) }},
	} {
		panel := func(title, label string, y func(Point) float64) chart.Chart {
			c := chart.Chart{Title: fmt.Sprintf("%s (%s, %s)", title, fleet, sweep.fixed), X: chart.Axis{Label: sweep.axis}, Y: chart.Axis{Label: label}}
			for _, p := range sweep.points {
				if len(c.Series) == 0 || c.Series[len(c.Series)-1].Name != p.Gateway {
					c.Series = append(c.Series, chart.Series{Name: p.Gateway, Style: chart.LinePoints})
				}
				s := &c.Series[len(c.Series)-1]
				s.X, s.Y = append(s.X, sweep.x(p)), append(s.Y, y(p))
			}
			return c
		}
		path := filepath.Join(dir, sweep.file)
		err := chart.Save(path,
			panel("Against the paper's attacker", "gateway's utility", func(p Point) float64 { return 1 - p.Loss }),
			panel("Worst case of the same plans", "attacker's utility", func(p Point) float64 { return p.WorstCase }))
		if err != nil {
			return nil, err
		}
		paths = append(paths, path)
	}
	return paths, nil
}
