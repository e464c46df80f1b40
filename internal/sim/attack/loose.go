package attack

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/sigmark/sigmark/internal/bare/wire"
)

// A bare stream shows no windows and no headers. So its attacker works sample by
// sample, and counts off stretches as long as a window, which need not match the marker's.

// looseTape bounds the recorded samples of a channel.
const looseTape = tapeBytes / 8

// loose is the attacker's state for one channel of a bare stream.
type loose struct {
	past []float64
	// These are fixed at the first sample attacked.
	mean, spread, size, first float64
	window, lag               int

	n    int       // samples since then
	fake []float64 // for this stretch
}

// An edit returns what is sent in place of a sample.
type edit func(a *Attacker, l *loose, v float64) float64

var looseEdits = map[Kind]edit{
	Inject: func(a *Attacker, l *loose, _ float64) float64 {
		if l.n%l.window == 0 {
			l.fake = l.invent(a)
		}
		return l.fake[l.n%l.window]
	},
	Replay: func(_ *Attacker, l *loose, v float64) float64 {
		if len(l.past) < l.lag {
			return v
		}
		return l.past[len(l.past)-l.lag]
	},
	Drop:   nil,
	Freeze: func(_ *Attacker, l *loose, _ float64) float64 { return l.first },
	Bias:   func(_ *Attacker, l *loose, v float64) float64 { return v + l.size },
	Drift: func(_ *Attacker, l *loose, v float64) float64 {
		return v + l.size*float64(l.n+1)/float64(driftWindows*l.window)
	},
	Gain: func(_ *Attacker, l *loose, v float64) float64 {
		return v + v*l.size/cmp.Or(math.Hypot(l.mean, l.spread), l.size)
	},
	Spike: func(_ *Attacker, l *loose, v float64) float64 {
		if l.n%l.window != 0 {
			return v
		}
		return v + l.size*math.Sqrt(float64(l.window))
	},
	Tone: func(a *Attacker, l *loose, v float64) float64 {
		cycles := 1 + int(a.spec.Seed%uint64(max(1, l.window/4)))
		return v + l.size*math.Sqrt2*math.Sin(2*math.Pi*float64(cycles*(l.n%l.window))/float64(l.window))
	},
	Negate:  func(_ *Attacker, l *loose, v float64) float64 { return 2*l.mean - v },
	Noise:   func(a *Attacker, l *loose, v float64) float64 { return v + l.size*a.rng.NormFloat64() },
	Float32: func(_ *Attacker, _ *loose, v float64) float64 { return float64(float32(v)) },
}

// Loose reports whether the kind can be played on a bare stream.
func (k Kind) Loose() bool {
	_, ok := looseEdits[k]
	return ok
}

func notLoose(k Kind, device string) error {
	var names []string
	for _, info := range Catalogue() {
		if info.Kind.Loose() {
			names = append(names, string(info.Kind))
		}
	}
	return fmt.Errorf("%s works on whole windows in frames, and %s is bare: use %s", k, device, strings.Join(names, ", "))
}

func (a *Attacker) pieceTap(p wire.Piece) *tap {
	if !a.target.Bare || p.Device != a.target.Device || int(p.Channel) >= len(a.taps) || len(p.Values) == 0 || !finite(p.Values) {
		return nil
	}
	return &a.taps[p.Channel]
}

// WatchPiece records samples of a bare stream without touching them.
func (a *Attacker) WatchPiece(p wire.Piece) {
	if t := a.pieceTap(p); t != nil {
		t.loose.record(p.Values...)
	}
}

// StepPiece takes samples of a bare stream off the link, and returns those that
// go on in their place, perhaps none. Other devices' samples pass unchanged.
func (a *Attacker) StepPiece(p wire.Piece) wire.Piece {
	t := a.pieceTap(p)
	if t == nil {
		return p
	}
	l, out := &t.loose, wire.Piece{Device: p.Device, Channel: p.Channel}
	if l.n == 0 {
		l.begin(a.spec, t, p.Values)
	}
	for i, v := range p.Values {
		stretch, sent, kept := l.n/l.window, v, true
		if stretch%max(1, a.spec.Every) == 0 {
			if kept = a.spec.Kind != Drop; kept {
				sent = looseEdits[a.spec.Kind](a, l, v)
			}
		}
		if kept {
			out.Times, out.Values = append(out.Times, p.Times[i]), append(out.Values, sent)
		}
		if (!kept || sent != v) && t.steps <= stretch {
			t.steps = stretch + 1
			a.touched++
		}
		l.record(v)
		l.n++
	}
	return out
}

func (l *loose) record(values ...float64) {
	if l.past = append(l.past, values...); len(l.past) > 2*looseTape {
		l.past = slices.Clone(l.past[len(l.past)-looseTape:])
	}
}

func (l *loose) recent(n int) []float64 { return l.past[max(0, len(l.past)-n):] }

func (l *loose) begin(spec Spec, t *tap, values []float64) {
	l.window, l.first = max(1, t.params.Window), values[0]
	l.lag = min(max(len(l.past), l.window), looseTape)
	l.mean, l.spread = moments(slices.Concat(l.recent(recentWindows*l.window), values))
	if l.size = cmp.Or(spec.Size, max(l.spread, 4*t.params.Sensitivity)); spec.Kind.Harmless() {
		l.size = cmp.Or(spec.Size, t.params.Sensitivity/8)
	}
}

// invent returns a stretch with the signal's level and, once it has seen enough, its spectrum.
func (l *loose) invent(a *Attacker) []float64 {
	var fake []float64
	if seen := l.recent(l.window); len(seen) == l.window {
		fake = fitPredictor(predictorOrder, seen).generate(a.rng, l.window)
	}
	for len(fake) < l.window {
		fake = append(fake, a.rng.NormFloat64())
	}
	return rescale(fake, l.mean, max(l.spread, l.size))
}
