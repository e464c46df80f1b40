package watermark

import "math"

// MinSensitivity returns the least lattice sensitivity at which the mark
// survives one plain rounding to multiples of step. Twice as much leaves the
// usual room for noise. [Marker.Mark] with a [Rounder] can go lower, by a slower search.
func MinSensitivity(step float64, window int) float64 {
	return step * max(2, math.Sqrt(float64(window))/7)
}

// MarkRMS returns the expected RMS of a lattice mark, before rounding.
func MarkRMS(sensitivity float64, window int) float64 {
	return 2 * sensitivity * math.Sqrt(carriers/(12*float64(window)))
}

// NoiseAllowance returns the RMS of the noise that a lattice mark survives.
func NoiseAllowance(sensitivity float64) float64 { return sensitivity / 7 }

// BitErrorRate is the paper's Lemma 1: the chance that a correlator misreads a
// bit spread over chips samples of white noise. The ratio is the mark's
// amplitude over the standard deviation of the noise, β/σ.
func BitErrorRate(ratio float64, chips int) float64 {
	return math.Erfc(ratio*math.Sqrt(float64(chips)/2)) / 2
}

// AttackerBitErrorRate is the chance that the eavesdropper of the paper's
// Theorem 1 misreads a bit on white noise, by correlating one marked symbol with
// another in place of a fixed key. It approximates a sum of products as normal.
// An eavesdropper with more symbols does far better.
func AttackerBitErrorRate(ratio float64, chips int) float64 {
	return BitErrorRate(ratio*ratio/math.Sqrt(1+2*ratio*ratio), chips)
}

// MinBetaRatio solves condition (8) of the paper's Theorem 1 for the amplitude:
// the least β/σ whose [BitErrorRate] is at most rate, which is below 0.5.
func MinBetaRatio(chips int, rate float64) float64 {
	// math.Erfcinv works on 1 - x, and so loses small rates.
	low, high := 0.0, 40.0
	for range 64 {
		if mid := (low + high) / 2; BitErrorRate(mid, chips) > rate {
			low = mid
		} else {
			high = mid
		}
	}
	return high
}

// MinChips solves the same condition for the length of a bit: the least even
// number of chips whose [BitErrorRate] is at most rate. It returns 0 if no
// window is that long.
func MinChips(ratio, rate float64) int {
	chips := 2 * max(1, math.Ceil(math.Pow(MinBetaRatio(1, rate)/ratio, 2)/2))
	if !(ratio > 0 && chips <= MaxWindow) {
		return 0
	}
	return int(chips)
}

// MaxBits is condition (9) of Theorem 1: the most bits that a window can carry
// if it is to last at most delay seconds at sampleRate hertz.
func MaxBits(delay, sampleRate float64, chips int) int {
	const slack = 1e-9 // 0.29 * 100 is just under 29
	bits := delay*sampleRate/float64(chips) + slack
	if chips < 1 || !(bits > 0) {
		return 0
	}
	return int(min(bits, MaxWindow))
}
