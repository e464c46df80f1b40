package planner

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/sigmark/sigmark/game"
	"github.com/sigmark/sigmark/internal/gateway/plans"
	"github.com/sigmark/sigmark/internal/platform/bus"
	"github.com/sigmark/sigmark/schemas"
)

// catchUp follows the plans that this planner has not seen, and returns the
// broker's time, by which plans apply.
func (p *planner) catchUp(ctx context.Context) (time.Time, error) {
	stream, err := p.Bus.Open(ctx, bus.Plans)
	if err != nil {
		return time.Time{}, err
	}
	info := stream.CachedInfo()
	end := info.State.LastSeq
	p.first = info.State.FirstSeq
	if end < p.joined || info.State.Msgs == 0 { // the broker has lost plans
		p.joiner, p.joined = plans.Joiner{}, 0
	}
	if end == p.joined && !p.until.IsZero() || info.State.Msgs == 0 {
		p.seq = end
		return info.TimeStamp, nil
	}
	// The last plan is read even if the state includes it, for its end and budget.
	known := p.seq
	if known > end {
		known = 0
	}
	from := max(min(known+1, end), end-min(end, rereadPlans)+1, p.first)
	if from != p.joined+1 {
		if from, err = plans.Start(ctx, p.Bus, from); err != nil {
			return time.Time{}, err
		}
		p.joiner = plans.Joiner{}
	}
	for seq := max(from, p.first); seq <= end; seq++ {
		msg, found, err := p.Bus.Get(ctx, bus.Plans, seq)
		if err != nil {
			return time.Time{}, err
		}
		if p.seq, p.joined, p.leading = max(seq, known), seq, false; found {
			if err := p.read(msg, seq > known); err != nil {
				return time.Time{}, err
			}
		}
	}
	if ahead := p.until.Sub(info.TimeStamp); ahead > 2*p.fleet.Planner.Epoch && !p.made.After(info.TimeStamp) {
		p.Log.Warn("the last plan ends far ahead, and the next can only follow it: the epoch was shortened", "ahead", ahead)
	}
	return info.TimeStamp, nil
}

// read takes a stored message into account. Only a fresh plan moves the game on.
func (p *planner) read(msg bus.Message, fresh bool) error {
	if msg.Time.Before(p.made.Add(-clockSlack)) {
		p.until = time.Time{} // its planner started again after a step of the clock
	}
	summary, err := plans.Parse(msg.Data)
	if p.made, p.unfinished = msg.Time, !summary.Last(); err != nil {
		// A later release may have written it, for this epoch or the next.
		p.Log.Error("skipping a stored plan", "seq", msg.Seq, "err", err)
		_, _, until := p.fleet.EpochAt(msg.Time.Add(p.fleet.Planner.Epoch))
		p.until = latest(p.until, until)
		return nil
	}
	if p.until = latest(p.until, summary.From); summary.Last() {
		p.follow(summary.Plan)
	}
	plan, err := p.joiner.AddParsed(summary, msg)
	if err != nil && fresh && !errors.Is(err, plans.ErrNoRoster) {
		p.Log.Warn("a stored plan does not count", "seq", msg.Seq, "err", err)
	}
	if plan == nil || !fresh || len(p.devices) == 0 {
		return nil
	}
	if p.everyone != nil && !plan.SkipsNone() {
		p.everyone = nil
	}
	if p.everyone != nil {
		return nil
	}
	return p.game.Replay(plan.Drawn(p.devices))
}

// follow takes up the end and the budget of a plan that is stored whole.
func (p *planner) follow(plan schemas.Plan) {
	p.until = latest(p.until, plan.Until)
	p.auto.follow(plan)
	p.metrics.show(plan)
}

func (p *planner) publish(ctx context.Context, now time.Time) error {
	plan := schemas.Plan{Strategy: p.fleet.Planner.Strategy.String()}
	plan.Epoch, plan.From, plan.Until = p.fleet.EpochAt(latest(now, p.until))
	plan.From = latest(plan.From, p.until) // plans never overlap, even as the epoch's length changes
	drawn, err := p.draw(&plan, now)
	if err != nil {
		return err
	}
	messages, err := p.writer.Messages(plan, drawn.packed, plans.Tail{Read: &p.joiner, First: p.first, Last: p.seq})
	if err != nil {
		return err
	}
	if p.unfinished {
		p.Log.Warn("the last plan lacks parts, so it is drawn again; until then its epoch is checked in full", "seq", p.seq)
	}
	seq := p.seq
	for _, data := range messages {
		if seq, err = p.Bus.Publish(ctx, bus.Gateway, &nats.Msg{Subject: schemas.PlanSubject, Data: data}, jetstream.WithExpectLastSequence(seq)); err != nil {
			return err // catchUp finds what was stored
		}
	}
	if p.writer.InParts() {
		for i, data := range messages {
			_, _ = p.joiner.Add(bus.Message{Data: data, Seq: p.seq + 1 + uint64(i)}) // it only counts towards the next ids
		}
	}
	p.metrics.plans.Inc()
	if plan.Overdue > 0 {
		p.Log.Warn("devices stay unchecked past max_blind until the budget has caught up with them", "devices", plan.Overdue)
	}
	p.seq, p.joined, p.made, p.leading, p.unfinished = seq, seq, now, true, false
	if p.follow(plan); len(p.devices) == 0 || p.everyone != nil {
		return nil
	}
	if plan.Budget == 1 && !slices.Contains(drawn.Checked, false) && slices.Min(drawn.Coverage) > 1-1e-6 {
		p.everyone = &draw{game.Plan{Cost: drawn.Cost, WorstCase: drawn.WorstCase, Optimum: drawn.Optimum}, drawn.packed}
	}
	return p.game.Replay(drawn.Checked)
}

type draw struct {
	game.Plan
	packed plans.Draw
}

// draw draws the next set, and fills in what the plan says of it.
func (p *planner) draw(plan *schemas.Plan, now time.Time) (drawn draw, err error) {
	if len(p.devices) == 0 {
		return draw{packed: p.writer.Pack(nil, nil)}, nil
	}
	if load := p.evidence.takeLoad(); p.fleet.Planner.Budget.Auto {
		p.auto.adjust(load, now, lagLimit(p.fleet))
		if p.auto.share != p.game.Config().Budget {
			if err := p.configure(p.fleet); err != nil {
				return draw{}, err
			}
		}
	}
	if p.everyone != nil {
		drawn = *p.everyone
	} else {
		if drawn.Plan, err = p.game.Draw(); err != nil {
			return draw{}, err
		}
		drawn.packed = p.writer.Pack(drawn.Checked, drawn.Coverage)
	}
	config := p.game.Config()
	plan.Budget, plan.Taps, plan.MaxBlind = config.Budget, config.Taps, config.MaxBlind
	plan.Spent, plan.Overdue = min(drawn.Cost, config.Budget), drawn.Overdue // the sum's last digit may round up
	plan.WorstCaseLoss, plan.OptimumLoss = drawn.WorstCase, drawn.Optimum
	return drawn, nil
}
