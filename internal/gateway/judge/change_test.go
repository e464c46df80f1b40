package judge_test

import (
	"encoding/json"
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/schemas"
	"github.com/sigmark/sigmark/watermark"
)

func (r *rig) setSensitivity(s float64) {
	r.device.Channels = []fleet.Channel{{Encoding: schemas.Float32, Sensitivity: s}}
}

func TestAnEditDoesNotProlongAnOldKey(t *testing.T) {
	r := newRig(t, watermark.Lattice, 1)
	r.genuine(5)
	stolen := r.mark(0, r.now)
	r.setSensitivity(0.002)
	r.configure()
	r.device.KeyVersion, r.device.OldKeyUntil = 3, r.now
	r.configure()
	r.idle(period)
	r.want(r.send(stolen), schemas.Forged, "key version")
}

func TestWindowsThatWaitedForTheVerifierKeepTheirParameters(t *testing.T) {
	r := newRig(t, watermark.Lattice, 1)
	r.genuine(5)
	stopped := r.now
	waiting := r.burst(stopped, 300)
	r.setSensitivity(0.002)
	waiting = append(waiting, r.burst(stopped.Add(30*time.Second), 300)...)
	r.now = stopped.Add(time.Minute)
	r.restart(false)
	r.restart(false)
	for _, w := range waiting {
		r.now = time.Unix(0, w.Start).Add(period)
		r.want(r.send(w), schemas.Authentic, "")
	}
	r.wantAlarms("")
}

func TestQuickEditsEachLeaveTime(t *testing.T) {
	r := newRig(t, watermark.Lattice, 1)
	r.genuine(5)
	var onTheirWay []schemas.Window
	for _, s := range []float64{0.002, 0.003, 0.004} {
		onTheirWay = append(onTheirWay, r.next())
		r.setSensitivity(s)
		r.configure()
	}
	r.send(onTheirWay...)
	r.wantAlarms("")
}

func TestAnEditDoesNotMakeAForgeryAWarning(t *testing.T) {
	r := newRig(t, watermark.Lattice, 1)
	r.genuine(5)
	r.device.Window = 200
	r.configure()
	r.want(r.send(r.fake(r.mark(0, r.now))), schemas.Forged, "")
}

func TestTwoRotationsWhileTheVerifierIsDownForgeNothing(t *testing.T) {
	r := newRig(t, watermark.Lattice, 1)
	r.genuine(5)
	waiting, stolen, stopped := r.mark(0, r.now), r.mark(0, r.now.Add(period)), r.now
	r.now = stopped.Add(time.Second)
	r.device.KeyVersion, r.device.OldKeyUntil = 4, r.now
	r.restart(false)
	r.now = stopped.Add(period)
	r.want(r.send(waiting), schemas.Unchecked, "rotated")
	r.now = stopped.Add(time.Second + period)
	r.want(r.send(stolen), schemas.Forged, "key version")
}

func TestALookBackDoesNotBlameAnOldKey(t *testing.T) {
	r := newRig(t, watermark.Lattice, 1)
	held := r.next()
	r.blind = true
	r.genuine(60)
	r.device.KeyVersion = 4
	r.configure()
	r.blind = false
	r.send(r.mark(0, time.Unix(0, held.Start)))
	r.wantAlarms("+late")
}

func TestAnIncidentDoesNotFlap(t *testing.T) {
	r := newRig(t, watermark.Lattice, 1)
	r.blind = true
	for range 20 {
		good := r.fake(r.next())
		bad := good
		bad.Channel = 9
		r.send(slices.Repeat(append([]schemas.Window{bad}, slices.Repeat([]schemas.Window{good}, 10)...), 46)...)
	}
	if len(r.out.Alarms) > 7 || len(r.p.Open()) != 1 {
		t.Fatalf("%d alarms, and %d incidents open", len(r.out.Alarms), len(r.p.Open()))
	}
	r.restart(false)
	r.genuine(610)
	if last := r.out.Alarms[len(r.out.Alarms)-1].Data; len(r.p.Open()) != 0 || last.Windows < 900 {
		t.Errorf("after a quiet minute: %+v", last)
	}
}

func TestTheArchiveKeepsTheDeclaredEncoding(t *testing.T) {
	r := newRig(t, watermark.Lattice, 1)
	widened, beforeEdit := r.next(), r.next()
	widened.Samples = schemas.NewSamples(schemas.Float64, widened.Samples.Floats(nil))
	r.send(widened)
	r.device.Channels = []fleet.Channel{{Encoding: schemas.Int16, Sensitivity: 0.006}}
	r.configure()
	r.send(beforeEdit)
	if got := r.out.Trusted; len(got) != 2 || got[0].Window.Samples.Encoding != schemas.Float32 || got[1].Window.Samples.Encoding != schemas.Float32 {
		t.Errorf("archived %+v", got)
	}
}

func TestADeviceThatComesBackCannotBeReplayed(t *testing.T) {
	r := newRig(t, watermark.Lattice, 1)
	old := r.next()
	r.send(old)
	r.p.SetFleet(r.bounds, nil)
	r.idle(time.Minute)
	r.restart(false)
	r.want(r.send(old), schemas.Replayed, "")
	r.want(r.send(r.next()), schemas.Authentic, "")
}

func TestWarningsAreRationedAndCriticalAlarmsAreNot(t *testing.T) {
	const room = 1 << 20
	r := newRig(t, watermark.Lattice, 1)
	r.p.SetAlarmRoom(room)
	r.device.Silence = 24 * time.Hour
	r.configure()
	strangers := make([]schemas.Window, 17)
	for round := range 100 {
		for i := range strangers {
			strangers[i] = schemas.Window{Device: fmt.Sprintf("x%d-%d", round, i), Samples: schemas.NewSamples(schemas.Int16, []float64{0})}
		}
		r.send(strangers...)
		r.idle(31 * time.Second)
	}
	if stored, _ := json.Marshal(r.out.Alarms); len(stored) > room/2 {
		t.Errorf("%d warnings take %d bytes of %d", len(r.out.Alarms), len(stored), room)
	}
	r.out.Alarms = nil
	r.send(r.fake(r.next()))
	r.genuine(10)
	r.wantAlarms("+forged -forged")
}

func TestABacklogGoesOnAfterALostCheckpoint(t *testing.T) {
	r := newRig(t, watermark.Lattice, 1)
	backlog := r.burst(epoch.Add(-time.Hour), 4)
	r.send(backlog[:2]...)
	r.p = r.newPartition()
	r.configure()
	r.p.StateLost(r.now)
	r.p.Rebuild(&schemas.VerdictBatch{Verdicts: r.out.Verdicts})
	r.p.Rebuilt(time.Time{})
	r.want(r.send(backlog[1]), schemas.Replayed, "")
	r.want(r.send(backlog[2:]...), schemas.Authentic, "")
}
