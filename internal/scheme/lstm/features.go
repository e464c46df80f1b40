package lstm

import "math"

// shapeFeatures counts the features that are left when a window's mean and
// scale have been taken out: spectral flatness, skewness and kurtosis.
const shapeFeatures = 3

// levelFeatures counts the other two: the mean and the logarithm of the scale.
const levelFeatures = 2

// features are the five numbers that a fingerprint quantises.
type features struct {
	mean  float64
	scale float64                // the standard deviation, or for a quiet window the one at which the floor takes over
	shape [shapeFeatures]float64 // in cells of the quantiser
	// shift is added to the mean, in units of the scale, and to the logarithm of the scale.
	// A device network that was trained behind impulses makes both robust that way.
	shift [levelFeatures]float64

	// The standard errors, in cells, that come of bits in doubt.
	meanDoubt, scaleDoubt float64
	shapeDoubt            [shapeFeatures]float64
}

// levels returns the mean and the logarithm of the scale, as they are quantised.
func (f *features) levels() (mean, logScale float64) {
	return f.mean + f.shift[0]*f.scale, math.Log(f.scale) + f.shift[1]
}

// moments returns the mean and the variance. Either is NaN or infinite if a sample is.
func moments(samples []float64) (mean, variance float64) {
	var sum, squares float64
	origin := samples[0] // keeps a large offset out of the sums, and gives a flat window exactly 0
	for _, v := range samples {
		v -= origin
		sum += v
		squares += v * v
	}
	sum /= float64(len(samples))
	return origin + sum, max(squares/float64(len(samples))-sum*sum, 0)
}

// exactShape returns the shape of a window that has its mean removed and is
// divided by its scale. Each feature is compressed so that noise moves it about
// as much on a spiky signal as on a smooth one.
//
// Flatness is the geometric over the arithmetic mean of the window's
// fourth-order autoregressive spectrum, which equals the share of its power
// that the predictor leaves. A white floor is added first, or the faintest noise
// would decide the flatness of a smooth signal.
func exactShape(z []float32) [shapeFeatures]float64 {
	const whiteFloor = 0.1
	var m2, m3, m4, r1, r2, r3, r4, z1, z2, z3, z4 float32
	for _, v := range z {
		square := v * v
		m2, m3, m4 = m2+square, m3+square*v, m4+square*square
		r1, r2, r3, r4 = r1+v*z1, r2+v*z2, r3+v*z3, r4+v*z4
		z1, z2, z3, z4 = v, z1, z2, z3
	}
	n := float64(len(z))
	r := [...]float64{float64(m2) + whiteFloor*n, float64(r1), float64(r2), float64(r3), float64(r4)}
	a, left := [len(r)]float64{1}, r[0]
	for order := 1; order < len(r); order++ {
		var sum float64
		for i := range order {
			sum += a[i] * r[order-i]
		}
		reflection := -sum / left
		raiseOrder(a[:order+1], reflection)
		left *= 1 - reflection*reflection
	}
	return [...]float64{left / r[0] / 0.6, math.Asinh(float64(m3)/n) / 1.5, math.Log1p(float64(m4) / n)}
}

// raiseOrder is Levinson's step: it extends a prediction-error filter, whose last tap is still 0.
func raiseOrder(a []float64, reflection float64) {
	for i, j := 0, len(a)-1; i <= j; i, j = i+1, j-1 {
		a[i], a[j] = a[i]+reflection*a[j], a[j]+reflection*a[i]
	}
}
