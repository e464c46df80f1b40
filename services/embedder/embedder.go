// Package embedder is the service that marks the samples of simple sensors, and
// of simulated ones, and publishes them as frames. Protection starts here.
package embedder

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/internal/gateway/modelstore"
	"github.com/sigmark/sigmark/internal/platform/bus"
	"github.com/sigmark/sigmark/internal/platform/service"
	"github.com/sigmark/sigmark/schemas"
	"github.com/sigmark/sigmark/watermark"
)

const (
	tick = 20 * time.Millisecond
	// windowsPerTick lets a device catch up without holding up the others.
	windowsPerTick = 64
)

// embedder is the state of the service. Only the goroutine in loop changes it.
type embedder struct {
	env     *service.Env
	report  *reporter
	starts  *starts
	outbox  *outbox
	inputs  *inputs
	library *library
	models  *modelstore.Follower

	fleet  *fleet.Fleet
	keys   fleet.Stamp
	shards []shard
	byID   map[string]*device
	piped  *device
}

// Run marks and publishes until ctx ends.
func Run(ctx context.Context, env *service.Env) (err error) {
	unlock, err := env.Dir.Lock(bus.Embedder)
	if err != nil {
		return err
	}
	defer unlock()
	e := &embedder{env: env, report: newReporter(env), library: newLibrary(env.Dir)}
	if e.starts, err = openStarts(env.Dir); err != nil {
		return err
	}
	if ahead := time.Until(time.Unix(0, e.starts.highest)); ahead > 2*reserveAhead {
		env.Log.Warn("the clock is behind start times that are already used, so marking waits for it", "wait", ahead.Round(time.Second))
	}
	if e.models, err = modelstore.NewFollower(env); err != nil {
		return err
	}
	if err := e.configure(); err != nil {
		return err
	}
	e.outbox = startOutbox(env, e.report)
	defer e.outbox.close()

	var helpers sync.WaitGroup
	defer func() { err = errors.Join(err, e.starts.close()) }()
	defer helpers.Wait()
	e.inputs = newInputs(env, e.report)
	helpers.Go(func() { e.starts.keep(ctx, env.Log) })
	helpers.Go(func() { e.inputs.followRaw(ctx, e.starts.resumeRaw) })
	// Until the first models arrive, lstm devices use version 0, which every verifier accepts.
	helpers.Go(func() { e.models.Run(ctx) })
	e.loop(ctx)
	return nil
}

func (e *embedder) loop(ctx context.Context) {
	ticker := time.NewTicker(tick)
	defer ticker.Stop()
	for {
		// A pipe waits while its device's queue is full. A stream cannot.
		var lines <-chan input
		if e.piped != nil && !e.piped.feed.(*intake).full() {
			lines = e.inputs.lines(ctx)
		}
		select {
		case <-ctx.Done():
			return
		case in := <-lines:
			e.accept(e.piped, in)
		case batch := <-e.inputs.raw:
			e.refresh()
			for _, in := range batch {
				e.acceptRaw(in)
			}
		case <-ticker.C:
			e.refresh()
			e.markDue()
			e.report.tick()
			e.env.SetReady(e.outbox.healthy())
		}
	}
}

func (e *embedder) refresh() {
	if err := e.configure(); err != nil {
		e.env.Log.Error("part of the changed configuration cannot be used", "err", err)
	}
}

// configure follows fleet.yaml and the keys. A device that cannot be set up is
// left out, and the others go on.
func (e *embedder) configure() error {
	f := e.env.Fleet.Current()
	if changed := e.keys.Changed(e.env.Dir.DeviceKeysFile()); !changed && f == e.fleet {
		return nil
	}
	e.fleet = f
	keys, err := e.env.Dir.DeviceKeys()
	if err != nil {
		return err
	}
	old, keyless := e.byID, 0
	e.shards, e.byID, e.piped = make([]shard, f.Partitions), map[string]*device{}, nil
	e.library.reset()
	for _, config := range f.Active() {
		key, ok := keys[config.ID]
		if !ok {
			if config.Source != fleet.Self {
				keyless++
			}
			continue
		}
		d, failure := e.newDevice(config, key, old[config.ID])
		if failure != nil {
			if err == nil {
				err = fmt.Errorf("device %s: %w", config.ID, failure)
			}
			continue
		}
		shard := &e.shards[f.Partition(config.ID)]
		shard.devices, e.byID[config.ID] = append(shard.devices, d), d
		if config.Source == fleet.Pipe {
			e.piped = d
		}
	}
	if keyless > 0 {
		e.env.Log.Info(`some devices wait for their keys, which "sigmark issue" makes`, "devices", keyless)
	}
	return err
}

func (e *embedder) acceptRaw(in input) {
	if d := e.byID[in.device]; d != nil && d.config.Source == fleet.Raw {
		e.accept(d, in)
	} else {
		e.report.refused(in.device, errors.New(`no device of this id has "source: raw"`))
	}
	e.starts.rawSeq.Store(in.seq)
}

func (e *embedder) accept(d *device, in input) {
	dropped, err := d.feed.(*intake).push(in.Raw, in.received, e.fleet.Verifier.Skew)
	if err != nil {
		e.report.refused(d.config.ID, fmt.Errorf("%s: %w", in.where(), err))
	}
	if dropped > 0 {
		e.report.dropped("too-fast", dropped*len(d.config.Channels), fmt.Errorf("%s sends faster than its rate of %v Hz", d.config.ID, d.config.Rate))
	}
}

// markDue marks the windows that are complete, and queues their frames.
func (e *embedder) markDue() {
	now, reserved := time.Now().UnixNano(), e.starts.reserved.Load()
	if now >= reserved {
		return // every start is at most now, and none may be used before it is reserved
	}
	var marking sync.WaitGroup
	for p := range e.shards {
		marking.Go(func() { e.outbox.add(p, e.markShard(&e.shards[p], now)) })
	}
	marking.Wait()
	for p := range e.shards {
		e.starts.highest = max(e.starts.highest, e.shards[p].highest)
	}
}

// shard is the devices of one partition. Shards are marked side by side.
type shard struct {
	devices []*device
	scratch scratch
	highest int64 // start
}

func (e *embedder) markShard(s *shard, now int64) (windows []schemas.Window) {
	for _, d := range s.devices {
		for range windowsPerTick {
			start, channels, ok := d.feed.next(now, &s.scratch)
			if !ok {
				break
			}
			s.highest = max(s.highest, start)
			for c, samples := range channels {
				w, err := d.mark(c, start, samples, e.model(d))
				if err != nil {
					e.report.dropped("unmarkable", 1, fmt.Errorf("device %s, channel %d: %w", d.config.ID, c, err))
					continue
				}
				windows = append(windows, w)
			}
		}
	}
	return windows
}

func (e *embedder) model(d *device) *watermark.Model {
	if !d.config.Traits().Learns {
		return nil
	}
	return e.models.Current(d.config.ModelClass())
}
