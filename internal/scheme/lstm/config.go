// Package lstm is the arithmetic of the lstm scheme, the paper's dynamic
// watermark. It does no I/O and holds no key: the caller supplies each window's
// secret bytes.
//
// A window is cut into symbols, and each symbol carries one bit of the window's
// fingerprint, spread over a secret sequence of chips. The gateway reads the
// bits, subtracts the mark, takes the fingerprint of what is left, and compares.
// docs/explanation/lstm.md gives the whole method.
package lstm

import (
	"fmt"
	"math"
)

// The limits of a Config.
const (
	MinBits   = 8
	MaxChips  = 256
	MaxWindow = 1 << 16
	MaxRatio  = 16
	minRatio  = 1e-3
)

// Config holds the public parameters of a mark.
type Config struct {
	Window, Chips int
	Ratio         float64   // the amplitude, over the window's standard deviation
	Floor         float64   // the least amplitude
	Fixed         bool      // one key sequence for all symbols, and a public fingerprint
	Networks      *Networks // nil is version 0: exact features and the plain correlator
}

// CheckShape reports what is wrong with the sizes and amplitudes, whatever reads the mark.
func (c *Config) CheckShape() error {
	switch {
	case c.Chips < 2 || c.Chips > MaxChips || c.Chips%2 != 0:
		return fmt.Errorf("chips is %d: lstm needs an even number from 2 to %d", c.Chips, MaxChips)
	case c.Window < MinBits*c.Chips || c.Window > MaxWindow:
		return fmt.Errorf("window is %d samples: lstm needs from %d (%d bits of %d chips) to %d", c.Window, MinBits*c.Chips, MinBits, c.Chips, MaxWindow)
	case !(c.Ratio >= minRatio && c.Ratio <= MaxRatio):
		return fmt.Errorf("beta ratio is %g: it must be from %g to %d", c.Ratio, minRatio, MaxRatio)
	case !(c.Floor >= 0 && c.Floor <= maxAmplitude):
		return fmt.Errorf("beta is %g: for lstm it must be from 0 to %g", c.Floor, maxAmplitude)
	}
	return nil
}

// Check is CheckShape, and also makes sure that the reader suits the mark.
func (c *Config) Check() error {
	if err := c.CheckShape(); err != nil {
		return err
	}
	if c.Networks != nil {
		if c.Chips != c.Networks.chips {
			return fmt.Errorf("chips is %d, but the model was trained for %d", c.Chips, c.Networks.chips)
		}
		return nil
	}
	if least := MinRatio(c.Window, c.Chips); c.Ratio < least {
		return fmt.Errorf("beta ratio is %g: without a trained model, windows of %d samples need at least %.3g; raise the ratio or lengthen the window",
			c.Ratio, c.Window, least)
	}
	return nil
}

// MinRatio returns the weakest mark that version 0 reads reliably, rounded up to
// three decimals, or +Inf if the window is too short for any.
func MinRatio(window, chips int) float64 {
	share := minDeflection * minDeflection / float64(window/chips*(chips-1)) // of the marked window's power
	if !(share < 1) {
		return math.Inf(1)
	}
	return math.Ceil(1000*math.Sqrt(share/(1-share))) / 1000
}

func (c *Config) bits() int { return c.Window / c.Chips }

// residue is the power that a misread bit leaves in its symbol after the subtraction, over the host's.
func (c *Config) residue() float32 { return float32(4 * c.Ratio * c.Ratio) }

// markShare is the mark's amplitude over the marked window's standard deviation.
func (c *Config) markShare() float32 { return float32(c.Ratio / math.Hypot(1, c.Ratio)) }

// maxVariants is the bits in a byte of the pad.
const maxVariants = 8

// variants is the number of bit strings that can stand for a fingerprint. The
// signal itself misleads the correlator, so under version 0 the embedder picks
// a string that reads well on this very window.
func (c *Config) variants() int {
	if c.Networks == nil {
		return maxVariants
	}
	return 1
}

// Distances from the agreement of a window made without the key, in standard deviations.
const (
	minDeflection = 4.2  // that a genuine mark must be able to reach under version 0
	passChips     = 3.0  // to pass, over the choice of chips; with 8 variants, 1% get there
	passBits      = 2.06 // to pass, over the choice of bits; at 10 bits, one may be wrong
)

// least is the agreement that a window needs to pass, where a perfect mark has 1.
func (c *Config) least() float64 {
	least := max(0.5, passBits/math.Sqrt(float64(c.bits())))
	if c.Networks == nil {
		power := 1 + 1/(c.Ratio*c.Ratio) // of the marked window, over the mark's
		least = max(least, passChips*math.Sqrt(power/float64(c.bits()*(c.Chips-1))))
	}
	return least
}

// leastSpread is the least sum of the symbols' agreements, over the root of their
// squares, that passes under version 0. It reaches the root of the number of
// bits only if all symbols agree alike.
func (c *Config) leastSpread() float64 {
	root := math.Sqrt(float64(c.bits()))
	genuine := root / math.Sqrt(1+1/(c.Ratio*c.Ratio*float64(c.Chips-1)))
	return max(passBits, c.least()*genuine)
}

// Threshold is the highest score that passes.
func (c *Config) Threshold() float64 { return 1 - c.least() }
