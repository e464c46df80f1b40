package judge_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/internal/gateway/judge"
	"github.com/sigmark/sigmark/internal/sim/plant"
	"github.com/sigmark/sigmark/schemas"
)

func TestABareStreamIsJoinedAnywhereWithinThreeWindows(t *testing.T) {
	for seed := range uint64(24) {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			r := newBareRig(t, seed, func(d *fleet.Device) {
				if seed%8 == 7 {
					d.Rate, d.Window = 2000, 500
				}
			})
			window := r.device.Window
			r.ahead, r.batch = time.Duration(r.random.Int64N(9800)-4900)*time.Millisecond, 20
			whole := r.run(0, 40*window+r.random.IntN(window), 0.97+0.06*r.random.Float64()).Shifted(r.ahead)
			join := r.random.IntN(12 * window)
			r.carry(whole.Slice(join, join+3*window+r.batch))
			if r.samples(schemas.Authentic) == 0 {
				t.Error("no window is found after three")
			}
			r.carry(whole.Slice(join+3*window+r.batch, whole.Len()))
			r.settled()
			r.wantAlarms("")
			if first := (join + window - 1) / window * window; !slices.Equal(r.archived(), whole.Values[first:]) {
				t.Errorf("%d samples are archived, of %d in whole windows", len(r.archived()), whole.Len()-first)
			}
		})
	}
}

func TestAnHonestPathRaisesNothing(t *testing.T) {
	for seed := range uint64(30) {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			r := newBareRig(t, seed, func(d *fleet.Device) { d.ReportEvery = 20 * time.Second })
			r.ahead = time.Duration(r.random.Int64N(4000)-2000) * time.Millisecond
			r.between = func() {
				if r.random.IntN(40) == 0 {
					r.restart(r.random.IntN(2) == 0)
				}
			}
			var marked []float64
			for at := time.Duration(0); len(marked) < 12000; {
				n := []int{64 + r.random.IntN(200), 2048, 150}[r.random.IntN(3)]
				if at == 0 {
					n = 1000
				}
				run := r.run(at, n, 1).Shifted(r.ahead)
				marked, at = append(marked, run.Values...), at+r.device.Duration(n)+[]time.Duration{0, 300 * time.Millisecond, 15 * time.Second}[r.random.IntN(3)]
				if len(marked) > 3000 && r.random.IntN(2) == 0 {
					// Some messages come again, with their own times or with new ones.
					to := 1 + r.random.IntN(n)
					from := max(0, to-[]int{1, 5, 40, 700}[r.random.IntN(4)])
					again := run.Slice(from, to).Shifted(time.Duration(r.random.IntN(2)) * min(time.Duration(run.Times[to-1]-run.Times[from]+1000), 30*time.Millisecond))
					run = plant.Join(run.Slice(0, to), again, run.Slice(to, n))
				}
				r.carry(run)
				if r.random.IntN(8) == 0 && r.sensor.Reset() != nil {
					t.Fatal("the marker does not restart")
				}
			}
			r.carry(r.run(r.now.Sub(epoch)+time.Second, 500, 1).Shifted(r.ahead))
			r.settled()
			r.wantAlarms("")
			if got := r.archived(); len(got) < len(marked) || !slices.Equal(got[:len(marked)], marked) {
				t.Errorf("%d samples are archived, of %d", len(got), len(marked)+500)
			}
		})
	}
}

