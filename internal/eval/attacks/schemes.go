package attacks

import (
	"context"
	"fmt"
	"math"
	"math/big"
	"slices"
	"time"

	"github.com/sigmark/sigmark/internal/file/recording"
	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/internal/gateway/judge"
	"github.com/sigmark/sigmark/internal/scheme/calibrate"
	"github.com/sigmark/sigmark/internal/scheme/training"
	"github.com/sigmark/sigmark/schemas"
	"github.com/sigmark/sigmark/watermark"
)

// The window lengths that every scheme and a frame can hold.
const (
	minWindow = 80
	maxWindow = schemas.MaxWindowSamples
)

const (
	victim    = "dev-0001"
	neighbour = "dev-0002"
)

// bench is what all trials share.
type bench struct {
	seed        uint64
	samples     []float64
	window      int
	sensitivity float64
	faint       float64 // stands in for the deviation of a flat window, and is far below every mark
	schemes     []scheme
}

// scheme is one column of the report.
type scheme struct {
	name   string
	device fleet.Device // with two like channels; only the first is sent
	model  *watermark.Model
	mac    bool // a MAC stands in for the device's mark
	// protect makes the sending and the checking side, under a new key.
	protect func(s *scheme, master watermark.MasterKey) protection
}

// protection is a scheme under one master key.
type protection interface {
	// seal returns the samples of w as they leave the device.
	seal(w schemas.Window, samples []float64) (schemas.Samples, error)
	judge.Checker
}

// TrainedColumn names the column that Options.Train adds.
const TrainedColumn = "lstm-trained"

func newBench(ctx context.Context, opts Options) (*bench, error) {
	b := &bench{seed: opts.Seed, samples: opts.Signal.Samples, window: opts.Window}
	// Floats travel at full precision, so that converting them is a change.
	channel := fleet.Channel{Encoding: schemas.Float64}
	if opts.Signal.Step == 1 && max(-slices.Min(b.samples), slices.Max(b.samples)) < math.MaxInt32/8 {
		channel = fleet.Channel{Encoding: schemas.Int32, Min: opts.Signal.Min, Max: opts.Signal.Max}
	}
	devices := map[watermark.Scheme]fleet.Device{}
	for _, kind := range []watermark.Scheme{watermark.Static, watermark.LSTM, watermark.Lattice} {
		p, err := calibrate.Recommend(opts.Signal, 0, kind, opts.Window)
		if err != nil {
			return nil, fmt.Errorf("%s: %w", kind, err)
		}
		if p.Sensitivity > 0 && opts.Sensitivity > 0 {
			p.Sensitivity = opts.Sensitivity
		}
		channel.Sensitivity, channel.Beta, channel.BetaRatio = p.Sensitivity, p.Beta, p.BetaRatio
		devices[kind] = fleet.Device{
			ID: victim, Rate: float64(p.Window) / period.Seconds(), Scheme: kind, Window: p.Window, Chips: p.Chips,
			KeyVersion: 2, Channels: []fleet.Channel{channel, channel},
		}
	}
	b.sensitivity, b.faint = channel.Sensitivity, devices[watermark.LSTM].Channels[0].Beta/100
	fixed := devices[watermark.LSTM]
	fixed.KeySchedule = fleet.Fixed
	schemes := []scheme{
		{name: "static", device: devices[watermark.Static], protect: newMark},
		{name: "lstm-fixed", device: fixed, protect: newMark},
		{name: "lstm", device: devices[watermark.LSTM], protect: newMark},
	}
	if opts.Train {
		trained := scheme{name: TrainedColumn, device: devices[watermark.LSTM], protect: newMark}
		half := len(b.samples) / 2
		var err error
		if trained.model, _, err = training.Train(ctx, training.Signal{b.samples[:half]}, training.Options{Params: trained.params(), Seed: opts.Seed}); err != nil {
			return nil, fmt.Errorf("training: %w", err)
		}
		schemes, b.samples = append(schemes, trained), b.samples[half:]
	}
	shaped, err := withShape(devices[watermark.Lattice], opts.Signal)
	if err != nil {
		return nil, err
	}
	// A loop of prime length never brings a window's own samples back as a replay.
	for !big.NewInt(int64(len(b.samples))).ProbablyPrime(0) {
		b.samples = b.samples[:len(b.samples)-1]
	}
	bare := devices[watermark.Lattice]
	bare.Source, bare.Bare = fleet.Self, &fleet.Bare{}
	// The verifier takes a MAC for a lattice mark: one failure is proof for both.
	schemes = append(schemes,
		scheme{name: "lattice", device: devices[watermark.Lattice], protect: newMark},
		scheme{name: "hmac", device: devices[watermark.Lattice], protect: newHMAC, mac: true},
		scheme{name: "lsb-mac", device: devices[watermark.Lattice], protect: newLowBitMAC, mac: true},
		scheme{name: "lattice-shaped", device: shaped, protect: newMark},
		scheme{name: "bare", device: bare, protect: newMark},
	)
	b.schemes, err = choose("scheme", schemes, opts.Schemes, func(s scheme) string { return s.name })
	return b, err
}

// withShape returns d with the shape that its signal calls for. Where that is
// none, it holds the top quarter of the band down by 30 dB, so that there is a shape to attack.
func withShape(d fleet.Device, signal recording.Channel) (fleet.Device, error) {
	channel := d.Channels[0]
	settings, err := calibrate.Choose(signal, calibrate.Wish{Window: d.Window, Sensitivity: channel.Sensitivity})
	if channel.Shape = settings.Form.Shape; channel.Shape.IsZero() {
		for i := len(channel.Shape) * 3 / 4; i < len(channel.Shape); i++ {
			channel.Shape[i] = 30
		}
	}
	d.Channels = []fleet.Channel{channel, channel}
	return d, err
}

func (s *scheme) params() watermark.Params {
	p := s.device.Params(0)
	p.Model = s.model
	return p
}

func (s *scheme) encoding() schemas.Encoding { return s.device.Channels[0].Encoding }

// mark is one of Sigmark's own schemes.
type mark struct {
	*judge.Marks
	scheme  *scheme
	master  watermark.MasterKey
	markers map[string]*watermark.Marker
}

func newMark(s *scheme, master watermark.MasterKey) protection {
	models := func(_ string, version uint32, _ time.Time) (*watermark.Model, bool, error) {
		if version == s.model.Version() {
			return s.model, true, nil
		}
		return nil, version == 0, nil
	}
	return &mark{judge.NewMarks(master, models), s, master, map[string]*watermark.Marker{}}
}

func (m *mark) seal(w schemas.Window, samples []float64) (_ schemas.Samples, err error) {
	if m.markers[w.Device] == nil {
		if m.markers[w.Device], err = watermark.NewMarker(m.master.Device(w.Device, w.KeyVersion), m.scheme.params()); err != nil {
			return schemas.Samples{}, err
		}
	}
	err = m.markers[w.Device].Mark(w.Channel, w.Start, samples, m.scheme.device.Channels[0].Rounder())
	return schemas.NewSamples(m.scheme.encoding(), samples), err
}
