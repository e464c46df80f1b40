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

// fitPredictor runs Burg's recursion on a window, about its mean. Unlike a fit to
// the autocorrelation, it resolves a noise floor far below the signal from few samples.
func fitPredictor(order int, x []float64) predictor {
	_, spread := moments(x)
	p := predictor{weights: [][]float64{nil}, variance: []float64{spread * spread}}
	if !(p.variance[0] > 0) || math.IsInf(p.variance[0], 0) {
		p.variance[0] = 1
		return p
	}
	forward, backward := centred(x), centred(x)
	for k := 1; k <= min(order, len(x)/6); k++ {
		var cross, energy float64
		for i := k; i < len(x); i++ {
			f, b := forward[i], backward[i-1]
			cross, energy = cross+f*b, energy+f*f+b*b
		}
		reflection := 2 * cross / energy
		if !(math.Abs(reflection) < 1-1e-12) {
			break
		}
		for i := len(x) - 1; i >= k; i-- {
			f, b := forward[i], backward[i-1]
			forward[i], backward[i] = f-reflection*b, b-reflection*f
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
