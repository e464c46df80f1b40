package lstm

import (
	"fmt"
	"math"
	"math/rand/v2"
)

const (
	// MaxImpulses is the greatest share of impulses that a model can be trained for.
	MaxImpulses = 0.1
	// impulseSize is an impulse's standard deviation, over the signal's.
	impulseSize = 5
)

// A Path is what happens to the samples between the marker and the checker. The zero value leaves them alone.
type Path struct {
	// Impulses is the share of the samples that get a normal impulse of five times the signal's standard deviation.
	Impulses float64 `json:"impulses" yaml:"impulses,omitempty"`
	// Noise is the RMS of white noise, in the samples' units.
	Noise float64 `json:"noise" yaml:"noise,omitempty"`
}

// Check reports a value that is out of range.
func (p Path) Check() error {
	switch {
	case !(p.Impulses >= 0 && p.Impulses <= MaxImpulses):
		return fmt.Errorf("impulses is %g, and must be a share of the samples from 0 to %g", p.Impulses, MaxImpulses)
	case !(p.Noise >= 0 && p.Noise <= maxAmplitude):
		return fmt.Errorf("noise is %g, and must be from 0 to %g", p.Noise, maxAmplitude)
	}
	return nil
}

// Apply sends samples down the path, in place. sigma is the signal's standard deviation.
func (p Path) Apply(samples []float64, sigma float64, rng *rand.Rand) {
	for i := range samples {
		if p.Noise > 0 {
			samples[i] += p.Noise * rng.NormFloat64()
		}
		if p.Impulses > 0 && rng.Float64() < p.Impulses {
			samples[i] += impulseSize * sigma * rng.NormFloat64()
		}
	}
}

// ImpulseRMS is the RMS of the impulses over all samples, in standard deviations of the signal.
func (p Path) ImpulseRMS() float64 { return impulseSize * math.Sqrt(p.Impulses) }

// mostImpulses is a count that the path exceeds in about one window of 10,000.
func mostImpulses(share float64, window int) int {
	mean := share * float64(window)
	return int(mean + 3.7*math.Sqrt(mean) + 2)
}
