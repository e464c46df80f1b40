// Package trainer retrains the lstm models from the archive of authentic windows,
// and promotes a candidate that does better than the current model on later
// windows. It reads nothing else, and holds no device's key.
package trainer

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/internal/gateway/modelstore"
	"github.com/sigmark/sigmark/internal/platform/bus"
	"github.com/sigmark/sigmark/internal/platform/service"
)

// firstWait is how soon a class without a history is first tried. While it has
// too little data the wait doubles, up to the schedule's period.
const firstWait = time.Minute

// Run trains each class on the fleet's schedule, until ctx ends.
func Run(ctx context.Context, env *service.Env) error {
	store, err := modelstore.NewSigningStore(env)
	if err != nil {
		return err
	}
	m, err := newMetrics(env.Metrics)
	if err != nil {
		return err
	}
	var following sync.WaitGroup
	defer following.Wait()
	following.Go(func() { m.follow(ctx, env, store) })

	plan := schedule{}
	if bus.Retry(ctx, env.Log, func() error { return plan.resume(ctx, store) }) {
		env.SetReady(true)
	}
	var f *fleet.Fleet
	var classes []string
	for bus.Sleep(ctx, 250*time.Millisecond) {
		if now := env.Fleet.Current(); now != f {
			f, classes = now, classNames(now)
		}
		due := plan.due(classes, f.Trainer.Every, time.Now())
		if len(due) == 0 {
			continue
		}
		err := Train(ctx, env, Request{Classes: due, scheduled: true}, func(o Outcome) {
			m.outcomes.WithLabelValues(string(o.Result)).Inc()
			plan.tried(o.Class, o.Result == Promoted || o.Result == Rejected, time.Now())
			logOutcome(env, o)
		})
		if err != nil && !errors.Is(err, context.Canceled) {
			env.Log.Warn("training was cut short", "err", err)
			bus.Sleep(ctx, min(f.Trainer.Every, firstWait))
		}
	}
	return nil
}

func logOutcome(env *service.Env, o Outcome) {
	switch o.Result {
	case Promoted, Rejected:
		env.Log.Info(string(o.Result)+" a candidate", "class", o.Class, "current", o.Current, "because", o.Decided,
			"ber", o.Score.BER.LSTM, "rival_ber", o.RivalScore.BER.LSTM, "failed", o.Score.Failed, "rival_failed", o.RivalScore.Failed)
	case Failed:
		env.Log.Warn("could not train", "class", o.Class, "err", o.Reason)
	case Waiting:
		env.Log.Debug("not training yet", "class", o.Class, "reason", o.Reason)
	}
}

// schedule holds when each class was last tried.
type schedule map[string]attempt

type attempt struct {
	at   time.Time
	wait time.Duration // 0 for the whole period
}

// resume takes the times from the stored histories, so that a restart neither hastens nor puts off a training.
func (s schedule) resume(ctx context.Context, store *modelstore.Store) error {
	classes, err := store.Classes(ctx)
	for _, c := range classes {
		if n := len(c.Events); n > 0 {
			s[c.Name] = attempt{at: c.Events[n-1].Time}
		}
	}
	return err
}

func (s schedule) due(classes []string, every time.Duration, now time.Time) (due []string) {
	for _, name := range classes {
		last, ok := s[name]
		if !ok {
			last = attempt{now, firstWait}
			s[name] = last
		}
		if last.wait == 0 || last.wait > every {
			last.wait = every
		}
		if every > 0 && now.Sub(last.at) >= last.wait {
			due = append(due, name)
		}
	}
	return due
}

func (s schedule) tried(class string, trained bool, now time.Time) {
	const longest = 24 * time.Hour
	if trained {
		s[class] = attempt{at: now}
	} else {
		s[class] = attempt{now, min(2*s[class].wait, longest)}
	}
}
