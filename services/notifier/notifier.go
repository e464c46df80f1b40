// Package notifier is the service that delivers alarms to webhooks and to
// Alertmanager. Each receiver has its own reader and its own stored position in
// the alarm stream, so one that is down loses nothing and holds up no other.
package notifier

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"os"
	"sync"
	"time"

	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/internal/platform/bus"
	"github.com/sigmark/sigmark/internal/platform/service"
)

// maxHeadStart bounds how far back a new receiver begins.
const maxHeadStart = 5 * time.Minute

// Run delivers alarms to the fleet's receivers, as they come and go, until ctx ends.
func Run(ctx context.Context, env *service.Env) error {
	m := newMetrics(env.Metrics)
	var (
		current *fleet.Fleet
		stops   = map[string]func(){}
	)
	defer func() {
		for _, stop := range stops {
			stop()
		}
	}()
	for ok := true; ok; ok = bus.Sleep(ctx, 250*time.Millisecond) {
		f := env.Fleet.Current()
		if f == current {
			continue
		}
		current = f
		wanted := receivers(env, f.Notify)
		for key, stop := range stops {
			if wanted[key] == nil {
				stop()
				delete(stops, key)
			}
		}
		if !bus.Retry(ctx, env.Log, func() error { return enrol(ctx, env.Bus, wanted, addedAt(env)) }) {
			break
		}
		for key, r := range wanted {
			if stops[key] == nil {
				stops[key] = r.start(ctx, m)
			}
		}
		m.receivers.Set(float64(len(wanted)))
		env.SetReady(true)
	}
	return nil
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
	add := func(kind string, entries []string, deliver func(context.Context, *receiver) error) {
		for _, entry := range entries {
			digest := sha256.Sum256([]byte(kind + " " + entry))
			key := positionPrefix + hex.EncodeToString(digest[:16])
			all[key] = &receiver{
				env: env, entry: entry, key: key, deliver: deliver,
				name: fmt.Sprintf("%s:%s:%x", kind, shortName(entry), digest[:2]),
			}
		}
	}
	add("webhook", config.Webhooks, deliverToWebhook)
	add("alertmanager", config.Alertmanagers, deliverToAlertmanager)
	return all
}

func (r *receiver) start(ctx context.Context, m *metrics) (stop func()) {
	ctx, cancel := context.WithCancel(ctx)
	r.log, r.meters, r.client = r.env.Log.With("receiver", r.name), m.of(r.name), newHTTPClient()
	r.log.Info("delivering alarms")
	var running sync.WaitGroup
	running.Go(func() { bus.Retry(ctx, r.log, func() error { return r.deliver(ctx, r) }) })
	return func() {
		cancel()
		running.Wait()
		r.client.CloseIdleConnections()
		m.release(r.name)
	}
}
