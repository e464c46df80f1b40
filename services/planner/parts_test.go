package planner

import (
	"crypto/sha256"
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
	env := r.Env(bus.Planner)
	p := &planner{Env: env, metrics: newMetrics(nil)}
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
	parts, err := killed.writer.Messages(plan, drawn.Checked, drawn.Coverage, plans.Tail{Read: &killed.joiner})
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
			p.save(t.Context())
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
