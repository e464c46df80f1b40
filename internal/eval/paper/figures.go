package paper

import (
	"fmt"
	"path/filepath"

	"gonum.org/v1/gonum/floats"

	"github.com/sigmark/sigmark/internal/display/chart"
	"github.com/sigmark/sigmark/internal/scheme/training"
	"github.com/sigmark/sigmark/watermark"
)

// Draw writes the figures into dir as png or svg, and returns their paths.
func (r *Report) Draw(dir, format string) ([]string, error) {
	var paths []string
	for _, figure := range []struct {
		name   string
		panels []chart.Chart
	}{
		{"theorem1", r.theorem1Charts()},
		{"ber", r.errorCharts()},
		{"training", r.trainingCharts()},
		{"waveform", r.waveformCharts()},
		{"key-power", r.recoveryCharts()},
		{"detection", r.detectionCharts()},
		{"strategies", r.strategyCharts()},
	} {
		path := filepath.Join(dir, "paper-"+figure.name+"."+format)
		if err := chart.Save(path, figure.panels...); err != nil {
			return paths, err
		}
		paths = append(paths, path)
	}
	return paths, nil
}

// series takes one point from each row.
func series[Row any](name string, style chart.Style, rows []Row, point func(Row) (x, y float64)) chart.Series {
	s := chart.Series{Name: name, Style: style}
	for _, row := range rows {
		x, y := point(row)
		s.X, s.Y = append(s.X, x), append(s.Y, y)
	}
	return s
}

func level(name string, from, to, y float64) chart.Series {
	return chart.Series{Name: name, Style: chart.Dashed, X: []float64{from, to}, Y: []float64{y, y}}
}

func (r *Report) theorem1Charts() []chart.Chart {
	rows, n := r.Theorem1.Rows, chart.Axis{Label: "n, samples for each bit", Log: true}
	longest := exampleDelay * paperRate / (window / chips)
	return []chart.Chart{{
		Title: "Theorem 1: (8) and (9) leave the white region, and (7) holds nowhere",
		X:     n, Y: chart.Axis{Label: "β/σ", Max: 2},
		Series: []chart.Series{
			series("fails (8): over 1% errors", chart.Area, rows, func(t Theorem1Row) (x, y float64) { return float64(t.Chips), t.Ratio }),
			{Name: "the paper's example", Style: chart.Points, X: []float64{chips}, Y: []float64{paperRatio}},
		},
		Spans: []chart.Span{{Name: "fails (9): 10 bits in 0.1 s", From: longest, To: 100}},
	}, {
		Title: "The attacker's bit error rate, at the weakest mark that (8) allows",
		X:     n, Y: chart.Axis{Label: "bit error rate", Max: 1},
		Series: []chart.Series{
			series("by formula", chart.Line, rows, func(t Theorem1Row) (x, y float64) { return float64(t.Chips), t.Attacker }),
			series("simulated", chart.Points, rows, func(t Theorem1Row) (x, y float64) { return float64(t.Chips), t.Simulated }),
			series("left side of (7)", chart.LinePoints, rows, func(t Theorem1Row) (x, y float64) { return float64(t.Chips), t.Condition7 }),
			level("what (7) asks for", 2, 100, attackerTarget),
		},
	}}
}

func (r *Report) errorCharts() []chart.Chart {
	lemma := series("Lemma 1", chart.Dashed, floats.Span(make([]float64, 50), 0.1, 1.2), func(ratio float64) (x, y float64) {
		return ratio, watermark.BitErrorRate(ratio, chips)
	})
	ratio, rate := chart.Axis{Label: "β/σ", Max: 1.25}, chart.Axis{Label: "bit error rate", Log: true}
	return []chart.Chart{{
		Title: "The static scheme on white noise, n = 10", X: ratio, Y: rate,
		Series: []chart.Series{lemma, series("measured", chart.Points, r.Lemma1, func(l Lemma1Row) (x, y float64) { return l.Ratio, l.Measured })},
	}, {
		Title: fmt.Sprintf("On the unseen half of the signal (no point: no error in %d bits)", r.Readers[0].Bits), X: ratio, Y: rate,
		Series: []chart.Series{
			lemma,
			series("correlator", chart.LinePoints, r.Readers, func(b ReaderRow) (x, y float64) { return b.Ratio, b.BER.Correlator }),
			series("linear", chart.LinePoints, r.Readers, func(b ReaderRow) (x, y float64) { return b.Ratio, b.BER.Linear }),
			series("LSTM", chart.LinePoints, r.Readers, func(b ReaderRow) (x, y float64) { return b.Ratio, b.BER.LSTM }),
		},
	}}
}

