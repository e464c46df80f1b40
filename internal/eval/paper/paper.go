// Package paper repeats the experiments of Ferdowsi and Saad, "Deep Learning for
// Signal Authentication and Security in Massive Internet of Things Systems", on
// the real schemes. Package planner has the paper's two sweeps of the game.
package paper

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"

	"gonum.org/v1/gonum/stat"

	"github.com/sigmark/sigmark/internal/scheme/training"
	"github.com/sigmark/sigmark/watermark"
)

// The paper's setting: ten bits of ten chips, at β = σ.
const (
	chips      = 10
	window     = 100
	paperRatio = 1.0
	paperRate  = 1000 // hertz
)

// MinSamples is the shortest signal that Run accepts.
const MinSamples = 20 * window

// Options say what to measure on, and how precisely.
type Options struct {
	// Samples is an unmarked signal. Networks train on its first half, and
	// everything is measured on the second.
	Samples []float64
	Rate    float64 // in hertz, for time axes; 0 for the paper's 1,000
	Bits    int     // for each bit error rate
	Trials  int     // for each attack
	Steps   int     // for each network; 0 for its default
	Seed    uint64
	// Progress, unless nil, is called as the work goes on.
	Progress func(done, total int)
}

// Validate reports an option, other than the signal, that is out of range.
func (o Options) Validate() error {
	switch {
	case o.Bits < 1000 || o.Bits > 1e9:
		return fmt.Errorf("bits is %d: it must be from 1000 to 1000000000", o.Bits)
	case o.Trials < 1 || o.Trials > 100_000:
		return fmt.Errorf("trials is %d: it must be from 1 to 100000", o.Trials)
	case o.Steps < 0:
		return fmt.Errorf("steps is %d: it must not be negative", o.Steps)
	}
	return nil
}

// Report holds every measurement.
type Report struct {
	Rate       float64      `json:"rate"`
	Theorem1   Theorem1     `json:"theorem1"`
	Lemma1     []Lemma1Row  `json:"lemma1"`
	Readers    []ReaderRow  `json:"readers"`
	Networks   []NetworkRow `json:"networks"`
	Training   Training     `json:"training"`
	Waveform   Waveform     `json:"waveform"`
	Recovery   []Recovery   `json:"key_recovery"`
	Detection  []Detection  `json:"detection"`
	Strategies StrategyRows `json:"strategies"`
}

// study is one run in progress.
type study struct {
	Options
	seen, unseen []float64
	sigma        float64          // of a window of the seen half, as an RMS over windows
	model        *watermark.Model // trained at paperRatio
	report       Report
}

// Run does all the experiments. With the same options it gives the same report.
func Run(ctx context.Context, o Options) (*Report, error) {
	if err := o.Validate(); err != nil {
		return nil, err
	}
	if len(o.Samples) < MinSamples {
		return nil, fmt.Errorf("the signal has %d samples, and the experiments need %d", len(o.Samples), MinSamples)
	}
	if i := slices.IndexFunc(o.Samples, func(v float64) bool { return math.IsNaN(v) || math.IsInf(v, 0) }); i >= 0 {
		return nil, fmt.Errorf("sample %d is %g: the experiments need a signal without gaps", i, o.Samples[i])
	}
	s := &study{Options: o, seen: o.Samples[:len(o.Samples)/2], unseen: o.Samples[len(o.Samples)/2:]}
	if s.sigma = windowSigma(s.seen); s.sigma == 0 || windowSigma(s.unseen) == 0 {
		return nil, errors.New("half of the signal is flat, and the paper sizes its mark by the signal's deviation")
	}
	s.report.Rate = cmp.Or(o.Rate, paperRate)

	stages := []func(context.Context) error{s.theorem1, s.lemma1}
	for _, ratio := range []float64{0.1, 0.2, 0.3, 0.5, paperRatio} {
		stages = append(stages, func(ctx context.Context) error { return s.readers(ctx, ratio) })
	}
	for _, impulses := range []float64{0, impulseShare} {
		stages = append(stages, func(ctx context.Context) error { return s.networks(ctx, impulses) })
	}
	stages = append(stages, s.paperDevice, s.waveform, s.recovery, s.detection, s.strategies)
	for i, stage := range stages {
		if err := cmp.Or(stage(ctx), ctx.Err()); err != nil {
			return nil, err
		}
		if o.Progress != nil {
			o.Progress(i+1, len(stages))
		}
	}
	return &s.report, nil
}

// rng returns the generator of one experiment.
func (s *study) rng(experiment uint64) *rand.Rand { return rand.New(rand.NewPCG(s.Seed, experiment)) }

func windowSigma(samples []float64) float64 {
	var variances []float64
	for x := range slices.Chunk(samples[:len(samples)/window*window], window) {
		if slices.Min(x) == slices.Max(x) { // exactly, whatever the mean rounds to
			variances = append(variances, 0)
		} else {
			variances = append(variances, stat.Variance(x, nil))
		}
	}
	return math.Sqrt(stat.Mean(variances, nil))
}

func (s *study) lstmParams(ratio float64) watermark.Params {
	// The floor is for flat windows only.
	return watermark.Params{Scheme: watermark.LSTM, Window: window, Chips: chips, BetaRatio: ratio, Beta: 1e-4 * s.sigma}
}

// ReaderRow compares the readers of a bit on the signal, at one amplitude.
type ReaderRow struct {
	Ratio float64      `json:"beta_ratio"`
	Bits  int          `json:"bits"`
	BER   training.BER `json:"ber"`
}

// Training holds the loss curves, at β = σ.
type Training struct {
	Curve []training.Point `json:"curve"`
	// The paper's own device network, hiding the fingerprint and hiding fixed bits.
	Fingerprint DeviceNetwork `json:"paper_device"`
	FixedBits   DeviceNetwork `json:"paper_device_fixed_bits"`
}

// DeviceNetwork holds mean squared errors, on a signal scaled to the paper's σ of 0.5.
type DeviceNetwork struct {
	Curve []float64 `json:"curve"`
	Train float64   `json:"train"`
	Test  float64   `json:"test"`
	Mark  float64   `json:"mark_power"` // the error of a network that adds no mark
	// One unseen window, the same with its exact mark, and the network's output.
	Signal []float64 `json:"signal"`
	Target []float64 `json:"target"`
	Output []float64 `json:"output"`
}

func (s *study) readers(ctx context.Context, ratio float64) error {
	p := s.lstmParams(ratio)
	model, curve, err := training.Train(ctx, training.Signal{s.seen}, training.Options{Params: p, Steps: s.Steps, Seed: s.Seed})
	if err != nil {
		return err
	}
	if ratio == paperRatio {
		s.model, s.report.Training.Curve = model, curve
	}
	p.Model = model
	bits, ber, err := training.BitErrors(ctx, training.Signal{s.unseen}, p, s.Bits, s.Seed)
	s.report.Readers = append(s.report.Readers, ReaderRow{ratio, bits, ber})
	return err
}

func (s *study) paperDevice(ctx context.Context) error {
	for i, into := range []*DeviceNetwork{&s.report.Training.Fingerprint, &s.report.Training.FixedBits} {
		r, err := training.PaperDevice(ctx, s.seen, s.unseen, training.PaperOptions{StaticBits: i == 1, Steps: s.Steps, Seed: s.Seed})
		if err != nil {
			return err
		}
		*into = DeviceNetwork{r.Curve, r.Train, r.Test, r.Mark, r.Signal, r.Target, r.Output}
	}
	return nil
}
