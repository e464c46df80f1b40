package judge_test

import (
	"errors"
	"fmt"
	"math"
	"testing"
	"time"

	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/internal/gateway/judge"
	"github.com/sigmark/sigmark/schemas"
	"github.com/sigmark/sigmark/watermark"
)

func TestIncidentFiresAtTheFirstForgedWindowAndResolvesAfterARun(t *testing.T) {
	r := newRig(t, watermark.Lattice, 1)
	r.genuine(20)
	first := r.send(r.fake(r.next()))
	r.want(first, schemas.Forged, "")
	r.wantAlarms("+forged")
	r.genuine(9)
	last := r.send(r.fake(r.next()))
	r.genuine(9)
	r.wantAlarms("+forged")
	r.genuine(1)
	r.wantAlarms("+forged -forged")
	fired, resolved := r.out.Alarms[0].Data, r.out.Alarms[1].Data
	if !fired.Onset.Equal(first.Received) || !fired.Detected.Equal(first.Received) || fired.Score <= fired.Threshold || fired.KeyVersion != 2 {
		t.Errorf("fired %+v", fired)
	}
	if want := (schemas.Evidence{Stream: "EMBED_0", FromSeq: first.Seq, ToSeq: last.Seq}); resolved.Evidence != want ||
		resolved.Incident != fired.Incident || resolved.Windows != 2 || !resolved.Ended.Equal(last.Received) {
		t.Errorf("resolved %+v", resolved)
	}
	if len(r.out.Trusted) != 39 || r.p.Counts() != (schemas.Counts{Authentic: 39, Forged: 2}) {
		t.Errorf("%d archived of %+v", len(r.out.Trusted), r.p.Counts())
	}
}

func TestCopies(t *testing.T) {
	r := newRig(t, watermark.Lattice, 1)
	w := r.next()
	r.want(r.send(w), schemas.Authentic, "")
	r.genuine(49)
	if v := r.send(w); v.Outcome != schemas.Duplicate || v.Score != 0 {
		t.Errorf("a copy got %+v", v)
	}
	r.wantAlarms("")
	r.genuine(2)
	r.want(r.send(w), schemas.Replayed, "")
	r.wantAlarms("+replayed")
	w.Start = r.now.UnixNano()
	r.want(r.send(w), schemas.Forged, "")
	if len(r.out.Trusted) != 52 {
		t.Errorf("%d windows archived, want each of 52 once", len(r.out.Trusted))
	}
}

func TestAWindowThatFirstArrivesLateIsAuthentic(t *testing.T) {
	r := newRig(t, watermark.Lattice, 1)
	r.genuine(5)
	reordered, held := r.next(), r.next()
	r.genuine(30)
	if v := r.send(reordered); v.Outcome != schemas.Authentic || v.Late {
		t.Errorf("reordered: %+v", v)
	}
	r.genuine(30)
	if v := r.send(held); v.Outcome != schemas.Authentic || !v.Late {
		t.Errorf("held: %+v", v)
	}
	r.genuine(10)
	r.wantAlarms("+late -late")
	r.want(r.send(held), schemas.Replayed, "")
}

func TestAForgeryDoesNotLockTheGenuineWindowOut(t *testing.T) {
	r := newRig(t, watermark.Lattice, 1)
	w := r.next()
	r.want(r.send(r.fake(w)), schemas.Forged, "")
	future := r.mark(0, r.now.Add(time.Hour))
	r.want(r.send(future), schemas.Malformed, "future")
	r.want(r.send(w), schemas.Authentic, "")
	r.want(r.send(r.next()), schemas.Authentic, "")
}

func TestWindowsRefusedWhateverThePlan(t *testing.T) {
	for reason, c := range map[string]struct {
		edit    func(*schemas.Window)
		outcome schemas.Outcome
	}{
		"future":         {func(w *schemas.Window) { w.Start = math.MaxInt64 }, schemas.Malformed},
		"1970":           {func(w *schemas.Window) { w.Start = math.MinInt64 }, schemas.Malformed},
		"channel":        {func(w *schemas.Window) { w.Channel = 65535 }, schemas.Malformed},
		"length":         {func(w *schemas.Window) { w.Samples.Data = w.Samples.Data[4*37:] }, schemas.Malformed},
		"another scheme": {func(w *schemas.Window) { w.Scheme = uint8(watermark.Static) }, schemas.Forged},
		"key version":    {func(w *schemas.Window) { w.KeyVersion = 1 }, schemas.Forged},
		"a model":        {func(w *schemas.Window) { w.ModelVersion = 1 }, schemas.Forged},
	} {
		r := newRig(t, watermark.Lattice, 1)
		r.blind = true
		w := r.next()
		c.edit(&w)
		r.want(r.send(w), c.outcome, reason)
		r.blind = false
		r.genuine(100)
		r.wantAlarms(fmt.Sprintf("+%s -%[1]s", c.outcome))
	}
}

