package lstm

import (
	"math"
	"slices"

	"github.com/sigmark/sigmark/internal/scheme/nn"
)

// Amplitudes stay where their squares are ordinary numbers, and a window's mean
// where float64 still resolves a thousandth of the mark.
const (
	minAmplitude = 1e-100
	maxAmplitude = 1e100
	exactRange   = 1 << 40
)

// A Window is the working state for one window. Reset prepares it, and keeps its memory.
type Window struct {
	config  *Config
	secrets []byte
	chips   []float32 // ±1, for the samples that whole symbols cover

	samples  []float64
	read     []float64 // the samples, or what a filter and the repairs have made of them
	repairs  repairs
	mean     float64
	variance float64
	unit     float64   // the mark's amplitude, as estimated before the bits are known
	x        []float32 // the samples less their mean, over unit

	whitened nn.Mat    // a row for each symbol: its chips after the whitening filter
	residual []float32 // the whitened window, less the mark that fits it best
	linear   []float32 // for each symbol, the amplitude of that mark, over unit
	energy   []float32 // for each symbol, that of its row of whitened
	soft     []float32 // for each symbol, the mean of its bit given the samples

	host     []float32 // the window without its mark and its mean, over its scale
	features features
	guess    [shapeFeatures]float64 // the gateway network's view of the shape
	bits     []bit
	variant  int

	// Verdict is set by Batch.Check.
	Verdict Verdict
}

// Reset prepares w for a window with the given secrets: c.SecretBytes() random
// bytes, which must stay as they are while w is in use.
func (w *Window) Reset(c *Config, secrets []byte) {
	w.config, w.secrets = c, secrets
	n := c.bits()
	w.chips, w.x, w.host = sized(w.chips, n*c.Chips), sized(w.x, c.Window), sized(w.host, c.Window)
	w.linear, w.soft, w.bits = sized(w.linear, n), sized(w.soft, n), sized(w.bits, n)
	c.drawChips(w.chips, secrets)
}

func sized[T any](s []T, n int) []T { return slices.Grow(s[:0], n)[:n] }

func (w *Window) symbol(s []float32, j int) []float32 { return s[j*w.config.Chips:][:w.config.Chips] }

func inRange(mean, amplitude float64) bool {
	return amplitude >= minAmplitude && amplitude <= maxAmplitude && math.Abs(mean) <= amplitude*exactRange
}

func normalize(dst []float32, samples []float64, mean, scale float64) {
	inverse := 1 / scale
	for i, v := range samples {
		dst[i] = float32((v - mean) * inverse)
	}
}

// loadHost takes an unmarked window, and returns the amplitude of its mark.
// It reports false if the window cannot carry one.
func (w *Window) loadHost(samples []float64) (float64, bool) {
	mean, variance := moments(samples)
	beta := max(w.config.Floor, w.config.Ratio*math.Sqrt(variance))
	if !inRange(mean, beta) {
		return beta, false
	}
	w.features = features{mean: mean, scale: beta / w.config.Ratio}
	normalize(w.host, samples, mean, w.features.scale)
	return beta, true
}

// Load takes a window to check. It reports false, with a failing Verdict, if no
// marked window has such values; w must then not be passed to Batch.Check.
func (w *Window) Load(samples []float64) bool {
	w.samples, w.Verdict = samples, Rejected
	if !w.measure(samples) {
		return false
	}
	n := w.config.Networks
	return n == nil || n.clipper == (Clipper{}) || w.measure(w.clip(n.clipper))
}

// measure makes samples the ones that are read, unless no marked window has such values.
func (w *Window) measure(samples []float64) bool {
	ratio := w.config.Ratio
	mean, variance := moments(samples)
	unit := max(w.config.Floor, ratio*math.Sqrt(variance/(1+ratio*ratio)))
	if !inRange(mean, unit) {
		return false
	}
	w.read, w.mean, w.variance, w.unit = samples, mean, variance, unit
	normalize(w.x, samples, w.mean, w.unit)
	return true
}

// addMark adds each symbol's chips, times its entry in signs and the amplitude.
func (w *Window) addMark(samples []float64, signs []float32, amplitude float64) {
	for j, s := range signs {
		a, symbol := amplitude*float64(s), samples[j*w.config.Chips:]
		for i, chip := range w.symbol(w.chips, j) {
			symbol[i] += a * float64(chip)
		}
	}
}

// amplitude finds the mark's amplitude from the marked window's covariance with
// the signed chips. The host's variance is the marked window's, less 2β times
// that covariance, plus the mark's power; and β is Ratio times its root.
func (w *Window) amplitude(covariance float64) float64 {
	r2 := w.config.Ratio * w.config.Ratio
	covered := float64(len(w.chips)) / float64(len(w.x))
	b, c := r2*covariance, r2*w.variance
	beta := c / (b + math.Sqrt(max(b*b+(1-r2*covered)*c, 0)))
	if !(beta > w.unit/4 && beta < 4*w.unit) {
		return w.unit // a quiet window, or one without a mark
	}
	return max(beta, w.config.Floor)
}

// subtract estimates the host, its mean and its scale from the soft bits.
func (w *Window) subtract() {
	var covariance float32
	for j, s := range w.soft {
		covariance += s * dot(w.symbol(w.x, j), w.symbol(w.chips, j))
	}
	beta := w.amplitude(w.unit * float64(covariance) / float64(len(w.x)))
	w.features = features{mean: w.mean, scale: beta / w.config.Ratio}
	gain, mark := float32(w.unit/w.features.scale), float32(w.config.Ratio)
	for j, s := range w.soft {
		host, x := w.symbol(w.host, j), w.symbol(w.x, j)
		for i, chip := range w.symbol(w.chips, j) {
			host[i] = gain*x[i] - mark*s*chip
		}
	}
	for i := len(w.chips); i < len(w.x); i++ {
		w.host[i] = gain * w.x[i]
	}
}

// dot needs an even length.
func dot(a, b []float32) float32 {
	var even, odd float32
	b = b[:len(a)]
	for i := 1; i < len(a); i += 2 {
		even += a[i-1] * b[i-1]
		odd += a[i] * b[i]
	}
	return even + odd
}
