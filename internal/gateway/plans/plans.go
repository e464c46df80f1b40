// Package plans writes and reads the stream of plans, and says which plan is in
// force and whom it has checked.
//
// A small fleet's plan is one [schemas.Plan]. A large fleet's is a bit for each
// device of a roster, in one [schemas.PlanPart] or more, and the roster's ids
// come only with some of the plans.
package plans

import (
	"context"
	"encoding/binary"
	"regexp"
	"time"

	"github.com/sigmark/sigmark/game"
	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/internal/platform/bus"
	"github.com/sigmark/sigmark/schemas"
)

const (
	// live bounds the search for the plan in force. The planner is at most two plans ahead.
	live = 8
	// certain is a coverage of 1 in a plan's parts.
	certain = 10_000
)

// Summary is what one message says of its plan. A plan in parts leaves Devices and Coverage empty.
type Summary struct {
	schemas.Plan
	part *schemas.PlanPart // nil if the message is a whole schemas.Plan
}

var startsAsPart = regexp.MustCompile(`^\s*\{\s*"version"\s*:\s*2\s*,`)

// Parse decodes any message of the stream.
func Parse(data []byte) (Summary, error) {
	if !startsAsPart.Match(data[:min(len(data), 64)]) {
		plan, err := schemas.ParsePlan(data)
		return Summary{Plan: plan}, err
	}
	p, err := schemas.ParsePlanPart(data)
	if err != nil {
		return Summary{}, err
	}
	return Summary{part: &p, Plan: schemas.Plan{
		Version: p.Version, Epoch: p.Epoch, From: p.From, Until: p.Until, Strategy: p.Strategy, Budget: p.Budget, Spent: p.Spent,
		WorstCaseLoss: p.WorstCaseLoss, OptimumLoss: p.OptimumLoss, Taps: p.Taps, MaxBlind: p.MaxBlind, Overdue: p.Overdue,
	}}, nil
}

// Last reports whether the message ends its plan. Each part is stored on the
// condition that it follows the one before, so the others are then stored too.
func (s Summary) Last() bool { return s.part == nil || s.part.Part == s.part.Parts-1 }

// SkipsNone reports that the plan checks every device that it knows.
func (s Summary) SkipsNone() bool {
	if s.part != nil {
		return s.part.Skipped == 0
	}
	return len(s.Devices) == len(s.Coverage)
}

// CountChecked returns how many active devices are checked. In the epoch in
// which a large fleet loses devices, it may count too few.
func (s Summary) CountChecked(f *fleet.Fleet) int {
	if s.part != nil {
		return max(0, len(f.Active())-s.part.Skipped)
	}
	return len(Checked(s.Plan, f))
}

// InForce returns the plan for a time of the broker's that is about now. The
// newest plan is usually that of the next epoch. With none, or only some parts
// of one, every window is checked.
func InForce(ctx context.Context, client *bus.Client, at time.Time) (plan Summary, found bool, err error) {
	msg, found, err := client.Last(ctx, bus.Plans, schemas.PlanSubject)
	for i := 0; found && i < live; i++ {
		plan, refused := Parse(msg.Data)
		if refused == nil && plan.Last() && !at.Before(plan.From) {
			if at.Before(plan.Until) {
				return plan, true, nil
			}
			break
		}
		first := msg.Seq
		if plan.part != nil {
			first -= min(uint64(plan.part.Part), first-1)
		}
		msg, found, err = client.Get(ctx, bus.Plans, first-1)
	}
	return Summary{}, false, err
}

// Start returns the sequence from which a new [Joiner] must read to make sense
// of the messages from seq on.
func Start(ctx context.Context, client *bus.Client, seq uint64) (uint64, error) {
	msg, found, err := client.Get(ctx, bus.Plans, seq)
	if err != nil || !found {
		return seq, err
	}
	if plan, refused := Parse(msg.Data); refused == nil && plan.part != nil {
		seq -= min(plan.part.Back, seq-1)
	}
	return seq, nil
}

// Checked returns the active devices that are checked under a plan of one
// message: those that it picks, and those that it does not know.
func Checked(plan schemas.Plan, f *fleet.Fleet) []string {
	var checked []string
	r := newRule(plan)
	for _, d := range f.Active() {
		if r.checks(d.ID) {
			checked = append(checked, d.ID)
		}
	}
	return checked
}

// Plan is a whole plan, of either form. It is safe for concurrent use.
type Plan struct {
	Summary
	// These are for a plan in parts. With no device skipped, there is no set.
	roster  *roster
	set     bits
	chances []byte // still compressed: few readers want them
}

// Drawn says which of the devices are in the plan's set.
func (p *Plan) Drawn(devices []game.Device) []bool {
	drawn := make([]bool, len(devices))
	if p.part == nil {
		inSet := make(map[string]bool, len(p.Devices))
		for _, id := range p.Devices {
			inSet[id] = true
		}
		for i, d := range devices {
			drawn[i] = inSet[d.ID]
		}
		return drawn
	}
	for i, d := range devices {
		if drawn[i] = p.set == nil; !drawn[i] {
			at, known := p.roster.index().findNear(d.ID, i)
			drawn[i] = known && p.set.has(at)
		}
	}
	return drawn
}

// Chances returns a look-up of each device's coverage, or nil if the plan gives none.
func (p *Plan) Chances() func(device string) (coverage float64, known bool) {
	if p.part == nil {
		if len(p.Coverage) == 0 {
			return nil
		}
		return func(device string) (float64, bool) {
			coverage, known := p.Coverage[device]
			return coverage, known
		}
	}
	chances, err := inflateExactly(p.chances, 2*p.part.Size)
	if err != nil {
		return nil
	}
	return func(device string) (float64, bool) {
		at, known := p.roster.index().find(device)
		if !known {
			return 0, false
		}
		return float64(binary.LittleEndian.Uint16(chances[2*at:])) / certain, true
	}
}
