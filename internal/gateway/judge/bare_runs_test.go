package judge_test

import (
	"flag"
	"fmt"
	"math"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/internal/gateway/judge"
	"github.com/sigmark/sigmark/internal/sim/plant"
	"github.com/sigmark/sigmark/schemas"
	"github.com/sigmark/sigmark/watermark"
)

var runSeeds = flag.Uint64("run-seeds", 3, "worlds for each property of bare lstm streams")

func vectorModel(t *testing.T, name string) *watermark.Model {
	file, err := os.ReadFile("../../../schemas/vectors/" + name)
	if err != nil {
		t.Fatal(err)
	}
	model, err := watermark.ParseModel(file)
	if err != nil {
		t.Fatal(err)
	}
	return model
}

func eachSeed(t *testing.T, test func(t *testing.T, seed uint64)) {
	for seed := range *runSeeds {
		t.Run(fmt.Sprint(seed), func(t *testing.T) { test(t, seed) })
	}
}

func (r *runsRig) wantCalm() {
	r.t.Helper()
	if len(r.accused()) > 0 {
		r.t.Errorf("an honest stream raises %v: %s", r.accused(), r.out.Alarms[0].Data.Summary)
	}
}

// spoil replaces a window by unmarked samples.
func (r *runsRig) spoil(s plant.Stream, at int) {
	for i := range r.device.Window {
		s.Values[at+i] = r.sigma * r.random.NormFloat64()
	}
}

func TestRunsAreJoinedWithinThirtyWindows(t *testing.T) {
	impulsive := generatedSite().with(t, vectorModel(t, "lstm-impulses.model"))
	impulsive.path.Impulses = 0.03
	eachSeed(t, func(t *testing.T, seed uint64) {
		for name, r := range map[string]*runsRig{
			"version 0": newRunsRig(t, seed, generatedSite(), nil),
			"impulses":  newRunsRig(t, seed, impulsive, nil),
			"slow":      newRunsRig(t, seed, generatedSite(), func(d *fleet.Device) { d.Rate = 50 }),
			"long": newRunsRig(t, seed, generatedSite(), func(d *fleet.Device) {
				d.Window = 400
				d.Channels[0].BetaRatio = d.LeastRatio()
			}),
		} {
			// So few windows cannot reach 1e-9, unless they are long.
			if windows := r.join(30); windows > 30 || windows < 5 && name != "long" {
				t.Errorf("%s: in step after %g windows", name, windows)
			}
			r.wantAlarms("")
		}
	})
}

func TestRunsReachTheArchiveWithoutTheirMarks(t *testing.T) {
	r := newRunsRig(t, 1, generatedSite().with(t, vectorModel(t, "lstm.model")), nil)
	raw := r.take(0, 4050, 1)
	r.between = func() {
		if r.random.IntN(10) == 0 {
			r.restart(r.random.IntN(2) == 0)
		}
	}
	r.carry(r.sensor.Mark(raw))
	r.stop()
	r.wantCalm()
	got := r.archived()
	// Nothing comes after the last windows to vouch for them.
	if n := r.samples(schemas.Authentic); n != raw.Len() || len(got) < 3400 || len(got) > 3800 {
		t.Fatalf("of %d samples, %d are authentic and %d archived", raw.Len(), n, len(got))
	}
	var off float64
	for i, v := range got {
		off += (v - raw.Values[i]) * (v - raw.Values[i]) / float64(len(got))
	}
	if off = math.Sqrt(off) / r.sigma; off > 0.05 {
		t.Errorf("the archive is %g deviations from the sensor", off)
	}
	first := r.out.Trusted[0]
	if again := r.p.Recover([]judge.Ref{first.Ref}); len(again) != 1 || !slices.Equal(again[0].Window.Samples.Data, first.Window.Samples.Data) || again[0].Window.ModelVersion != 1 {
		t.Error("an entry is not made again as it was")
	}
}

func TestALoneFailureKeepsThePlaceAndOpensNoIncident(t *testing.T) {
	// From the end of an era, over its first window, into the next.
	for at := 2800; at <= 3200; at += 100 {
		for _, from := range []int{0, 2150} { // the second has not learned the count
			r := newRunsRig(t, uint64(at), generatedSite(), nil)
			s := r.run(0, 7000, 1)
			r.spoil(s, at)
			r.carry(s.Slice(from, s.Len()))
			r.stop()
			r.wantCalm()
			if failed := r.samples(schemas.Forged); failed != 100 || r.samples(schemas.Authentic) != 6900-(from+99)/100*100 {
				t.Errorf("spoiling window %d fails %d samples, and leaves %d authentic", at/100, failed, r.samples(schemas.Authentic))
			}
		}
	}
}

