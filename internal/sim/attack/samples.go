package attack

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat"

	"github.com/sigmark/sigmark/schemas"
)

func values(w schemas.Window) []float64 { return w.Samples.Floats(nil) }

// withSamples returns w with other samples. Integers are rounded, and stop at full scale.
func withSamples(w schemas.Window, encoding schemas.Encoding, samples []float64) schemas.Window {
	w.Samples = schemas.NewSamples(encoding, samples)
	return w
}

// detach copies w's samples, which may be a small part of a large frame.
func detach(w schemas.Window) schemas.Window {
	w.Samples.Data = slices.Clone(w.Samples.Data)
	return w
}

func integer(e schemas.Encoding) bool { return e == schemas.Int16 || e == schemas.Int32 }

func finite(x []float64) bool {
	return !slices.ContainsFunc(x, func(v float64) bool { return math.IsNaN(v) || math.IsInf(v, 0) })
}

// moments returns the mean and the standard deviation.
func moments(x []float64) (mean, spread float64) {
	mean, variance := stat.PopMeanVariance(x, nil)
	return mean, math.Sqrt(max(variance, 0))
}

// rescale gives x, in place, a mean and a standard deviation. x must not be flat.
func rescale(x []float64, mean, spread float64) []float64 {
	m, s := moments(x)
	for i, v := range x {
		x[i] = mean + (v-m)*spread/s
	}
	return x
}

func centred(x []float64) []float64 {
	x = slices.Clone(x)
	floats.AddConst(-stat.Mean(x, nil), x)
	return x
}

func sum(x, y []float64) []float64 { return floats.AddTo(make([]float64, len(x)), x, y) }

func difference(x, y []float64) []float64 { return floats.SubTo(make([]float64, len(x)), x, y) }
