package judge_test

import (
	"flag"
	"fmt"
	"math"
	"slices"
	"testing"

	"github.com/sigmark/sigmark/internal/file/recording"
	"github.com/sigmark/sigmark/internal/scheme/calibrate"
	"github.com/sigmark/sigmark/internal/scheme/training"
	"github.com/sigmark/sigmark/internal/testkit/realdata"
	"github.com/sigmark/sigmark/schemas"
	"github.com/sigmark/sigmark/watermark"
)

var (
	bareTrials = flag.Int("bare-trials", 0, "measure bare lstm streams on the real recordings, with so many trials of each kind")
	bareSteps  = flag.Int("bare-steps", 0, "the batches of their models' training; 0 for the default")
)

// spread sums up counts of windows.
func spread(windows []float64) string {
	slices.Sort(windows)
	finite, _ := slices.BinarySearch(windows, math.Inf(1))
	if finite == 0 {
		return "never"
	}
	return fmt.Sprintf("%d of %d, median %g, most %g", finite, len(windows), windows[finite/2], windows[finite-1])
}

// TestBareRunsOnRealRecordings prints the figures of the manual. It trains on a recording's first half, and plays the second.
func TestBareRunsOnRealRecordings(t *testing.T) {
	if *bareTrials == 0 {
		t.Skip("make eval-bare-lstm runs it")
	}
	for _, rec := range realdata.Recordings()[:3] {
		for _, impulses := range []float64{0, 0.03} {
			t.Run(fmt.Sprint(rec.Name, "/impulses=", impulses), func(t *testing.T) {
				all := realdata.Signal(t, rec.Name)
				seen := all[:len(all)/2]
				params, err := calibrate.Recommend(recording.Channel{Samples: seen}, rec.Rate, watermark.LSTM, 100)
				if err != nil {
					t.Fatal(err)
				}
				s := site{signal: all[len(seen):], rate: rec.Rate, beta: params.Beta, path: training.Path{Impulses: impulses}}
				if impulses > 0 {
					model, _, err := training.Train(t.Context(), training.Signal{seen}, training.Options{Params: params, Path: s.path, Steps: *bareSteps, Seed: 1})
					if err != nil {
						t.Fatal(err)
					}
					s = s.with(t, model)
				}
				measureRuns(t, s, *bareTrials)
			})
		}
	}
}

func measureRuns(t *testing.T, s site, trials int) {
	seed := uint64(0)
	each := func(n int, trial func(*runsRig) float64) (results []float64) {
		for range n {
			seed++
			results = append(results, trial(newRunsRig(t, seed, s, nil)))
		}
		return results
	}
	incidents := 0
	joins := each(trials, func(r *runsRig) float64 {
		defer func() { incidents += len(r.accused()) }()
		return r.join(60)
	})
	t.Logf("in step: %s; %d incidents", spread(joins), incidents)
	if late := joins[len(joins)*99/100]; late > 30 {
		t.Errorf("one join in 100 takes %g windows", late)
	}

	incidents = 0
	each(trials/2, func(r *runsRig) float64 {
		r.restartMarker()
		incidents += len(r.accused())
		return 0
	})
	t.Logf("restarts of the marker: %d incidents in %d", incidents, trials/2)

	each(1, func(r *runsRig) float64 {
		r.batch = 400
		r.carry(r.run(0, 100*100*trials, 1))
		r.stop()
		lost, opened := 0, 0
		for _, v := range r.out.Verdicts {
			if v.Outcome != schemas.Authentic && v.Reason != "" {
				lost++
			}
		}
		for _, a := range r.out.Alarms {
			if a.Data.State == schemas.Firing && a.Data.Kind != schemas.AlarmSilent {
				opened++
			}
		}
		t.Logf("%d windows: %d failed, %d out of step, %d archived, %d incidents %v", r.sent/100, r.samples(schemas.Forged)/100, lost, len(r.out.Trusted), opened, r.accused())
		return 0
	})
	// A lone forgery in step is the easiest, as the windows around it keep the place.
	forged, passed := 0, 0
	each(trials/2, func(r *runsRig) float64 {
		const first, every = 2000, 2300
		r.batch = 400
		s, other := r.run(0, first+10*every, 1), r.foreign(first+10*every)
		for at := first; at < s.Len(); at += every {
			copy(s.Values[at:at+100], other.Values[at:])
			forged++
		}
		r.carry(s)
		for _, v := range r.out.Verdicts {
			if at, _ := slices.BinarySearch(s.Times, v.Start.UnixNano()); v.Outcome == schemas.Authentic && at >= first && (at-first)%every == 0 {
				passed++
			}
		}
		return 0
	})
	t.Logf("lone injected windows: %d of %d pass", passed, forged)
	for _, c := range tamperings() {
		t.Logf("%s: %s", c.name, spread(each(trials/5, func(r *runsRig) float64 { return r.suffer(c) })))
	}
}
