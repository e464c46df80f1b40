// Package embedder is the service that marks the samples of simple sensors, and
// of simulated ones. Protection starts here.
package embedder

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/internal/fleet/fleetdir"
	"github.com/sigmark/sigmark/internal/gateway/modelstore"
	"github.com/sigmark/sigmark/internal/platform/bus"
	"github.com/sigmark/sigmark/internal/platform/report"
	"github.com/sigmark/sigmark/internal/platform/service"
)

const tick = 20 * time.Millisecond

// embedder is what the inputs share.
type embedder struct {
	env     *service.Env
	tally   *report.Tally
	metrics *metrics
	models  *modelstore.Follower
	starts  *starts
	live    *live
	inputs  []input

	configuring sync.Mutex
	fleet       *fleet.Fleet
	keys        fleetdir.KeyRing
}

// Run marks and publishes until ctx ends.
func Run(ctx context.Context, env *service.Env) (err error) {
	unlock, err := env.Dir.Lock(bus.Embedder)
	if err != nil {
		return err
	}
	defer unlock()
	e := &embedder{env: env, tally: report.NewTally(string(bus.Embedder), env.Log), metrics: newMetrics(env)}
	if e.models, err = modelstore.NewFollower(env); err != nil {
		return err
	}
	// The tally outlives the rest, so that what a stop loses is reported.
	var reporting sync.WaitGroup
	lasting, stopReporting := context.WithCancel(context.WithoutCancel(ctx))
	reporting.Go(func() { e.tally.Run(lasting, env.Bus) })
	defer reporting.Wait()
	defer stopReporting()

	if err := e.restore(ctx); err != nil || e.live == nil {
		return err
	}
	defer func() { err = errors.Join(err, e.live.close(), e.starts.close(e.live.cursor.Seq)) }()
	for _, newInput := range inputs {
		e.inputs = append(e.inputs, newInput(e))
	}
	if err := e.configure(); err != nil {
		return err
	}
	e.awaitModels(ctx)
	group, ctx := errgroup.WithContext(ctx)
	for _, in := range e.inputs {
		group.Go(func() error { return in.run(ctx) })
	}
	for _, helper := range []func(context.Context){e.models.Run, e.starts.keep, e.live.run, e.live.keepWitness, e.follow} {
		group.Go(func() error { helper(ctx); return nil })
	}
	return group.Wait()
}

// awaitModels gives the models a moment to arrive. Until they have, lstm devices use
// version 0, which every verifier accepts, but which fails behind a path with impulses.
func (e *embedder) awaitModels(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, 3*time.Second)
	defer cancel()
	_ = e.models.Sync(ctx) // the follower tries again, and logs a fault that lasts
}

// follow keeps up with the configuration, and says whether the embedder is ready.
func (e *embedder) follow(ctx context.Context) {
	for ok := true; ok; ok = bus.Sleep(ctx, tick) {
		e.refresh()
		e.env.SetReady(e.metrics.faults.Load() == 0)
	}
}

func (e *embedder) refresh() {
	if err := e.configure(); err != nil {
		e.env.Log.Error("part of the changed configuration cannot be used", "err", err)
	}
}

// configure hands each input its devices, if fleet.yaml or the keys have changed.
func (e *embedder) configure() error {
	e.configuring.Lock()
	defer e.configuring.Unlock()
	f := e.env.Fleet.Current()
	changed, err := e.keys.Refresh(e.env.Dir)
	if err != nil || !changed && f == e.fleet {
		return err
	}
	e.fleet = f
	served, keyless, example := make([][]keyed, len(e.inputs)), 0, ""
	sensors := map[string]bool{}
	for _, config := range f.Active() {
		i := slices.IndexFunc(e.inputs, func(in input) bool { return in.serves(config) })
		if i < 0 {
			continue
		}
		_, sensors[config.ID] = e.inputs[i].(fed)
		key, ok := e.keys.Key(config)
		if ok {
			served[i] = append(served[i], keyed{config, key})
		}
		if key.Version < config.KeyVersion {
			keyless, example = keyless+1, config.ID
		}
	}
	e.live.setFleet(f, sensors)
	for i, in := range e.inputs {
		err = errors.Join(err, in.setDevices(served[i]))
	}
	if e.env.SetLack(""); keyless > 0 {
		e.env.SetLack(fmt.Sprintf("the keys of devices (%d, such as %s): copy secrets/embedder/device-keys.json to it, after \"sigmark issue\"", keyless, example))
		e.env.Log.Info(`some devices wait for their keys, which "sigmark issue" makes`, "devices", keyless)
	}
	return err
}
