// Package planner is the service that publishes each epoch's plan, and learns
// from the verdicts.
//
// The stream of plans is the only record of what was planned. A plan is
// published on the condition that no other came since the planner last looked,
// so any number of planners may run, and be killed, at any time.
package planner

import (
	"context"
	"encoding/json"
	"math"
	"sync"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/sigmark/sigmark/game"
	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/internal/platform/bus"
	"github.com/sigmark/sigmark/internal/platform/service"
	"github.com/sigmark/sigmark/schemas"
)

const (
	// saveEvery is how often the state is stored. After a crash, the plans and
	// verdicts since then are read again, as far as the next two bounds allow.
	saveEvery   = 5 * time.Second
	rereadPlans = 256
	rereadTime  = 3 * saveEvery
	// clockSlack is the step back of the broker's clock that is simply waited out.
	clockSlack = 2 * time.Second
)

type planner struct {
	*service.Env
	metrics  *metrics
	evidence *evidence
	auto     autoBudget

	fleet   *fleet.Fleet
	devices []game.Device
	game    *game.Planner // nil until the fleet has had a device
	stored  []byte        // the state that game starts from

	seq     uint64    // of the last plan
	until   time.Time // when that plan ends
	made    time.Time // when it was stored
	leading bool      // that plan is this planner's

	saved    time.Time
	savedSeq uint64
}

// Run plans until ctx ends.
func Run(ctx context.Context, env *service.Env) error {
	p := &planner{Env: env, metrics: newMetrics(env.Metrics)}
	var from time.Time
	if !bus.Retry(ctx, env.Log, func() (err error) { from, err = p.recover(ctx); return err }) {
		return nil
	}
	var readers sync.WaitGroup
	defer readers.Wait()
	readers.Go(func() { p.followVerdicts(ctx, from) })
	if env.Drill {
		readers.Go(func() { p.followTruth(ctx) })
	}

	for wait := time.Duration(0); bus.Sleep(ctx, wait); {
		bus.Retry(ctx, env.Log, func() (err error) {
			wait, err = p.step(ctx)
			env.SetReady(err == nil && (wait > 0 || env.Ready()))
			return err
		})
	}
	env.SetReady(false)
	last, cancel := context.WithTimeout(context.WithoutCancel(ctx), time.Second)
	defer cancel()
	p.save(last)
	return nil
}

// step does what is due, and returns how long there is nothing to do.
func (p *planner) step(ctx context.Context) (time.Duration, error) {
	if f := p.Fleet.Current(); f != p.fleet {
		if err := p.configure(f); err != nil {
			return 0, err
		}
	}
	now, err := p.catchUp(ctx)
	if err != nil {
		return 0, err
	}
	if p.made.Sub(now) > clockSlack {
		// The plans for the time that comes round again have expired once, and are no secret.
		p.Log.Warn("the broker's clock has stepped back, and planning starts again from its new time", "step", p.made.Sub(now).Round(time.Second))
		p.until, p.made = now, now
		p.evidence.stepBack(now)
	}
	// The quarter of an epoch lets the verdicts of the one before arrive.
	epoch := p.fleet.Planner.Epoch
	if err := p.learn(now.Add(-epoch / 4)); err != nil {
		return 0, err
	}
	if wait := p.until.Add(-epoch * 3 / 4).Sub(now); wait > 0 {
		if p.seq != p.savedSeq && time.Since(p.saved) > saveEvery {
			began := time.Now()
			p.save(ctx)
			wait = max(1, wait-time.Since(began))
		}
		return min(wait, time.Second), nil
	}
	if err := p.publish(ctx, now); !bus.Fenced(err) {
		return 0, err
	}
	return time.Millisecond, nil // another planner came first
}

// configure sets up the game for a fleet.
func (p *planner) configure(f *fleet.Fleet) error {
	config, devices := f.Game()
	if len(devices) > 0 {
		if f.Planner.Budget.Auto {
			config.Budget = p.auto.affordable(config, devices)
		}
		if err := p.update(config, devices); err != nil {
			return err
		}
	}
	p.fleet, p.devices = f, devices
	return nil
}

func (p *planner) update(config game.Config, devices []game.Device) (err error) {
	if p.game != nil {
		return p.game.Update(config, devices)
	}
	if p.game, err = game.New(config, devices, nil); err != nil || p.stored == nil {
		return err
	}
	if err := p.game.Restore(p.stored); err != nil {
		p.Log.Error("starting without what was learned before", "err", err)
	}
	p.stored = nil
	return nil
}

