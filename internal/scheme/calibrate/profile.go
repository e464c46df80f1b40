package calibrate

import (
	"maps"
	"math"
	"slices"
)

const (
	// block is the length over which loudness is measured.
	block = 100
	// chips is the paper's number of samples for each bit.
	chips = 10
	// quietShare is the share of a recording that counts as its quiet part.
	quietShare = 0.05
	// binsPerOctave sets how finely loudness is told apart: to about 2%.
	binsPerOctave = 32
)

// Profile gathers what calibration needs to know of one channel, in bounded
// memory. The zero value is ready to use, but knows no spectrum and so shapes no mark.
type Profile struct {
	spectrum  *Spectrum
	low, high extreme // of the samples, and of their negatives
	squares   float64

	n        int64
	changes  int64 // samples that differ from the one before
	peak     float64
	pending  [block]float64
	loudness map[int]int64 // blocks by the logarithm of their standard deviation; flat ones are left out
	power    float64       // the sum of all blocks' variances
	symbol   float64       // the largest variance of any run of chips samples
}

// NewProfile returns the profile of a channel that is going to have n samples, and is one of so many.
func NewProfile(n int64, channels int) *Profile { return &Profile{spectrum: NewSpectrum(n, channels)} }

// Add takes the channel's next sample.
func (p *Profile) Add(v float64) {
	if p.spectrum != nil {
		p.spectrum.Add(v)
	}
	p.low.add(v)
	p.high.add(-v)
	p.squares += v * v
	if p.n > 0 && v != p.pending[(p.n-1)%block] {
		p.changes++
	}
	p.pending[p.n%block] = v
	p.peak = max(p.peak, math.Abs(v))
	if p.n++; p.n%block == 0 {
		p.addBlock(p.pending[:])
	}
}

func (p *Profile) addBlock(samples []float64) {
	for i := 0; i+chips <= len(samples); i += chips {
		p.symbol = max(p.symbol, variance(samples[i:i+chips]))
	}
	v := variance(samples)
	if v == 0 {
		return
	}
	if p.loudness == nil {
		p.loudness = make(map[int]int64)
	}
	p.loudness[int(math.Round(math.Log2(v)/2*binsPerOctave))]++
	p.power += v
}

// settled returns the profile with the samples counted that fill no block, if there are no others.
func (p *Profile) settled() *Profile {
	if len(p.loudness) > 0 || p.n%block == 0 {
		return p
	}
	q := *p
	q.addBlock(q.pending[:q.n%block])
	return &q
}

// Quiet returns the standard deviation that all but the quietest twentieth of
// the windows exceed, leaving out those that are flat. It is 0 if all are flat.
func (p *Profile) Quiet() float64 { return p.settled().quantile(quietShare) }

// RMS returns the root mean square of the signal about each window's own mean.
func (p *Profile) RMS() float64 { return math.Sqrt(p.settled().power / float64(max(p.n/block, 1))) }

func (p *Profile) quantile(share float64) float64 {
	var total, seen int64
	for _, n := range p.loudness {
		total += n
	}
	for _, bin := range slices.Sorted(maps.Keys(p.loudness)) {
		if seen += p.loudness[bin]; float64(seen) > share*float64(total) {
			return math.Exp2(float64(bin) / binsPerOctave)
		}
	}
	return 0
}

func variance(samples []float64) float64 {
	var sum, squares float64
	for _, v := range samples {
		v -= samples[0]
		sum, squares = sum+v, squares+v*v
	}
	n := float64(len(samples))
	return max(0, squares/n-sum*sum/(n*n))
}
