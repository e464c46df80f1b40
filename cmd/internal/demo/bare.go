package demo

import (
	"context"
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/sigmark/sigmark/internal/bare/relay"
	"github.com/sigmark/sigmark/internal/bare/watch"
	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/internal/message"
	"github.com/sigmark/sigmark/internal/platform/bus"
	"github.com/sigmark/sigmark/internal/platform/report"
	"github.com/sigmark/sigmark/internal/platform/service"
	"github.com/sigmark/sigmark/internal/sim/plant"
	"github.com/sigmark/sigmark/internal/sim/vibration"
	"github.com/sigmark/sigmark/schemas"
	"github.com/sigmark/sigmark/watermark"
)

const (
	bareID = "pump"
	// The foreign path of the bare device converts g to m/s², and stamps the samples with a clock of its own.
	gravity   = 9.81
	pathClock = -700 * time.Millisecond
)

func bareDevice() fleet.Device {
	return fleet.Device{
		ID: bareID, Source: fleet.Self, Rate: 1000, Scheme: watermark.Lattice, Window: 100, Cost: 1,
		Bare:     &fleet.Bare{Messages: &message.Layout{Format: message.JSON, Time: "ts", TimeFormat: message.Milliseconds, Fields: []string{"ax"}}},
		Channels: []fleet.Channel{{Name: "ax", Encoding: schemas.Float64, Sensitivity: 0.006, Scale: gravity}},
	}
}

// playBare is the bare device, its foreign path and the watcher at the end of it, until ctx ends.
func playBare(ctx context.Context, process service.Process) error {
	f := process.Fleet.Current()
	d := f.Device(bareID)
	master, err := process.Dir.MasterKey()
	if err != nil {
		return err
	}
	sensor, err := plant.NewSensor(*d, master.Device(d.ID, d.KeyVersion))
	if err != nil {
		return err
	}
	var outputs [][]byte
	watcher, err := watch.New(d, func(data []byte) { outputs = append(outputs, data) }, func(_ report.Kind, _ int, cause error) {
		process.Log.Warn("the watcher refused a message", "error", cause)
	})
	if err != nil {
		return err
	}
	env := process.Env(bus.Watcher)
	defer env.Bus.Close()
	gateway, signal := relay.GatewaySink{Client: env.Bus, Partition: f.Partition(d.ID)}, vibration.NewVibration(7, d.Rate)
	for at := time.Now(); ; at = at.Add(d.Duration(10 * d.Window)) {
		marked := sensor.Mark(plant.Even(signal.Take(10*d.Window), at, d.Rate))
		for from := 0; from < marked.Len(); {
			to := min(marked.Len(), from+1+rand.IntN(d.Window))
			due := time.Unix(0, marked.Times[to-1])
			if !bus.Sleep(ctx, time.Until(due)) {
				return nil
			}
			for ; from < to; from++ {
				stamp := time.Unix(0, marked.Times[from]).Add(pathClock).UnixMilli()
				watcher.Push(fmt.Appendf(nil, `{"ts":%d,"ax":%.3f}`, stamp, gravity*marked.Values[from]), due)
			}
			watcher.Flush()
			if _, err := gateway.Send(ctx, outputs, func(i int) string { return fmt.Sprint(due.UnixNano(), "-", i) }); err != nil && ctx.Err() == nil {
				return err
			}
			outputs = nil
		}
	}
}
