// Package verifier is the service that judges every window, raises alarms and
// fills the archive. Replicas share the partitions and take over from each other.
package verifier

import (
	"context"
	"crypto/rand"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/sigmark/sigmark/internal/bare/shelf"
	"github.com/sigmark/sigmark/internal/gateway/archive"
	"github.com/sigmark/sigmark/internal/gateway/evidence"
	"github.com/sigmark/sigmark/internal/gateway/modelstore"
	"github.com/sigmark/sigmark/internal/gateway/plans"
	"github.com/sigmark/sigmark/internal/platform/bus"
	"github.com/sigmark/sigmark/internal/platform/service"
	"github.com/sigmark/sigmark/watermark"
)

// replica is what the workers of one verifier share.
type replica struct {
	env     *service.Env
	name    string
	master  watermark.MasterKey
	plans   plans.Recent
	models  *modelstore.Follower
	shelf   *shelf.Shelf
	metrics *metrics
}

// Run judges this replica's share of the partitions until ctx ends.
func Run(ctx context.Context, env *service.Env) error {
	master, err := env.Dir.MasterKey()
	if err != nil {
		return err
	}
	r := &replica{env: env, name: strings.ToLower(rand.Text()[:8]), master: master, metrics: newMetrics(env.Metrics)}
	r.shelf = shelf.Logged(env.Dir, env.Log)
	if r.models, err = modelstore.NewFollower(env); err != nil {
		return err
	}
	var running sync.WaitGroup
	defer running.Wait()
	running.Go(func() { r.models.Run(ctx) })
	running.Go(func() { evidence.Keep(ctx, env.Bus, env.Fleet.Current, env.Log) })
	running.Go(func() { archive.RecordLayouts(ctx, env) })
	loaded := make(chan struct{})
	running.Go(func() { r.followPlans(ctx, sync.OnceFunc(func() { close(loaded) })) })
	select {
	case <-ctx.Done():
	case <-loaded:
		r.share(ctx)
	}
	return nil
}

// lease is a running worker.
type lease struct {
	stop    func()
	working atomic.Bool
}

// share keeps a worker running for each partition that falls to this replica.
func (r *replica) share(ctx context.Context) {
	members := newMembers(r.name, r.env)
	defer members.leave()
	leases := make([]*lease, r.env.Fleet.Current().Partitions)
	defer func() {
		for _, l := range leases {
			if l != nil {
				l.stop()
			}
		}
	}()
	for ok := true; ok; ok = bus.Sleep(ctx, 100*time.Millisecond) {
		rank, count, settled := members.place(time.Now())
		ready := settled
		for p, l := range leases {
			switch mine := p%count == rank; {
			case mine && l == nil && settled:
				leases[p], ready = r.start(ctx, p), false
			case !mine && l != nil:
				l.stop()
				leases[p] = nil
			case l != nil:
				ready = ready && l.working.Load()
			}
		}
		r.env.SetReady(ready)
	}
}

func (r *replica) start(ctx context.Context, partition int) *lease {
	ctx, cancel := context.WithCancel(ctx)
	var running sync.WaitGroup
	l := &lease{stop: func() {
		cancel()
		running.Wait()
		r.metrics.release(partition)
	}}
	log := r.env.Log.With("partition", partition)
	log.Debug("taking the partition")
	running.Go(func() {
		for ctx.Err() == nil {
			var w *worker
			if !bus.Retry(ctx, log, func() (err error) {
				if w, err = r.newWorker(ctx, partition, log); err == nil {
					err = w.first(ctx)
				}
				return err
			}) {
				return
			}
			l.working.Store(true)
			err := w.work(ctx)
			l.working.Store(false)
			switch {
			case ctx.Err() != nil:
			case bus.Fenced(err):
				// Give the replicas time to agree on who is alive.
				log.Info("another replica has written the partition")
				bus.Sleep(ctx, heartbeat)
			default:
				log.Warn("resuming from the last commit after a fault", "err", err)
			}
		}
	})
	return l
}