func TestAttacksOnRuns(t *testing.T) {
	const at = 3000 // the first sample of an era
	cases := append(tamperings(),
		tampering{"two windows of three forged", schemas.AlarmForged, func(r *runsRig, s plant.Stream, at int) plant.Stream {
			r.spoil(s, at)
			r.spoil(s, at+200)
			return s
		}},
		tampering{"every fourth window forged, all with one time", schemas.AlarmForged, func(r *runsRig, s plant.Stream, at int) plant.Stream {
			for i := at; i < at+2800; i += 400 {
				r.spoil(s, i)
				s.Times[i] = s.Times[at+1400]
			}
			return s
		}},
		tampering{"last window of an era cut out", schemas.AlarmCut, func(_ *runsRig, s plant.Stream, _ int) plant.Stream { return s.ClosedUp(at+900, at+1000) }},
		tampering{"first window of an era cut out", schemas.AlarmCut, func(_ *runsRig, s plant.Stream, _ int) plant.Stream { return s.ClosedUp(at+1000, at+1100) }},
		tampering{"eras cut out behind a forged window", schemas.AlarmCut, func(r *runsRig, s plant.Stream, _ int) plant.Stream {
			r.spoil(s, at+3000)
			return s.ClosedUp(at+1000, at+3000)
		}},
	)
	for _, c := range cases {
		t.Run(c.name, func(t *testing.T) {
			eachSeed(t, func(t *testing.T, seed uint64) {
				r := newRunsRig(t, seed, generatedSite(), nil)
				if windows := r.suffer(c); windows > 45 || !slices.Contains(r.accused(), c.kind) {
					t.Errorf("after %g windows it has raised %v, not %s", windows, r.accused(), c.kind)
				}
			})
		})
	}
}

func TestRunsWithoutTheKeyAreNeverBelieved(t *testing.T) {
	r := newRunsRig(t, 1, generatedSite(), nil)
	r.carry(r.foreign(6000))
	r.stop()
	if r.samples(schemas.Authentic) > 0 || len(r.out.Trusted) > 0 || !slices.Equal(r.accused(), []schemas.AlarmKind{schemas.AlarmForged}) ||
		!strings.Contains(r.out.Alarms[0].Data.Summary, "no mark was found") {
		t.Errorf("%d samples are authentic, and it raises %v", r.samples(schemas.Authentic), r.accused())
	}
}

func TestRunsOutliveRestartsBurstsAndRepeats(t *testing.T) {
	eachSeed(t, func(t *testing.T, seed uint64) {
		r := newRunsRig(t, seed, generatedSite(), func(d *fleet.Device) { d.ReportEvery = 20 * time.Second })
		r.ahead = time.Duration(r.random.Int64N(4000)-2000) * time.Millisecond
		r.between = func() {
			if r.random.IntN(60) == 0 {
				r.restart(r.random.IntN(2) == 0)
			}
		}
		marked := 0
		for at := time.Duration(0); marked < 12000; {
			n := []int{400 + r.random.IntN(200), 2048, 1000}[r.random.IntN(3)]
			run := r.run(at, n, 1).Shifted(r.ahead)
			marked, at = marked+n, at+r.device.Duration(n)+[]time.Duration{0, 300 * time.Millisecond, 15 * time.Second}[r.random.IntN(3)]
			if marked > 4000 && r.random.IntN(2) == 0 {
				to := 1 + r.random.IntN(n)
				run = plant.Join(run.Slice(0, to), run.Slice(max(0, to-[]int{20, 40, 700}[r.random.IntN(3)]), n))
			}
			r.carry(run)
			if r.random.IntN(4) == 0 && r.sensor.Reset() != nil {
				t.Fatal("the marker does not restart")
			}
		}
		r.carry(r.run(r.now.Sub(epoch)+time.Second, 2000, 1).Shifted(r.ahead))
		r.stop()
		r.wantCalm()
		if n := r.samples(schemas.Authentic); n < marked+1700 {
			t.Errorf("%d of %d samples are authentic", n, marked+2000)
		}
	})
}

func TestRunsOutliveKillsAndPlans(t *testing.T) {
	eachSeed(t, func(t *testing.T, seed uint64) {
		r := newRunsRig(t, seed, generatedSite(), func(d *fleet.Device) { d.Rate = []float64{200, 1000}[seed%2] })
		r.blindAt = func(epoch int64) bool { return rand.New(rand.NewPCG(seed, uint64(epoch))).IntN(3) == 0 }
		r.between = func() {
			if r.random.IntN(40) == 0 {
				r.restart(r.random.IntN(2) == 0)
			}
		}
		raw := r.take(0, 16000, 1)
		for at := 0; at < raw.Len(); at += 50 {
			if r.sensor.Push(raw.Slice(at, at+50)); at > 0 && r.random.IntN(60) == 0 && r.sensor.Kill(time.Unix(0, raw.Times[at])) != nil {
				t.Fatal("the marker does not restart")
			}
		}
		r.carry(r.sensor.Mark(plant.Stream{}))
		r.stop()
		r.wantCalm()
		if n, skipped := r.samples(schemas.Authentic), r.samples(schemas.Unchecked); n < raw.Len()/3 || skipped == 0 {
			t.Errorf("of %d samples, %d are authentic and %d unchecked", raw.Len(), n, skipped)
		}
	})
}

