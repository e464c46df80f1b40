package watermark

import (
	"math"

	"github.com/sigmark/sigmark/internal/scheme/lattice"
)

// A Rounder stands for an output format that holds less than a float64.
type Rounder interface {
	// Round moves each sample to the nearest value that the format can hold.
	// [Marker.Mark] may call it many times for one window.
	Round(samples []float64)
}

// Grid is a format of whole multiples of Step: 1 for integers, 0.001 for three
// decimals, 0 for no rounding. If Min < Max, samples are also held within them.
type Grid struct{ Step, Min, Max float64 }

// Round implements [Rounder].
func (g Grid) Round(samples []float64) {
	if g.Step > 0 {
		// Dividing by 1000 gives the number that a decimal text parses to.
		// Multiplying by 0.001 may give its neighbour.
		if per := math.Round(1 / g.Step); per > 1 && math.Abs(per*g.Step-1) < 1e-15 {
			for i, v := range samples {
				samples[i] = math.RoundToEven(v*per)/per + 0 // + 0 turns -0 into 0
			}
		} else {
			for i, v := range samples {
				samples[i] = math.RoundToEven(v/g.Step)*g.Step + 0
			}
		}
	}
	if g.Min < g.Max {
		for i, v := range samples {
			if v < g.Min {
				samples[i] = g.Min
			} else if v > g.Max {
				samples[i] = g.Max
			}
		}
	}
}

// Float32 is the format of IEEE 754 single precision.
type Float32 struct{}

// Round implements [Rounder].
func (Float32) Round(samples []float64) { lattice.Kernels()[0].Narrow(samples) }
