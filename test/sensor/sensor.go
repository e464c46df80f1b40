// Package sensor gives tests a device that marks its own windows.
package sensor

import (
	"crypto/rand"
	"testing"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/internal/fleet/fleetdir"
	"github.com/sigmark/sigmark/internal/platform/bus"
	"github.com/sigmark/sigmark/internal/sim/vibration"
	"github.com/sigmark/sigmark/internal/testkit/testbed"
	"github.com/sigmark/sigmark/schemas"
	"github.com/sigmark/sigmark/watermark"
)

// Sensor makes the windows of a device's first channel.
type Sensor struct {
	// Start is that of the next window. It may only be moved forward once a window is made.
	Start time.Time

	tb     testing.TB
	device *fleet.Device
	marker *watermark.Marker
	signal *vibration.Vibration
}

// New returns the sensor of an enrolled device.
func New(tb testing.TB, dir fleetdir.Dir, device *fleet.Device, start time.Time) *Sensor {
	tb.Helper()
	master, err := dir.MasterKey()
	if err != nil {
		tb.Fatal(err)
	}
	marker, err := watermark.NewMarker(master.Device(device.ID, device.KeyVersion), device.Params(0))
	if err != nil {
		tb.Fatal(err)
	}
	return &Sensor{Start: start, tb: tb, device: device, marker: marker, signal: vibration.NewVibration(1, device.Rate)}
}

// Genuine returns the next n windows.
func (s *Sensor) Genuine(n int) []schemas.Window { return s.take(n, true) }

// Forged returns the next n windows without their mark.
func (s *Sensor) Forged(n int) []schemas.Window { return s.take(n, false) }

func (s *Sensor) take(n int, marked bool) []schemas.Window {
	d, windows := s.device, make([]schemas.Window, n)
	for i := range windows {
		samples, start := s.signal.Take(d.Window), s.Start.UnixNano()
		if marked {
			if err := s.marker.Mark(0, start, samples, d.Channels[0].Rounder()); err != nil {
				s.tb.Error(err)
			}
		}
		windows[i] = schemas.Window{
			Device: d.ID, Start: start, Scheme: uint8(d.Scheme), KeyVersion: d.KeyVersion,
			Samples: schemas.NewSamples(d.Channels[0].Encoding, samples),
		}
		s.Start = s.Start.Add(d.WindowDuration())
	}
	return windows
}

// Frame encodes windows.
func Frame(tb testing.TB, windows []schemas.Window) []byte {
	tb.Helper()
	frame, err := schemas.EncodeFrame(windows)
	if err != nil {
		tb.Error(err)
	}
	return frame
}

// Send publishes a frame from the field until the broker has stored it, once, and returns its sequence.
func Send(tb testing.TB, field *bus.Client, partition int, frame []byte) (seq uint64) {
	tb.Helper()
	id := jetstream.WithMsgID(rand.Text())
	testbed.Eventually(tb, "the broker to take a frame", func() bool {
		var err error
		seq, err = field.Publish(tb.Context(), bus.Field, &nats.Msg{Subject: schemas.EmbedSubject(partition), Data: frame}, id)
		return err == nil
	})
	return seq
}