func TestLookBackFindsWhereForgedRunsBegan(t *testing.T) {
	r := newRunsRig(t, 1, generatedSite(), nil)
	r.blindAt = func(at int64) bool { return at >= epoch.Unix()+3 && at < epoch.Unix()+7 }
	s := r.run(0, 9000, 1)
	for at := 6000; at < s.Len(); at += 100 {
		r.spoil(s, at)
	}
	r.carry(s)
	forged := 0
	for _, v := range r.out.Amendments {
		if genuine := v.Start.UnixNano() < s.Times[6000]; v.Outcome == schemas.Forged && genuine {
			t.Errorf("the genuine window at %v is forged", v.Start.Sub(epoch))
		} else if v.Outcome == schemas.Forged {
			forged++
		}
	}
	if r.wantAlarms("+forged"); forged < 7 {
		t.Errorf("look-back finds %d forged windows", forged)
	}
}

func TestRunsGoOnUnderANewModelOrKey(t *testing.T) {
	model := vectorModel(t, "lstm.model")
	eachSeed(t, func(t *testing.T, seed uint64) {
		r := newRunsRig(t, seed, generatedSite().with(t, model), nil)
		if err := r.sensor.Use(nil); err != nil {
			t.Fatal(err)
		}
		r.carry(r.run(0, 2530, 1))
		if seed%2 == 1 {
			r.device.KeyVersion, r.device.OldKeyUntil = r.device.KeyVersion+1, r.now.Add(fleet.Grace)
			r.configure()
			r.sensor, _ = plant.NewSensor(r.device, r.master.Device(r.device.ID, r.device.KeyVersion))
		}
		if err := r.sensor.Use(r.models); err != nil {
			t.Fatal(err)
		}
		r.carry(r.run(2530*time.Millisecond+time.Duration(seed%2)*time.Second, 2000, 1))
		r.stop()
		r.wantCalm()
		if first, last := r.out.Verdicts[0], r.out.Verdicts[len(r.out.Verdicts)-1]; r.samples(schemas.Authentic) != r.sent || first.ModelVersion != 0 || last.ModelVersion != 1 {
			t.Errorf("%d of %d samples are authentic, from model %d to %d", r.samples(schemas.Authentic), r.sent, first.ModelVersion, last.ModelVersion)
		}
	})
}

func TestEverySampleOfAMangledRunGetsAVerdict(t *testing.T) {
	eachSeed(t, func(t *testing.T, seed uint64) {
		r := newRunsRig(t, seed, generatedSite(), nil)
		r.blindAt = func(epoch int64) bool { return seed%2 == 1 && epoch%3 == 0 }
		s := r.run(0, 9000, 1)
		for from := 0; from < s.Len(); {
			to := min(s.Len(), from+1+r.random.IntN(1500))
			part := s.Slice(from, to)
			switch from = to; r.random.IntN(8) {
			case 0:
				from += r.random.IntN(300)
			case 1:
				from = max(0, from-r.random.IntN(900))
			case 2:
				part = part.Edited(0, part.Len()/3, func(float64) float64 { return []float64{0, 1e300}[seed%2] })
			case 3:
				part.Times[0] = []int64{1, math.MaxInt64}[r.random.IntN(2)]
			case 4:
				r.idle(12 * time.Second)
			case 5:
				r.restart(true)
			}
			for at := 0; at < part.Len(); at += 70 {
				r.now = r.now.Add(70 * time.Millisecond)
				r.sendPiece(part.Slice(at, min(at+70, part.Len())))
			}
		}
		// Samples that a pause has reported get a second verdict.
		if r.idle(15 * time.Second); r.samples(schemas.Outcomes()...) < r.sent {
			t.Errorf("%d of %d samples have a verdict", r.samples(schemas.Outcomes()...), r.sent)
		}
	})
}

func TestABareDeviceFollowsAChangeOfScheme(t *testing.T) {
	for seed, order := range slices.Repeat([][2]watermark.Scheme{{watermark.Lattice, watermark.LSTM}, {watermark.LSTM, watermark.Lattice}}, 4) {
		r := newBareRig(t, uint64(seed), func(d *fleet.Device) { d.Scheme = order[0] })
		r.carry(r.run(0, 3000, 1))
		r.device.Scheme = order[1]
		r.configure()
		var err error
		if r.sensor, err = plant.NewSensor(r.device, r.master.Device(r.device.ID, r.device.KeyVersion)); err != nil {
			t.Fatal(err)
		}
		after, attacked := r.run(4*time.Second, 5000, 1), seed >= 6
		if attacked {
			after.Values = r.source.Take(after.Len())
		}
		r.carry(after)
		if forged := slices.Contains(r.fired(), schemas.AlarmForged); forged != attacked || !attacked && r.samples(schemas.Authentic) < 7000 {
			t.Errorf("%v, attacked %v: %v fired, and %d of %d samples are authentic", order, attacked, r.fired(), r.samples(schemas.Authentic), r.sent)
		}
	}
}
