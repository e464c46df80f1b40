package console

import (
	"fmt"
	"iter"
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
	// leastDoubt is how long a device is shown as suspect after a bad window.
	leastDoubt = 2 * time.Second
)

// state is what a device's tile shows. The page has the same letters.
type state byte

const (
	stateAuthentic state = 'a' // its latest window was checked, and passed
	stateUnchecked state = 'u' // its latest window was not checked
	stateNoData    state = 'n' // no recent verdict
	stateSuspect   state = '?' // a late or malformed incident, or a bad window that has opened none
	stateSilent    state = 's'
	stateAttacked  state = '!' // a forged, replayed or cut incident
)

// alarmedStates returns the worst state that an open incident gives each device.
func alarmedStates(open iter.Seq[schemas.AlarmData]) map[string]state {
	rising := []state{stateSuspect, stateSilent, stateAttacked}
	states := map[string]state{}
	for data := range open {
		s := stateSuspect
		switch data.Kind {
		case schemas.AlarmTest:
			continue
		case schemas.AlarmForged, schemas.AlarmReplayed, schemas.AlarmCut:
			s = stateAttacked
		case schemas.AlarmSilent:
			s = stateSilent
		}
		if slices.Index(rising, s) > slices.Index(rising, states[data.Device]) {
			states[data.Device] = s
		}
	}
	return states
}

// sighting holds when a device's latest window of each sort was received.
type sighting struct {
	authentic, unchecked, bad time.Time
	modelVersion              uint32 // of the authentic one
	// searching has a bit for each channel of a bare device whose windows the verifier has not found.
	searching uint64
}

// progress is a partition's latest batch.
type progress struct {
	time   time.Time
	totals schemas.Counts
	load   schemas.Load
}

// picture is the present as verdicts and plans show it. It does no I/O.
type picture struct {
	devices    map[string]*sighting // enrolled ones only
	partitions []progress
	plans      []*plans.Plan
}

func newPicture(partitions int) *picture {
	return &picture{devices: map[string]*sighting{}, partitions: make([]progress, partitions)}
}

func (p *picture) addPlan(plan *plans.Plan) {
	if plan == nil {
		return
	}
	p.plans = append(p.plans[max(0, len(p.plans)+1-keptPlans):], plan)
}

func (p *picture) addBatch(f *fleet.Fleet, batch *schemas.VerdictBatch) {
	if i := batch.Partition; i >= 0 && i < len(p.partitions) && !batch.Time.Before(p.partitions[i].time) {
		p.partitions[i] = progress{batch.Time, batch.Totals, batch.Load}
	}
	for i := range batch.Verdicts {
		v := &batch.Verdicts[i]
		seen := p.devices[v.Device]
		if seen == nil {
			if f.Device(v.Device) == nil {
				continue
			}
			seen = &sighting{}
			p.devices[v.Device] = seen
		}
		switch channel := uint64(1) << v.Channel; {
		case v.From.Seq == 0, v.Outcome == schemas.Duplicate, v.Outcome == schemas.Replayed, !isChannel(f.Device(v.Device), v.Channel):
		case v.Outcome == schemas.Authentic, v.Outcome == schemas.Unchecked && v.Reason == "":
			seen.searching &^= channel
		default:
			seen.searching |= channel
		}
		switch v.Outcome {
		case schemas.Authentic:
			seen.authentic, seen.modelVersion = later(seen.authentic, v.Received), v.ModelVersion
		case schemas.Unchecked:
			seen.unchecked = later(seen.unchecked, v.Received)
		case schemas.Duplicate: // says nothing new
		default:
			seen.bad = later(seen.bad, v.Received)
		}
	}
}

func isChannel(d *fleet.Device, channel uint16) bool {
	return d != nil && int(channel) < len(d.Channels)
}

func later(a, b time.Time) time.Time {
	if a.After(b) {
		return a
	}
	return b
}

// stateOf returns the state of a device that has no open incident.
func (p *picture) stateOf(f *fleet.Fleet, d *fleet.Device, now time.Time) state {
	seen := p.devices[d.ID]
	if seen == nil {
		return stateNoData
	}
	switch last := later(seen.bad, later(seen.authentic, seen.unchecked)); {
	case now.Sub(last) > d.WindowDuration()+d.Allowance(f.Verifier):
		return stateNoData
	case last.Sub(seen.bad) < max(leastDoubt, d.WindowDuration()):
		return stateSuspect
	case seen.authentic.After(seen.unchecked):
		return stateAuthentic
	default:
		return stateUnchecked
	}
}

// The remarks on a device. The page can be searched for them.
const (
	remarkUnheard   = "not yet heard from"
	remarkInStep    = "in step"
	remarkOutOfStep = "out of step"
)

// remarkOn says what a device's state does not. unheard may be out of date.
func (p *picture) remarkOn(f *fleet.Fleet, d *fleet.Device, now time.Time, unheard bool) string {
	switch seen := p.devices[d.ID]; {
	case seen == nil && unheard:
		return remarkUnheard
	case d.Bare == nil || p.stateOf(f, d, now) == stateNoData:
		return ""
	case seen.searching != 0:
		return remarkOutOfStep
	default:
		return remarkInStep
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
func (p *picture) problems(f *fleet.Fleet, now time.Time) []string {
	if len(p.partitions) == 0 {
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
	if p.currentPlan(now) == nil && len(f.Active()) > 0 {
		problems = append(problems, "There is no valid plan, so every window is checked. Is the planner running?")
	}
	return problems
}

func (p *picture) pace(now time.Time) status.Pace {
	pace := status.Pace{Partitions: len(p.partitions)}
	for _, partition := range p.partitions {
		if partition.load.Behind || now.Sub(partition.time) > stalled {
			pace.Behind++
		}
	}
	return pace
}
