package verifier

import (
	"context"

	"github.com/sigmark/sigmark/internal/gateway/plans"
	"github.com/sigmark/sigmark/internal/platform/bus"
	"github.com/sigmark/sigmark/schemas"
)

// followPlans keeps r.plans up to date. It calls caughtUp whenever all that are stored have been read.
func (r *replica) followPlans(ctx context.Context, caughtUp func()) {
	var from uint64
	bus.Retry(ctx, r.env.Log, func() error {
		stream, err := r.env.Bus.Open(ctx, bus.Plans)
		if err == nil {
			from = max(stream.CachedInfo().State.LastSeq, plans.Kept) - plans.Kept + 1
		}
		return err
	})
	_ = r.env.Bus.Follow(ctx, bus.Plans, bus.Selection{FromSeq: from}, func(batch []bus.Message) error {
		for _, msg := range batch {
			if parsed, err := schemas.ParsePlan(msg.Data); err != nil {
				r.env.Log.Error("a plan is refused, so its epoch is checked in full", "seq", msg.Seq, "err", err)
			} else {
				r.plans.Add(parsed, msg.Time)
			}
		}
		if len(batch) == 0 || batch[len(batch)-1].Pending == 0 {
			caughtUp()
		}
		return nil
	})
}