func TestAttacksOnABareStream(t *testing.T) {
	const at = 3000 // the first sample of an era
	offset := func(v float64) float64 { return v + 0.006 }
	for _, c := range []struct {
		name   string
		attack func(plant.Stream) plant.Stream
		kind   schemas.AlarmKind
		says   string
	}{
		{"offset", func(s plant.Stream) plant.Stream { return s.Edited(at+200, at+300, offset) }, schemas.AlarmForged, "changed"},
		{"long offset", func(s plant.Stream) plant.Stream { return s.Edited(at+250, at+2600, offset) }, schemas.AlarmForged, "changed"},
		{"gain", func(s plant.Stream) plant.Stream {
			return s.Edited(at, at+500, func(v float64) float64 { return v * 1.1 })
		}, schemas.AlarmForged, "changed"},
		{"replay with new times", func(s plant.Stream) plant.Stream {
			copy(s.Values[at+9000:at+9500], s.Values[130:])
			return s
		}, schemas.AlarmForged, ""},
		{"replay within the tolerance", func(s plant.Stream) plant.Stream {
			copy(s.Values[at:at+1000], s.Values[at-1450:])
			return s
		}, schemas.AlarmForged, ""},
		{"window cut out", func(s plant.Stream) plant.Stream { return s.ClosedUp(at+300, at+400) }, schemas.AlarmCut, "1 window is missing"},
		{"first window of an era cut out", func(s plant.Stream) plant.Stream { return s.ClosedUp(at, at+100) }, schemas.AlarmCut, "1 window"},
		{"last window of an era cut out", func(s plant.Stream) plant.Stream { return s.ClosedUp(at-100, at) }, schemas.AlarmCut, "1 window"},
		{"era cut out", func(s plant.Stream) plant.Stream { return s.Without(at, at+1000) }, schemas.AlarmCut, "10 windows"},
		{"sample dropped from a forged window", func(s plant.Stream) plant.Stream {
			return s.Edited(at+200, at+300, offset).Without(at+250, at+251)
		}, schemas.AlarmForged, ""},
		{"sample added between windows", func(s plant.Stream) plant.Stream {
			return plant.Join(s.Slice(0, at+200), s.Edited(at+200, at+201, offset).Slice(at+200, at+201), s.Slice(at+200, s.Len()))
		}, schemas.AlarmForged, ""},
		{"times moved by a day", func(s plant.Stream) plant.Stream {
			return plant.Join(s.Slice(0, at), s.Slice(at, at+2000).Shifted(-24*time.Hour), s.Slice(at+2000, s.Len()))
		}, schemas.AlarmForged, "moved by about -24h"},
		{"one time moved", func(s plant.Stream) plant.Stream { s.Times[at+250] -= int64(2 * time.Hour); return s }, schemas.AlarmForged, "times were moved"},
		{"deadband", func(s plant.Stream) plant.Stream {
			for i := at + 900; i > at; i -= 3 {
				s = s.Without(i, i+1)
			}
			return s
		}, schemas.AlarmForged, "missing throughout"},
	} {
		t.Run(c.name, func(t *testing.T) {
			r := newBareRig(t, 1, nil)
			genuine := r.run(0, 16000, 1)
			attacked := c.attack(genuine.Slice(0, genuine.Len()))
			r.carry(attacked)
			r.settled()
			r.wantAlarms(fmt.Sprintf("+%s -%s", c.kind, c.kind))
			if summary := r.out.Alarms[0].Data.Summary; !strings.Contains(summary, c.says) {
				t.Errorf("the alarm says %q", summary)
			}
			// No genuine window after the attack is lost, and no other is archived.
			intact := 0
			for from := 0; from < genuine.Len(); from += 100 {
				for i, v := range attacked.Values[:attacked.Len()-99] {
					if v == genuine.Values[from] && slices.Equal(attacked.Values[i:i+100], genuine.Values[from:from+100]) {
						moved := func(t int64) bool { return time.Duration(t-genuine.Times[from]).Abs() > 5*time.Second }
						if !slices.ContainsFunc(attacked.Times[i:i+100], moved) {
							intact++
							break
						}
					}
				}
			}
			if len(r.out.Trusted) != intact {
				t.Errorf("%d windows are archived, and %d are intact", len(r.out.Trusted), intact)
			}
		})
	}
}

func TestARemovedBurstIsACut(t *testing.T) {
	for _, n := range []int{80, 100, 2048} {
		r := newBareRig(t, 1, func(d *fleet.Device) { d.ReportEvery = time.Minute })
		for burst := range 6 {
			if run := r.run(time.Duration(burst)*30*time.Second, n, 1); burst != 3 {
				r.carry(run)
			}
		}
		r.idle(2 * time.Minute)
		if kinds := r.fired(); !slices.Contains(kinds, schemas.AlarmCut) || slices.Contains(kinds, schemas.AlarmForged) || r.samples(schemas.Authentic) != 5*n {
			t.Errorf("bursts of %d: incidents %v, and %d authentic samples", n, kinds, r.samples(schemas.Authentic))
		}
	}
}

func TestAForgedBurstIsNotLeftWaiting(t *testing.T) {
	r := newBareRig(t, 1, func(d *fleet.Device) { d.ReportEvery = 10 * time.Minute })
	r.carry(r.run(0, 400, 1))
	r.carry(r.run(time.Minute, 100, 1).Edited(0, 100, func(v float64) float64 { return v + 1 }))
	r.idle(6 * time.Second)
	r.wantAlarms("+forged")
}

func TestAShortRunAndAResetAreOnlyWarnings(t *testing.T) {
	r := newBareRig(t, 1, nil)
	r.carry(plant.Join(r.run(0, 1000, 1), r.run(time.Second, 30, 1), r.run(1030*time.Millisecond, 1000, 1)))
	r.carry(r.run(2030*time.Millisecond, 1000, 1).Slice(0, 980))
	if err := r.sensor.Reset(); err != nil {
		t.Fatal(err)
	}
	r.carry(r.run(3010*time.Millisecond, 1000, 1))
	r.settled()
	if kinds := r.fired(); !slices.Equal(kinds, []schemas.AlarmKind{schemas.AlarmMalformed}) || r.samples(schemas.Malformed) != 110 {
		t.Errorf("incidents %v, and %d malformed samples", kinds, r.samples(schemas.Malformed))
	}
}

