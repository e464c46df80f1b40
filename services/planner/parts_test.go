package planner

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"testing"
	"time"

	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/internal/gateway/plans"
	"github.com/sigmark/sigmark/internal/platform/bus"
	"github.com/sigmark/sigmark/internal/testkit/testbed"
	"github.com/sigmark/sigmark/schemas"
)

// largeFleet has ids that take two messages.
func largeFleet() *fleet.Fleet {
	f := halfFleet(20_000)
	f.Planner.MaxBlind = 3
	for i := range f.Devices {
		f.Devices[i].ID = fmt.Sprintf("%x", sha256.Sum256([]byte(f.Devices[i].ID)))
	}
	return &f
}

// started returns a planner for f that has read the stream, and that the test moves on.
func (r rig) started(f *fleet.Fleet) *planner {
	r.t.Helper()
	p := newPlanner(r.Env(bus.Planner))
	_, err := p.recover(r.t.Context())
	r.must(err)
	r.must(p.configure(f))
	_, err = p.catchUp(r.t.Context())
	r.must(err)
	return p
}

func TestPlannersTakeOverBetweenParts(t *testing.T) {
	r, f, now := newRig(t, halfFleet(2)), largeFleet(), time.Now()
	// One planner is killed after the first part of the first plan.
	killed := r.started(f)
	var plan schemas.Plan
	plan.Epoch, plan.From, plan.Until = f.EpochAt(now)
	drawn, err := killed.draw(&plan, now)
	r.must(err)
	parts, err := killed.writer.Messages(plan, drawn.packed, plans.Tail{Read: &killed.joiner})
	r.must(err)
	r.send(bus.Gateway, schemas.PlanSubject, parts[0])

	// Two take turns, and one of them is restarted from its state.
	planners := [2]*planner{r.started(f), r.started(f)}
	if !planners[0].unfinished {
		t.Fatal("the plan is not seen to lack parts")
	}
	const epochs = 9
	for turn := range epochs {
		p := planners[turn%2]
		if turn > 0 {
			if err := p.publish(t.Context(), now); !bus.Fenced(err) {
				t.Fatalf("a planner that has not read the last plan publishes: %v", err)
			}
		}
		_, err := p.catchUp(t.Context())
		r.must(err)
		r.must(p.publish(t.Context(), now))
		if turn == 4 {
			p.snapshot()(t.Context())
			planners[0] = r.started(f)
		}
	}

	stored := testbed.Stored(t, r.operator, bus.Plans, "")
	if want := 1 + len(parts) + epochs - 1; len(stored) != want {
		t.Errorf("%d messages, want %d: the ids are needed once", len(stored), want)
	}
	var joiner plans.Joiner
	next, blind := plan.From, make([]int, len(killed.devices))
	for i, msg := range stored {
		whole, err := joiner.Add(msg)
		if (err != nil) != (i == 1) {
			t.Errorf("message %d: %v", i, err)
		}
		if whole == nil {
			continue
		}
		if !whole.From.Equal(next) || whole.CountChecked(f) != len(blind)/2 {
			t.Fatalf("a plan from %v checks %d, and one from %v is due", whole.From, whole.CountChecked(f), next)
		}
		next = whole.Until
		for d, checked := range whole.Drawn(killed.devices) {
			if blind[d]++; checked {
				blind[d] = 0
			} else if blind[d] >= f.Planner.MaxBlind {
				t.Fatalf("device %d goes unchecked in %d plans", d, blind[d])
			}
		}
	}
	if !next.Equal(plan.From.Add(epochs * epoch)) {
		t.Errorf("the plans end at %v", next)
	}
}

