package judge_test

import (
	"testing"
	"time"

	"github.com/sigmark/sigmark/schemas"
	"github.com/sigmark/sigmark/watermark"
)

func TestTheLastWindowOfARunHasItsOwnLength(t *testing.T) {
	for _, scheme := range []watermark.Scheme{watermark.Lattice, watermark.Static} {
		r := newRig(t, scheme, 1)
		for range 20 {
			for _, n := range []int{64, 100, 163, 99} {
				w := r.markOf(0, r.now, n)
				r.now = r.now.Add(time.Duration(n) * time.Millisecond)
				v := r.send(w)
				if want := map[bool]int{true: n}[n != 100]; v.Samples != want || scheme == watermark.Lattice && v.Outcome != schemas.Authentic || v.Outcome == schemas.Malformed {
					t.Fatalf("%s, %d samples: %+v", scheme, n, v)
				}
			}
		}
		if scheme == watermark.Lattice {
			r.wantAlarms("")
		}
	}
}

func TestAWindowCannotBeCutOrPadded(t *testing.T) {
	for n, outcome := range map[int]schemas.Outcome{63: schemas.Malformed, 64: schemas.Forged, 99: schemas.Forged, 163: schemas.Forged, 164: schemas.Malformed} {
		r := newRig(t, watermark.Lattice, 1)
		w := r.next()
		w.Samples = schemas.NewSamples(schemas.Float32, append(w.Samples.Floats(nil), make([]float64, 100)...)[:n])
		r.want(r.send(w), outcome, "")
	}
}

func TestALengthThatTheSchemeCannotMarkIsRefused(t *testing.T) {
	r := newRig(t, watermark.Static, 1)
	r.device.Chips = 80
	r.configure()
	r.idle(6 * time.Second)
	w := r.next()
	w.Samples.Data = w.Samples.Data[:4*70]
	r.want(r.send(w), schemas.Malformed, "length")
}

func TestAShortRunMayArriveAfterItsNeighbours(t *testing.T) {
	r := newRig(t, watermark.Lattice, 1)
	r.device.Window = 1000
	r.configure()
	at := func(ms int) time.Time { return epoch.Add(time.Duration(ms-3000) * time.Millisecond) }
	r.send(r.mark(0, at(0)), r.mark(0, at(1070)))
	r.want(r.send(r.markOf(0, at(1003), 64)), schemas.Authentic, "")
}

func TestShortWindowsGiveAForgerNoFreeTries(t *testing.T) {
	r, next := weakRig(t)
	r.device.Window = 1000
	r.configure()
	r.idle(time.Minute)
	r.out.Alarms = nil
	w := next(false)
	w.Samples.Data = w.Samples.Data[:4*200]
	r.send(w)
	r.wantAlarms("+forged")
}
