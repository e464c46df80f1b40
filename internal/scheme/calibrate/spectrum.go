package calibrate

import (
	"math"
	"math/bits"
	"sync"

	"gonum.org/v1/gonum/dsp/fourier"
)

const (
	shortestSegment = 64
	longestSegment  = 1024
	// maxSegments bounds the time spent on a long channel. Beyond it they are spread evenly.
	maxSegments = 4096
	// segmentBudget bounds the samples that the spectra of all channels hold together.
	segmentBudget = 1 << 19
)

// Spectrum estimates a power spectrum by Welch's method, in bounded memory: half
// overlapping segments, each less its mean, under a Blackman-Harris window.
type Spectrum struct {
	pending  []float64 // up to one segment
	hop      int64
	skip     int64
	sum      []float64
	segments int
}

// NewSpectrum returns the estimator for a channel of n samples that is one of so
// many. A segment has 1,024 samples, or fewer if the channel holds under eight of those.
func NewSpectrum(n int64, channels int) *Spectrum {
	size := min(max(min(n/8, segmentBudget/int64(max(channels, 1))), shortestSegment), longestSegment)
	size = 1 << (bits.Len64(uint64(size)) - 1)
	return &Spectrum{pending: make([]float64, 0, size), hop: max(size/2, n/maxSegments), sum: make([]float64, size/2+1)}
}

// Add takes the next sample.
func (s *Spectrum) Add(v float64) {
	if s.skip > 0 {
		s.skip--
		return
	}
	if s.pending = append(s.pending, v); len(s.pending) == cap(s.pending) {
		s.addSegment()
	}
}

// transform is the work space for segments of one size.
type transform struct {
	fft          *fourier.FFT
	taper, input []float64
	output       []complex128
}

var transforms [11]sync.Pool // by the logarithm of the size

func newTransform(size int) *transform {
	t := &transform{fourier.NewFFT(size), make([]float64, size), make([]float64, size), make([]complex128, size/2+1)}
	var energy float64
	for i := range t.taper {
		x := 2 * math.Pi * float64(i) / float64(size)
		t.taper[i] = 0.35875 - 0.48829*math.Cos(x) + 0.14128*math.Cos(2*x) - 0.01168*math.Cos(3*x)
		energy += t.taper[i] * t.taper[i]
	}
	for i := range t.taper {
		t.taper[i] /= math.Sqrt(energy)
	}
	return t
}

func (s *Spectrum) addSegment() {
	size := len(s.pending)
	pool := &transforms[bits.TrailingZeros(uint(size))]
	t, ok := pool.Get().(*transform)
	if !ok {
		t = newTransform(size)
	}
	defer pool.Put(t)
	var mean float64
	for _, v := range s.pending {
		mean += (v - s.pending[0]) / float64(size)
	}
	for i, v := range s.pending {
		t.input[i] = (v - s.pending[0] - mean) * t.taper[i]
	}
	for i, c := range t.fft.Coefficients(t.output, t.input) {
		s.sum[i] += real(c)*real(c) + imag(c)*imag(c)
	}
	s.segments++
	dropped := min(s.hop, int64(size))
	s.pending, s.skip = s.pending[:copy(s.pending, s.pending[dropped:])], s.hop-dropped
}

// Power returns the bins from 0 to half the sampling rate, scaled so that white
// noise has its variance in each. They are 0 until a segment is complete.
func (s *Spectrum) Power() []float64 {
	power := make([]float64, len(s.sum))
	for i, v := range s.sum {
		power[i] = v / float64(max(s.segments, 1))
	}
	return power
}

// Harm measures what a mark did to a channel.
type Harm struct {
	Before, After *Spectrum

	n             int64
	energy, worst float64
}

// NewHarm takes the arguments of [NewSpectrum].
func NewHarm(n int64, channels int) *Harm {
	return &Harm{Before: NewSpectrum(n, channels), After: NewSpectrum(n, channels)}
}

// Add takes the next samples, without and with their mark.
func (h *Harm) Add(before, after []float64) {
	for i, v := range before {
		h.Before.Add(v)
		h.After.Add(after[i])
		change := math.Abs(after[i] - v)
		h.energy, h.worst = h.energy+change*change, max(h.worst, change)
	}
	h.n += int64(len(before))
}

// RMS returns the root mean square of the changes.
func (h *Harm) RMS() float64 { return math.Sqrt(h.energy / float64(max(h.n, 1))) }

// GreatestChange returns the largest change of any sample.
func (h *Harm) GreatestChange() float64 { return h.worst }

// GreatestRise returns the most that any bin of the spectrum rose, in decibels up to 999.
func (h *Harm) GreatestRise() float64 {
	ratio := 1.0
	for i, before := range h.Before.sum {
		if after := h.After.sum[i]; after > ratio*before {
			ratio = after / before
		}
	}
	return decibels(ratio)
}

// decibels returns a ratio of powers to two decimals, within ±999.
func decibels(ratio float64) float64 {
	return math.Round(min(max(10*math.Log10(ratio), -999), 999)*100) / 100
}
