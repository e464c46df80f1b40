// Package training fits the networks of the lstm scheme to unmarked signals,
// and scores them on signals that they have not seen. It does no I/O, and needs
// no device's key: it marks with random ones.
package training

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"sort"

	"github.com/sigmark/sigmark/internal/scheme/lstm"
	"github.com/sigmark/sigmark/watermark"
)

// The defaults of Options.
const (
	DefaultHidden = lstm.DefaultHidden
	DefaultSteps  = lstm.DefaultSteps
)

// curvePoints is the most points that a loss curve has.
const curvePoints = 60

// A Path is what happens to the samples between the marker and the checker.
type Path = lstm.Path

// Options say what to train for, and how long.
type Options struct {
	// Params is the mark to be read. Its Scheme and Model are ignored.
	Params  watermark.Params
	Path    Path
	Hidden  int    // of the gateway network; 0 for DefaultHidden
	Steps   int    // batches; 0 for DefaultSteps
	Version uint32 // of the model; 0 for 1
	Seed    uint64
	// Progress, unless nil, is called after each step.
	Progress func(done, total int)
}

// Point is one point of a loss curve: the means over the steps since the point before.
type Point struct {
	Step int `json:"step"`
	// Bits is the gateway network's cross-entropy for each bit, in nats.
	Bits float64 `json:"bits"`
	// Gateway and Device are the mean squared errors of each network's features, in cells of the quantiser.
	Gateway float64 `json:"gateway_features"`
	Device  float64 `json:"device_features"`
}

// Signal is unmarked samples, in runs without a gap. No window spans two runs.
type Signal [][]float64

// deviation is the standard deviation of all samples.
func (s Signal) deviation() float64 { return deviation(slices.Concat(s...)) }

// sampler draws windows from a signal, each position alike.
type sampler struct {
	signal Signal
	window int
	ends   []int // the positions in this run and all before it
}

func newSampler(signal Signal, window int) (*sampler, error) {
	s, total := &sampler{signal: signal, window: window}, 0
	for _, run := range signal {
		total += max(0, len(run)-window+1)
		s.ends = append(s.ends, total)
	}
	if total == 0 {
		return nil, fmt.Errorf("the signal is shorter than one window of %d samples", window)
	}
	return s, nil
}

func (s *sampler) draw(rng *rand.Rand) []float64 {
	at := rng.IntN(s.ends[len(s.ends)-1])
	i := sort.SearchInts(s.ends, at+1)
	run := s.signal[i]
	return run[len(run)-s.window-(s.ends[i]-1-at):][:s.window]
}

func config(p watermark.Params) lstm.Config {
	return lstm.Config{Window: p.Window, Chips: p.Chips, Ratio: p.BetaRatio, Floor: p.Beta}
}

// Train returns a model for the signal, and its loss curve. It uses one core.
func Train(ctx context.Context, signal Signal, opts Options) (*watermark.Model, []Point, error) {
	c := config(opts.Params)
	hidden, steps := cmp.Or(opts.Hidden, DefaultHidden), cmp.Or(opts.Steps, DefaultSteps)
	if err := cmp.Or(c.CheckShape(), opts.Path.Check(), lstm.CheckTraining(hidden, steps)); err != nil {
		return nil, nil, err
	}
	// The networks work symbol by symbol, so part of a long window teaches as much, and costs less.
	c.Window = min(c.Window, max(800, lstm.MinBits*c.Chips))
	source, err := newSampler(signal, c.Window)
	if err != nil {
		return nil, nil, err
	}
	rng := rand.New(rand.NewPCG(opts.Seed, 0x7a1))
	learner, err := lstm.NewLearner(c, hidden, lstm.Source{Draw: func() []float64 { return source.draw(rng) }, Path: opts.Path, Sigma: signal.deviation()}, rng)
	if err != nil {
		return nil, nil, err
	}

	var curve []Point
	for done := 0; done < steps; {
		span := min((steps+curvePoints-1)/curvePoints, steps-done)
		point := Point{Step: done + span}
		for range span {
			if err := ctx.Err(); err != nil {
				return nil, nil, err
			}
			loss := learner.Step(learningRate(done, steps))
			point.Bits += loss.Bits / float64(span)
			point.Gateway += loss.Gateway / float64(span)
			point.Device += loss.Device / float64(span)
			if done++; opts.Progress != nil {
				opts.Progress(done, steps)
			}
		}
		curve = append(curve, point)
	}
	model, err := watermark.ParseModel(learner.Networks().Encode(max(opts.Version, 1)))
	return model, curve, err
}

// learningRate falls along half a cosine.
func learningRate(step, steps int) float64 {
	const peak = 0.01
	return peak * (1 + math.Cos(math.Pi*float64(step)/float64(steps))) / 2
}
