package attack

import (
	"math"
	"testing"
	"time"

	"github.com/sigmark/sigmark/internal/sim/vibration"
	"github.com/sigmark/sigmark/schemas"
	"github.com/sigmark/sigmark/watermark"
)

const (
	testRate   = 1000
	testWindow = 100
	testPeriod = 100 * time.Millisecond
)

// sensor is a marked device with two channels, beside an unrelated neighbour.
type sensor struct {
	t        *testing.T
	params   watermark.Params
	encoding schemas.Encoding
	source   func(dst []float64)
	marker   *watermark.Marker
	checker  *watermark.Checker
	start    int64
}

func newSensor(t *testing.T, params watermark.Params, encoding schemas.Encoding, source func([]float64)) *sensor {
	t.Helper()
	key := watermark.MasterKeyFromSeed(1).Device("dev-0001", 1)
	marker, err := watermark.NewMarker(key, params)
	if err != nil {
		t.Fatal(err)
	}
	checker, err := watermark.NewChecker(key, params)
	if err != nil {
		t.Fatal(err)
	}
	return &sensor{t, params, encoding, source, marker, checker, 1e18}
}

func generated(scale float64) func([]float64) {
	v := vibration.NewVibration(7, testRate)
	return func(dst []float64) {
		v.Fill(dst)
		for i := range dst {
			dst[i] *= scale
		}
	}
}

func constant(level float64) func([]float64) {
	return func(dst []float64) {
		for i := range dst {
			dst[i] = level
		}
	}
}

func latticeParams(sensitivity float64) watermark.Params {
	return watermark.Params{Scheme: watermark.Lattice, Window: testWindow, Sensitivity: sensitivity}
}

func (s *sensor) attacker(spec Spec) *Attacker {
	s.t.Helper()
	a, err := New(spec, Target{Device: "dev-0001", Rate: testRate, Channels: []watermark.Params{s.params, s.params}})
	if err != nil {
		s.t.Fatal(err)
	}
	return a
}

// next returns the next window of a channel. Channel 0 moves the clock on.
func (s *sensor) next(channel uint16) schemas.Window {
	s.t.Helper()
	if channel == 0 {
		s.start += int64(testPeriod)
	}
	x := make([]float64, s.params.Window)
	s.source(x)
	rounder := map[schemas.Encoding]watermark.Rounder{
		schemas.Float32: watermark.Float32{},
		schemas.Int16:   watermark.Grid{Step: 1, Min: math.MinInt16, Max: math.MaxInt16},
	}[s.encoding]
	if err := s.marker.Mark(channel, s.start, x, rounder); err != nil {
		s.t.Fatal(err)
	}
	return schemas.Window{
		Device: "dev-0001", Channel: channel, Start: s.start, Scheme: uint8(s.params.Scheme), KeyVersion: 1,
		Samples: schemas.NewSamples(s.encoding, x),
	}
}

// run lets the attacker watch some periods, attack some more, and release what it holds.
func (s *sensor) run(a *Attacker, watched, attacked int) (sent []Sent) {
	neighbour := vibration.NewVibration(8, testRate)
	for i := range watched + attacked {
		a.Watch(schemas.Window{Device: "dev-0002", Samples: schemas.NewSamples(schemas.Float32, neighbour.Take(64))})
		for channel := range uint16(2) {
			if w := s.next(channel); i < watched {
				a.Watch(w)
			} else {
				sent = a.Step(sent, w)
			}
		}
	}
	return a.Release(sent, math.MaxInt64)
}

func (s *sensor) passes(w schemas.Window) bool {
	return s.checker.Check(w.Channel, w.Start, values(w)).Authentic
}

// forgeries counts the tampered windows, and those of them whose mark passes.
func (s *sensor) forgeries(sent []Sent) (made, passed int) {
	for _, w := range sent {
		if w.Tampered {
			made++
			if s.passes(w.Window) {
				passed++
			}
		}
	}
	return made, passed
}
