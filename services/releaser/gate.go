package releaser

import (
	"context"
	"time"

	"github.com/sigmark/sigmark/internal/gateway/plans"
	"github.com/sigmark/sigmark/internal/platform/bus"
	"github.com/sigmark/sigmark/internal/platform/service"
	"github.com/sigmark/sigmark/schemas"
)

// clockSlack is the step back of the broker's clock that is simply waited out.
const clockSlack = 2 * time.Second

// gate holds one stream's messages back while they are a secret.
type gate struct {
	env   *service.Env
	plans bool // the messages are plans
	// open is the end of the last epoch waited for. Messages stored from since until then may pass.
	since, open time.Time
}

// wait returns once the broker's clock, which is the one that picks the plan,
// has passed the end of the message's epoch.
func (g *gate) wait(ctx context.Context, msg bus.Message) error {
	if g.plans {
		if plan, err := schemas.ParsePlan(msg.Data); err == nil {
			return g.waitUntil(ctx, msg.Time, plan.Until)
		}
	}
	if msg.Time.Before(g.open) && msg.Time.After(g.since.Add(-clockSlack)) {
		return nil
	}
	// Its windows arrived before it was written, so their epochs end no later than its own.
	end, err := g.epochEnd(ctx, msg.Time)
	if err == nil {
		err = g.waitUntil(ctx, msg.Time, end)
	}
	if err == nil {
		g.since, g.open = msg.Time, end
	}
	return err
}

// epochEnd asks the plans first: after the epoch length has changed, the plan
// in force still has the old one.
func (g *gate) epochEnd(ctx context.Context, at time.Time) (time.Time, error) {
	_, _, end := g.env.Fleet.Current().EpochAt(at)
	plan, found, err := plans.InForce(ctx, g.env.Bus, at)
	if found {
		end = plan.Until
	}
	return end, err
}

// waitUntil gives up if the clock has stepped back since the message was stored: its plan no longer applies.
func (g *gate) waitUntil(ctx context.Context, stored, due time.Time) error {
	for {
		stream, err := g.env.Bus.Open(ctx, bus.Plans)
		if err != nil {
			return err
		}
		now := stream.CachedInfo().TimeStamp
		left := due.Sub(now)
		if left <= 0 || stored.Sub(now) > clockSlack {
			return nil
		}
		bus.Sleep(ctx, min(left, time.Second))
	}
}
