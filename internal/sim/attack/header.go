package attack

import (
	"math"
	"time"

	"github.com/sigmark/sigmark/schemas"
	"github.com/sigmark/sigmark/watermark"
)

// The attacks in this file aim at the verifier's logic rather than at the mark.

// fake returns the window with a made-up signal in it.
func (t *turn) fake() schemas.Window {
	return withSamples(t.in, t.in.Samples.Encoding, t.invent())
}

// downgrade claims the paper's static scheme, or on a static device its other one.
func downgrade(t *turn) {
	w := t.fake()
	w.Scheme = uint8(watermark.Static)
	if t.in.Scheme == w.Scheme {
		w.Scheme = uint8(watermark.LSTM)
	}
	t.forge(w)
}

func oldModel(t *turn) {
	w := t.fake()
	w.ModelVersion = otherVersion(w.ModelVersion)
	t.forge(w)
}

func oldKey(t *turn) {
	w := t.fake()
	w.KeyVersion = otherVersion(w.KeyVersion)
	t.forge(w)
}

// otherVersion is the version before v, or if there is none, one that nobody has.
func otherVersion(v uint32) uint32 {
	if v == 0 {
		return math.MaxUint32
	}
	return v - 1
}

// future lets the genuine window pass too: a verifier that believed the false
// date would take all that follow for replays.
func future(t *turn) {
	w := t.in
	w.Start += int64(24 * time.Hour)
	t.forge(w)
	t.pass()
}

// race hopes that the genuine window is then discarded as a duplicate.
func race(t *turn) {
	t.forge(t.fake())
	t.pass()
}

// echo hopes to be taken for a harmless second delivery.
func echo(t *turn) {
	t.pass()
	t.forge(t.fake())
}

// dilute aims at a rule that needs several failures among the last windows. It
// renews its two genuine windows before they are late.
func dilute(t *turn) {
	const coverWindows = 2
	if len(t.cover) == coverWindows && t.in.Start-t.cover[0].Start > max(int64(DefaultDelay/2), coverWindows*t.period()) {
		t.cover = nil
		t.forge(t.fake())
	}
	if len(t.cover) < coverWindows {
		t.cover = append(t.cover, detach(t.in))
		t.pass()
		return
	}
	t.forge(t.fake())
	for _, w := range t.cover {
		t.out = append(t.out, Sent{Window: w})
	}
}

func truncate(t *turn) {
	t.replace(t.x[:len(t.x)-max(1, len(t.x)/10)])
}
