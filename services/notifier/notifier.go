// Package notifier is the service that delivers alarms to programs and to people.
// Each receiver has its own reader and its own stored position in the alarm
// stream, so one that is down loses nothing and holds up no other.
package notifier

import (
	"bytes"
	"context"
	"errors"
	"maps"
	"os"
	"slices"
	"sync"
	"time"

	"golang.org/x/time/rate"

	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/internal/gateway/incident"
	"github.com/sigmark/sigmark/internal/gateway/status"
	"github.com/sigmark/sigmark/internal/platform/bus"
	"github.com/sigmark/sigmark/internal/platform/service"
)

// maxHeadStart bounds how far back a new receiver begins.
const maxHeadStart = 5 * time.Minute

// Run delivers alarms to the fleet's receivers, as they come and go, until ctx ends.
func Run(ctx context.Context, env *service.Env) error {
	m, notes := newMetrics(env.Metrics), incident.NewNotebook(env.Bus)
	defer notes.Close()
	var (
		current  *fleet.Fleet
		running  = map[string]*receiver{}
		stops    = map[string]func(){}
		reporter reporter
		faults   = rate.Sometimes{Interval: time.Minute}
	)
	defer func() {
		for _, stop := range stops {
			stop()
		}
	}()
	for ok := true; ok; ok = bus.Sleep(ctx, 250*time.Millisecond) {
		if f := env.Fleet.Current(); f != current {
			current = f
			wanted := receivers(env, f.Notify)
			for key, stop := range stops {
				if wanted[key] == nil {
					stop()
					delete(stops, key)
					delete(running, key)
				}
			}
			if !bus.Retry(ctx, env.Log, func() error { return enrol(ctx, env, wanted, addedAt(env)) }) {
				break
			}
			// A held alarm must not pass because its mute has not been read yet.
			_ = notes.Sync(ctx)
			for key, r := range wanted {
				if stops[key] == nil {
					running[key], stops[key] = r, r.start(ctx, m, notes)
				}
			}
			m.receivers.Set(float64(len(wanted)))
		}
		var err error
		if len(running) > 0 {
			err = notes.Sync(ctx)
		} else {
			notes.Close()
		}
		if err := errors.Join(err, reporter.report(ctx, env.Bus, running)); err != nil && ctx.Err() == nil && env.Bus.Connected() {
			faults.Do(func() { env.Log.Warn("mutes cannot be read, or the receivers' state cannot be stored", "err", err) })
		}
		env.SetReady(true)
	}
	return nil
}

// reporter tells "sigmark status" and the console how the receivers are doing.
type reporter struct {
	stored []byte
	at     time.Time
}

func (p *reporter) report(ctx context.Context, client *bus.Client, running map[string]*receiver) error {
	var all []status.Receiver
	for _, key := range slices.Sorted(maps.Keys(running)) {
		// It has a name once its position has been read.
		if report := running[key].update(func(*status.Receiver) {}); report.Name != "" {
			all = append(all, report)
		}
	}
	data, err := status.EncodeReceivers(all)
	if err != nil || bytes.Equal(data, p.stored) && time.Since(p.at) < status.ReportEvery {
		return err
	}
	bucket, err := openBucket(ctx, client)
	if err == nil {
		_, err = bucket.Put(ctx, status.ReceiversKey, data)
	}
	if err == nil {
		p.stored, p.at = data, time.Now()
	}
	return err
}

// addedAt returns when a receiver that has no position yet was added, as far as
// can be known. An alarm between the edit and its notice is then not missed.
func addedAt(env *service.Env) time.Time {
	now := time.Now()
	info, err := os.Stat(env.Dir.FleetFile())
	if err != nil {
		return now
	}
	return now.Add(-min(max(now.Sub(info.ModTime()), 0), maxHeadStart))
}

// receivers returns those of the configuration, by the key of their position.
func receivers(env *service.Env, config fleet.Notify) map[string]*receiver {
	all := map[string]*receiver{}
	for _, entry := range config.Receivers() {
		key := positionPrefix + entry.ID()
		all[key] = &receiver{env: env, config: entry, kind: kinds[entry.Kind], key: key}
	}
	return all
}

func (r *receiver) start(ctx context.Context, m *metrics, notes *incident.Notebook) (stop func()) {
	ctx, cancel := context.WithCancel(ctx)
	name := r.config.Name()
	r.log, r.meters, r.client, r.notes = r.env.Log.With("receiver", name), m.of(name), newHTTPClient(), notes
	r.log.Info("delivering alarms")
	var running sync.WaitGroup
	running.Go(func() { bus.Retry(ctx, r.log, func() error { return r.kind.deliver(ctx, r) }) })
	return func() {
		cancel()
		running.Wait()
		r.client.CloseIdleConnections()
		m.release(name)
	}
}