func TestAPlanThatLacksPartsIsWaitedForAndThenReplaced(t *testing.T) {
	r := newRig(t, halfFleet(2))
	_, from, until := r.Fleet.Current().EpochAt(time.Now())
	r.send(bus.Gateway, schemas.PlanSubject, fmt.Appendf(nil, `{"version":2,"from":%q,"until":%q,"part":0,"parts":2,"size":2}`,
		from.Format(time.RFC3339Nano), until.Format(time.RFC3339Nano)))
	r.Start(bus.Planner, Run)
	var stored []bus.Message
	testbed.Eventually(t, "a whole plan", func() bool {
		stored = testbed.Stored(t, r.operator, bus.Plans, "")
		return len(stored) > 1
	})
	if _, err := schemas.ParsePlan(stored[1].Data); err != nil || stored[1].Time.Sub(stored[0].Time) < partGrace {
		t.Errorf("it is followed after %v: %v", stored[1].Time.Sub(stored[0].Time), err)
	}
}

func TestABudgetOfOneIsDrawnOnceAndStillLearns(t *testing.T) {
	r, f := newRig(t, halfFleet(2)), halfFleet(8)
	f.Devices[0].Revoked, f.Planner.Budget.Share = origin, 1
	p := r.started(checked(t, f))
	p.evidence = newEvidence(origin, nil)
	for i, outcome := range []schemas.Outcome{schemas.Authentic, schemas.Authentic, schemas.Forged} {
		p.evidence.add(p.fleet, verdicts("dev-0003", outcome, 1, at(float64(i))), at(float64(i)))
		r.must(p.learn(at(float64(i + 1))))
		r.must(p.publish(t.Context(), at(float64(i))))
	}
	if p.everyone == nil {
		t.Error("every plan is drawn anew")
	}
	f.Planner.Budget.Share = 0.6
	r.must(p.configure(checked(t, f)))
	r.must(p.publish(t.Context(), at(3)))
	all := r.plans()
	if last := all[3]; len(all[2].Devices) != 7 || all[2].Spent < 0.999 || len(last.Devices) != 4 || last.Coverage["dev-0003"] < 0.9 {
		t.Errorf("the plans end with %+v", all[2:])
	}
}

// BenchmarkEpoch times all that a planner does for one epoch of a second, but for
// parsing verdicts: 10,000 come in each, one of them forged, and the state is stored as often as in service.
func BenchmarkEpoch(b *testing.B) {
	for _, size := range []int{100_000, 1_000_000} {
		for _, budget := range []float64{1, 0.5} {
			b.Run(fmt.Sprintf("devices=%d/budget=%v", size, budget), func(b *testing.B) {
				config := testbed.Fleet(size)
				config.Planner.Budget.Share = budget
				for i := range config.Devices {
					config.Devices[i].Rate = float64(100 + i%16*50)
				}
				f, p := checked(b, config), newPlanner(testbed.New(b, halfFleet(2)).Env(bus.Planner))
				_, err := p.recover(b.Context())
				err, now := errors.Join(err, p.configure(f)), time.Now()
				batch := verdicts("", schemas.Authentic, 10_000, now)
				batch.Verdicts[0].Outcome = schemas.Forged
				b.ReportAllocs()
				for n := 0; err == nil && b.Loop(); n++ {
					for i := range batch.Verdicts {
						batch.Verdicts[i].Device, batch.Verdicts[i].Received = f.Devices[(n*len(batch.Verdicts)+i)%size].ID, now
					}
					p.evidence.add(f, batch, now)
					now = now.Add(time.Second)
					_, err = p.catchUp(b.Context())
					if err = errors.Join(err, p.learn(now), p.publish(b.Context(), now)); n%int(saveEvery(f).Seconds()) == 0 {
						p.snapshot()(b.Context())
					}
				}
				if err != nil {
					b.Fatal(err)
				}
				stream, err := p.Bus.Open(b.Context(), bus.Plans)
				if err != nil {
					b.Fatal(err)
				}
				b.ReportMetric(float64(stream.CachedInfo().State.Bytes)/float64(b.N), "stored-B/op")
			})
		}
	}
}
