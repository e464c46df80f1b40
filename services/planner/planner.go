// Package planner is the service that publishes each epoch's plan, and learns
// from the verdicts.
//
// The stream of plans is the only record of what was planned. Each message is
// published on the condition that no other came since the planner last looked,
// so any number of planners may run, and be killed, at any time.
package planner

import (
	"context"
	"sync"
	"time"

	"github.com/sigmark/sigmark/game"
	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/internal/gateway/plans"
	"github.com/sigmark/sigmark/internal/platform/bus"
	"github.com/sigmark/sigmark/internal/platform/service"
	"github.com/sigmark/sigmark/schemas"
)

const (
	// After a crash, the plans and verdicts since the state was stored are read
	// again: so many messages at most, and so much more than [saveEvery].
	rereadPlans = 256
	rereadTime  = 10 * time.Second
	// clockSlack is the step back of the broker's clock that is simply waited out.
	clockSlack = 2 * time.Second
	// partGrace is how long a plan's next part is waited for, before its planner counts as gone.
	partGrace = 500 * time.Millisecond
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
	writer  *plans.Writer
	// everyone is the last draw, if a budget of 1 lets it stand for the next ones.
	everyone *draw

	first, seq uint64    // of the stream's first message, and of the last that was read
	until      time.Time // when the last plan ends
	made       time.Time // when the last message was stored
	leading    bool      // that message ends a plan of this planner's
	unfinished bool      // it is a part, and not the last
	joiner     plans.Joiner
	joined     uint64 // the last message that joiner has had

	saved    time.Time
	savedSeq uint64
	saving   chan struct{} // holds a token while the state is being written
}

func newPlanner(env *service.Env) *planner {
	return &planner{Env: env, metrics: newMetrics(env.Metrics), saving: make(chan struct{}, 1)}
}

// Run plans until ctx ends.
func Run(ctx context.Context, env *service.Env) error {
	p := newPlanner(env)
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
	last, cancel := context.WithTimeout(context.WithoutCancel(ctx), saveEvery(p.Fleet.Current())/5)
	defer cancel()
	p.saving <- struct{}{} // a write that is under way has ended with ctx
	p.snapshot()(last)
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
		if p.seq != p.savedSeq && time.Since(p.saved) > saveEvery(p.fleet) {
			began := time.Now()
			p.saveBehind(ctx)
			wait = max(1, wait-time.Since(began))
		}
		return min(wait, time.Second), nil
	}
	if p.unfinished && now.Sub(p.made) < partGrace {
		return partGrace / 10, nil // two planners that cut each other short would never finish a plan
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
	if f != p.fleet {
		p.writer = plans.NewWriter(devices)
	}
	p.fleet, p.devices, p.everyone = f, devices, nil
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

// learn hands the game every epoch that ended by the given time.
func (p *planner) learn(by time.Time) error {
	for _, outcomes := range p.evidence.close(p.fleet, by, p.Drill && readsTruth(p.fleet)) {
		if err := p.game.Observe(outcomes); err != nil {
			return err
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
