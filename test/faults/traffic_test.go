//go:build unix

package faults

import (
	"context"
	"log/slog"
	"math/rand/v2"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/internal/platform/bus"
	"github.com/sigmark/sigmark/internal/sim/drill"
	"github.com/sigmark/sigmark/schemas"
	"github.com/sigmark/sigmark/test/sensor"
)

// traffic orders attacks on the simulated devices. It also sends the ninth
// device's windows, with forgeries and replays, and keeps each acknowledgement.
type traffic struct {
	calm, ended atomic.Bool
	attacking   sync.WaitGroup
	sending     sync.WaitGroup

	// These are for after the end.
	partition    int
	acknowledged map[uint64][]byte
	forged       []schemas.Window
}

func startTraffic(p *pipeline) *traffic {
	tr, ctx := &traffic{acknowledged: map[uint64][]byte{}}, p.t.Context()
	device := &p.fleet.Devices[simulated]
	tr.partition = p.fleet.Partition(device.ID)
	s := sensor.New(p.t, p.dir, device, time.Now())
	tr.sending.Go(func() { tr.send(ctx, p, s) })
	tr.attacking.Go(func() { tr.attack(ctx, p) })
	p.t.Cleanup(tr.sending.Wait)
	p.t.Cleanup(tr.attacking.Wait)
	return tr
}

func (tr *traffic) send(ctx context.Context, p *pipeline, s *sensor.Sensor) {
	var genuine []schemas.Window
	for i := 0; !tr.ended.Load() && bus.Sleep(ctx, time.Until(s.Start)); i++ {
		var windows []schemas.Window
		if !tr.calm.Load() && i%23 == 5 {
			windows = s.Forged(1)
			tr.forged = append(tr.forged, windows...)
		} else {
			windows = s.Genuine(1)
			genuine = append(genuine, windows...)
		}
		if !tr.calm.Load() && i%19 == 0 && i > 60 {
			windows = append(windows, genuine[i/19]) // from the first seconds, before most restarts
		}
		frame := sensor.Frame(p.t, windows)
		bus.Retry(ctx, slog.New(slog.DiscardHandler), func() error {
			seq, err := p.field.Publish(ctx, bus.Field, &nats.Msg{Subject: schemas.EmbedSubject(tr.partition), Data: frame}, jetstream.WithMsgID("test-"+strconv.Itoa(i)))
			if err == nil {
				tr.acknowledged[seq] = frame
			}
			return err
		})
	}
}

func (tr *traffic) attack(ctx context.Context, p *pipeline) {
	rng, client := rand.New(rand.NewPCG(p.seed, 1)), drill.Client{Bus: p.operator, Fleet: func() *fleet.Fleet { return p.fleet }, Patience: 2 * time.Second}
	for !tr.calm.Load() && bus.Sleep(ctx, 500*time.Millisecond) {
		order := schemas.DrillAttack{Kind: []string{"inject", "bias"}[rng.IntN(2)], Device: p.fleet.Devices[rng.IntN(simulated)].ID}
		_, _ = client.Start(ctx, drill.Attack{DrillAttack: order, For: time.Second}) // it fails while a process is down
	}
}