// catchUp follows the plans that this planner has not seen, and returns the
// broker's time, by which plans apply.
func (p *planner) catchUp(ctx context.Context) (time.Time, error) {
	stream, err := p.Bus.Open(ctx, bus.Plans)
	if err != nil {
		return time.Time{}, err
	}
	info := stream.CachedInfo()
	end := info.State.LastSeq
	if end == p.seq && !p.until.IsZero() || info.State.Msgs == 0 {
		p.seq = end
		return info.TimeStamp, nil
	}
	// The last plan is read even if the state includes it, for its end and budget.
	known := p.seq
	if known > end { // the broker has lost plans
		known = 0
	}
	for seq := max(min(known+1, end), end-min(end, rereadPlans)+1); seq <= end; seq++ {
		msg, found, err := p.Bus.Get(ctx, bus.Plans, seq)
		if err != nil {
			return time.Time{}, err
		}
		if p.seq, p.leading = seq, false; !found {
			continue
		}
		if msg.Time.Before(p.made.Add(-clockSlack)) {
			p.until = time.Time{} // its planner started again after a step of the clock
		}
		p.made = msg.Time
		plan, err := schemas.ParsePlan(msg.Data)
		if err != nil {
			// A later release may have written it, for this epoch or the next.
			p.Log.Error("skipping a stored plan", "seq", seq, "err", err)
			_, _, until := p.fleet.EpochAt(msg.Time.Add(p.fleet.Planner.Epoch))
			p.until = latest(p.until, until)
			continue
		}
		if err := p.follow(plan, seq > known); err != nil {
			return time.Time{}, err
		}
	}
	if ahead := p.until.Sub(info.TimeStamp); ahead > 2*p.fleet.Planner.Epoch && !p.made.After(info.TimeStamp) {
		p.Log.Warn("the last plan ends far ahead, and the next can only follow it: the epoch was shortened", "ahead", ahead)
	}
	return info.TimeStamp, nil
}

// follow takes a stored plan into account. Only a fresh one moves the game on.
func (p *planner) follow(plan schemas.Plan, fresh bool) error {
	if plan.Until.After(p.until) {
		p.until = plan.Until
	}
	p.auto.follow(plan)
	p.metrics.show(plan)
	if !fresh || len(p.devices) == 0 {
		return nil
	}
	planned := make(map[string]bool, len(plan.Devices))
	for _, id := range plan.Devices {
		planned[id] = true
	}
	checked := make([]bool, len(p.devices))
	for i, d := range p.devices {
		checked[i] = planned[d.ID]
	}
	return p.game.Replay(checked)
}

// learn hands the game every epoch that ended by the given time.
func (p *planner) learn(by time.Time) error {
	for _, outcomes := range p.evidence.close(p.fleet, by, p.Drill && readsTruth(p.fleet)) {
		if err := p.game.Observe(outcomes); err != nil {
			return err
		}
	}
	return nil
}

func (p *planner) publish(ctx context.Context, now time.Time) error {
	plan := schemas.Plan{Version: schemas.PlanVersion, Strategy: p.fleet.Planner.Strategy.String(), Devices: []string{}}
	plan.Epoch, plan.From, plan.Until = p.fleet.EpochAt(latest(now, p.until))
	plan.From = latest(plan.From, p.until) // plans never overlap, even as the epoch's length changes
	if len(p.devices) > 0 {
		if err := p.draw(&plan, now); err != nil {
			return err
		}
	}
	data, err := json.Marshal(plan)
	if err != nil {
		return err
	}
	seq, err := p.Bus.Publish(ctx, bus.Gateway, &nats.Msg{Subject: schemas.PlanSubject, Data: data}, jetstream.WithExpectLastSequence(p.seq))
	if err != nil {
		return err // if the plan was stored after all, catchUp finds it
	}
	p.metrics.plans.Inc()
	if plan.Overdue > 0 {
		p.Log.Warn("devices stay unchecked past max_blind until the budget has caught up with them", "devices", plan.Overdue)
	}
	p.seq, p.made, p.leading = seq, now, true
	return p.follow(plan, true)
}

func (p *planner) draw(plan *schemas.Plan, now time.Time) error {
	if load := p.evidence.takeLoad(); p.fleet.Planner.Budget.Auto {
		p.auto.adjust(load, now, lagLimit(p.fleet))
		if p.auto.share != p.game.Config().Budget {
			if err := p.configure(p.fleet); err != nil {
				return err
			}
		}
	}
	drawn, err := p.game.Draw()
	if err != nil {
		return err
	}
	config := p.game.Config()
	plan.Budget, plan.Taps, plan.MaxBlind = config.Budget, config.Taps, config.MaxBlind
	plan.Spent, plan.Overdue = min(drawn.Cost, config.Budget), drawn.Overdue // the sum's last digit may round up
	plan.WorstCaseLoss, plan.OptimumLoss = drawn.WorstCase, drawn.Optimum
	plan.Coverage = make(map[string]float64, len(p.devices))
	for i, d := range p.devices {
		// Four decimals keep the largest fleet's plan within one message.
		if plan.Coverage[d.ID] = math.Round(drawn.Coverage[i]*1e4) / 1e4; drawn.Checked[i] {
			plan.Devices = append(plan.Devices, d.ID)
		}
	}
	return nil
}

func (p *planner) followVerdicts(ctx context.Context, from time.Time) {
	var complained time.Time
	// Follow fails only if its handler does.
	_ = p.Bus.Follow(ctx, bus.Verdicts, bus.Selection{FromTime: from}, func(batch []bus.Message) error {
		f := p.Fleet.Current()
		for _, msg := range batch {
			verdicts, err := schemas.ParseVerdictBatch(msg.Data)
			if err == nil {
				p.evidence.add(f, verdicts, msg.Time)
			} else if time.Since(complained) > 10*time.Second {
				p.Log.Error("skipping verdicts", "seq", msg.Seq, "err", err)
				complained = time.Now()
			}
		}
		return nil
	})
}

func latest(a, b time.Time) time.Time {
	if b.After(a) {
		return b
	}
	return a
}
