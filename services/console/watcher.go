package console

import (
	"cmp"
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/internal/gateway/journal"
	"github.com/sigmark/sigmark/internal/gateway/plans"
	"github.com/sigmark/sigmark/internal/platform/bus"
	"github.com/sigmark/sigmark/internal/platform/service"
	"github.com/sigmark/sigmark/schemas"
)

const (
	// attention is how long after the last request the verdicts are still followed.
	attention = 5 * time.Second
	// wakeVerdicts bounds the old verdicts that are read when somebody looks again,
	// unless the fleet has more than half as many channels.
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
	draft   *picture // what has been read of them so far
}

func newWatcher(env *service.Env) *watcher { return &watcher{env: env, wake: make(chan struct{}, 1)} }

// now returns the broker's time, which is that of all verdicts and alarms.
func (w *watcher) now() time.Time { return time.Now().Add(time.Duration(w.ahead.Load())) }

// look calls see with the picture. That is not ready if it cannot be had within wakeWait.
func (w *watcher) look(ctx context.Context, see func(*picture, time.Time)) {
	asked := time.Now()
	w.asked.Store(&asked)
	for late := false; ; {
		w.mu.Lock()
		if w.picture != nil || late {
			defer w.mu.Unlock()
			f, now := w.env.Fleet.Current(), w.now()
			if w.picture == nil && w.draft == nil {
				w.draft = newPicture(f, now)
			}
			p := cmp.Or(w.picture, w.draft)
			p.update(f, now)
			see(p, now)
			return
		}
		w.mu.Unlock()
		select {
		case w.wake <- struct{}{}:
		default:
		}
		late = time.Since(asked) > wakeWait || !bus.Sleep(ctx, 20*time.Millisecond)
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
		w.change(func() { w.picture, w.draft = nil, nil })
		w.following.Store(false)
	}
}

func (w *watcher) change(do func()) {
	w.mu.Lock()
	defer w.mu.Unlock()
	do()
}

// follow builds a picture, and keeps it current while it is wanted. After a
// fault the old one stays on show, and ages.
func (w *watcher) follow(ctx context.Context) error {
	f := w.env.Fleet.Current()
	lastPlan, err := w.setClock(ctx)
	if err != nil {
		return err
	}
	p := newPicture(f, w.now())
	w.change(func() { w.draft = p })
	// A partition whose verifier is down has no recent batch.
	for partition := range f.Partitions {
		last, found, err := w.env.Bus.Last(ctx, bus.Verdicts, schemas.VerifySubject(partition))
		if err != nil {
			return err
		}
		if batch, err := schemas.ParseVerdictBatch(last.Data); found && err == nil {
			w.change(func() { p.addBatch(&batch) })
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
	var heardAgain time.Time // when to ask the checkpoints, if that is still to do
	for clockSet, heardKnown := time.Now(), false; w.wanted(); {
		w.change(func() { p.update(w.env.Fleet.Current(), w.now()) })
		morePlans, planErr := absorb(ctx, w, planned, join, p.addPlan)
		more, err := absorb(ctx, w, verdicts, parse, func(batch schemas.VerdictBatch) { p.addBatch(&batch) })
		if err == nil && time.Since(clockSet) > time.Minute {
			clockSet = time.Now()
			_, err = w.setClock(ctx)
		}
		if err := errors.Join(planErr, err); err != nil {
			return err
		}
		if !more && !morePlans {
			if !heardKnown && time.Now().After(heardAgain) {
				heardKnown, heardAgain = w.readUnheard(ctx, p), time.Now().Add(time.Minute)
			}
			w.change(func() { w.picture, w.draft, p.ready = p, nil, true })
			bus.Sleep(ctx, watchPace)
		}
	}
	return nil
}

// readUnheard asks the checkpoints which of the devices without a verdict have
// never had one. That is dear, but once is enough: the verdicts tell the rest.
// If it fails, their tiles still say "No data".
func (w *watcher) readUnheard(ctx context.Context, p *picture) (ok bool) {
	ctx, cancel := context.WithTimeout(ctx, answerTime)
	defer cancel()
	var asked *tiles
	var unseen map[int][]int
	w.change(func() { asked, unseen = p.tiles, p.unseen() })
	ok = true
	for partition, places := range unseen {
		view, err := journal.Look(ctx, w.env.Bus, partition)
		if ok = ok && err == nil; err != nil {
			continue
		}
		w.change(func() {
			for _, was := range places {
				id := asked.fleet.Devices[was].ID
				if i, known := p.placeNear(id, was); known && !view.Heard(id) {
					p.setUnheard(i)
				}
			}
		})
	}
	return ok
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
	perSecond, channels := 1.0, 0
	for _, d := range f.Active() {
		longest = max(longest, d.WindowDuration()+d.ReportEvery)
		perSecond += float64(len(d.Channels)) / d.WindowDuration().Seconds()
		channels += len(d.Channels)
	}
	// Quick devices can spare the time that sensors who send in bursts may take.
	slack := min(f.Verifier.Lateness, max(time.Second, seconds(wakeVerdicts/10/perSecond)))
	return min(longest+slack, seconds(float64(max(wakeVerdicts, 2*channels))/perSecond))
}

func seconds(s float64) time.Duration { return time.Duration(s * float64(time.Second)) }
