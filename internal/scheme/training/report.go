package training

import (
	"context"
	"fmt"
	"io"
	"math"
	"slices"
	"strings"

	"github.com/sigmark/sigmark/internal/display/chart"
	"github.com/sigmark/sigmark/internal/scheme/lstm"
	"github.com/sigmark/sigmark/watermark"
)

// A Study is a training followed by a test on samples that it has not seen.
type Study struct {
	Options
	Seen, Unseen []float64
	Bits         int // on which the error rates are measured
	Windows      int // in the trial of the whole scheme; 0 for none
	// Compare repeats the trial without the networks. Behind a path that is always done.
	Compare bool
}

// Report is the result of a Study.
type Report struct {
	Bits int `json:"bits"`
	BER  BER `json:"ber"`
	// Lemma1 is the correlator's bit error rate by the paper's formula, which assumes a white signal.
	Lemma1    float64 `json:"lemma1_ber"`
	BetaRatio float64 `json:"beta_ratio"`
	Beta      float64 `json:"beta"`
	Window    int     `json:"window"`
	Chips     int     `json:"chips"`
	Seen      int     `json:"train_samples"`
	Unseen    int     `json:"test_samples"`
	Trial     *Trial  `json:"trial,omitempty"`
	Curve     []Point `json:"curve"`
	Path      Path    `json:"path"`
	// Linear, Clipped and Clipper are as in a Comparison.
	Linear  *Trial  `json:"linear_trial,omitempty"`
	Clipped *Trial  `json:"clipped_trial,omitempty"`
	Clipper *Filter `json:"clipper,omitempty"`

	Model *watermark.Model `json:"-"`
}

// Run trains and tests.
func (s Study) Run(ctx context.Context) (Report, error) {
	const leastWindows = 2
	p := s.Params
	if c := config(p); c.CheckShape() != nil {
		return Report{}, c.CheckShape()
	}
	if min(len(s.Seen), len(s.Unseen)) < leastWindows*p.Window {
		return Report{}, fmt.Errorf("there are %d samples to train on and %d to test on: each part needs at least %d windows of %d",
			len(s.Seen), len(s.Unseen), leastWindows, p.Window)
	}
	r := Report{
		Lemma1: watermark.BitErrorRate(p.BetaRatio, p.Chips), BetaRatio: p.BetaRatio, Beta: p.Beta,
		Window: p.Window, Chips: p.Chips, Seen: len(s.Seen), Unseen: len(s.Unseen), Path: s.Path,
	}
	var err error
	if r.Model, r.Curve, err = Train(ctx, Signal{s.Seen}, s.Options); err != nil {
		return Report{}, err
	}
	p.Model = r.Model
	if r.Bits, r.BER, err = bitErrors(ctx, Signal{s.Unseen}, p, s.Path, s.Bits, s.Seed); err != nil || s.Windows == 0 {
		return r, err
	}
	if s.Path == (Path{}) && !s.Compare {
		trial, err := Try(ctx, s.Unseen, p, s.Path, s.Windows, s.Seed)
		r.Trial = &trial
		return r, err
	}
	all, err := Compare(ctx, s.Seen, s.Unseen, p, s.Path, s.Windows, s.Seed)
	r.Trial, r.Linear, r.Clipped, r.Clipper = &all.Networks, &all.Linear, &all.Clipped, &all.Clipper
	return r, err
}

