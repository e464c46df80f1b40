package recording

import (
	"math"
	"slices"
)

const (
	// keptSteps bounds the row-to-row differences kept, over all columns, to recognise time.
	keptSteps = 1 << 19
	// mostLevels is how many different values of a column are told apart, to recognise codes.
	mostLevels = 32
	// extremes is how many of a column's lowest values, and of its highest, are kept to recognise missing-value codes.
	extremes = 4
)

// tally gathers the statistics of one column's samples.
type tally struct {
	n, gaps              int64
	first, last          float64
	low, high, sum, sum2 float64 // the sums are about first, so that an offset costs no precision
	rising, falling      int64
	byOne                int64
	drops, jumps         int64 // falls to less than half, and rises to more than double
	fraction, notFlag    bool
	steps                []float64 // the first ones, up to its capacity
	levels               []float64 // the first different values, up to one more than mostLevels
	lowest, highest      edge
	style                style
	words                bool   // some gap is not empty
	example              string // of those
}

func (t *tally) add(v float64) {
	if t.n == 0 {
		t.first, t.low, t.high = v, v, v
	} else {
		step := v - t.last
		if step > 0 {
			t.rising++
			if v > 2*t.last {
				t.jumps++
			}
		} else if step < 0 {
			t.falling++
			if 2*v < t.last {
				t.drops++
			}
		}
		if step == 1 {
			t.byOne++
		}
		if len(t.steps) < cap(t.steps) {
			t.steps = append(t.steps, step)
		}
	}
	t.n++
	t.last, t.low, t.high = v, min(t.low, v), max(t.high, v)
	t.sum += v - t.first
	t.sum2 += (v - t.first) * (v - t.first)
	t.fraction = t.fraction || v != math.Trunc(v)
	t.notFlag = t.notFlag || v != 0 && v != 1
	if len(t.levels) <= mostLevels && !slices.Contains(t.levels, v) {
		t.levels = append(t.levels, v)
	}
	t.lowest.add(v)
	t.highest.add(-v)
}

// edge keeps the lowest different values, in order, and how often each came.
type edge struct {
	n      int
	values [extremes]float64
	counts [extremes]int64
}

func (e *edge) add(v float64) {
	if e.n == extremes && v > e.values[extremes-1] {
		return
	}
	i, found := slices.BinarySearch(e.values[:e.n], v)
	if !found {
		e.n = min(e.n+1, extremes)
		copy(e.values[i+1:], e.values[i:])
		copy(e.counts[i+1:], e.counts[i:])
		e.values[i], e.counts[i] = v, 0
	}
	e.counts[i]++
}
