package judge_test

import (
	"testing"
	"time"

	"github.com/sigmark/sigmark/schemas"
	"github.com/sigmark/sigmark/watermark"
)

func TestSilence(t *testing.T) {
	for _, blind := range []bool{false, true} {
		r := newRig(t, watermark.Lattice, 1)
		r.blind = blind
		r.genuine(20)
		stopped := r.now
		r.idle(5900 * time.Millisecond)
		r.wantAlarms("")
		r.idle(time.Minute)
		r.wantAlarms("+silent")
		r.genuine(70)
		r.wantAlarms("+silent -silent")
		fired, resolved := r.out.Alarms[0].Data, r.out.Alarms[1].Data
		if !fired.Onset.Equal(stopped) || fired.Detected.Sub(stopped) > 6500*time.Millisecond || resolved.Windows < 658 || resolved.Windows > 659 {
			t.Errorf("stopped at %v for 659 windows: %+v", stopped, resolved)
		}
	}
}

func TestLoss(t *testing.T) {
	for name, c := range map[string]struct {
		lost   func(i int) bool
		alarms string
	}{
		"one in twenty":  {func(i int) bool { return i%20 == 7 }, ""},
		"half a second":  {func(i int) bool { return i >= 50 && i < 55 }, ""},
		"two seconds":    {func(i int) bool { return i >= 50 && i < 70 }, "+silent -silent"},
		"one in three":   {func(i int) bool { return i%3 == 1 }, "+silent"},
		"nine in ten":    {func(i int) bool { return i%10 != 0 }, "+silent"},
		"from the start": {func(int) bool { return true }, "+silent"},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t, watermark.Lattice, 1)
			for i := range 600 {
				if w := r.next(); !c.lost(i) {
					r.send(w)
				}
			}
			r.wantAlarms(c.alarms)
		})
	}
}

// More gaps than the state can list must not hide the loss.
func TestScatteredLossOfShortWindows(t *testing.T) {
	r := newRig(t, watermark.Lattice, 1)
	r.device.Rate = 100_000
	r.configure()
	for range 3000 {
		r.now = r.now.Add(2 * time.Millisecond)
		r.send(r.mark(0, r.now.Add(-time.Millisecond)))
	}
	r.wantAlarms("+silent")
	if state, _, _ := r.p.Checkpoint(0); len(state) > 8<<10 {
		t.Errorf("%d bytes of state", len(state))
	}
}

func TestAStallWithinTheLatenessBoundIsNoLoss(t *testing.T) {
	r := newRig(t, watermark.Lattice, 1)
	r.genuine(10)
	var held []schemas.Window
	for range 45 {
		held = append(held, r.next())
	}
	r.send(held...)
	r.genuine(100)
	r.wantAlarms("")
}

func TestAnOutageOfTheGatewayMakesNoDeviceSilentOrLate(t *testing.T) {
	for _, buffered := range []bool{false, true} {
		r := newRig(t, watermark.Lattice, 1)
		r.genuine(10)
		var held []schemas.Window
		for range 300 {
			held, r.now = append(held, r.mark(0, r.now)), r.now.Add(period)
		}
		r.restart(true)
		if buffered {
			r.idle(time.Second)
			r.want(r.send(held...), schemas.Authentic, "")
		}
		r.genuine(200)
		r.wantAlarms("")
		r.idle(7 * time.Second)
		r.wantAlarms("+silent")
	}
}

func TestAnOutageDoesNotExcuseAReplay(t *testing.T) {
	r := newRig(t, watermark.Lattice, 1)
	old := r.next()
	r.send(old)
	r.genuine(60)
	r.now = r.now.Add(time.Minute)
	r.want(r.send(old), schemas.Replayed, "")
}

func TestLostDataIsOneAlarm(t *testing.T) {
	r := newRig(t, watermark.Lattice, 1)
	r.genuine(10)
	r.now = r.now.Add(1500 * time.Millisecond)
	r.p.Lost(26, r.now, "overrun")
	r.genuine(310)
	r.wantAlarms("+lost -lost")
	if got := r.out.Alarms[0].Data.Evidence; got.FromSeq != 11 || got.ToSeq != 25 {
		t.Errorf("evidence %+v", got)
	}
}

func TestWithoutItsStateAPartitionRefusesOldWindows(t *testing.T) {
	r := newRig(t, watermark.Lattice, 1)
	old := r.next()
	r.send(old)
	r.genuine(60)
	r.p = r.newPartition()
	r.configure()
	r.p.StateLost(r.now)
	r.want(r.send(old), schemas.Replayed, "")
	r.want(r.send(r.next()), schemas.Authentic, "")
	r.wantAlarms("+lost +replayed")
}
