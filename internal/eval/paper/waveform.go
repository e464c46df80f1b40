package paper

import (
	"context"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/sigmark/sigmark/internal/display/chart"
)

// Waveform is one unseen window, and the same under each scheme's mark.
type Waveform struct {
	Signal []float64            `json:"signal"`
	Marked map[string][]float64 `json:"marked"`
}

func (s *study) waveform(context.Context) error {
	schemes := s.schemes()
	// The learned scheme is the one that may refuse a window, so it picks.
	sent, err := s.send(schemes[slices.IndexFunc(schemes, func(p namedParams) bool { return p.name == "lstm" })], 1, s.rng(9))
	if err != nil {
		return err
	}
	w := Waveform{Signal: sent.hosts[0], Marked: map[string][]float64{}}
	for _, p := range schemes {
		d, err := newDevice(s.Seed, p.Params)
		if err != nil {
			return err
		}
		if x := slices.Clone(w.Signal); d.marker.Mark(0, 0, x, nil) == nil {
			w.Marked[p.name] = x
		}
	}
	s.report.Waveform = w
	return nil
}

func (r *Report) waveformCharts() []chart.Chart {
	seconds, times := chart.Axis{Label: "seconds"}, floats.Span(make([]float64, window), 0, (window-1)/r.Rate)
	line := func(name string, y []float64) chart.Series { return chart.Series{Name: name, X: times[:len(y)], Y: y} }
	w, d := r.Waveform, r.Training.Fingerprint
	lattice := line("lattice", w.Marked["lattice"])
	lattice.Style = chart.Points
	return []chart.Chart{{
		Title: "One window under each mark, β = σ", X: seconds, Y: chart.Axis{Label: "value"},
		Series: []chart.Series{line("signal", w.Signal), line("static", w.Marked["static"]), line("lstm", w.Marked["lstm"]), lattice},
	}, {
		Title: "The paper's device network on an unseen window, β = σ = 0.5", X: seconds, Y: chart.Axis{Label: "value"},
		Series: []chart.Series{
			line("signal", d.Signal), line("target", d.Target), line("output", d.Output),
			line("error", floats.SubTo(make([]float64, window), d.Output, d.Target)),
		},
	}}
}
