package verifier

import (
	"context"
	"errors"

	"github.com/sigmark/sigmark/internal/gateway/plans"
	"github.com/sigmark/sigmark/internal/platform/bus"
)

// followPlans keeps r.plans up to date. It calls caughtUp whenever all that are stored have been read.
func (r *replica) followPlans(ctx context.Context, caughtUp func()) {
	var from uint64
	bus.Retry(ctx, r.env.Log, func() error {
		stream, err := r.env.Bus.Open(ctx, bus.Plans)
		if err == nil {
			from, err = plans.Start(ctx, r.env.Bus, max(stream.CachedInfo().State.LastSeq, plans.Kept)-plans.Kept+1)
		}
		return err
	})
	var joiner plans.Joiner
	var usable bool // a plan has been
	_ = r.env.Bus.Follow(ctx, bus.Plans, bus.Selection{FromSeq: from}, func(batch []bus.Message) error {
		for _, msg := range batch {
			plan, err := joiner.Add(msg)
			// The oldest plans in the stream may have outlived the list of their devices.
			if err != nil && (usable || msg.Pending == 0 || !errors.Is(err, plans.ErrNoRoster)) {
				r.env.Log.Error("a plan is refused, so its epoch is checked in full unless another covers it", "seq", msg.Seq, "err", err)
			}
			if plan != nil {
				usable = true
				r.plans.AddJoined(plan, msg.Time)
			}
		}
		if len(batch) == 0 || batch[len(batch)-1].Pending == 0 {
			caughtUp()
		}
		return nil
	})
}
