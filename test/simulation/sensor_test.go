package simulation_test

import (
	"math"
	"slices"
	"time"

	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/internal/marking"
	"github.com/sigmark/sigmark/schemas"
	"github.com/sigmark/sigmark/watermark"
)

// parcel is a window on the link, with the truth about it. The verifier gets only the window.
type parcel struct {
	window     schemas.Window
	entry      *fleet.Device // under which it was marked
	forged     bool
	keyless    bool // it takes no key to see that
	stolen     bool // marked by the attacker, with a key whose grace was over
	notBefore  time.Time
	untilBlind bool
}

// sensor is a device with its part of the embedder.
type sensor struct {
	config *fleet.Device
	drift  float64 // of its clock
	timed  bool
	every  time.Duration // between its messages
	burst  int           // the samples in each, if it sleeps in between

	began, last time.Time
	count       int
	stream      *marking.Stream
	markers     []*marking.Channel

	sent       []parcel
	attack     string
	attackEnds time.Time
}

func newSensor(w *world, id string) *sensor {
	s := &sensor{began: w.now, last: w.now, every: step, timed: true}
	d := &fleet.Device{
		ID: id, Scheme: watermark.Lattice, KeyVersion: 1, Rate: pick(w, 100.0, 200, 400), Window: pick(w, 64, 100, 200),
		Channels: slices.Repeat([]fleet.Channel{{Encoding: schemas.Float32, Sensitivity: 0.01}}, 1+w.rng.IntN(2)),
	}
	switch w.rng.IntN(8) {
	case 0: // sleeps
		d.ReportEvery, s.every, s.burst = 8*time.Second, 8*time.Second, 64+w.rng.IntN(500)
	case 1: // stores and forwards
		d.Rate, d.Timing, s.every = 100, pick(w, fleet.Timing{ReportEvery: 8 * time.Second}, fleet.Timing{Lateness: 12 * time.Second}), 8*time.Second
	case 2: // is slow
		d.Rate, s.timed, s.drift = 20, w.chance(0.5), pick(w, -0.03, 0.03)
	case 3, 4:
		s.timed, s.drift = false, pick(w, -0.03, 0, 0.03)
	}
	if s.timed {
		s.drift = 0
	}
	s.configure(w, d)
	return s
}

// configure starts the sensor's part of the embedder again from its state.
func (s *sensor) configure(w *world, d *fleet.Device) {
	var state marking.State
	if s.stream != nil {
		state = s.stream.State()
	}
	s.config, s.markers = d, nil
	s.stream = marking.NewStream(d, state, func(loss marking.Loss) {
		w.figures["samples that the embedder refused"] += loss.Samples
		// A null can leave a short burst without any window, and so cost a report.
		if s.burst > 0 && loss.Fault == marking.Short {
			w.model.hindered[d.ID] = true
		}
	})
	for c := range d.Channels {
		s.markers = append(s.markers, marking.NewChannel(d, c, master.Device(d.ID, d.KeyVersion)))
	}
}

// advance returns the windows that the embedder sends in this step.
func (s *sensor) advance(w *world) (out []parcel) {
	d := s.config
	if !d.Active() {
		return nil
	}
	n := int(w.now.Sub(s.began).Seconds()*d.Rate*(1+s.drift)) - s.count
	if w.now.Sub(s.last) >= s.every && n > 0 {
		raw := schemas.Raw{Time: s.began.Add(d.Duration(s.count))}
		if s.count += n; s.burst > 0 {
			n, raw.Time = s.burst, w.now.Add(-d.Duration(s.burst))
		}
		if !s.timed {
			raw.Time = time.Time{}
		}
		for range d.Channels {
			raw.Channels = append(raw.Channels, noise(w, n))
		}
		if n > 1 && d.Rate >= 400 && w.chance(0.002) {
			raw.Channels[0][w.rng.IntN(n)] = math.NaN()
		}
		must(s.stream.Push(marking.Message{Raw: raw, Received: w.now}, w.bounds))
		s.last = w.now
	}
	s.stream.Idle(w.now.Sub(s.last), w.bounds)
	for _, due := range s.stream.Due(w.now.UnixNano()) {
		// One that was cut before an edit may no longer fit.
		if p, ok := mark(d, s.markers[due.Channel], due.Channel, due.Start, due.Samples); ok {
			w.model.marked(&p)
			out = append(out, p)
		}
	}
	return out
}

func mark(d *fleet.Device, marker *marking.Channel, c int, start int64, samples []float64) (_ parcel, ok bool) {
	if marker == nil {
		marker = marking.NewChannel(d, c, master.Device(d.ID, d.KeyVersion))
	}
	_, err := marker.Mark(start, samples, nil)
	return parcel{entry: d, window: schemas.Window{
		Device: d.ID, Channel: uint16(c), Start: start, Scheme: uint8(d.Scheme), KeyVersion: d.KeyVersion, Samples: schemas.NewSamples(schemas.Float32, samples),
	}}, err == nil
}

func noise(w *world, n int) []float64 {
	samples := make([]float64, n)
	for i := range samples {
		samples[i] = w.rng.Float64()
	}
	return samples
}
