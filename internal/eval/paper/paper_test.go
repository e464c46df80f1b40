package paper

import (
	"context"
	"encoding/json"
	"errors"
	"math"
	"os"
	"slices"
	"strings"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat"

	"github.com/sigmark/sigmark/internal/sim/vibration"
	"github.com/sigmark/sigmark/internal/testkit/realdata"
)

func smallOptions() Options {
	return Options{Samples: vibration.NewVibration(7, 1000).Take(40_000), Bits: 20_000, Trials: 6, Steps: 15, Seed: 7}
}

func TestConditionSevenCannotHold(t *testing.T) {
	for n := 1; n <= 1000; n *= 3 {
		for ratio := 1e-6; ratio < 100; ratio *= 2 {
			if left := condition7(ratio, n); left > 0.5 {
				t.Errorf("n = %d, β/σ = %g: the left side is %g", n, ratio, left)
			}
		}
	}
	s := &study{Options: Options{Bits: 200_000, Seed: 1}}
	if err := s.theorem1(t.Context()); err != nil {
		t.Fatal(err)
	}
	if got := s.report.Theorem1.Example; math.Abs(got/3.47e-20-1) > 0.01 {
		t.Errorf("at the paper's example it is %g", got)
	}
	for _, row := range s.report.Theorem1.Rows {
		if row.Chips >= chips && math.Abs(row.Simulated-row.Attacker) > 0.02 {
			t.Errorf("formula and simulation differ: %+v", row)
		}
	}
}

func TestStaticAgreesWithLemma1(t *testing.T) {
	s := &study{Options: Options{Bits: 100_000, Seed: 1}}
	if err := s.lemma1(t.Context()); err != nil || len(s.report.Lemma1) == 0 || !s.report.AgreesWithLemma1() {
		t.Errorf("%+v (%v)", s.report.Lemma1, err)
	}
	if s.report.Lemma1[0].Deviation = -5; s.report.AgreesWithLemma1() {
		t.Error("five standard errors count as agreement")
	}
}

func TestExperiments(t *testing.T) {
	if realdata.Race {
		t.Skip("numeric and single-threaded")
	}
	r, err := Run(t.Context(), smallOptions())
	if err != nil {
		t.Fatal(err)
	}

	t.Run("a fixed key is recovered", func(t *testing.T) {
		for _, row := range r.Recovery {
			last, fixed := len(row.Windows)-1, row.Scheme == "static" || row.Scheme == "lstm-fixed"
			if gain := row.KeyPower[last] / row.KeyPower[0]; (gain > 10) != fixed {
				t.Errorf("%s: averaging gains %g", row.Scheme, gain)
			}
			if row.Scheme != "lattice" && (row.Recovered[1] > 0.8) != fixed {
				t.Errorf("%s: two windows give %g of the keys", row.Scheme, row.Recovered[1])
			}
		}
	})

	t.Run("attacks beat the paper's schemes only", func(t *testing.T) {
		beaten := []string{
			"static/averaging", "static/eigenvector", "static/replay", "static/keep-features",
			"lstm-fixed/eigenvector", "lstm-fixed/replay", "lstm-fixed/keep-features", "lstm/keep-features",
		}
		for _, row := range r.Detection {
			name := row.Scheme + "/" + string(row.Attack)
			before, during := stat.Mean(row.Rejected[:row.Onset], nil), stat.Mean(row.Rejected[row.Onset:], nil)
			if wins := slices.Contains(beaten, name); before > 0.1 || wins && during > 0.4 || !wins && during < 0.9 {
				t.Errorf("%s: %.2f rejected before the attack, %.2f during it", name, before, during)
			}
		}
	})

	t.Run("the waveforms carry marks of the stated sizes", func(t *testing.T) {
		signal := r.Waveform.Signal
		for name, want := range map[string]float64{"static": paperRatio, "lstm": paperRatio, "lattice": 0.01} {
			if size := floats.Distance(r.Waveform.Marked[name], signal, 2) / math.Sqrt(window) / stat.StdDev(signal, nil); size < want/2 || size > 2*want {
				t.Errorf("the %s mark is %.2g deviations, want about %g", name, size, want)
			}
		}
		if d := r.Training.Fingerprint; math.Abs(floats.Distance(d.Target, d.Signal, 2)/math.Sqrt(window)-0.5) > 1e-3 || len(d.Output) != window {
			t.Errorf("the network's target is not its signal with a mark of 0.5: %+v", d)
		}
	})

	t.Run("impulses defeat the linear reader", func(t *testing.T) {
		clean, impulses := r.Networks[0].Linear, r.Networks[1].Linear
		if clean.Clean.Failed > clean.Windows/20 || impulses.Clean.Failed < impulses.Windows/4 {
			t.Errorf("of %d windows it fails %d on a clean path, and %d behind impulses", clean.Windows, clean.Clean.Failed, impulses.Clean.Failed)
		}
	})

	t.Run("output", func(t *testing.T) {
		var text strings.Builder
		if err := r.Print(&text); err != nil || strings.Contains(text.String(), "%!") || !strings.Contains(text.String(), "standard errors: yes") {
			t.Errorf("%v:\n%s", err, &text)
		}
		if _, err := json.Marshal(r); err != nil {
			t.Error(err)
		}
		paths, err := r.Draw(t.TempDir(), "svg")
		if err != nil || len(paths) != 7 {
			t.Fatalf("drew %v: %v", paths, err)
		}
		for _, path := range paths {
			if svg, err := os.ReadFile(path); err != nil || strings.Contains(string(svg), "NaN") {
				t.Errorf("%s is not a sound picture (%v)", path, err)
			}
		}
	})
}

func TestBadInputIsNamed(t *testing.T) {
	for want, spoil := range map[string]func(*Options){
		"need 2000":       func(o *Options) { o.Samples = o.Samples[:1999] },
		"sample 9 is NaN": func(o *Options) { o.Samples[9] = math.NaN() },
		"flat":            func(o *Options) { o.Samples = slices.Repeat([]float64{0.1}, 5000) },
		"bits is 0":       func(o *Options) { o.Bits = 0 },
		"trials is 0":     func(o *Options) { o.Trials = 0 },
		"steps is -1":     func(o *Options) { o.Steps = -1 },
	} {
		o := smallOptions()
		spoil(&o)
		if _, err := Run(t.Context(), o); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want an error with %q", err, want)
		}
	}
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if _, err := Run(ctx, smallOptions()); !errors.Is(err, context.Canceled) {
		t.Errorf("got %v, want the context's error", err)
	}
}