func TestAnOldBareStreamIsAReplay(t *testing.T) {
	r := newBareRig(t, 1, nil)
	run := r.run(0, 30000, 1)
	r.carry(plant.Join(run.Slice(0, 25000), run.Slice(1000, 2000), run.Slice(25000, 30000)))
	r.settled()
	r.wantAlarms("+replayed -replayed")
	if !slices.Equal(r.archived(), run.Values) {
		t.Errorf("%d samples are archived", len(r.archived()))
	}
}

func TestAnUnmarkedOrSilentBareDevice(t *testing.T) {
	r := newBareRig(t, 1, nil)
	r.carry(plant.Even(r.source.Take(400), epoch, 1000))
	r.wantAlarms("+forged")
	r.idle(12 * time.Second)
	if !slices.Contains(r.fired(), schemas.AlarmSilent) || r.samples(schemas.Outcomes()...) != 400 {
		t.Errorf("incidents %v, and %d samples with a verdict", r.fired(), r.samples(schemas.Outcomes()...))
	}
	r.want(r.send(r.mark(0, r.now.Add(-time.Second))), schemas.Malformed, "bare device")
}

func TestAnUncheckedBareDeviceStaysInStep(t *testing.T) {
	for seed := range uint64(10) {
		r := newBareRig(t, seed, nil)
		r.blindAt = func(epoch int64) bool { return epoch%4 != 0 }
		// Runs that end with no gap in the times make the count slip.
		for at := time.Duration(0); at < 20*time.Second; {
			n := 1000 + r.random.IntN(4000)
			r.carry(r.run(at, n, 1))
			at += r.device.Duration(n)
		}
		r.wantAlarms("")
		if checked, unchecked := r.samples(schemas.Authentic), r.samples(schemas.Unchecked); checked < r.sent/6 || unchecked < r.sent/2 {
			t.Errorf("seed %d: of %d samples %d are authentic and %d unchecked", seed, r.sent, checked, unchecked)
		}
	}
}

func TestALookBackFindsTheOnsetInABareStream(t *testing.T) {
	for _, restart := range []bool{false, true} {
		r := newBareRig(t, 1, nil)
		r.blindAt = func(at int64) bool { return at > epoch.Unix() && at < epoch.Unix()+4 }
		run := r.run(0, 6000, 1).Edited(3200, 5000, func(v float64) float64 { return v + 0.1 })
		r.carry(run.Slice(0, 3900))
		if restart {
			r.restart(true)
			r.p.Remember(&schemas.VerdictBatch{Stream: "EMBED_0", Verdicts: r.out.Verdicts})
		}
		r.carry(run.Slice(3900, 6000))
		if len(r.out.Alarms) == 0 || r.out.Alarms[0].Data.Kind != schemas.AlarmForged {
			t.Fatalf("incidents %v", r.fired())
		}
		if onset := r.out.Alarms[0].Data.Onset.Sub(epoch); onset < 3200*time.Millisecond || onset > 3400*time.Millisecond {
			t.Errorf("the onset is at %v", onset)
		}
		if !slices.ContainsFunc(r.out.Amendments, func(v schemas.Verdict) bool { return v.Outcome == schemas.Authentic }) {
			t.Error("no unchecked window was found authentic")
		}
	}
}

func TestABareDeviceFollowsARotationAndRecoversItsArchive(t *testing.T) {
	r := newBareRig(t, 1, nil)
	r.carry(r.run(0, 1030, 1))
	var err error
	if r.sensor, err = plant.NewSensor(r.device, r.master.Device(r.device.ID, 3)); err != nil {
		t.Fatal(err)
	}
	r.carry(r.run(1030*time.Millisecond, 1000, 1))
	r.device.KeyVersion = 3
	r.configure()
	r.carry(r.run(2030*time.Millisecond, 1000, 1))
	r.settled()
	r.wantAlarms("")
	var refs []judge.Ref
	for _, entry := range r.out.Trusted {
		refs = append(refs, entry.Ref)
	}
	r.restart(true)
	if again := r.p.Recover(refs); len(refs) != 30 || !slices.EqualFunc(again, r.out.Trusted, func(a, b judge.Entry) bool {
		return fmt.Sprint(a.Window) == fmt.Sprint(b.Window)
	}) {
		t.Errorf("%d of %d windows were recovered, or they differ", len(again), len(refs))
	}
	// The old key is no longer good.
	if r.sensor, err = plant.NewSensor(r.device, r.master.Device(r.device.ID, 2)); err != nil {
		t.Fatal(err)
	}
	r.carry(r.run(4*time.Second, 1000, 1))
	r.wantAlarms("+forged")
}