func (r *Report) trainingCharts() []chart.Chart {
	t := r.Training
	curve := func(name string, n DeviceNetwork) chart.Series {
		s := chart.Series{Name: fmt.Sprintf("%s (test %.2g)", name, n.Test), Y: n.Curve}
		for i := range n.Curve {
			s.X = append(s.X, float64(i+1))
		}
		return s
	}
	steps := float64(len(t.Fingerprint.Curve))
	ours := training.Chart(t.Curve)
	ours.Title = "Training Sigmark's networks, β = σ"
	return []chart.Chart{ours, {
		Title: "Training the paper's device network, from signal and key to marked signal",
		X:     chart.Axis{Label: "step"}, Y: chart.Axis{Label: "mean squared error", Log: true},
		Series: []chart.Series{
			curve("fingerprint", t.Fingerprint), curve("fixed bits", t.FixedBits),
			level("adding no mark", 1, steps, t.Fingerprint.Mark),
			level("reported, test", 1, steps, reportedTest), level("reported, training", 1, steps, reportedTrain),
		},
	}}
}

func (r *Report) recoveryCharts() []chart.Chart {
	windows := chart.Axis{Label: "windows recorded", Log: true}
	power := chart.Chart{Title: "The mean of recorded windows", X: windows, Y: chart.Axis{Label: "key power / signal power", Log: true}}
	found := chart.Chart{Title: "The key from the top eigenvector", X: windows, Y: chart.Axis{Label: "share of keys recovered", Max: 1}}
	for _, row := range r.Recovery {
		var x []float64
		for _, m := range row.Windows {
			x = append(x, float64(m))
		}
		power.Series = append(power.Series, chart.Series{Name: row.Scheme, Style: chart.LinePoints, X: x, Y: row.KeyPower})
		if row.Recovered != nil {
			found.Series = append(found.Series, chart.Series{Name: row.Scheme, Style: chart.LinePoints, X: x, Y: row.Recovered})
		}
	}
	return []chart.Chart{power, found}
}

func (r *Report) detectionCharts() []chart.Chart {
	seconds := window / r.Rate
	var charts []chart.Chart
	for _, kind := range attacks {
		c := chart.Chart{
			Title: "Attack: " + string(kind),
			X:     chart.Axis{Label: "end of the window, in seconds (points set slightly apart)", Max: (timeline + 0.5) * seconds},
			Y:     chart.Axis{Label: "share rejected", Max: 1},
			Spans: []chart.Span{{Name: "under attack", From: onset * seconds, To: (timeline + 0.5) * seconds}},
		}
		for _, row := range r.Detection {
			if row.Attack == kind {
				apart := 0.1 * (float64(len(c.Series)) - 1.5)
				x := floats.Span(make([]float64, timeline), (1+apart)*seconds, (timeline+apart)*seconds)
				c.Series = append(c.Series, chart.Series{Name: row.Scheme, Style: chart.LinePoints, X: x, Y: row.Rejected})
			}
		}
		charts = append(charts, c)
	}
	return charts
}

func (r *Report) strategyCharts() []chart.Chart {
	count, rows := chart.Axis{Label: "pure strategies", Log: true}, r.Strategies
	return []chart.Chart{{
		Title: "The gateway's sets, among 1,000 devices", X: chart.Axis{Label: "budget R"}, Y: count,
		Series: []chart.Series{
			series("affordable", chart.Dashed, rows.Gateway, func(g GatewayCount) (x, y float64) { return g.Budget, g.Affordable }),
			series("undominated", chart.LinePoints, rows.Gateway, func(g GatewayCount) (x, y float64) { return g.Budget, g.Maximal }),
		},
	}, {
		Title: "The attacker's sets", X: chart.Axis{Label: "taps K"}, Y: count,
		Series: []chart.Series{
			series("undominated", chart.LinePoints, rows.Attacker, func(a AttackerCount) (x, y float64) { return float64(a.Taps), a.Sets }),
		},
	}}
}
