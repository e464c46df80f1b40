package console

import (
	"fmt"
	"slices"
	"time"

	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/internal/gateway/plans"
	"github.com/sigmark/sigmark/internal/gateway/status"
	"github.com/sigmark/sigmark/schemas"
)

const (
	keptPlans = 4
	// stalled is how long a partition may go without a batch. An idle one sends one every second.
	stalled = 5 * time.Second
)

// progress is a partition's latest batch.
type progress struct {
	time   time.Time
	totals schemas.Counts
	load   schemas.Load
}

// picture is the present as verdicts and plans show it. It does no I/O.
type picture struct {
	*tiles
	searches   map[string]*paced[[]int32]
	ready      bool // it has caught up with the verdicts
	partitions []progress
	plans      []*plans.Plan
}

func newPicture(f *fleet.Fleet, now time.Time) *picture {
	p := &picture{partitions: make([]progress, f.Partitions)}
	p.update(f, now)
	return p
}

// update moves on to the present fleet and time.
func (p *picture) update(f *fleet.Fleet, now time.Time) {
	if p.tiles == nil || f != p.fleet {
		p.tiles, p.searches = newTiles(f, now, p.tiles), map[string]*paced[[]int32]{}
	}
	p.age(now)
}

func (p *picture) addPlan(plan *plans.Plan) {
	if plan == nil {
		return
	}
	p.plans = append(p.plans[max(0, len(p.plans)+1-keptPlans):], plan)
}

func (p *picture) addBatch(batch *schemas.VerdictBatch) {
	if i := batch.Partition; i >= 0 && i < len(p.partitions) && !batch.Time.Before(p.partitions[i].time) {
		p.partitions[i] = progress{batch.Time, batch.Totals, batch.Load}
	}
	for i := range batch.Verdicts {
		p.add(&batch.Verdicts[i])
	}
}

// currentPlan returns the plan in force, or nil. The next may be read a moment
// after it has begun, so the last stands in for that long.
func (p *picture) currentPlan(now time.Time) *plans.Plan {
	for _, plan := range slices.Backward(p.plans) {
		if !now.Before(plan.From) && now.Before(plan.Until.Add(time.Second)) {
			return plan
		}
	}
	return nil
}

// problems says in what ways the gateway is not doing its work.
func (p *picture) problems(now time.Time) []string {
	if !p.ready {
		return []string{"The verdicts have not been read yet."}
	}
	problems, down, behind := []string{}, 0, 0
	for _, partition := range p.partitions {
		if partition.load.Behind {
			behind++
		} else if now.Sub(partition.time) > stalled {
			down++
		}
	}
	if down > 0 {
		problems = append(problems, fmt.Sprintf("No verifier is judging %d of %d partitions. An attack there raises no alarm until one is back.", down, len(p.partitions)))
	}
	if behind > 0 {
		problems = append(problems, fmt.Sprintf("The verifier is behind on %d of %d partitions, so alarms come late.", behind, len(p.partitions)))
	}
	if p.currentPlan(now) == nil && len(p.fleet.Active()) > 0 {
		problems = append(problems, "There is no valid plan, so every window is checked. Is the planner running?")
	}
	return problems
}

func (p *picture) pace(now time.Time) status.Pace {
	if !p.ready {
		return status.Pace{}
	}
	pace := status.Pace{Partitions: len(p.partitions)}
	for _, partition := range p.partitions {
		if partition.load.Behind || now.Sub(partition.time) > stalled {
			pace.Behind++
		}
	}
	return pace
}
