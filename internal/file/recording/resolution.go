package recording

import (
	"fmt"
	"math"
	"strconv"
)

// Resolution is the set of values that a column can hold without a change of
// its number style. Exactly one of FloatBits, Digits and Unit decides it.
type Resolution struct {
	FloatBits int     // 32 or 64: any binary float of that size
	Digits    int     // so many significant decimal digits
	Unit      float64 // multiples of this
	Min, Max  float64 // full scale; both 0 if none

	style style // text only
}

// Step returns the spacing of the column's values at their largest magnitude.
func (c Column) Step() float64 { return c.Resolution.StepAt(max(-c.Low, c.High)) }

// StepAt returns the spacing of the values near v.
func (r Resolution) StepAt(v float64) float64 {
	v = math.Abs(v)
	switch {
	case r.FloatBits == 32:
		return float64(math.Nextafter32(float32(v), float32(math.Inf(1))) - float32(v))
	case r.FloatBits == 64:
		return math.Nextafter(v, math.Inf(1)) - v
	case r.Digits > 0:
		return math.Pow10(r.place(v))
	}
	return r.Unit
}

// place returns the power of ten of the last digit that is written of v.
func (r Resolution) place(v float64) int {
	if r.Digits == 0 || v == 0 {
		return r.style.finest
	}
	return max(r.style.finest, int(math.Floor(math.Log10(math.Abs(v))))-r.Digits+1)
}

// Round moves each sample to the nearest value that the column can hold.
func (r Resolution) Round(samples []float64) {
	for i, v := range samples {
		switch {
		case r.FloatBits == 32:
			v = float64(float32(v))
		case r.FloatBits == 64:
		case r.Digits > 0 || r.Unit < 1:
			v = roundToPlace(v, r.place(v))
		default:
			v = math.Round(v/r.Unit) * r.Unit
		}
		if r.Min < r.Max {
			v = min(max(v, r.Min), r.Max)
		}
		samples[i] = v
	}
}

func roundToPlace(v float64, place int) float64 {
	if place >= 0 {
		return math.Round(v/math.Pow10(place)) * math.Pow10(place)
	}
	// Dividing by an exact power of ten gives the float that the text will parse to.
	if scale := math.Pow10(-place); math.Abs(v)*scale < 1<<53 {
		return math.Round(v*scale) / scale
	}
	return v
}

// String describes the resolution in words.
func (r Resolution) String() string {
	switch {
	case r.FloatBits > 0:
		return fmt.Sprintf("%d-bit float", r.FloatBits)
	case r.Digits > 0:
		return fmt.Sprintf("%d digits", r.Digits)
	case r.Unit == 1:
		return "whole numbers"
	}
	return "steps of " + strconv.FormatFloat(r.Unit, 'g', -1, 64)
}

// integerResolution is that of a binary integer of the given size.
func integerResolution(bits int, signed bool) Resolution {
	r := Resolution{Unit: 1, Max: math.Ldexp(1, bits) - 1}
	if signed {
		r.Min, r.Max = -math.Ldexp(1, bits-1), math.Ldexp(1, bits-1)-1
	}
	// Beyond 2^53 a float64 skips integers.
	r.Min, r.Max = max(r.Min, -(1<<53)), min(r.Max, 1<<53)
	return r
}
