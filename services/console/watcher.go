package console

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/internal/gateway/plans"
	"github.com/sigmark/sigmark/internal/platform/bus"
	"github.com/sigmark/sigmark/internal/platform/service"
	"github.com/sigmark/sigmark/schemas"
)

const (
	// attention is how long after the last request the verdicts are still followed.
	attention = 5 * time.Second
	// wakeVerdicts bounds the old verdicts that are read when somebody looks again.
	wakeVerdicts = 100_000
	wakeWait     = 2 * time.Second
	watchPace    = 250 * time.Millisecond
)

// watcher follows verdicts and plans, but only while somebody looks.
type watcher struct {
	env       *service.Env
	wake      chan struct{}
	asked     atomic.Pointer[time.Time]
	following atomic.Bool
	ahead     atomic.Int64 // the broker's clock less ours

	mu      sync.Mutex
	picture *picture // nil while nobody looks, or the verdicts are not yet read
}

func newWatcher(env *service.Env) *watcher { return &watcher{env: env, wake: make(chan struct{}, 1)} }

// now returns the broker's time, which is that of all verdicts and alarms.
func (w *watcher) now() time.Time { return time.Now().Add(time.Duration(w.ahead.Load())) }

// look calls see with the picture. That is empty if it cannot be had within wakeWait.
func (w *watcher) look(ctx context.Context, see func(*picture)) {
	asked := time.Now()
	w.asked.Store(&asked)
	for {
		w.mu.Lock()
		if p := w.picture; p != nil {
			defer w.mu.Unlock()
			see(p)
			return
		}
		w.mu.Unlock()
		select {
		case w.wake <- struct{}{}:
		default:
		}
		if time.Since(asked) > wakeWait || !bus.Sleep(ctx, 20*time.Millisecond) {
			see(newPicture(0))
			return
		}
	}
}

func (w *watcher) wanted() bool { return time.Since(*w.asked.Load()) < attention }

func (w *watcher) run(ctx context.Context) error {
	for {
		select {
		case <-ctx.Done():
			return nil
		case <-w.wake:
		}
		w.following.Store(true)
		bus.Retry(ctx, w.env.Log, func() error {
			if !w.wanted() {
				return nil
			}
			return w.follow(ctx)
		})
		w.show(nil)
		w.following.Store(false)
	}
}

func (w *watcher) show(p *picture) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.picture = p
}

// follow builds a picture, and keeps it current while it is wanted. After a
// fault the old one stays on show, and ages.
func (w *watcher) follow(ctx context.Context) error {
	f := w.env.Fleet.Current()
	p := newPicture(f.Partitions)
	lastPlan, err := w.setClock(ctx)
	if err != nil {
		return err
	}
	// A partition whose verifier is down has no recent batch.
	for partition := range f.Partitions {
		last, found, err := w.env.Bus.Last(ctx, bus.Verdicts, schemas.VerifySubject(partition))
		if err != nil {
			return err
		}
		if batch, err := schemas.ParseVerdictBatch(last.Data); found && err == nil {
			p.addBatch(f, &batch)
		}
	}
	verdicts := w.env.Bus.NewReader(bus.Verdicts, bus.Selection{FromTime: w.now().Add(-reachBack(f))})
	defer verdicts.Close()
	firstPlan, err := plans.Start(ctx, w.env.Bus, max(lastPlan, keptPlans)-keptPlans+1)
	if err != nil {
		return err
	}
	planned := w.env.Bus.NewReader(bus.Plans, bus.Selection{FromSeq: firstPlan})
	defer planned.Close()
	var joiner plans.Joiner
	join := func(msg bus.Message) (*plans.Plan, error) {
		plan, _ := joiner.Add(msg) // the page tells of a missing plan
		return plan, nil
	}
	parse := func(msg bus.Message) (schemas.VerdictBatch, error) { return schemas.ParseVerdictBatch(msg.Data) }
	for clockSet := time.Now(); w.wanted(); {
		f = w.env.Fleet.Current()
		morePlans, planErr := absorb(ctx, w, planned, join, p.addPlan)
		more, err := absorb(ctx, w, verdicts, parse, func(batch schemas.VerdictBatch) { p.addBatch(f, &batch) })
		if err == nil && time.Since(clockSet) > time.Minute {
			clockSet = time.Now()
			_, err = w.setClock(ctx)
		}
		if err := errors.Join(planErr, err); err != nil {
			return err
		}
		if !more && !morePlans {
			w.show(p)
			bus.Sleep(ctx, watchPace)
		}
	}
	return nil
}

// absorb adds the waiting messages to the picture, and reports whether more wait. It skips what it cannot parse.
func absorb[T any](ctx context.Context, w *watcher, reader *bus.Reader, parse func(bus.Message) (T, error), add func(T)) (more bool, err error) {
	batch, err := reader.Next(ctx, 0)
	for _, msg := range batch {
		if value, err := parse(msg); err == nil {
			w.mu.Lock()
			add(value)
			w.mu.Unlock()
		}
		more = msg.Pending > 0
	}
	return more, errors.Join(err, ctx.Err())
}

// setClock reads the broker's clock, and on the way the sequence of the last plan.
func (w *watcher) setClock(ctx context.Context) (lastPlan uint64, err error) {
	stream, err := w.env.Bus.Open(ctx, bus.Plans)
	if err != nil {
		return 0, err
	}
	w.ahead.Store(int64(time.Until(stream.CachedInfo().TimeStamp)))
	return stream.CachedInfo().State.LastSeq, nil
}

// reachBack returns how far back the verdicts must be read to meet each device.
func reachBack(f *fleet.Fleet) time.Duration {
	var longest time.Duration
	perSecond := 1.0
	for _, d := range f.Active() {
		longest = max(longest, d.WindowDuration()+d.ReportEvery)
		perSecond += float64(len(d.Channels)) / d.WindowDuration().Seconds()
	}
	// Quick devices can spare the time that sensors who send in bursts may take.
	slack := min(f.Verifier.Lateness, max(time.Second, seconds(wakeVerdicts/10/perSecond)))
	return min(longest+slack, seconds(wakeVerdicts/perSecond))
}

func seconds(s float64) time.Duration { return time.Duration(s * float64(time.Second)) }
