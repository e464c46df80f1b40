package attack

import (
	"math"
	"math/rand/v2"
)

const predictorOrder = 16

// predictor is an autoregressive model of a signal. It serves to make up
// plausible samples, and to tell a white mark from the signal under it.
type predictor struct {
	// Entry k predicts a sample from the k before it, nearest first, and
	// leaves an error of that variance.
	weights  [][]float64
	variance []float64
}

// fitPredictor runs Burg's recursion on the windows, each about its own mean.
// Unlike a fit to the autocorrelation, it resolves a noise floor far below the
// signal from a single short window.
func fitPredictor(order int, windows ...[]float64) predictor {
	var forward, backward [][]float64
	var power, count float64
	for _, x := range windows {
		forward, backward = append(forward, centred(x)), append(backward, centred(x))
		_, spread := moments(x)
		power += spread * spread * float64(len(x))
		count += float64(len(x))
	}
	if !(power > 0) || math.IsInf(power, 0) {
		return predictor{weights: [][]float64{nil}, variance: []float64{1}}
	}
	p := predictor{weights: [][]float64{nil}, variance: []float64{power / count}}
	for k := 1; k <= min(order, len(windows[0])/6); k++ {
		var cross, energy float64
		for w, f := range forward {
			b := backward[w]
			for i := k; i < len(f); i++ {
				cross += f[i] * b[i-1]
				energy += f[i]*f[i] + b[i-1]*b[i-1]
			}
		}
		reflection := 2 * cross / energy
		if !(math.Abs(reflection) < 1-1e-12) {
			break
		}
		for w, f := range forward {
			b := backward[w]
			for i := len(f) - 1; i >= k; i-- {
				f[i], b[i] = f[i]-reflection*b[i-1], b[i-1]-reflection*f[i]
			}
		}
		last, weights := p.weights[k-1], make([]float64, k)
		for j := range last {
			weights[j] = last[j] - reflection*last[k-2-j]
		}
		weights[k-1] = reflection
		p.weights = append(p.weights, weights)
		p.variance = append(p.variance, p.variance[k-1]*(1-reflection*reflection))
	}
	return p
}

// predict returns the expected value of x[i], and the order that it used.
func (p predictor) predict(x []float64, i int) (value float64, order int) {
	order = min(i, len(p.weights)-1)
	for j, weight := range p.weights[order] {
		value += weight * x[i-1-j]
	}
	return value, order
}

// generate draws n samples of the model.
func (p predictor) generate(rng *rand.Rand, n int) []float64 {
	x := make([]float64, n)
	for i := range x {
		value, order := p.predict(x, i)
		x[i] = value + math.Sqrt(p.variance[order])*rng.NormFloat64()
	}
	return x
}

// precision returns the diagonal of the inverse of the model's covariance matrix, for n samples.
func (p predictor) precision(n int) []float64 {
	diagonal := make([]float64, n)
	for i := range n {
		order := min(i, len(p.weights)-1)
		diagonal[i] += 1 / p.variance[order]
		for j, weight := range p.weights[order] {
			diagonal[i-1-j] += weight * weight / p.variance[order]
		}
	}
	return diagonal
}

// white returns x times the inverse of the model's covariance matrix. Up to a
// factor, that is the best linear estimate of a white component of x.
func (p predictor) white(x []float64) []float64 {
	x = centred(x)
	estimate := make([]float64, len(x))
	for i := range x {
		value, order := p.predict(x, i)
		surprise := (x[i] - value) / p.variance[order]
		estimate[i] += surprise
		for j, weight := range p.weights[order] {
			estimate[i-1-j] -= weight * surprise
		}
	}
	return estimate
}
