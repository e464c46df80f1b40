package shape

import (
	"math"
	"slices"
	"sync"
)

const (
	// order is how many samples apart two samples still weigh on each other.
	order = 32
	// settled is the row from which a filter is taken to be the same in every row.
	settled = 512
	// gridPerBand is the number of frequencies from one of a Shape's to the next.
	gridPerBand = 8
	gridSize    = (Bands - 1) * gridPerBand
	// maxCachedRows bounds the cache of filters to about 16 MB.
	maxCachedRows = 1 << 16
)

// taps are one row of a filter: the weights of the order outputs before, and last that of the input.
type taps [order + 1]float64

// A filter undoes the weighting. The weighted energy of a change x, with silence
// on both sides, is xᵀTx for a banded Toeplitz matrix T = LLᵀ, and the filter
// applies L⁻¹. Counting the silence is what keeps the joins of windows from
// splattering: the mark fades in and out by itself. A filter serves any window
// length, as L for a shorter window is a corner of that for a longer one.
type filter struct {
	rows      []taps
	steady    taps
	deepest   float64 // the shape's least power, as a share of its greatest
	feedbacks func() []feedback
}

func (f *filter) row(i int) *taps {
	if i < len(f.rows) {
		return &f.rows[i]
	}
	return &f.steady
}

var cache struct {
	sync.Mutex
	filters map[Shape]*filter
	rows    int
}

// filterFor returns the filter of a shape, for windows of up to n samples.
func filterFor(s Shape, n int) *filter {
	n = min(n, settled)
	cache.Lock()
	f := cache.filters[s]
	cache.Unlock()
	if f != nil && len(f.rows) >= n {
		return f
	}
	f = newFilter(s, n)
	cache.Lock()
	defer cache.Unlock()
	if cache.rows += n; cache.filters == nil || cache.rows > maxCachedRows {
		cache.filters, cache.rows = make(map[Shape]*filter), n
	}
	cache.filters[s] = f
	return f
}

func newFilter(s Shape, n int) *filter {
	a, _ := whitener(s)
	var t [order + 1]float64 // the diagonals of T
	for lag := range t {
		for i := lag; i <= order; i++ {
			t[lag] += a[i] * a[i-lag]
		}
	}
	// Cholesky. Row i of L holds its columns from i-order to i.
	rows := make([]taps, n)
	for i := range rows {
		l := &rows[i]
		for lag := min(i, order); lag >= 0; lag-- {
			above, sum := &rows[i-lag], t[lag]
			for k := range order - lag {
				sum -= l[k] * above[k+lag]
			}
			if lag > 0 {
				l[order-lag] = sum / above[order]
			} else {
				l[order] = math.Sqrt(sum)
			}
		}
	}
	f := &filter{rows: rows, deepest: math.Pow(10, -float64(slices.Max(s[:]))/10)}
	f.feedbacks = sync.OnceValue(func() []feedback { return newFeedbacks(s) })
	for lag, v := range a {
		f.steady[order-lag] = v
	}
	f.steady.invert()
	for i := range rows {
		rows[i].invert()
	}
	return f
}

// invert turns a row of L into the step of forward substitution.
func (t *taps) invert() {
	t[order] = 1 / t[order]
	for k := range order {
		t[k] *= -t[order]
	}
}

var cosines = sync.OnceValue(func() *[2 * gridSize]float64 {
	var table [2 * gridSize]float64
	for i := range table {
		table[i] = math.Cos(math.Pi * float64(i) / gridSize)
	}
	return &table
})

// whitener returns the prediction error filter of the shape's spectrum, by Levinson's recursion,
// and the spectrum's power over that of the prediction error.
func whitener(s Shape) (a [order + 1]float64, gain float64) {
	var r [order + 1]float64
	cos := cosines()
	for i := range gridSize + 1 {
		band, part := i/gridPerBand, float64(i%gridPerBand)/gridPerBand
		depth := (1-part)*float64(s[band]) + part*float64(s[min(band+1, Bands-1)])
		power := math.Exp(-min(depth, MaxDepth) * math.Ln10 / 10)
		if i == 0 || i == gridSize {
			power /= 2
		}
		for lag := range r {
			r[lag] += power * cos[i*lag%len(cos)]
		}
	}
	a[0] = 1
	left := r[0]
	for m := 1; m <= order; m++ {
		var sum float64
		for i := range m {
			sum += a[i] * r[m-i]
		}
		k, before := -sum/left, a
		for i := 1; i <= m; i++ {
			a[i] += k * before[m-i]
		}
		left *= 1 - k*k
	}
	return a, r[0] / left
}
