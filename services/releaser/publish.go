package releaser

import (
	"context"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"sync"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/internal/platform/bus"
	"github.com/sigmark/sigmark/internal/platform/mqtt"
	"github.com/sigmark/sigmark/internal/platform/report"
	"github.com/sigmark/sigmark/internal/platform/service"
	"github.com/sigmark/sigmark/schemas"
)

const (
	resultVersion = 1
	// saveEvery is how often a position is stored while there is nothing to publish.
	saveEvery = time.Minute
)

// result is one message on a device's publish topic.
type result struct {
	Version int `json:"version"`
	schemas.Verdict
	// Amended is set on what a look-back found in a window that was published as unchecked.
	Amended bool    `json:"amended,omitempty"`
	Name    string  `json:"name,omitempty"` // of the channel
	Rate    float64 `json:"rate"`
	// Values are those of an authentic window, in the sensor's units.
	Values []float64 `json:"values,omitempty"`
}

// outlet is one partition's way to one broker. A broker that is down holds up no other.
type outlet struct {
	broker    string
	partition int
}

// outlets returns the devices whose verdicts leave by each outlet.
func outlets(f *fleet.Fleet) map[outlet]map[string]*fleet.Device {
	all := map[outlet]map[string]*fleet.Device{}
	for _, d := range f.Active() {
		if d.Bare == nil || d.Bare.Publish.IsZero() {
			continue
		}
		o := outlet{d.Bare.Publish.Broker(), f.Partition(d.ID)}
		if all[o] == nil {
			all[o] = map[string]*fleet.Device{}
		}
		all[o][d.ID] = d
	}
	return all
}

// publishAll publishes the verdicts of the devices that have a topic for them, until ctx ends.
func publishAll(ctx context.Context, env *service.Env) {
	tally := report.NewTally(string(bus.Releaser), env.Log)
	var reporting sync.WaitGroup
	defer reporting.Wait()
	startReporting := sync.OnceFunc(func() { reporting.Go(func() { tally.Run(ctx, env.Bus) }) })
	for ctx.Err() == nil {
		f, since := env.Fleet.Current(), time.Now()
		configured, stop := context.WithCancel(ctx)
		var running sync.WaitGroup
		for o, devices := range outlets(f) {
			startReporting()
			p := &publisher{env: env, tally: tally, outlet: o, devices: devices, since: since}
			running.Go(func() { p.run(configured) })
		}
		for env.Fleet.Current() == f && bus.Sleep(ctx, 100*time.Millisecond) {
			continue
		}
		stop()
		running.Wait()
	}
}

// publisher publishes an outlet's verdicts at least once, and in order.
type publisher struct {
	outlet
	env     *service.Env
	tally   *report.Tally
	devices map[string]*fleet.Device
	since   time.Time // where it starts if it has no position
	client  mqtt.Publisher
}

func (p *publisher) run(ctx context.Context) {
	first := p.devices[slices.Min(slices.Collect(maps.Keys(p.devices)))]
	p.client.Endpoint = mqtt.At(first.Bare.Publish, p.env.Dir.Secrets(bus.Releaser))
	defer p.client.Close()
	defer p.connection(nil)
	bus.Retry(ctx, p.env.Log.With("broker", p.broker), func() error { return p.follow(ctx) })
}

// connection reports how the connection to the broker fares.
func (p *publisher) connection(err error) {
	for id := range p.devices {
		if err != nil {
			p.tally.Add(id, report.Down, 1, err)
		} else {
			p.tally.Clear(id, report.Down)
		}
	}
}

// position returns where to go on, and the function that stores the last verdict batch published.
func (p *publisher) position(ctx context.Context) (from bus.Selection, save func(seq uint64) error, err error) {
	js, err := p.env.Bus.JetStream(bus.Gateway)
	if err != nil {
		return from, nil, err
	}
	bucket, err := js.KeyValue(ctx, bus.StateBucket)
	if err != nil {
		return from, nil, err
	}
	key := fmt.Sprintf("publish.%.8x.%d", sha256.Sum256([]byte(p.broker)), p.partition)
	save = func(seq uint64) error {
		// A stop must not make what has been published go out again.
		_, err := bucket.PutString(context.WithoutCancel(ctx), key, strconv.FormatUint(seq, 10))
		return err
	}
	from = bus.Selection{Subject: schemas.VerifySubject(p.partition)}
	entry, err := bucket.Get(ctx, key)
	if errors.Is(err, jetstream.ErrKeyNotFound) {
		from.FromTime = p.since.Add(-time.Second)
		return from, save, nil
	}
	if err == nil {
		from.FromSeq, err = strconv.ParseUint(string(entry.Value()), 10, 64)
		from.FromSeq++
	}
	return from, save, err
}

func (p *publisher) follow(ctx context.Context) error {
	from, save, err := p.position(ctx)
	if err != nil {
		return err
	}
	reader, archive := p.env.Bus.NewReader(bus.Verdicts, from), archive{client: p.env.Bus, partition: p.partition}
	defer reader.Close()
	defer archive.close()
	gate := gate{env: p.env, prompt: true}
	for saved, up := (time.Time{}), false; ; {
		batch, err := reader.Next(ctx, time.Second)
		if err != nil {
			return err
		}
		for _, msg := range batch {
			results := p.results(msg)
			if len(results) > 0 {
				if err := gate.wait(ctx, msg); err != nil {
					return err
				}
				if err := archive.fill(ctx, msg, results); err != nil {
					return err
				}
				if err := p.publish(ctx, results); err != nil {
					p.connection(err)
					return err
				}
				if !up {
					up = true
					p.connection(nil)
				}
			}
			if len(results) > 0 || time.Since(saved) > saveEvery {
				if saved, err = time.Now(), save(msg.Seq); err != nil {
					return err
				}
			}
		}
	}
}

// results returns the verdicts of the outlet's devices in a batch, without their values.
func (p *publisher) results(msg bus.Message) (results []result) {
	batch, err := schemas.ParseVerdictBatch(msg.Data)
	if err != nil {
		p.tally.Add("", report.Dropped, 1, err)
	}
	for i, v := range slices.Concat(batch.Verdicts, batch.Amendments) {
		if d := p.devices[v.Device]; d != nil {
			r := result{Version: resultVersion, Verdict: v, Amended: i >= len(batch.Verdicts), Rate: d.Rate}
			if int(v.Channel) < len(d.Channels) {
				r.Name = d.Channels[v.Channel].Name
			}
			results = append(results, r)
		}
	}
	return results
}

func (p *publisher) publish(ctx context.Context, results []result) error {
	byTopic := map[string][][]byte{}
	for _, r := range results {
		payload, err := json.Marshal(r)
		if err != nil {
			p.tally.Add(r.Device, report.Dropped, 1, err)
			continue
		}
		topic := p.devices[r.Device].Bare.Publish.Name
		byTopic[topic] = append(byTopic[topic], payload)
	}
	for topic, payloads := range byTopic {
		if _, err := p.client.PublishOn(ctx, topic, payloads...); err != nil {
			return err
		}
	}
	return nil
}
