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

// A Trial is the whole scheme at work on a signal, behind a path. Every count but Edits is out of Windows.
type Trial struct {
	Windows int `json:"windows"`
	// Clean windows met only the path.
	Clean Genuine `json:"clean"`
	// Noisy windows had white noise added, 20 dB below their own power or that at which the least amplitude takes over.
	Noisy Genuine `json:"noisy"`
	// Injected windows are another part of the signal, marked under another key.
	Injected Forged `json:"injected"`
	// Replayed windows are the genuine window before, under the new start time.
	Replayed Forged   `json:"replayed"`
	Edits    []Caught `json:"edits"`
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

// Caught counts how often one kind of edit to a genuine window failed the check.
type Caught struct {
	Edit   string `json:"edit"`
	Tried  int    `json:"tried"`
	Caught int    `json:"caught"`
}

// editEvery is how many windows go by for each that is also edited.
const editEvery = 7

// Try streams the samples through the scheme and the path, in order, until the given
// number of windows has gone by. Each lap starts at another offset and has other
// secrets. Impulses are sized by the standard deviation of all the samples.
func Try(ctx context.Context, samples []float64, p watermark.Params, path Path, windows int, seed uint64) (Trial, error) {
	device, err := newLink(p, seed)
	if err != nil {
		return Trial{}, err
	}
	stranger, _ := newLink(p, seed+1)
	return try(ctx, device, stranger, samples, p, path, windows, seed)
}

func try(ctx context.Context, device, stranger link, samples []float64, p watermark.Params, path Path, windows int, seed uint64) (Trial, error) {
	source, err := newSampler(Signal{samples}, p.Window)
	if err = errors.Join(err, path.Check()); err != nil {
		return Trial{}, err
	}
	p.Model = nil
	plain, _ := newLink(p, seed) // nil if the mark is too weak for version 0

	rng := rand.New(rand.NewPCG(seed, 0x7e1a1))
	cable := newChannel(path, Signal{samples}, seed)
	tampered := newChannel(path, Signal{samples}, seed+1) // apart, because only windows that pass are edited
	var t Trial
	for _, e := range edits {
		t.Edits = append(t.Edits, Caught{Edit: e.name})
	}
	var power, markError, restoredError float64
	var bounds, previous []float64
	for at := 0; t.Windows < max(windows, 1); at += p.Window {
		if err := ctx.Err(); err != nil {
			return Trial{}, err
		}
		if at+p.Window > len(samples) {
			at = rng.IntN(min(p.Window, len(samples)-p.Window+1))
		}
		host := samples[at:][:p.Window]
		marked, err := device.mark(host)
		t.Windows++
		received, sigma := cable.carry(marked), deviation(host)
		restored := slices.Clone(received)
		result := device.check(restored)
		t.Clean.observe(err != nil || !result.Authentic)
		noisy := cable.carryNoisy(marked, scaleOf(host, p))
		t.Noisy.observe(err != nil || !device.check(noisy).Authentic)
		bounds = append(bounds, result.FalseAccept)
		if plain != nil {
			// Marking is deterministic, so the fallback's work is that of version 0 under the same key.
			if same, err := plain.mark(host); err == nil && slices.Equal(same, marked) {
				t.Fallback++
			}
		}
		if t.Windows%editEvery == 0 && err == nil && result.Authentic {
			for kind := range t.Edits {
				t.Edits[kind].Tried++
			}
			tryEdits(device, tampered, marked, scaleOf(host, p), func(kind int) { t.Edits[kind].Caught++ })
		}

		for i := range restored {
			restored[i] -= received[i] - marked[i] // what the path added is not the mark's doing
		}
		left := squaredDistance(restored, host)
		power += sigma * sigma * float64(p.Window)
		markError += squaredDistance(marked, host)
		restoredError += left
		if left <= 1e-12*sigma*sigma*float64(p.Window) {
			t.Exact++
		}

		fake, _ := stranger.mark(source.draw(rng)) // a window that cannot be marked is sent as it is
		t.Injected.observe(device.check(cable.carry(fake)).Authentic)
		if previous != nil {
			t.Replayed.observe(device.check(cable.carry(previous)).Authentic)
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
