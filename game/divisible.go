package game

import (
	"math"
	"slices"
)

// This file solves the game as if a fraction of a device could be checked.

// barred, as a least coverage, keeps a device out of the set.
const barred = -1

// divisible is such a game, with limits on each device's coverage.
type divisible struct {
	*board
	least  []float64
	forced float64 // the cost of the devices whose least coverage is 1
	left   float64 // what those leave of the budget
}

func (b *board) divide(least []float64) divisible {
	g := divisible{board: b, least: least}
	for i, x := range least {
		if x == 1 {
			g.forced += b.cost[i]
		}
	}
	g.left = b.allowance() - g.forced
	return g
}

// open reports whether device i is neither decided nor too dear for what is left.
func (g divisible) open(i int) bool {
	return g.least[i] < 1 && g.least[i] != barred && g.cost[i] <= g.left
}

// optimum returns the coverage with the least worst-case loss at the given
// expected cost. Least coverages below 1 shrink together if they cost too much.
func (g divisible) optimum(spend float64) []float64 {
	x, floor := make([]float64, len(g.cost)), 0.0
	spend = max(0, spend-g.forced)
	for i, least := range g.least {
		if g.open(i) {
			floor += g.cost[i] * least
		}
	}
	shrink := 1.0
	if floor > spend {
		shrink = spend / floor
	}
	open := make([]int, 0, len(x))
	for i, least := range g.least {
		if g.open(i) {
			x[i], open = least*shrink, append(open, i)
		} else if least == 1 {
			x[i] = 1
		}
	}
	if spend -= floor; spend <= 0 {
		return x
	}
	level := g.waterLevel(open, x, spend)
	if level > 0 && !g.levelOnly && !g.costIsValue() {
		if g.skipDearDevices(x, spend, level) {
			return x
		}
	}
	g.raise(open, x, level)
	return x
}

// waterLevel returns the level to which spend can bring down the attacker's
// gain v (1 - x) on all the given devices. The cost of a level is convex and
// piecewise linear, so Newton's method from 0 reaches it in a few steps.
func (g divisible) waterLevel(devices []int, x []float64, spend float64) float64 {
	level := 0.0
	for {
		need, slope := 0.0, 0.0
		for _, i := range devices {
			if g.value[i]*(1-x[i]) > level {
				need += g.cost[i] * (1 - x[i])
				slope += g.cost[i] / g.value[i]
			}
		}
		next := (need - spend) / slope
		if !(next > level) || slope == 0 {
			return level
		}
		level = next
	}
}

// raise brings the gain on the given devices down to level.
func (g divisible) raise(devices []int, x []float64, level float64) {
	for _, i := range devices {
		x[i] = max(x[i], 1-level/g.value[i])
	}
}

// skipDearDevices improves on water-filling where it pays to give up devices
// that are dear for their value and cover the others down to a lower level t.
// The loss K t + sum max(0, v (1 - x) - t) is a fractional knapsack for each t,
// and convex in t. It reports false, with x unchanged, if nothing is gained.
func (g divisible) skipDearDevices(x []float64, spend, water float64) bool {
	order, value, cost := g.byWorth()
	gain := make([]float64, len(order))
	var shut []float64 // gains that no spending can lower
	for k, i := range order {
		if gain[k] = value[k] * (1 - x[i]); !g.open(i) {
			shut, gain[k] = append(shut, gain[k]), 0
		}
	}
	// loss also returns where in the order the money runs out.
	loss := func(t float64) (sum float64, last int) {
		sum, last = float64(g.config.Taps)*t, len(order)-1
		left := spend
		for k, excess := range gain {
			if excess -= t; excess <= 0 {
				continue
			}
			if left < 0 {
				sum += excess
			} else if left -= excess * cost[k] / value[k]; left < 0 {
				sum, last = sum-left*value[k]/cost[k], k
			}
		}
		for _, excess := range shut {
			sum += max(0, excess-t)
		}
		return sum, last
	}
	lossAt := func(t float64) float64 { sum, _ := loss(t); return sum }
	if lossAt(water*(1-1e-5)) >= lossAt(water)*(1-1e-12) {
		return false
	}
	steps := 40
	if len(x) > 100_000 {
		steps = 16 // t to within 0.03% of the water level
	}
	t := minimise(lossAt, 0, water, steps)
	_, last := loss(t)

	// Devices worth the same as the last one share what is left evenly.
	var marginal []int
	for k, i := range order {
		worth := value[k] / cost[k] / (value[last] / cost[last])
		if worth < 1-1e-9 {
			break
		}
		switch {
		case !g.open(i):
		case worth > 1+1e-9:
			raised := max(x[i], 1-t/value[k])
			spend -= cost[k] * (raised - x[i])
			x[i] = raised
		default:
			marginal = append(marginal, i)
		}
	}
	g.raise(marginal, x, g.waterLevel(marginal, x, max(0, spend)))
	return true
}

// minimise finds the least of a convex function by golden-section search.
func minimise(f func(float64) float64, from, to float64, steps int) float64 {
	a, b := to-(to-from)/math.Phi, from+(to-from)/math.Phi
	fa, fb := f(a), f(b)
	for range steps {
		if fa < fb {
			to, b, fb = b, a, fa
			a = to - (to-from)/math.Phi
			fa = f(a)
		} else {
			from, a, fa = a, b, fb
			b = from + (to-from)/math.Phi
			fb = f(b)
		}
	}
	return (from + to) / 2
}

func (b *board) costIsValue() bool {
	return slices.EqualFunc(b.value, b.cost, func(v, c float64) bool { return math.Abs(v-c) <= 1e-9*v })
}

// byWorth returns the devices from the most value per cost to the least, with
// their values and costs in that order.
func (b *board) byWorth() (order []int, value, cost []float64) {
	if w := &b.worth; w.order == nil {
		w.value, w.cost = make([]float64, len(b.value)), make([]float64, len(b.value))
		for i, v := range b.value {
			w.value[i] = v / b.cost[i]
		}
		w.order = descending(w.value)
		for k, i := range w.order {
			w.value[k], w.cost[k] = b.value[i], b.cost[i]
		}
	}
	return b.worth.order, b.worth.value, b.worth.cost
}

// scaled returns the coverage min(1, s*shape) that has the given expected cost.
// Devices that cost more than allowance get none.
func (b *board) scaled(shape []float64, spend, allowance float64) []float64 {
	scale := 0.0
	for {
		full, rising := 0.0, 0.0
		for i, c := range b.cost {
			switch {
			case c > allowance:
			case scale*shape[i] >= 1:
				full += c
			default:
				rising += c * shape[i]
			}
		}
		next := (spend - full) / rising
		if !(next > scale) || rising == 0 {
			break
		}
		scale = next
	}
	x := make([]float64, len(shape))
	for i, c := range b.cost {
		if c <= allowance {
			x[i] = min(1, scale*shape[i])
		}
	}
	return x
}
