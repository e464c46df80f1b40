package training

import (
	"cmp"
	"context"
	"errors"
	"math"
	"math/rand/v2"
	"slices"

	"gonum.org/v1/gonum/stat"

	"github.com/sigmark/sigmark/internal/scheme/lstm"
	"github.com/sigmark/sigmark/watermark"
)

// BER holds the bit error rate of each reader, on the same marked windows.
type BER struct {
	Correlator float64 `json:"correlator"`
	Linear     float64 `json:"linear"`
	LSTM       float64 `json:"lstm"`
}

// BitErrors marks random windows of the signal with random chips and bits until
// it has at least the given number of bits, and returns their number and the error
// rates. Under version 0 the correlator stands in for the other two readers.
func BitErrors(ctx context.Context, signal Signal, p watermark.Params, bits int, seed uint64) (int, BER, error) {
	c := config(p)
	source, err := newSampler(signal, p.Window)
	if err = cmp.Or(c.CheckShape(), err); err != nil {
		return 0, BER{}, err
	}
	if p.Model != nil {
		if c.Networks, _, err = lstm.Parse(p.Model.Encode()); err != nil {
			return 0, BER{}, err
		}
		if err := c.Check(); err != nil {
			return 0, BER{}, err
		}
	}
	rng := rand.New(rand.NewPCG(seed, 0xb175))
	count := lstm.CountErrors(c, bits, func() []float64 {
		if ctx.Err() != nil {
			return nil
		}
		return source.draw(rng)
	}, rng)
	if err := ctx.Err(); err != nil {
		return 0, BER{}, err
	}
	if count.Bits == 0 {
		return 0, BER{}, lstm.ErrFlat
	}
	if p.Model == nil {
		count.Linear, count.LSTM = count.Correlator, count.Correlator
	}
	n := float64(count.Bits)
	return count.Bits, BER{float64(count.Correlator) / n, float64(count.Linear) / n, float64(count.LSTM) / n}, nil
}

// A Score says how well a model does on a signal.
type Score struct {
	// Failed of Windows genuine windows failed their check, with noise 20 dB below each.
	Windows int `json:"windows"`
	Failed  int `json:"failed"`
	Bits    int `json:"bits"`
	BER     BER `json:"ber"`
}

// Better reports whether s beats another score on the same windows. Genuine
// windows failed decide first, then bits misread. A difference within two
// standard deviations is a tie, or equal models would replace each other for ever.
func (s Score) Better(than Score) bool {
	lead := func(own, other float64) float64 { return (other - own) / math.Sqrt(own+other+1e-9) }
	if failures := lead(float64(s.Failed), float64(than.Failed)); math.Abs(failures) > 2 {
		return failures > 0
	}
	return lead(s.BER.LSTM*float64(s.Bits), than.BER.LSTM*float64(than.Bits)) > 2
}

// Evaluate scores p.Model on about the given number of bits. With one seed, all
// models meet the same windows, noise and bits, at the same distortion.
func Evaluate(ctx context.Context, signal Signal, p watermark.Params, bits int, seed uint64) (Score, error) {
	var score Score
	var err error
	if score.Bits, score.BER, err = BitErrors(ctx, signal, p, bits, seed); err != nil {
		return Score{}, err
	}
	link, err := newLink(p, seed)
	source, short := newSampler(signal, p.Window)
	if err = errors.Join(err, short); err != nil {
		return Score{}, err
	}
	rng := rand.New(rand.NewPCG(seed, 0x5c04e))
	for score.Windows < max(1, bits/(p.Window/p.Chips)) {
		if err := ctx.Err(); err != nil {
			return Score{}, err
		}
		host := source.draw(rng)
		score.Windows++
		marked, err := link.mark(host)
		if addNoise(marked, pathNoise(p, deviation(host)), rng); err != nil || !link.check(marked).Authentic {
			score.Failed++
		}
	}
	return score, nil
}

// pathNoise is 20 dB below a window. A quiet window counts as the loudest that gets the least amplitude.
func pathNoise(p watermark.Params, deviation float64) float64 {
	return 0.1 * max(deviation, p.Beta/p.BetaRatio)
}

// link is a device and its gateway, under a key that protects nothing.
type link struct {
	marker  *watermark.Marker
	checker *watermark.Checker
	start   int64
}

func newLink(p watermark.Params, seed uint64) (*link, error) {
	p.Scheme = watermark.LSTM
	key := watermark.MasterKeyFromSeed(seed).Device("trial", 1)
	marker, err := watermark.NewMarker(key, p)
	if err != nil {
		return nil, err
	}
	checker, err := watermark.NewChecker(key, p)
	return &link{marker: marker, checker: checker}, err
}

// mark returns a marked copy of host, as the next window.
func (l *link) mark(host []float64) ([]float64, error) {
	l.start++
	marked := slices.Clone(host)
	return marked, l.marker.Mark(0, l.start, marked, nil)
}

// check judges samples as the window that was marked last, and removes the mark if they pass.
func (l *link) check(samples []float64) watermark.Result {
	jobs := []watermark.Job{{Checker: l.checker, Start: l.start, Samples: samples, Restore: true}}
	watermark.CheckAll(jobs)
	return jobs[0].Result
}

func addNoise(samples []float64, deviation float64, rng *rand.Rand) {
	for i := range samples {
		samples[i] += deviation * rng.NormFloat64()
	}
}

func deviation(samples []float64) float64 { return math.Sqrt(stat.PopVariance(samples, nil)) }