func TestValuesThatAreNotReadings(t *testing.T) {
	for v, outcome := range map[float64]schemas.Outcome{math.NaN(): schemas.Malformed, math.Inf(-1): schemas.Malformed, 1e30: schemas.Forged, -math.MaxFloat32: schemas.Forged} {
		r := newRig(t, watermark.Lattice, 1)
		for at := range 100 {
			w := r.next()
			samples := w.Samples.Floats(nil)
			samples[at] = v
			w.Samples = schemas.NewSamples(schemas.Float32, samples)
			if got := r.send(w); got.Outcome != outcome || math.IsNaN(got.Score) || math.IsInf(got.Score, 0) {
				t.Errorf("%v at %d: %+v", v, at, got)
			}
		}
	}
}

func TestABrokenFrameKeepsItsWholeWindows(t *testing.T) {
	r := newRig(t, watermark.Lattice, 1)
	frame, _ := schemas.EncodeFrame([]schemas.Window{r.next(), r.next()})
	r.want(r.sendBytes(frame[:len(frame)-1]), schemas.Malformed, "window 2 of 2")
	r.want(r.out.Verdicts[0], schemas.Authentic, "")
	r.genuine(310)
	r.wantAlarms("+malformed -malformed")
	if got := r.out.Alarms[0].Subject; got != schemas.PartitionDevice(0) {
		t.Errorf("the alarm is for %s", got)
	}
}

func TestSoundChannelsDoNotResolveAnAttackOnAnother(t *testing.T) {
	r := newRig(t, watermark.Lattice, 12)
	for i := range 30 {
		windows := []schemas.Window{r.next()}
		for c := range uint16(11) {
			windows = append(windows, r.mark(c+1, r.now.Add(-period)))
		}
		if i < 20 {
			windows[3] = r.fake(windows[3])
		}
		r.send(windows...)
	}
	r.wantAlarms("+forged -forged")
}

func TestUncheckedWindowsNeitherResolveNorEnterTheArchive(t *testing.T) {
	r := newRig(t, watermark.Lattice, 1)
	r.send(r.fake(r.next()))
	r.blind = true
	r.genuine(100)
	r.wantAlarms("+forged")
	if len(r.out.Trusted) != 0 || r.p.Counts().Unchecked != 100 {
		t.Errorf("%d archived of %+v", len(r.out.Trusted), r.p.Counts())
	}
}

func TestLookBackFindsTheTrueOnset(t *testing.T) {
	r := newRig(t, watermark.Lattice, 1)
	r.blind = true
	r.send(r.fake(r.next())) // an earlier attack, which went by unseen
	r.genuine(60)
	onset := r.send(r.fake(r.next()))
	for range 39 {
		r.want(r.send(r.fake(r.next())), schemas.Unchecked, "")
	}
	r.blind = false
	r.send(r.fake(r.next()))
	r.wantAlarms("+forged")
	if fired := r.out.Alarms[0].Data; !fired.Onset.Equal(onset.Received) || fired.Evidence.FromSeq != onset.Seq || fired.Windows != 41 {
		t.Errorf("fired %+v, and the attack began at %v", fired, onset.Received)
	}
	for _, v := range r.out.Amendments {
		r.want(v, map[bool]schemas.Outcome{true: schemas.Forged, false: schemas.Authentic}[v.Seq >= onset.Seq], "")
	}
	if len(r.out.Amendments) <= 40 || r.p.Counts().Total() != uint64(len(r.frames)) {
		t.Errorf("%d amendments, and %d verdicts for %d windows", len(r.out.Amendments), r.p.Counts().Total(), len(r.frames))
	}
}

func TestLookBackIsBounded(t *testing.T) {
	r := newRig(t, watermark.Lattice, 1)
	for i := range 300 {
		r.blind = i < 299
		r.send(r.fake(r.next()))
	}
	if len(r.out.Amendments) != r.bounds.LookBack {
		t.Errorf("%d amendments, want %d", len(r.out.Amendments), r.bounds.LookBack)
	}
}

func TestKeyRotation(t *testing.T) {
	r := newRig(t, watermark.Lattice, 1)
	oldKey := func() schemas.Window {
		defer func(version uint32) { r.device.KeyVersion = version }(r.device.KeyVersion)
		r.device.KeyVersion = 2
		return r.next()
	}
	r.device.KeyVersion, r.device.OldKeyUntil = 3, r.now.Add(time.Second)
	r.want(r.send(r.next()), schemas.Authentic, "") // the embedder hears of it first
	r.configure()
	r.want(r.send(oldKey()), schemas.Authentic, "")
	r.genuine(10)
	r.wantAlarms("")
	r.want(r.send(oldKey()), schemas.Forged, "key version")
}

