package judge_test

import (
	"flag"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/internal/sim/plant"
	"github.com/sigmark/sigmark/schemas"
)

var killSeeds = flag.Uint64("kill-seeds", 20, "worlds in which the marker and the verifier are killed")

// A killed marker changes its lane, a killed verifier forgets, and a plan
// that looks away loses the count. Only the edited windows may fail.
func TestKillsAndPlansMakeNoBareWindowForged(t *testing.T) {
	const batch, messages = 48, 250
	for seed := range *killSeeds {
		r := newBareRig(t, seed, func(d *fleet.Device) { d.Rate = 200 })
		r.blindAt = func(epoch int64) bool { return rand.New(rand.NewPCG(seed, uint64(epoch))).IntN(4) == 0 }
		raw := plant.Even(r.source.Take(batch*messages), epoch.Add(time.Duration(r.random.IntN(2000))*time.Millisecond), r.device.Rate)
		for at := 0; at < raw.Len(); at += batch {
			if r.sensor.Push(raw.Slice(at, at+batch)); r.random.IntN(25) == 0 {
				if err := r.sensor.Kill(time.Unix(0, raw.Times[at+batch-1])); err != nil {
					t.Fatal(err)
				}
			}
		}
		s := r.sensor.Mark(plant.Stream{})
		var edited []int
		for at := 30 * batch; seed%2 == 1 && at < s.Len(); at += 31 * batch {
			s.Values[at], edited = s.Values[at]+3, append(edited, at)
		}
		for at := 0; at < s.Len(); at += 2 * batch {
			if wait := time.Unix(0, s.Times[at]).Add(time.Second).Sub(r.now); wait > 0 {
				if r.random.IntN(12) == 0 { // an outage, and then a backlog
					wait += time.Duration(r.random.IntN(3000)) * time.Millisecond
				}
				r.idle(wait + period - wait%period)
			}
			if r.sendPiece(s.Slice(at, at+2*batch)); r.random.IntN(12) == 0 {
				r.restart(r.random.IntN(2) == 0)
				r.p.Remember(&schemas.VerdictBatch{Stream: "EMBED_0", Verdicts: r.out.Verdicts[max(0, len(r.out.Verdicts)-20):], Amendments: r.out.Amendments})
			}
		}
		for i, v := range slices.Concat(r.out.Verdicts, r.out.Amendments) {
			first, _ := slices.BinarySearch(s.Times, v.Start.UnixNano())
			hit := slices.ContainsFunc(edited, func(at int) bool { return first <= at && at < first+v.Samples })
			near := slices.ContainsFunc(edited, func(at int) bool { return first-r.device.Window <= at && at < first+v.Samples+r.device.Window })
			if v.Outcome == schemas.Forged && !near || v.Outcome == schemas.Authentic && hit {
				t.Errorf("seed %d: samples %d to %d are %s (look-back: %v): %s", seed, first, first+v.Samples, v.Outcome, i >= len(r.out.Verdicts), v.Reason)
			}
		}
		if kinds := r.fired(); slices.Contains(kinds, schemas.AlarmCut) || len(edited) > 0 != slices.Contains(kinds, schemas.AlarmForged) {
			t.Errorf("seed %d: %d edits raise %v", seed, len(edited), kinds)
		}
		if n := r.samples(schemas.Authentic); n < s.Len()/3 {
			t.Errorf("seed %d: only %d of %d samples are authentic", seed, n, s.Len())
		}
	}
}
