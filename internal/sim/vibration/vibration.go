// Package vibration generates seeded test signals for simulated devices.
package vibration

import (
	"math"
	"math/rand/v2"
)

// Vibration is an endless accelerometer signal of a rotating machine, in g: a
// shaft line with two harmonics, a structural resonance that noise keeps
// ringing, and sensor noise, under a load that drifts slowly. Its standard
// deviation is about 0.2. It is not safe for concurrent use.
type Vibration struct {
	rng          *rand.Rand
	shaft, turn  complex128 // shaft angle, and its advance in one sample
	load, drift  complex128 // likewise for the load
	a1, a2, gain float64    // the resonance, as a two-pole filter
	y1, y2       float64
}

// NewVibration returns the signal of the machine that seed selects, sampled at rate hertz.
func NewVibration(seed uint64, rate float64) *Vibration {
	rng := rand.New(rand.NewPCG(seed, 0x5167))
	const damping = 0.97
	pole := 2 * math.Pi * (0.08 + 0.08*rng.Float64())
	shaftHz := min(20+20*rng.Float64(), rate/20)
	return &Vibration{
		rng:   rng,
		shaft: unit(2 * math.Pi * rng.Float64()),
		turn:  unit(2 * math.Pi * shaftHz / rate),
		load:  unit(2 * math.Pi * rng.Float64()),
		drift: unit(2 * math.Pi * 0.1 / rate),
		a1:    2 * damping * math.Cos(pole),
		a2:    -damping * damping,
		gain:  0.045 * math.Sin(pole),
	}
}

// Fill writes the next len(dst) samples.
func (v *Vibration) Fill(dst []float64) {
	for i := range dst {
		v.shaft *= v.turn
		v.load *= v.drift
		second := v.shaft * v.shaft
		lines := 0.18*real(v.shaft) + 0.08*imag(second) + 0.04*real(second*v.shaft)
		v.y1, v.y2 = v.a1*v.y1+v.a2*v.y2+v.gain*v.rng.NormFloat64(), v.y1
		dst[i] = (1+0.2*real(v.load))*(lines+v.y1) + 0.01*v.rng.NormFloat64()
	}
	// Rounding would slowly move the phasors off the unit circle.
	v.shaft /= complex(math.Hypot(real(v.shaft), imag(v.shaft)), 0)
	v.load /= complex(math.Hypot(real(v.load), imag(v.load)), 0)
}

// Take returns the next n samples.
func (v *Vibration) Take(n int) []float64 {
	samples := make([]float64, n)
	v.Fill(samples)
	return samples
}

func unit(angle float64) complex128 {
	sin, cos := math.Sincos(angle)
	return complex(cos, sin)
}
