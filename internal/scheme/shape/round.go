package shape

import "math"

// A feedback passes each rounding error on to the following samples, so that
// the errors together take a shape. They then have gain times the power.
type feedback struct {
	taps [order]float64 // for the order errors before, oldest first
	gain float64
}

// feedbacks are those of a shape at falling shares of its depth.
func newFeedbacks(s Shape) []feedback {
	var all []feedback
	for _, share := range []float64{1, 0.7, 0.5, 0.35, 0.25, 0.12} {
		var milder Shape
		for i, depth := range s {
			milder[i] = uint8(math.Round(share * float64(depth)))
		}
		a, gain := whitener(milder)
		f := feedback{gain: gain}
		for k := range f.taps {
			f.taps[k] = -a[order-k]
		}
		all = append(all, f)
	}
	return all
}

// Round sets dst to exact, rounded by r. Where plain rounding would fill the
// bands that the shape keeps clear, it moves the errors out of them, as far as
// their power stays within budget. mark is the power of the mark. It overwrites exact.
func (s Shape) Round(dst, exact []float64, r Rounder, mark, budget float64) {
	copy(dst, exact)
	r.Round(dst)
	var plain, worst float64
	for i, v := range dst {
		e := math.Abs(v - exact[i])
		if plain += e * e; e > worst {
			worst = e
		}
	}
	plain /= float64(len(dst))
	f := filterFor(s, len(dst))
	// Rounding errors lie evenly within √3 times their RMS. Larger ones are from clipping, and would run away.
	if plain < mark*f.deepest/4 || worst*worst > 12*plain {
		return
	}
	for _, fb := range f.feedbacks() {
		if fb.gain*plain <= budget {
			fb.round(dst, exact, r, 1.5*worst)
			return
		}
	}
}

// round leaves the errors in exact. No more than limit of any one rounding is passed on.
func (f *feedback) round(dst, exact []float64, r Rounder, limit float64) {
	for i, v := range exact {
		var carried float64
		before := exact[max(0, i-order):i]
		for k, weight := range f.taps[order-len(before):] {
			carried += weight * before[k]
		}
		dst[i] = v + carried
		r.Round(dst[i : i+1])
		exact[i] = carried + min(max(dst[i]-v-carried, -limit), limit)
	}
}
