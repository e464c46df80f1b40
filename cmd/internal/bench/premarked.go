package bench

import (
	"context"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go"
	"golang.org/x/sync/errgroup"

	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/internal/platform/bus"
	"github.com/sigmark/sigmark/internal/platform/service"
	"github.com/sigmark/sigmark/schemas"
	"github.com/sigmark/sigmark/watermark"
)

const (
	maxPremarkedSamples = 5e8
	// tick is how often frames are sent, as in the embedder.
	tick = 20 * time.Millisecond
	// frameBytes is the size of the embedder's largest frames.
	frameBytes = 256 << 10
)

// schedule holds, for each partition and tick, the windows that end in it.
type schedule [][][]schemas.Window

// premark marks every window that the fleet sends in duration, from begin on.
func premark(ctx context.Context, process service.Process, model *watermark.Model, begin time.Time, duration time.Duration) (schedule, error) {
	master, err := process.Dir.MasterKey()
	if err != nil {
		return nil, err
	}
	f, signal := process.Fleet.Current(), slices.Repeat(played().Channels[0].Samples, 5)
	plan := make(schedule, f.Partitions)
	mark := func(d *fleet.Device, n int, ticks [][]schemas.Window) error {
		params := d.Params(0)
		params.Model = model
		marker, err := watermark.NewMarker(master.Device(d.ID, d.KeyVersion), params)
		length, samples := d.WindowDuration(), make([]float64, d.Window)
		for i, at := n, length*time.Duration(n)/time.Duration(len(f.Devices)); at+length < duration && err == nil; i, at = i+1, at+length {
			start := begin.Add(at).UnixNano()
			copy(samples, signal[i*d.Window%(len(signal)-d.Window):])
			err = marker.Mark(0, start, samples, watermark.Float32{})
			ticks[(at+length)/tick] = append(ticks[(at+length)/tick], schemas.Window{
				Device: d.ID, Start: start, Scheme: uint8(d.Scheme), KeyVersion: d.KeyVersion, ModelVersion: model.Version(),
				Samples: schemas.NewSamples(schemas.Float32, samples),
			})
		}
		return err
	}
	var group errgroup.Group
	for p := range plan {
		plan[p] = make([][]schemas.Window, duration/tick+1)
		group.Go(func() (err error) {
			for n, d := range f.Active() {
				if f.Partition(d.ID) == p && err == nil && ctx.Err() == nil {
					err = mark(d, n, plan[p])
				}
			}
			return err
		})
	}
	return plan, group.Wait()
}

// playPremarked marks the whole run, returns when its first window begins, and
// sends the frames on time. wait returns once they are sent.
func playPremarked(ctx context.Context, process service.Process, model *watermark.Model, duration time.Duration) (wait func() (sent, marked uint64), err error) {
	// Start times are part of the mark, so a trial run tells how far ahead they must lie.
	trial, began := min(duration, 10*process.Fleet.Current().Devices[0].WindowDuration()), time.Now()
	if _, err := premark(ctx, process, model, began, trial); err != nil {
		return nil, err
	}
	begin := time.Now().Add(time.Duration(1.3*float64(time.Since(began))*float64(duration)/float64(trial)) + time.Second/2)
	plan, err := premark(ctx, process, model, begin, duration)
	if err != nil {
		return nil, err
	}
	runtime.GC()
	bus.Sleep(ctx, time.Until(begin))

	field := process.Env(bus.Embedder).Bus
	var (
		sending      sync.WaitGroup
		sent, marked atomic.Uint64
	)
	for p, ticks := range plan {
		sending.Go(func() {
			for i := 0; i < len(ticks) && bus.Sleep(ctx, time.Until(begin.Add(time.Duration(i+1)*tick))); i++ {
				for windows := ticks[i]; len(windows) > 0; {
					n := schemas.FitFrame(windows, frameBytes)
					data, err := schemas.EncodeFrame(windows[:n])
					if err == nil {
						_, err = field.Publish(ctx, bus.Field, &nats.Msg{Subject: schemas.EmbedSubject(p), Data: data})
					}
					if marked.Add(uint64(n)); err == nil {
						sent.Add(uint64(n))
					}
					windows = windows[n:]
				}
				ticks[i] = nil
			}
		})
	}
	return func() (uint64, uint64) {
		sending.Wait()
		field.Close()
		return sent.Load(), marked.Load()
	}, nil
}
