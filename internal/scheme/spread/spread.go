// Package spread looks for a mark whose bits are spread over secret chips, without
// knowing the bits. It says where a check is worth its cost, and proves nothing.
package spread

import (
	"math"
	"slices"
)

const (
	// order is that of the filter which removes what is predictable in the signal.
	order = 8
	// An impulse stands out by so many times the typical size, in a stretch of so many samples.
	impulse, stretch = 3.5, 32
)

// LeastRatio returns the weakest mark, over the signal's deviation, that stands out by about four
// standard deviations in one window of white noise. It is +Inf if the symbols are too short or too few.
func LeastRatio(window, chips int) float64 {
	const deflection = 4
	n := float64(chips)
	share := 1 + deflection*deviation(chips)/math.Sqrt(float64(window/chips)) // what each symbol must score
	if chips < 4 || !(share < n-1) {
		return math.Inf(1)
	}
	return math.Ceil(100*math.Sqrt((n-1)*(share-1)/(n*(n-1-share)))) / 100
}

// deviation is that of a symbol's score under random chips, for normal samples. Its mean is 1 for any samples.
func deviation(chips int) float64 { return math.Sqrt(2 * float64(chips-2) / float64(chips+1)) }

// Signal is some samples, made ready for correlation. The zero value is ready for Load.
type Signal struct {
	chips   int
	y       []float32 // the samples, less their impulses and what is predictable in them
	weights []float32 // for the symbol that begins at each sample, the reciprocal of its mean square under random chips

	x, forward, twoSided, limits []float64
}

// Load takes finite samples, for symbols of so many chips.
func (s *Signal) Load(samples []float64, chips int) {
	n := len(samples)
	s.chips, s.y, s.weights = chips, sized(s.y, n), sized(s.weights, n)
	s.x, s.forward, s.twoSided, s.limits = sized(s.x, n), sized(s.forward, n), sized(s.twoSided, n), sized(s.limits, n)
	var peak float64
	for i, v := range samples {
		s.x[i] = v/2 - samples[0]/2
		peak = max(peak, math.Abs(s.x[i]))
	}
	for i := range s.x {
		s.x[i] /= max(peak, math.SmallestNonzeroFloat64)
	}
	// An impulse is replaced by what its neighbours predict. Those hidden by a larger one go in the second round.
	for range 2 {
		gain := s.whiten()
		for i, v := range s.twoSided {
			if size := math.Abs(v); size > s.limits[i] && size >= math.Abs(s.twoSided[max(i-1, 0)]) && size >= math.Abs(s.twoSided[min(i+1, n-1)]) {
				s.x[i] -= v / gain
			}
		}
	}
	s.whiten()
	for i, v := range s.twoSided {
		limit := s.limits[i] * 0.6
		s.y[i] = float32(max(-limit, min(limit, v)))
	}
	for i := 0; i+chips <= n; i++ {
		var sum, squares float64
		for _, v := range s.y[i : i+chips] {
			sum, squares = sum+float64(v), squares+float64(v)*float64(v)
		}
		if s.weights[i] = 0; squares-sum*sum/float64(chips) > 1e-30+1e-6*squares {
			s.weights[i] = float32(float64(chips-1) / (float64(chips)*squares - sum*sum))
		}
	}
}

// whiten sets twoSided to the error of predicting each sample from those on both its sides, times
// the gain that it returns. That is the matched filter for white chips. It also sets the limits of an impulse.
func (s *Signal) whiten() (gain float64) {
	x, n := s.x, len(s.x)
	var mean float64
	for _, v := range x {
		mean += v / float64(n)
	}
	for i := range x {
		x[i] -= mean
	}
	a := predictor(x)
	for i := range x {
		var sum float64
		for lag, tap := range a[:min(order, i)+1] {
			sum += tap * x[i-lag]
		}
		s.forward[i] = sum
	}
	for i := range x {
		var sum float64
		for lag, v := range s.forward[i:min(n, i+order+1)] {
			sum += a[lag] * v
		}
		s.twoSided[i] = sum
	}
	for from := 0; from < n; from += stretch {
		part := s.twoSided[max(0, min(from, n-stretch)):min(n, from+stretch)]
		limit := impulse * typical(part)
		for i := from; i < min(n, from+stretch); i++ {
			s.limits[i] = limit
		}
	}
	for _, tap := range a {
		gain += tap * tap
	}
	return gain
}

// typical returns the deviation of normal values, whatever a few others do.
func typical(values []float64) float64 {
	limit := math.Inf(1)
	for range 3 {
		var sum float64
		for _, v := range values {
			if v = math.Abs(v); v > limit {
				v = limit
			}
			sum += v
		}
		limit = 2 * sum / float64(len(values))
	}
	return limit / 2 * 1.35
}

// predictor returns the prediction-error filter of centred samples, by Levinson's recursion.
func predictor(x []float64) (a [order + 1]float64) {
	var r [order + 1]float64
	for lag := range min(order+1, len(x)) {
		for i, v := range x[lag:] {
			r[lag] += v * x[i]
		}
	}
	a[0] = 1
	for n, left := 1, r[0]*(1+1e-9); n <= order && left > 0; n++ {
		var sum float64
		for i := range n {
			sum += a[i] * r[n-i]
		}
		reflection := -sum / left
		for i, j := 0, n; i <= j; i, j = i+1, j-1 {
			a[i], a[j] = a[i]+reflection*a[j], a[j]+reflection*a[i]
		}
		left *= 1 - reflection*reflection
	}
	return a
}

// Score says how well the samples from an offset on follow the chips, with either sign in each
// symbol. It counts standard deviations above what random chips give. An impulse spoils one symbol at most.
func (s *Signal) Score(offset int, chips []float32) float64 {
	var total float32
	n, y := s.chips, s.y[offset:][:len(chips)]
	for at := 0; at < len(chips); at += n {
		symbol := chips[at : at+n]
		samples := y[at:][:len(symbol)]
		var even, odd float32
		for i := 1; i < len(symbol); i += 2 {
			even += symbol[i-1] * samples[i-1]
			odd += symbol[i] * samples[i]
		}
		total += (even + odd) * (even + odd) * s.weights[offset+at]
	}
	symbols := float64(len(chips) / n)
	return (float64(total) - symbols) / (deviation(n) * math.Sqrt(symbols))
}

func sized[T any](s []T, n int) []T { return slices.Grow(s[:0], n)[:n] }
