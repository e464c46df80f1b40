// Package watcher is the service that reads bare devices' marked messages from
// the user's own MQTT brokers, and hands their samples to the verifier. It holds
// no key, and is trusted no more than the path that it reads.
package watcher

import (
	"context"
	"sync"
	"time"

	"github.com/sigmark/sigmark/internal/bare/relay"
	"github.com/sigmark/sigmark/internal/bare/watch"
	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/internal/platform/bus"
	"github.com/sigmark/sigmark/internal/platform/mqtt"
	"github.com/sigmark/sigmark/internal/platform/report"
	"github.com/sigmark/sigmark/internal/platform/service"
)

const tick = 50 * time.Millisecond

// Run watches until ctx ends.
func Run(ctx context.Context, env *service.Env) error {
	unlock, err := env.Dir.Lock(bus.Watcher)
	if err != nil {
		return err
	}
	defer unlock()
	// The tally outlives the relays, so that their last word is reported.
	tally := report.NewTally(string(bus.Watcher), env.Log)
	var reporting sync.WaitGroup
	lasting, stopReporting := context.WithCancel(context.WithoutCancel(ctx))
	reporting.Go(func() { tally.Run(lasting, env.Bus) })
	defer reporting.Wait()
	defer stopReporting()

	var relays relay.Set
	defer relays.Wait()
	var current *fleet.Fleet
	for ok, ready := true, false; ok; ok = bus.Sleep(ctx, tick) {
		if f := env.Fleet.Current(); f != current {
			current = f
			relays.Update(ctx, jobs(env, f, tally))
		}
		ready = ready || relays.Tried()
		env.SetReady(ready)
	}
	return nil
}

func jobs(env *service.Env, f *fleet.Fleet, tally *report.Tally) (jobs []relay.Job) {
	for _, d := range f.Active() {
		if d.Bare == nil || d.Bare.Watch.IsZero() {
			continue
		}
		jobs = append(jobs, relay.Job{Config: d, Relay: relay.Relay{
			Device: d.ID, Tally: tally, Spool: relay.SpoolFile(env.Dir, bus.Watcher, d.ID),
			From: mqtt.At(d.Bare.Watch, env.Dir.Secrets(bus.Watcher)),
			Sink: relay.GatewaySink{Client: env.Bus, Partition: f.Partition(d.ID)},
			NewStage: func(emit func([]byte)) (relay.Stage, error) {
				return watch.New(d, emit, func(kind report.Kind, count int, cause error) { tally.Add(d.ID, kind, count, cause) })
			},
		}})
	}
	return jobs
}
