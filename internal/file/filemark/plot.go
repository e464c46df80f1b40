package filemark

import (
	"context"
	"fmt"
	"math"
	"slices"

	"github.com/sigmark/sigmark/internal/display/chart"
	"github.com/sigmark/sigmark/internal/file/recording"
)

const (
	plotBuckets = 1500 // each is drawn as its lowest and highest sample
	plotPanels  = 8
)

// plot draws the channels, the tampered ones first, with their spans shaded. matched has their columns.
func plot(ctx context.Context, f *recording.File, r *Report, matched []int, format string) ([]byte, error) {
	type shown struct {
		ChannelReport
		index int
	}
	var channels []shown
	for i, index := range slices.DeleteFunc(slices.Clone(matched), func(index int) bool { return index == ignored }) {
		if index >= 0 {
			channels = append(channels, shown{r.Channels[i], index})
		}
	}
	if len(channels) == 0 {
		return nil, nil
	}
	slices.SortStableFunc(channels, func(a, b shown) int { return int(min(b.Forged, 1) - min(a.Forged, 1)) })
	channels = channels[:min(len(channels), plotPanels)]

	size := (f.Rows + plotBuckets - 1) / plotBuckets
	columns, x, y := make([]int, len(channels)), make([][]float64, len(channels)), make([][]float64, len(channels))
	for i, c := range channels {
		columns[i] = c.index
	}
	err := f.Samples(ctx, columns, func(i int, row int64, v float64) error {
		if first, n := float64(row-row%size), len(x[i]); n == 0 || x[i][n-2] != first {
			x[i], y[i] = append(x[i], first, first+float64(size-1)/2), append(y[i], v, v)
		}
		bucket := y[i][len(y[i])-2:]
		bucket[0], bucket[1] = min(bucket[0], v), max(bucket[1], v)
		return nil
	})
	if err != nil {
		return nil, err
	}
	panels := make([]chart.Chart, len(channels))
	for i, c := range channels {
		panels[i] = panel(c.ChannelReport, r.Spans, x[i], y[i], float64(f.Rows))
		panels[i].Y.Label = f.Columns[columns[i]].Unit
	}
	return chart.Render(format, panels...)
}

func panel(c ChannelReport, spans []Span, x, y []float64, rows float64) chart.Chart {
	p := chart.Chart{
		Title:  fmt.Sprintf("%s: %d of %d windows fail", c.Name, c.Forged, c.Authentic+c.Forged),
		X:      chart.Axis{Label: "row", Max: rows},
		Series: []chart.Series{{X: x, Y: y}},
	}
	least := rows / 400 // so that a short span can be seen
	for _, s := range spans {
		from, to := float64(s.FromRow), float64(s.ToRow)
		grow := max(0, least-(to-from)) / 2
		switch n := len(p.Spans); {
		case s.Channel != c.Name || s.Kind == Renamed:
		case n > 0 && from-grow <= p.Spans[n-1].To:
			p.Spans[n-1].To = to + grow
		default:
			p.Spans = append(p.Spans, chart.Span{Name: "tampered", From: from - grow, To: to + grow})
		}
	}
	// A forged 1e30 must not flatten the genuine samples.
	low, high := math.Inf(1), math.Inf(-1)
	for i, v := range y {
		near := func(s chart.Span) bool { return x[i] > s.From-least && x[i] < s.To+least }
		if v-v == 0 && !slices.ContainsFunc(p.Spans, near) {
			low, high = min(low, v), max(high, v)
		}
	}
	reach := high - low
	if !(reach > 0) {
		low, high, reach = -1e100, 1e100, 0
	}
	for i, v := range y {
		y[i] = min(max(v, low-reach), high+reach)
	}
	return p
}
