package lstm

import (
	"math"
	"slices"
)

// A Clipper is a clipping filter. The zero value changes nothing.
type Clipper struct {
	// Limit is how far a sample may lie from the median, in robust standard deviations of that distance.
	Limit float64 `json:"limit"`
	// Reach is the number of samples on each side that share a median, or 0 for the whole window.
	Reach int `json:"reach"`
	// Blank puts the median in place of a sample beyond the limit, as Hampel's filter does.
	Blank bool `json:"blank"`
}

// apply writes the filtered samples, which must be finite, to dst. It returns its scratch space, for the next call.
func (c Clipper) apply(dst, samples, scratch []float64) []float64 {
	quantile := func(share float64) float64 {
		slices.Sort(scratch)
		return scratch[int(share*float64(len(scratch)))]
	}
	var median float64
	for i := range dst {
		switch {
		case c.Reach > 0:
			scratch = append(scratch[:0], samples[max(0, i-c.Reach):min(len(samples), i+c.Reach+1)]...)
			median = quantile(0.5)
		case i == 0:
			scratch = append(scratch[:0], samples...)
			median = quantile(0.5)
		}
		dst[i] = median
	}
	scratch = scratch[:0]
	for i, v := range samples {
		scratch = append(scratch, math.Abs(v-dst[i]))
	}
	// Three in four normal values lie within 1.15 standard deviations.
	limit := c.Limit * quantile(0.75) / 1.15
	for i, v := range samples {
		switch distance := v - dst[i]; {
		case math.Abs(distance) <= limit:
			dst[i] = v
		case !c.Blank:
			dst[i] += math.Copysign(limit, distance)
		}
	}
	return scratch
}