// Print writes the report for people.
func (r Report) Print(w io.Writer) {
	fmt.Fprintf(w, "Trained on %d samples, tested on %d others: %d bits of %d chips a window, beta/sigma %.3g, beta at least %.3g.\n\n",
		r.Seen, r.Unseen, r.Window/r.Chips, r.Chips, r.BetaRatio, r.Beta)
	if r.Path != (Path{}) {
		fmt.Fprintf(w, "The path adds impulses to %.3g%% of the samples, and noise of RMS %.3g.\n\n", 100*r.Path.Impulses, r.Path.Noise)
	}
	PrintCurve(w, r.Curve)
	fmt.Fprintf(w, "\nBit error rate over %d bits\n  correlator  %.3g (Lemma 1: %.3g)\n  linear      %.3g\n  lstm        %.3g\n",
		r.Bits, r.BER.Correlator, r.Lemma1, r.BER.Linear, r.BER.LSTM)
	t := r.Trial
	if t == nil {
		return
	}
	fmt.Fprintf(w, "\nThe whole scheme, over %d windows\n", t.Windows)
	genuine := func(name string, g Genuine) {
		fmt.Fprintf(w, "  %-22s %s failed, %d false incidents\n", name, percent(g.Failed, t.Windows), g.Incidents)
	}
	forged := func(name string, f Forged) {
		fmt.Fprintf(w, "  %-22s %s passed, alarm within %d windows in %s of trials\n", name, percent(f.Passed, t.Windows), lstm.AlarmSpan, percent(f.Alarmed, f.Trials))
	}
	genuine("genuine", t.Clean)
	genuine("with noise at -20 dB", t.Noisy)
	forged("injected", t.Injected)
	forged("replayed", t.Replayed)
	fmt.Fprintf(w, "  %-22s %.1f dB with the mark, %.1f dB after its removal (%s of windows exact)\n", "distortion", t.MarkDB, t.RestoredDB, percent(t.Exact, t.Windows))
	fmt.Fprintf(w, "  %-22s %s of windows\n", "fell back to version 0", percent(t.Fallback, t.Windows))
	r.printComparison(w)
	limit := t.Windows / 100
	if r.Path.Impulses > 0 {
		limit *= 2
	}
	if t.Clean.Failed > limit {
		fmt.Fprintln(w, "\nThis mark is too weak to use: raise the beta ratio, or lengthen the window.")
	}
}

func percent(n, of int) string {
	if of == 0 {
		return "-"
	}
	return fmt.Sprintf("%.2f%%", 100*float64(n)/float64(of))
}

// printComparison lists the edits caught, beside the trials without the networks if there are any.
func (r Report) printComparison(w io.Writer) {
	trials := []*Trial{r.Trial}
	row := func(name string, cell func(*Trial) string) {
		fmt.Fprintf(w, "  %-26s", name)
		for _, t := range trials {
			fmt.Fprintf(w, " %9s", cell(t))
		}
		fmt.Fprintln(w)
	}
	if r.Linear != nil {
		trials = append(trials, r.Linear, r.Clipped)
		fmt.Fprintf(w, "\n%-28s %9s %9s %9s\n", "With and without networks", "networks", "linear", "clipped")
		row("genuine failed", func(t *Trial) string { return percent(t.Clean.Failed, t.Windows) })
		row("forged passed", func(t *Trial) string { return percent(max(t.Injected.Passed, t.Replayed.Passed), t.Windows) })
	}
	fmt.Fprintln(w, "\nEdits caught, in one window")
	for kind, e := range r.Trial.Edits {
		row(e.Edit, func(t *Trial) string { return percent(t.Edits[kind].Caught, t.Edits[kind].Tried) })
	}
}

func series(curve []Point) []chart.Series {
	all := []chart.Series{{Name: "gateway bits"}, {Name: "gateway features"}, {Name: "device features"}}
	for _, p := range curve {
		for i, loss := range []float64{p.Bits, p.Gateway, p.Device} {
			all[i].X, all[i].Y = append(all[i].X, float64(p.Step)), append(all[i].Y, loss)
		}
	}
	return all
}

// Chart returns a loss curve as a figure.
func Chart(curve []Point) chart.Chart {
	return chart.Chart{Title: "Training loss", X: chart.Axis{Label: "step"}, Y: chart.Axis{Label: "loss", Log: true}, Series: series(curve)}
}

// PrintCurve draws each loss as one line of text, on a logarithmic scale.
func PrintCurve(w io.Writer, curve []Point) {
	if len(curve) == 0 {
		return
	}
	levels := []rune("▁▂▃▄▅▆▇█")
	fmt.Fprintf(w, "Loss over %d steps\n", curve[len(curve)-1].Step)
	for _, s := range series(curve) {
		level := func(loss float64) float64 { return math.Log(max(loss, 1e-6)) }
		low, high := level(slices.Min(s.Y)), level(slices.Max(s.Y))
		var line strings.Builder
		for _, loss := range s.Y {
			line.WriteRune(levels[int(float64(len(levels))*(level(loss)-low)/(high-low+1e-9))])
		}
		fmt.Fprintf(w, "  %-16s %8.2g %s %.2g\n", s.Name, s.Y[0], &line, s.Y[len(s.Y)-1])
	}
}
