package judge_test

import (
	"slices"
	"testing"
	"time"

	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/schemas"
	"github.com/sigmark/sigmark/watermark"
)

// burst returns n windows that begin at the given time.
func (r *rig) burst(start time.Time, n int) []schemas.Window {
	windows := make([]schemas.Window, n)
	for i := range windows {
		windows[i] = r.mark(0, start.Add(time.Duration(i)*r.device.WindowDuration()))
	}
	return windows
}

func TestASleepingSensorIsSilentOnlyWhenItMissesAReport(t *testing.T) {
	const every = 10 * time.Minute
	r := newRig(t, watermark.Lattice, 1)
	r.device.Timing = fleet.Timing{ReportEvery: every}
	r.configure()
	report := func(after time.Duration) {
		r.idle(after)
		r.send(r.burst(r.now.Add(-2*time.Second), 20)...)
	}
	for _, drift := range []time.Duration{0, 20 * time.Second, -20 * time.Second, 0} {
		report(every + drift)
		r.restart(false)
	}
	due := r.now.Add(every)
	r.idle(every + every/10)
	r.wantAlarms("")
	r.idle(2 * time.Second)
	r.wantAlarms("+silent")
	report(every)
	r.idle(time.Second)
	r.wantAlarms("+silent -silent")
	if got := r.out.Alarms[0].Data.Onset; !got.Equal(due) {
		t.Errorf("the onset is %v, and the report was due at %v", got, due)
	}
}

func TestACopyIsNoReport(t *testing.T) {
	r := newRig(t, watermark.Lattice, 1)
	r.device.Timing, r.blind = fleet.Timing{ReportEvery: time.Minute}, true
	r.configure()
	w := r.next()
	r.send(w)
	r.idle(time.Minute)
	r.send(w)
	r.idle(10 * time.Second)
	r.wantAlarms("+silent")
}

func TestAStoreAndForwardDeviceIsNeitherLateNorSilent(t *testing.T) {
	for _, timing := range []fleet.Timing{{ReportEvery: 30 * time.Second}, {Lateness: 35 * time.Second}} {
		r := newRig(t, watermark.Lattice, 1)
		r.device.Timing = timing
		r.configure()
		for range 4 {
			r.idle(30 * time.Second)
			r.send(r.burst(r.now.Add(-30*time.Second), 300)...)
		}
		r.wantAlarms("")
		r.idle(40 * time.Second)
		r.wantAlarms("+silent")
	}
}

func TestADeviceHasItsOwnSilence(t *testing.T) {
	r := newRig(t, watermark.Lattice, 1)
	r.device.Silence = 20 * time.Second
	r.configure()
	r.genuine(10)
	r.idle(24 * time.Second)
	r.wantAlarms("")
	r.idle(2 * time.Second)
	r.wantAlarms("+silent")
}

// A marker holds a window until 64 more samples show that the run goes on.
func TestASlowSensorIsNotLateForItsMarkersWait(t *testing.T) {
	r := newRig(t, watermark.Lattice, 1)
	r.device.Rate = 2
	r.configure()
	r.idle(32 * time.Second)
	for range 6 {
		r.idle(50 * time.Second)
		r.send(r.mark(0, r.now.Add(-82*time.Second)))
	}
	r.wantAlarms("")
}

func TestABacklogIsNeverCriticalThoughTheLinkRepeatsIt(t *testing.T) {
	r := newRig(t, watermark.Lattice, 1)
	r.genuine(10)
	since := r.now
	r.idle(time.Minute)
	for part := range slices.Chunk(r.burst(since, 600), 20) {
		r.want(r.send(part...), schemas.Authentic, "")
		r.idle(300 * time.Millisecond)
		r.want(r.send(part...), schemas.Duplicate, "")
	}
	r.wantAlarms("+silent +late")
	r.idle(15 * time.Second)
	r.want(r.send(r.mark(0, since)), schemas.Replayed, "")
}

func TestARemovedChannelEndsItsSilence(t *testing.T) {
	r := newRig(t, watermark.Lattice, 2)
	both := r.device.Channels
	r.genuine(400)
	r.wantAlarms("+silent")
	r.device.Channels = both[:1]
	r.restart(false)
	r.wantAlarms("+silent -silent")
	r.genuine(400)
	r.device.Channels = both
	r.configure()
	r.genuine(200)
	r.wantAlarms("+silent -silent")
	r.idle(7 * time.Second)
	r.wantAlarms("+silent -silent +silent")
}

func TestABacklogMayFollowTheLiveData(t *testing.T) {
	r := newRig(t, watermark.Lattice, 1)
	r.genuine(10)
	since := r.now
	r.idle(time.Minute)
	r.blindAt = odd // each blind epoch leaves a gap in the replay state
	r.genuine(1000)
	r.want(r.send(r.burst(since, 10)...), schemas.Authentic, "")
}

func TestASlowSensorsClockMayDrift(t *testing.T) {
	r := newRig(t, watermark.Lattice, 1)
	r.device.Rate = 0.5
	r.configure()
	drifted := func(samples int) time.Duration { return r.device.Duration(samples) * 104 / 100 }
	r.idle(drifted(64))
	for range 3 {
		r.idle(drifted(100))
		r.send(r.mark(0, r.now.Add(-drifted(164))))
	}
	r.wantAlarms("")
}
