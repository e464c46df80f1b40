package training

import (
	"context"
	"errors"
	"math"
	"math/rand/v2"
	"slices"

	"github.com/sigmark/sigmark/internal/scheme/lstm"
	"github.com/sigmark/sigmark/watermark"
)

// Genuine counts what went wrong with genuine windows.
type Genuine struct {
	Failed    int `json:"failed"`
	Incidents int `json:"incidents"`

	recent lstm.Recent
	firing bool
}

func (g *Genuine) observe(failed bool) {
	if failed {
		g.Failed++
	}
	firing := g.recent.Observe(failed)
	if firing && !g.firing {
		g.Incidents++
	}
	g.firing = firing
}

// Forged counts what forged windows got away with. A trial is lstm.AlarmSpan of them in a row.
type Forged struct {
	Passed  int `json:"passed"`
	Trials  int `json:"trials"`
	Alarmed int `json:"alarmed"`

	recent  lstm.Recent
	windows int
}

func (f *Forged) observe(passed bool) {
	if passed {
		f.Passed++
	}
	alarm := f.recent.Observe(!passed)
	if f.windows++; f.windows%lstm.AlarmSpan == 0 {
		f.Trials++
		if alarm {
			f.Alarmed++
		}
		f.recent = 0
	}
}

// A Trial is the whole scheme at work on a signal. Every count is out of Windows.
type Trial struct {
	Windows int     `json:"windows"`
	Clean   Genuine `json:"clean"`
	// Noisy windows had white noise added, 20 dB below their own power or that at which the least amplitude takes over.
	Noisy Genuine `json:"noisy"`
	// Injected windows are another part of the signal, marked under another key.
	Injected Forged `json:"injected"`
	// Replayed windows are the genuine window before, under the new start time.
	Replayed Forged `json:"replayed"`
	// Fallback counts the windows that were marked for version 0, because the networks could not read them well.
	Fallback int `json:"fallback"`
	// MarkDB and RestoredDB are the error's power over the signal's, with the mark and after its removal.
	MarkDB     float64 `json:"mark_db"`
	RestoredDB float64 `json:"restored_db"`
	// Exact counts the windows that were restored to within a millionth of their deviation.
	Exact int `json:"restored_exactly"`
	// Bound is the median of the false-accept bounds that the clean windows were given.
	Bound float64 `json:"median_false_accept_bound"`
}

// Try streams the samples through the scheme, in order, until the given number
// of windows has gone by. Each lap starts at another offset and has other secrets.
func Try(ctx context.Context, samples []float64, p watermark.Params, windows int, seed uint64) (Trial, error) {
	device, err := newLink(p, seed)
	stranger, _ := newLink(p, seed+1)
	source, short := newSampler(Signal{samples}, p.Window)
	if err = errors.Join(err, short); err != nil {
		return Trial{}, err
	}
	p.Model = nil
	plain, _ := newLink(p, seed) // nil if the mark is too weak for version 0

	rng := rand.New(rand.NewPCG(seed, 0x7e1a1))
	var t Trial
	var power, markError, restoredError float64
	var bounds, previous []float64
	for at := 0; t.Windows < windows; at += p.Window {
		if err := ctx.Err(); err != nil {
			return Trial{}, err
		}
		if at+p.Window > len(samples) {
			at = rng.IntN(min(p.Window, len(samples)-p.Window+1))
		}
		host := samples[at:][:p.Window]
		marked, err := device.mark(host)
		t.Windows++
		restored, noisy, sigma := slices.Clone(marked), slices.Clone(marked), deviation(host)
		addNoise(noisy, pathNoise(p, sigma), rng)
		result := device.check(restored)
		t.Clean.observe(err != nil || !result.Authentic)
		t.Noisy.observe(err != nil || !device.check(noisy).Authentic)
		bounds = append(bounds, result.FalseAccept)
		if plain != nil {
			// Marking is deterministic, so the fallback's work is that of version 0 under the same key.
			if same, err := plain.mark(host); err == nil && slices.Equal(same, marked) {
				t.Fallback++
			}
		}

		left := squaredDistance(restored, host)
		power += sigma * sigma * float64(p.Window)
		markError += squaredDistance(marked, host)
		restoredError += left
		if left <= 1e-12*sigma*sigma*float64(p.Window) {
			t.Exact++
		}

		fake, _ := stranger.mark(source.draw(rng)) // a window that cannot be marked is sent as it is
		t.Injected.observe(device.check(fake).Authentic)
		if previous != nil {
			t.Replayed.observe(device.check(previous).Authentic)
		}
		previous = marked
	}
	slices.Sort(bounds)
	t.Bound = bounds[len(bounds)/2]
	t.MarkDB, t.RestoredDB = decibels(markError, power), decibels(restoredError, power)
	return t, nil
}

func squaredDistance(a, b []float64) (sum float64) {
	for i, v := range a {
		sum += (v - b[i]) * (v - b[i])
	}
	return sum
}

// decibels is always finite, so that it fits in JSON.
func decibels(power, reference float64) float64 {
	const limit = 300
	if power == 0 {
		return -limit
	}
	return max(-limit, min(limit, 10*math.Log10(power/reference)))
}
