//go:build unix

package faults

import (
	"context"
	"encoding/json"
	"fmt"
	"log/slog"
	"math"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/internal/fleet/enrol"
	"github.com/sigmark/sigmark/internal/message"
	"github.com/sigmark/sigmark/internal/platform/bus"
	"github.com/sigmark/sigmark/internal/platform/mqtt"
	"github.com/sigmark/sigmark/internal/sim/vibration"
	"github.com/sigmark/sigmark/internal/testkit/mosquitto"
	"github.com/sigmark/sigmark/internal/testkit/testbed"
	"github.com/sigmark/sigmark/schemas"
	"github.com/sigmark/sigmark/test/audit"
)

const (
	bareRate        = 200
	bareStep        = time.Second / bareRate
	bareBatch       = 48 // samples in a message, so that windows end inside messages
	bareSensitivity = 0.03
	tamperEvery     = 31 // messages
)

type bareMessage struct {
	T int64     `json:"t"`
	X []float64 `json:"x"`
}

// bareDevice is a sensor on the plant's own broker, and the path from the marker to the watcher:
//
//	sensor -> ID/raw -> embedder -> ID/marked -> path -> ID/watched -> watcher
type bareDevice struct {
	id       string
	attacked bool

	mu     sync.Mutex
	raw    []float64
	stream audit.BareStream // what the path has passed on
	marked []float64
}

// addBare enrols two bare devices. The path tampers with the second. Call it before start.
func (p *pipeline) addBare() {
	p.plant = mosquitto.Start(p.t)
	decimals := 4
	for _, d := range []*bareDevice{{id: "bare-1"}, {id: "bare-2", attacked: true}} {
		must(p.t, enrol.Add(p.dir, fleet.Device{
			ID: d.id, Rate: bareRate, Window: 100,
			Channels: []fleet.Channel{{Encoding: schemas.Float64, Sensitivity: bareSensitivity, Decimals: &decimals}},
			Bare: &fleet.Bare{
				From: p.plant.Topic(d.id + "/raw"), To: p.plant.Topic(d.id + "/marked"), Watch: p.plant.Topic(d.id + "/watched"),
				Messages: &message.Layout{Format: message.JSON, Time: "t", TimeFormat: message.Milliseconds, Fields: []string{"x"}},
			},
		}, nil))
		p.bare = append(p.bare, d)
	}
	var err error
	p.fleet, err = fleet.Load(p.dir.FleetFile())
	must(p.t, err)
}

func (d *bareDevice) start(p *pipeline) {
	d.stream = audit.BareStream{Device: d.id, Began: time.Now().Truncate(time.Millisecond), Step: bareStep, Tampered: map[int]bool{}}
	marked, raw, watched := p.plant.Subscribe(d.id+"/marked"), p.plant.Publisher(d.id+"/raw"), p.plant.Publisher(d.id+"/watched")
	var running sync.WaitGroup
	p.t.Cleanup(running.Wait)
	running.Go(func() { d.sense(p.t.Context(), p.traffic, raw) })
	running.Go(func() { d.carry(p.t, p.traffic, marked, watched) })
}

func (d *bareDevice) publish(ctx context.Context, to *mqtt.Publisher, at int, values []float64) {
	var cells []string
	for _, v := range values {
		cells = append(cells, fmt.Sprintf("%.4f", v))
	}
	payload := fmt.Appendf(nil, `{"t":%d,"x":[%s]}`, d.stream.Time(at).UnixMilli(), strings.Join(cells, ","))
	bus.Retry(ctx, slog.New(slog.DiscardHandler), func() error {
		_, err := to.Publish(ctx, payload)
		return err
	})
}

func (d *bareDevice) sense(ctx context.Context, tr *traffic, to *mqtt.Publisher) {
	signal := vibration.NewVibration(1, bareRate)
	for at := 0; !tr.ended.Load() && bus.Sleep(ctx, time.Until(d.stream.Time(at+bareBatch))); at += bareBatch {
		values := signal.Take(bareBatch)
		d.mu.Lock()
		d.raw = append(d.raw, values...)
		d.mu.Unlock()
		d.publish(ctx, to, at, values)
	}
}

// carry passes each marked message on, a repeated one too, as it did the first time.
func (d *bareDevice) carry(t *testing.T, tr *traffic, from <-chan []byte, to *mqtt.Publisher) {
	for {
		select {
		case <-t.Context().Done():
			return
		case payload := <-from:
			at, values, err := d.take(payload, d.attacked && !tr.calm.Load())
			if err != nil {
				t.Errorf("%s: %v", d.id, err)
				return
			}
			d.publish(t.Context(), to, at, values)
		}
	}
}

// take holds the marker to its promise: no message is lost, moved or spoilt, and a repeat is the same.
func (d *bareDevice) take(payload []byte, attack bool) (at int, values []float64, err error) {
	var msg bareMessage
	if err := json.Unmarshal(payload, &msg); err != nil {
		return 0, nil, err
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	at = d.stream.Index(time.UnixMilli(msg.T))
	near := func(a, b float64) bool { return math.Abs(a-b) < 5*bareSensitivity }
	switch end := at + bareBatch; {
	case at < 0 || at > len(d.marked) || end > len(d.raw) || !slices.EqualFunc(msg.X, d.raw[at:end], near):
		return 0, nil, fmt.Errorf("after %d samples the marker sends %s", len(d.marked), payload)
	case at < len(d.marked) && !slices.Equal(msg.X, d.marked[at:end]):
		return 0, nil, fmt.Errorf("the marker repeats sample %d with other values", at)
	case at == len(d.marked):
		if d.marked = append(d.marked, msg.X...); attack && at/bareBatch%tamperEvery == tamperEvery-1 {
			msg.X[0], d.stream.Tampered[at] = math.Round(msg.X[0])+3, true
		}
		d.stream.Values = append(d.stream.Values, msg.X...)
	}
	return at, d.stream.Values[at : at+bareBatch], nil
}

// awaitBare waits until each bare device has a verdict for samples from after since.
func (p *pipeline) awaitBare(since time.Time) {
	for _, d := range p.bare {
		reader := p.operator.NewReader(bus.Verdicts, bus.Selection{FromTime: since})
		testbed.Eventually(p.t, "a verdict for "+d.id, func() bool {
			msgs, _ := reader.Next(p.t.Context(), time.Second)
			return slices.ContainsFunc(msgs, func(msg bus.Message) bool {
				batch, _ := schemas.ParseVerdictBatch(msg.Data)
				return slices.ContainsFunc(batch.Verdicts, func(v schemas.Verdict) bool { return v.Device == d.id && v.Start.After(since) })
			})
		})
		reader.Close()
	}
}

// auditBare checks the samples from before until, for which awaitBare has waited.
func (p *pipeline) auditBare(r audit.Record, until time.Time) {
	for _, d := range p.bare {
		d.mu.Lock()
		samples, err := r.CheckBare(d.stream, until)
		p.t.Logf("audited the samples of %s, of which %d were tampered with: %v", d.id, len(d.stream.Tampered), samples)
		d.mu.Unlock()
		if err != nil {
			p.t.Error(err)
		}
	}
}
