package judge_test

import (
	"math"
	"slices"
	"testing"
	"time"

	"github.com/sigmark/sigmark/schemas"
	"github.com/sigmark/sigmark/watermark"
)

func odd(epoch int64) bool { return epoch%2 == 1 }

func TestWindowsHeldBackUntilABlindEpochAreChecked(t *testing.T) {
	r := newRig(t, watermark.Lattice, 1)
	r.blindAt = odd
	var held []schemas.Window
	for range 240 {
		if held = append(held, r.next()); odd(r.now.Unix()) {
			r.send(held...)
			held = nil
		}
	}
	if got := r.p.Counts(); got.Authentic < 119 || got.Unchecked != 120 {
		t.Errorf("%+v, want half of each", got)
	}
}

func TestAnEpochInWhichNothingCameIsNoCheck(t *testing.T) {
	r := newRig(t, watermark.Lattice, 2)
	r.maxBlind, r.blindAt = 20, func(epoch int64) bool { return epoch%20 != 19 }
	for range 215 {
		r.send(r.next())
		if r.blindAt(r.now.Unix()) {
			r.send(r.fake(r.mark(1, r.now.Add(-period))))
		}
	}
	r.wantAlarms("+forged")
}

func TestAnEvenStreamIsCheckedOnlyAsPlanned(t *testing.T) {
	r := newRig(t, watermark.Lattice, 1)
	r.maxBlind, r.blindAt = 5, func(epoch int64) bool { return epoch%5 != 4 }
	r.genuine(500)
	if got := r.p.Counts(); got.Authentic != 100 {
		t.Errorf("%+v, want a fifth checked", got)
	}
}

func TestASlowDeviceDoesNotWaitForAPlannedEpoch(t *testing.T) {
	r := newRig(t, watermark.Lattice, 1)
	r.device.Rate, r.maxBlind, r.blind = 4, 10, true
	r.configure()
	r.idle(time.Second)
	for range 3 {
		r.idle(25 * time.Second)
		r.want(r.send(r.mark(0, r.now.Add(-25*time.Second))), schemas.Authentic, "")
	}
}

// Whatever costs the attacker no more than a warning must look the same in every epoch.
func TestWarningsDoNotShowThePlan(t *testing.T) {
	for name, probe := range map[string]func(*rig){
		"NaN": func(r *rig) {
			w := r.next()
			w.Samples = schemas.NewSamples(schemas.Float32, slices.Repeat([]float64{math.NaN()}, 100))
			r.send(w)
		},
		"a late window": func(r *rig) {
			held := r.next()
			r.genuine(60)
			r.send(held)
		},
		"copies after a refusal": func(r *rig) {
			w := r.next()
			r.send(w)
			broken := w
			broken.Channel = 9
			r.send(broken)
			r.send(slices.Repeat([]schemas.Window{w}, 10)...)
		},
	} {
		var seen [2][]time.Time
		for i, blind := range []bool{false, true} {
			r := newRig(t, watermark.Lattice, 1)
			r.blind = blind
			r.genuine(5)
			probe(r)
			r.genuine(20)
			for _, alarm := range r.out.Alarms {
				seen[i] = append(seen[i], alarm.Time)
			}
		}
		if len(seen[0]) != 2 || !slices.Equal(seen[0], seen[1]) {
			t.Errorf("%s: alarms at %v when planned, and at %v when not", name, seen[0], seen[1])
		}
	}
}

func TestALookBackRaisesWhatItFinds(t *testing.T) {
	r := newRig(t, watermark.Lattice, 1)
	held := r.next()
	r.genuine(60)
	r.blind = true
	onset := r.send(r.fake(r.next()))
	r.send(r.fake(r.next()))
	r.genuine(3)
	r.blind = false
	r.send(held)
	r.wantAlarms("+late +forged")
	if got := r.out.Alarms[1].Data; !got.Onset.Equal(onset.Received) || got.Windows != 2 {
		t.Errorf("%+v", got)
	}
	r.genuine(10)
	r.wantAlarms("+late +forged -late -forged")
}

func TestALookBackArchivesWhatIsAuthenticOnce(t *testing.T) {
	r := newRig(t, watermark.Lattice, 1)
	r.blind = true
	first, second := r.next(), r.next()
	r.send(first, second, second, r.next())
	r.blind = false
	r.send(first)
	r.send(r.fake(r.next()))
	r.want(r.send(second), schemas.Duplicate, "")
	if len(r.out.Trusted) != 3 {
		t.Errorf("%d windows are archived, want 3", len(r.out.Trusted))
	}
}
