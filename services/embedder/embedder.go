// Package embedder is the service that marks the samples of simple sensors, and
// of simulated ones. Protection starts here.
package embedder

import (
	"context"
	"errors"
	"fmt"
	"maps"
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
	keyless     map[string]bool // devices whose key is missing or old
}

// Run marks and publishes until ctx ends.
func Run(ctx context.Context, env *service.Env) (err error) {
	unlock, err := env.Dir.Lock(bus.Embedder)
	if err != nil {
		return err
	}
	defer unlock()
	e := &embedder{env: env, tally: report.NewTally(string(bus.Embedder), env.Log), metrics: newMetrics(env), keyless: map[string]bool{}}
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
	// A large fleet takes seconds to set up and to record. Windows begun before that would only be late.
	e.live.step(ctx)
	if err := e.starts.reserve(); err != nil {
		return err
	}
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

// configure hands each input those of its devices whose entries or keys have changed.
// The others are left alone, so that one more device does not hold up a large fleet.
func (e *embedder) configure() error {
	e.configuring.Lock()
	defer e.configuring.Unlock()
	f, first := e.env.Fleet.Current(), e.fleet == nil
	rekeyed, err := e.keys.Refresh(e.env.Dir)
	if err != nil || !rekeyed && f == e.fleet {
		return err
	}
	touched, devices := e.changes(f)
	e.fleet = f
	served, sensors := make([][]keyed, len(e.inputs)), map[string]bool{}
	for _, id := range touched {
		delete(e.keyless, id)
	}
	for _, config := range devices {
		i := slices.IndexFunc(e.inputs, func(in input) bool { return in.serves(config) })
		if i < 0 {
			continue
		}
		if _, isSensor := e.inputs[i].(fed); isSensor {
			sensors[config.ID] = true
		}
		key, ok := e.keys.Key(config)
		if ok {
			served[i] = append(served[i], keyed{config, key})
		}
		if key.Version < config.KeyVersion {
			e.keyless[config.ID] = true
		}
	}
	e.live.setFleet(f, devices, sensors, touched, first)
	for i, in := range e.inputs {
		err = errors.Join(err, in.changeDevices(touched, served[i]))
	}
	e.env.SetLack("")
	if len(e.keyless) > 0 {
		example := slices.Min(slices.Collect(maps.Keys(e.keyless)))
		e.env.SetLack(fmt.Sprintf(`the keys of devices (%d, such as %s): copy secrets/embedder/device-keys.json to it, after "sigmark issue"`, len(e.keyless), example))
		e.env.Log.Info(`some devices wait for their keys, which "sigmark issue" makes`, "devices", len(e.keyless))
	}
	return err
}

// changes returns the ids to forget, and the active devices to set up.
func (e *embedder) changes(f *fleet.Fleet) (touched []string, devices []*fleet.Device) {
	touched, all := e.keys.TakeChanges()
	if e.fleet == nil {
		return nil, f.Active()
	}
	if f != e.fleet {
		touched = append(touched, f.Changes(e.fleet)...)
	}
	for _, in := range e.inputs {
		if s, ok := in.(*simulator); ok {
			touched = append(touched, s.failed...) // their recordings may be there now
		}
	}
	for i := 0; all && i < len(f.Devices); i++ {
		touched = append(touched, f.Devices[i].ID)
	}
	slices.Sort(touched)
	touched = slices.Compact(touched)
	for _, id := range touched {
		if d := f.Device(id); d != nil && d.Active() {
			devices = append(devices, new(*d)) // a pointer into the fleet would keep all of it in memory
		}
	}
	return touched, devices
}