func TestChangedParametersLeaveTimeForWindowsOnTheirWay(t *testing.T) {
	r := newRig(t, watermark.Lattice, 1)
	r.genuine(5)
	onItsWay, afterwards := r.next(), r.mark(0, r.now.Add(6*time.Second+time.Millisecond))
	r.device.Channels = []fleet.Channel{{Encoding: schemas.Float32, Sensitivity: 0.002}}
	r.configure()
	r.want(r.send(onItsWay), schemas.Authentic, "")
	r.genuine(60)
	r.wantAlarms("")
	r.want(r.send(afterwards), schemas.Forged, "")
}

func TestRevocation(t *testing.T) {
	r := newRig(t, watermark.Lattice, 1)
	r.send(r.fake(r.next()))
	r.device.Revoked = r.now
	r.configure()
	r.wantAlarms("+forged -forged")
	r.want(r.send(r.next()), schemas.Unchecked, "left the fleet")
	r.restart(false)
	r.idle(fleet.Grace)
	r.wantAlarms("+forged -forged")
	r.want(r.send(r.next()), schemas.Malformed, "revoked")
	r.wantAlarms("+forged -forged +unknown-device")
}

func TestAFloodOfIdsIsBounded(t *testing.T) {
	r := newRig(t, watermark.Lattice, 1)
	windows := make([]schemas.Window, 500)
	for frame := range 100 {
		for i := range windows {
			windows[i] = schemas.Window{Device: fmt.Sprintf("x%d-%d", frame, i), Samples: schemas.NewSamples(schemas.Int16, []float64{0})}
		}
		r.want(r.send(windows...), schemas.Malformed, "no such device")
		r.want(r.send(r.next()), schemas.Authentic, "")
	}
	state, _, _ := r.p.Checkpoint(0)
	if len(r.out.Alarms) != 17 || len(state) > 16<<10 {
		t.Errorf("%d alarms and %d bytes of state", len(r.out.Alarms), len(state))
	}
	r.genuine(310)
	if open := r.p.Open(); len(open) != 0 || len(r.out.Alarms) != 34 {
		t.Errorf("%d alarms, and still open: %+v", len(r.out.Alarms), open)
	}
}

func TestAWindowOnTheWrongPartitionIsNotJudgedTwice(t *testing.T) {
	r := newRig(t, watermark.Lattice, 1)
	r.p = judge.New(judge.Config{Partition: 1 - schemas.Partition("dev", 2), Partitions: 2, Checker: judge.NewMarks(r.master, nil)})
	r.configure()
	r.want(r.send(r.next()), schemas.Malformed, "wrong partition")
}

func TestNoPlanMeansCheckAllAndSaySo(t *testing.T) {
	r := newRig(t, watermark.Lattice, 1)
	p := judge.New(judge.Config{Partitions: 1, Checker: judge.NewMarks(r.master, nil), Planned: func(string, time.Time) (bool, bool) { return false, false }})
	p.SetFleet(r.bounds, []fleet.Device{r.device})
	r.send(r.next())
	if _, err := p.Judge(r.frames, 1); err != nil {
		t.Fatal(err)
	}
	if out := p.Take(); !out.Unplanned || out.Verdicts[0].Outcome != schemas.Authentic {
		t.Errorf("%+v", out)
	}
}

func TestAModelThatCannotBeFetchedJudgesNothing(t *testing.T) {
	r := newRig(t, watermark.LSTM, 1)
	r.send(r.next())
	away := errors.New("the broker is away")
	p := judge.New(judge.Config{Partitions: 1, Checker: judge.NewMarks(r.master, func(string, uint32, time.Time) (*watermark.Model, bool, error) {
		return nil, false, away
	})})
	p.SetFleet(r.bounds, []fleet.Device{r.device})
	if taken, err := p.Judge(r.frames, 1); taken != 0 || !errors.Is(err, away) || p.Counts().Total() != 0 {
		t.Errorf("took %d frames: %v", taken, err)
	}
}

func FuzzJudge(f *testing.F) {
	seed, _ := schemas.EncodeFrame([]schemas.Window{{
		Device: "dev", Start: epoch.UnixNano(), Scheme: 3, KeyVersion: 2, Samples: schemas.NewSamples(schemas.Int16, make([]float64, 100)),
	}})
	f.Add(seed)
	f.Fuzz(func(t *testing.T, frame []byte) {
		r := newRig(t, watermark.Lattice, 1)
		r.sendBytes(frame)
		if r.p.Counts().Authentic > 0 || len(r.out.Alarms) == 0 {
			t.Errorf("a made-up frame got %+v", r.out)
		}
		r.want(r.send(r.next()), schemas.Authentic, "")
	})
}
