package embedder

import (
	"context"
	"errors"
	"maps"
	"slices"
	"sync/atomic"

	"github.com/sigmark/sigmark/internal/bare/lanes"
	baremarker "github.com/sigmark/sigmark/internal/bare/marker"
	"github.com/sigmark/sigmark/internal/bare/relay"
	"github.com/sigmark/sigmark/internal/bare/shelf"
	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/internal/platform/bus"
	"github.com/sigmark/sigmark/internal/platform/mqtt"
	"github.com/sigmark/sigmark/internal/platform/report"
)

// topicInput marks bare devices' messages, from one topic of the user's broker to another.
type topicInput struct {
	*embedder
	devices map[string]keyed
	changed atomic.Pointer[[]keyed]
	health  health
	shelf   *shelf.Shelf
	seen    *fleet.Fleet
}

func newTopicInput(e *embedder) input {
	t := &topicInput{embedder: e, devices: map[string]keyed{}, shelf: shelf.Logged(e.env.Dir, e.env.Log), seen: e.env.Fleet.Current()}
	_ = t.health.note(e.metrics, errors.New("the topics have not been tried yet"))
	return t
}

func (*topicInput) serves(device *fleet.Device) bool { return device.Source == fleet.MQTT }

func (t *topicInput) changeDevices(touched []string, devices []keyed) error {
	for _, id := range touched {
		delete(t.devices, id)
	}
	for _, d := range devices {
		t.devices[d.config.ID] = d
	}
	t.changed.Store(new(slices.Collect(maps.Values(t.devices))))
	return nil
}

func (t *topicInput) run(ctx context.Context) error {
	var relays relay.Set
	defer relays.Wait()
	for ok := true; ok; ok = bus.Sleep(ctx, tick) {
		devices := t.changed.Swap(nil)
		if t.welcome(); devices != nil {
			var jobs []relay.Job
			for _, d := range *devices {
				jobs = append(jobs, t.job(d))
			}
			relays.Update(ctx, jobs)
		}
		if relays.Tried() {
			_ = t.health.note(t.metrics, nil)
		}
	}
	return nil
}

// welcome records as new the bare devices and keys that appear while the embedder
// runs. Whoever added them may have no access to its state, as under Compose.
func (t *topicInput) welcome() {
	before := t.seen
	if t.seen = t.env.Fleet.Current(); t.seen == before {
		return
	}
	for _, d := range t.seen.Active() {
		if d.Bare == nil || d.Source == fleet.Self {
			continue
		}
		if old := before.Device(d.ID); old == nil || old.KeyVersion < d.KeyVersion {
			if err := lanes.Of(t.env.Dir, d, d.KeyVersion).Create(); err != nil {
				t.env.Log.Error("a new device's first seconds will not be marked", "device", d.ID, "err", err)
			}
		}
	}
}

func (t *topicInput) job(d keyed) relay.Job {
	id, dir := d.config.ID, t.env.Dir
	secrets := dir.Secrets(bus.Embedder)
	return relay.Job{Config: d.config, KeyVersion: d.key.Version, Relay: relay.Relay{
		Device: id, Tally: t.tally, Spool: relay.SpoolFile(dir, bus.Embedder, id),
		From: mqtt.At(d.config.Bare.From, secrets),
		Sink: &relay.TopicSink{Publisher: mqtt.Publisher{Endpoint: mqtt.At(d.config.Bare.To, secrets)}},
		NewStage: func(emit func([]byte)) (relay.Stage, error) {
			return baremarker.New(baremarker.Config{
				Device: d.config, Key: d.key.Key, Lanes: lanes.Of(dir, d.config, d.key.Version), Models: t.shelf, Emit: emit,
				Report: func(kind report.Kind, count int, cause error) {
					if kind == report.Malformed {
						t.refuse(id, kind, count, cause)
					} else {
						t.unprotected(id, kind, count, cause)
					}
				},
			})
		},
	}}
}
