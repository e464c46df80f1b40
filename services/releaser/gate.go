package releaser

import (
	"context"
	"time"

	"github.com/sigmark/sigmark/internal/platform/bus"
	"github.com/sigmark/sigmark/internal/platform/service"
	"github.com/sigmark/sigmark/schemas"
)

// livePlans bounds the search for the plan in force. The planner is at most two plans ahead.
const livePlans = 8

// gate holds one stream's messages back while they are a secret.
type gate struct {
	env   *service.Env
	plans bool // the messages are plans
	// open is the end of the last epoch waited for. Messages stored before it may pass.
	open time.Time
}

// wait returns once the broker's clock, which is the one that picks the plan,
// has passed the end of the message's epoch.
func (g *gate) wait(ctx context.Context, msg bus.Message) error {
	if g.plans {
		if plan, err := schemas.ParsePlan(msg.Data); err == nil {
			return g.waitUntil(ctx, plan.Until)
		}
	}
	if msg.Time.Before(g.open) {
		return nil
	}
	// Its windows arrived before it was written, so their epochs end no later than its own.
	end, err := g.epochEnd(ctx, msg.Time)
	if err == nil {
		err = g.waitUntil(ctx, end)
	}
	if err == nil {
		g.open = end
	}
	return err
}

// epochEnd asks the plans first: after the epoch length has changed, the plan
// in force still has the old one.
func (g *gate) epochEnd(ctx context.Context, at time.Time) (time.Time, error) {
	_, _, end := g.env.Fleet.Current().EpochAt(at)
	msg, found, err := g.env.Bus.Last(ctx, bus.Plans, schemas.PlanSubject)
	for i := 0; found && i < livePlans; i++ {
		if plan, err := schemas.ParsePlan(msg.Data); err == nil && !at.Before(plan.From) {
			if at.Before(plan.Until) {
				end = plan.Until
			}
			break
		}
		msg, found, err = g.env.Bus.Get(ctx, bus.Plans, msg.Seq-1)
	}
	return end, err
}

func (g *gate) waitUntil(ctx context.Context, due time.Time) error {
	for {
		stream, err := g.env.Bus.Open(ctx, bus.Plans)
		if err != nil {
			return err
		}
		left := due.Sub(stream.CachedInfo().TimeStamp)
		if left <= 0 {
			return nil
		}
		bus.Sleep(ctx, left)
	}
}
