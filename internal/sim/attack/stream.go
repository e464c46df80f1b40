package attack

import (
	"math"
	"slices"

	"github.com/sigmark/sigmark/schemas"
)

// An attacker holds back at most this much. Beyond it, the oldest window goes on early.
const (
	MaxHeld   = 4096
	heldBytes = 16 << 20
)

type held struct {
	Sent
	due int64 // on the clock of the start times
}

// Held returns the genuine windows that the attacker has taken off the link and
// not yet sent on, oldest first.
func (a *Attacker) Held() []schemas.Window {
	windows := make([]schemas.Window, len(a.held))
	for i, h := range a.held {
		windows[i] = h.Window
	}
	return windows
}

// Resume gives a new attacker a window that its predecessor held, so that a
// restart loses none.
func (a *Attacker) Resume(w schemas.Window) {
	if a.spec.Kind == Delay {
		a.hold(Sent{Window: w, Tampered: true}, w.Start+int64(a.spec.Delay))
	} else {
		a.hold(Sent{Window: w}, w.Start)
	}
}

// Release appends the held windows that are due when a window starting at now
// crosses the link. Step calls it; after the attack's end the caller does, until
// none is held. math.MaxInt64 releases them all.
func (a *Attacker) Release(dst []Sent, now int64) []Sent {
	a.held = slices.DeleteFunc(a.held, func(h held) bool {
		if h.due > now {
			return false
		}
		dst = append(dst, h.Sent)
		a.holding -= len(h.Samples.Data)
		return true
	})
	return dst
}

func (a *Attacker) hold(s Sent, due int64) {
	s.Window = detach(s.Window)
	a.held = append(a.held, held{s, due})
	a.holding += len(s.Samples.Data)
	for i, n, bytes := 0, len(a.held), a.holding; n > MaxHeld || bytes > heldBytes; i, n = i+1, n-1 {
		a.held[i].due = math.MinInt64
		bytes -= len(a.held[i].Samples.Data)
	}
}

// replay plays the tape from its beginning. An attacker that has recorded
// nothing yet lets one window pass, and plays that.
func replay(t *turn) {
	if len(t.tape.windows) == 0 {
		t.pass()
		return
	}
	if t.lag == 0 {
		t.lag = len(t.tape.windows)
	}
	t.borrow(t.tape.back(t.lag))
}

// replayVerbatim repeats the oldest windows, since only those that are past the
// lateness bound differ from an innocent second delivery.
func replayVerbatim(t *turn) {
	if len(t.tape.windows) == 0 {
		t.pass()
		return
	}
	t.forge(t.tape.windows[0])
}

func splice(t *turn) { t.spliceFrom(&t.donor) }

func spliceChannel(t *turn) { t.spliceFrom(&t.taps[(int(t.in.Channel)+1)%len(t.taps)].tape) }

func (t *turn) spliceFrom(source *tape) {
	if len(source.windows) == 0 {
		t.pass()
		return
	}
	t.borrow(source.back(1))
}

// borrow sends another window's samples, cut or repeated to the right length.
func (t *turn) borrow(other schemas.Window) {
	samples := values(other)
	for i := range t.x {
		t.x[i] = samples[i%len(samples)]
	}
	t.replace(t.x)
}

func reorder(t *turn) {
	i := slices.IndexFunc(t.held, func(h held) bool { return h.Channel == t.in.Channel })
	if i < 0 {
		// The partner comes within Every periods. Should it not, the window goes on unchanged.
		t.hold(Sent{Window: t.in}, t.in.Start+int64(max(1, t.spec.Every)+1)*t.period())
		return
	}
	first, second := t.held[i].Window, t.in
	t.held = slices.Delete(t.held, i, i+1)
	t.holding -= len(first.Samples.Data)
	first.Samples, second.Samples = second.Samples, first.Samples
	t.forge(first)
	t.forge(second)
}

func drop(t *turn) { t.touched++ }

func delay(t *turn) {
	t.touched++
	t.hold(Sent{Window: t.in, Tampered: true}, t.in.Start+int64(t.spec.Delay))
}
