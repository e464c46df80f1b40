package lattice

import (
	"encoding/binary"
	"math"
)

// DrawBytes is the number of secret bytes that place a Grid.
const DrawBytes = 4 * Sums

// Spacing holds the nominal steps of the sums, which are of unequal length.
type Spacing struct {
	long, short float64
	longSums    float64 // how many of the first sums are long
}

// NewSpacing returns the Spacing for windows of n samples.
func NewSpacing(n int, sensitivity float64) Spacing {
	count := float64(n / Sums)
	return Spacing{2 * sensitivity * math.Sqrt(count+1), 2 * sensitivity * math.Sqrt(count), float64(n % Sums)}
}

// A Grid is the secret lattice of each sum: the multiples of Step, moved by dither steps.
type Grid struct{ Step, dither [Sums]float64 }

// Place sets g to the Grid that a window's secret draws give.
func (k *Kernel) Place(g *Grid, s *Spacing, draws *[DrawBytes]byte) { k.place(g, s, draws) }

// Score sets residuals to how far each sum lies from g, in steps, and returns the sum of their squares.
func (k *Kernel) Score(residuals, sums *[Sums]float64, g *Grid) float64 {
	k.residuals(residuals, sums, g)
	var score float64
	for _, r := range residuals {
		score += float64(r * r)
	}
	return score
}

func placeGo(g *Grid, s *Spacing, draws *[DrawBytes]byte) {
	longSums := int(s.longSums)
	for j := range Sums {
		nominal := s.short
		if j < longSums {
			nominal = s.long
		}
		draw := binary.LittleEndian.Uint32(draws[4*j:])
		g.Step[j] = nominal * (0.85 + float64(0.3/65536*float64(draw&0xffff)))
		g.dither[j] = float64(draw>>16) / 65536
	}
}

func residualsGo(dst, sums *[Sums]float64, g *Grid) {
	for j := range Sums {
		t := sums[j]/g.Step[j] - g.dither[j]
		// Near 1.5 * 2^52 floats are whole numbers, so the sum rounds t, which is far smaller.
		const whole = 3 << 51
		dst[j] = t - ((t + whole) - whole)
	}
}
