package releaser

import (
	"context"
	"time"

	"github.com/sigmark/sigmark/internal/gateway/plans"
	"github.com/sigmark/sigmark/internal/platform/bus"
	"github.com/sigmark/sigmark/internal/platform/service"
)

// clockSlack is the step back of the broker's clock that is simply waited out.
const clockSlack = 2 * time.Second

// gate holds one stream's messages back while they are a secret.
type gate struct {
	env   *service.Env
	plans bool // the messages are plans
	// prompt lets messages pass at once while every device is checked, as they then give nothing away.
	prompt bool
	// open is the end of the last epoch waited for. Messages stored from since until then may pass.
	since, open time.Time
}

// wait returns once the broker's clock, which is the one that picks the plan,
// has passed the end of the message's epoch.
func (g *gate) wait(ctx context.Context, msg bus.Message) error {
	if g.plans {
		if plan, err := plans.Parse(msg.Data); err == nil {
			return g.waitUntil(ctx, msg.Time, plan.Until)
		}
	}
	if msg.Time.Before(g.open) && msg.Time.After(g.since.Add(-clockSlack)) {
		return nil
	}
	// Its windows arrived before it was written, so their epochs end no later than its own.
	end, all, err := g.epochEnd(ctx, msg.Time)
	if err == nil && (!all || !g.prompt) {
		err = g.waitUntil(ctx, msg.Time, end)
	}
	if err == nil {
		g.since, g.open = msg.Time, end
	}
	return err
}

// epochEnd asks the plans first: after the epoch length has changed, the plan
// in force still has the old one. all reports that the epoch's budget covers the whole fleet.
func (g *gate) epochEnd(ctx context.Context, at time.Time) (end time.Time, all bool, err error) {
	f := g.env.Fleet.Current()
	_, _, end = f.EpochAt(at)
	all = f.Planner.Budget.Share >= 1
	plan, found, err := plans.InForce(ctx, g.env.Bus, at)
	if found {
		end, all = plan.Until, plan.Budget >= 1
	}
	return end, all, err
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
