package judge_test

import (
	"testing"
	"time"

	"github.com/sigmark/sigmark/schemas"
	"github.com/sigmark/sigmark/watermark"
)

func TestSilenceIsNoticedAfterTheClockStepsBack(t *testing.T) {
	r := newRig(t, watermark.Lattice, 1)
	r.genuine(20)
	r.now = r.now.Add(-10 * time.Minute)
	r.genuine(400)
	r.wantAlarms("+clock -clock")
	r.idle(7 * time.Second)
	r.wantAlarms("+clock -clock +silent")
	if got := r.p.Time(); !got.Equal(r.now) {
		t.Errorf("the partition is at %v, and the broker at %v", got, r.now)
	}
}

func TestOneReadingAYearAheadDoesNoLastingHarm(t *testing.T) {
	r := newRig(t, watermark.Lattice, 1)
	old := r.next()
	r.send(old)
	r.genuine(100)
	r.p.Tick(r.now.AddDate(1, 0, 0))
	r.restart(false)
	r.genuine(400)
	r.wantAlarms("+clock -clock")
	r.idle(7 * time.Second)
	r.want(r.send(old), schemas.Replayed, "")
	r.wantAlarms("+clock -clock +silent +replayed")
}

// The plans of the time that comes round again have expired once, and are no secret.
func TestAllIsCheckedAfterTheClockStepsBack(t *testing.T) {
	r := newRig(t, watermark.Lattice, 1)
	r.blind = true
	r.genuine(20)
	r.now = r.now.Add(-time.Minute)
	r.want(r.send(r.fake(r.mark(0, r.now.Add(-period)))), schemas.Forged, "")
	r.want(r.send(r.fake(r.next())), schemas.Forged, "")
}

func TestACutIsReportedThoughTheVerifierWasDown(t *testing.T) {
	r := newRig(t, watermark.Lattice, 1)
	r.brokerUp = true
	r.genuine(20)
	cut := r.now
	r.now = r.now.Add(10 * time.Second)
	r.restart(true)
	r.genuine(100)
	r.wantAlarms("+silent -silent")
	if got := r.out.Alarms[1].Data; !got.Onset.Equal(cut) || got.Windows < 99 || got.Windows > 100 {
		t.Errorf("cut at %v for 100 windows: %+v", cut, got)
	}
}
