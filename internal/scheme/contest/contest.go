// Package contest tries the schemes on a signal behind a path, and says which serves it best.
package contest

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat"

	"github.com/sigmark/sigmark/internal/scheme"
	"github.com/sigmark/sigmark/internal/scheme/calibrate"
	"github.com/sigmark/sigmark/internal/scheme/training"
	"github.com/sigmark/sigmark/watermark"
)

const (
	// MinWindows is the shortest signal, in windows, that can be split and tried.
	MinWindows = 20
	// A trial has about trialSamples, but at least minTrial windows.
	trialSamples, minTrial = 200_000, 300
	// tolerated is the share of wrong verdicts that a scheme may have if it is believed only over a run.
	tolerated = 0.02
)

// Path is what happens between the marker and the checker.
type Path struct {
	calibrate.Path
	Impulses float64 // the share of the samples that get one
}

// Entry is how one scheme did on the second half of the signal.
type Entry struct {
	Scheme watermark.Scheme `json:"scheme"`
	Flags  string           `json:"flags"`
	// Trained says that it had a model, trained for the path on the first half.
	Trained       bool    `json:"trained"`
	BelowSignal   float64 `json:"below_signal_db"`
	Windows       int     `json:"windows"`
	GenuineFailed int     `json:"genuine_failed"`
	ForgedPassed  int     `json:"forged_passed"`
	// Serves says that it would raise neither false alarms nor too few, with a mark weaker than the signal.
	Serves bool `json:"serves"`
}

// Result holds the entries, and the scheme with the weakest mark of those that serve, if any does.
type Result struct {
	Entries     []Entry          `json:"entries"`
	Recommended watermark.Scheme `json:"recommended,omitempty"`
}

// Options say what to try.
type Options struct {
	Samples []float64 // unmarked, and without gaps
	// Entrants holds each scheme's recommended settings. One that anybody can forge is left out.
	Entrants []calibrate.Settings
	Path     Path
	Steps    int // of training; 0 for the default
}

// Run gives the same result every time. Training for impulses takes some seconds.
func Run(ctx context.Context, o Options) (*Result, error) {
	result, best := new(Result), math.Inf(-1)
	seen, unseen := o.Samples[:len(o.Samples)/2], o.Samples[len(o.Samples)/2:]
	for _, s := range o.Entrants {
		p := &s.Params
		traits := scheme.Of(p.Scheme)
		if traits.Repeats {
			continue
		}
		if len(o.Samples) < MinWindows*p.Window {
			return nil, fmt.Errorf("it has %d samples, and comparing the schemes takes %d", len(o.Samples), MinWindows*p.Window)
		}
		var err error
		switch {
		case o.Path.Impulses > 0 && traits.Learns:
			p.Model, _, err = training.Train(ctx, training.Signal{seen}, training.Options{Params: *p, Path: o.Path.simulated(), Steps: o.Steps, Seed: 1})
		case o.Path.Impulses > 0:
			p.Sensitivity, err = coarsen(ctx, seen, s, o.Path)
		}
		if err != nil {
			return nil, err
		}
		e, err := try(ctx, unseen, s, o.Path)
		if err != nil {
			return nil, err
		}
		if result.Entries = append(result.Entries, e); e.Serves && e.BelowSignal > best {
			result.Recommended, best = e.Scheme, e.BelowSignal
		}
	}
	return result, nil
}

func (p Path) simulated() training.Path { return training.Path{Impulses: p.Impulses, Noise: p.Noise} }

// coarsen returns a sensitivity that the impulses stay within, or the last whose mark is weaker than the signal.
func coarsen(ctx context.Context, samples []float64, s calibrate.Settings, path Path) (float64, error) {
	const doubling = 6.1 // decibels
	for p := &s.Params; ; {
		e, err := try(ctx, samples, s, path)
		if err != nil || e.BelowSignal <= doubling || e.GenuineFailed == e.Windows && p.Sensitivity > stat.PopStdDev(samples, nil) {
			return p.Sensitivity, err
		}
		if p.Sensitivity = calibrate.RoundUp(2 * p.Sensitivity); e.GenuineFailed == 0 {
			return p.Sensitivity, nil // with a margin
		}
	}
}

// try sends windows from random places along the path. Each is then replayed under the next start.
func try(ctx context.Context, samples []float64, s calibrate.Settings, path Path) (Entry, error) {
	p, form := s.Params, s.Form.Apply(nil)
	key := watermark.MasterKeyFromSeed(1).Device("contest", 1)
	marker, err := watermark.NewMarker(key, p)
	checker, refused := watermark.NewChecker(key, p)
	if err = cmp.Or(err, refused); err != nil {
		return Entry{}, err
	}
	e := Entry{Scheme: p.Scheme, Flags: calibrate.Flags(p), Trained: p.Model != nil, Windows: max(minTrial, trialSamples/p.Window)}
	rng, sigma := rand.New(rand.NewPCG(1, 0xc0)), stat.PopStdDev(samples, nil)
	passes := func(start int, marked []float64) bool {
		received := slices.Clone(marked)
		path.simulated().Apply(received, sigma, rng)
		for i := 0; path.Step > 0 && i < len(received); i++ {
			received[i] = math.Round(received[i]/path.Step) * path.Step
		}
		return checker.Check(0, int64(start), received).Authentic
	}
	var power float64
	for i := 0; i < e.Windows && ctx.Err() == nil; i++ {
		host := samples[rng.IntN(len(samples)-p.Window+1):][:p.Window]
		marked := slices.Clone(host)
		if marker.Mark(0, int64(i), marked, form) != nil || !passes(i, marked) {
			e.GenuineFailed++
		}
		if passes(i+1, marked) {
			e.ForgedPassed++
		}
		power += math.Pow(floats.Distance(marked, host, 2), 2) / float64(e.Windows*p.Window)
	}
	e.BelowSignal = calibrate.BelowSignal(sigma, math.Sqrt(power))
	limit := tolerated * float64(e.Windows)
	if scheme.Of(p.Scheme).Decisive {
		limit = 0 // each failure is an alarm
	}
	e.Serves = float64(max(e.GenuineFailed, e.ForgedPassed)) <= limit && e.BelowSignal > 0
	return e, ctx.Err()
}
