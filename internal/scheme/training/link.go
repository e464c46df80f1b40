package training

import (
	"math"
	"math/rand/v2"
	"slices"

	"gonum.org/v1/gonum/stat"

	"github.com/sigmark/sigmark/internal/scheme/lstm"
	"github.com/sigmark/sigmark/watermark"
)

// A link is a device and its gateway, under a key that protects nothing.
type link interface {
	// mark returns a marked copy of host, as the next window.
	mark(host []float64) ([]float64, error)
	// check judges samples as the window that was marked last, and removes the mark if they pass.
	check(samples []float64) watermark.Result
}

// keyedLink is the scheme as it is used.
type keyedLink struct {
	marker  *watermark.Marker
	checker *watermark.Checker
	start   int64
}

func newLink(p watermark.Params, seed uint64) (link, error) {
	p.Scheme = watermark.LSTM
	key := watermark.MasterKeyFromSeed(seed).Device("trial", 1)
	marker, err := watermark.NewMarker(key, p)
	if err != nil {
		return nil, err
	}
	checker, err := watermark.NewChecker(key, p)
	return &keyedLink{marker: marker, checker: checker}, err
}

func (l *keyedLink) mark(host []float64) ([]float64, error) {
	l.start++
	marked := slices.Clone(host)
	return marked, l.marker.Mark(0, l.start, marked, nil)
}

func (l *keyedLink) check(samples []float64) watermark.Result {
	jobs := []watermark.Job{{Checker: l.checker, Start: l.start, Samples: samples, Restore: true}}
	watermark.CheckAll(jobs)
	return jobs[0].Result
}

// linearLink is the scheme without its networks. It keeps the model's whitening
// filter, the marker's self-check and the fallback to version 0.
type linearLink struct {
	config   lstm.Config
	fallback link // nil if the mark is too weak for version 0
	rng      *rand.Rand
	secrets  []byte
	window   lstm.Window
	batch    lstm.Batch
}

// newLinearLink takes a config with networks, and the parameters that it came from.
func newLinearLink(c lstm.Config, p watermark.Params, with Filter, seed uint64) link {
	c.Networks, p.Model = c.Networks.Without(with.Clipper, with.Noise), nil
	fallback, _ := newLink(p, seed)
	return &linearLink{config: c, fallback: fallback, rng: rand.New(rand.NewPCG(seed, 0x11ea4)), secrets: make([]byte, c.SecretBytes())}
}

func (l *linearLink) mark(host []float64) ([]float64, error) {
	lstm.RandomSecrets(l.secrets, l.rng)
	l.window.Reset(&l.config, l.secrets)
	marked := slices.Clone(host)
	score, err := l.batch.Mark(&l.window, marked, host, nil)
	if l.fallback != nil {
		// The fallback marks every window, which keeps its start in step.
		if other, failed := l.fallback.mark(host); failed == nil && (err != nil || !l.config.Keeps(score)) {
			marked, err = other, nil
		}
	}
	return marked, err
}

func (l *linearLink) check(samples []float64) watermark.Result {
	if w := &l.window; w.Load(samples) {
		if l.batch.Check([]*lstm.Window{w}); w.Verdict.Score <= l.config.Threshold() {
			l.batch.Restore(w)
			return watermark.Result{Authentic: true, FalseAccept: w.Verdict.FalseAccept}
		}
	}
	if l.fallback == nil {
		return watermark.Result{FalseAccept: 1}
	}
	return l.fallback.check(samples)
}

// A channel is a path with the size of its impulses, and its random numbers.
type channel struct {
	Path
	sigma float64
	rng   *rand.Rand
}

func newChannel(path Path, signal Signal, seed uint64) channel {
	return channel{path, signal.deviation(), rand.New(rand.NewPCG(seed, 0xca61e))}
}

// carry returns what arrives of the samples.
func (c channel) carry(samples []float64) []float64 {
	samples = slices.Clone(samples)
	c.Apply(samples, c.sigma, c.rng)
	return samples
}

// carryNoisy adds noise 20 dB below a window of the given scale.
func (c channel) carryNoisy(samples []float64, scale float64) []float64 {
	c.Noise = math.Hypot(c.Noise, 0.1*scale)
	return c.carry(samples)
}

// scaleOf is a window's standard deviation. A quiet window counts as the loudest that gets the least amplitude.
func scaleOf(host []float64, p watermark.Params) float64 {
	return max(deviation(host), p.Beta/p.BetaRatio)
}

func deviation(samples []float64) float64 { return math.Sqrt(stat.PopVariance(samples, nil)) }
