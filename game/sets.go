package game

import (
	"math"
	"math/bits"
)

// smallFleet is the most devices for which plans are mixtures of whole sets.
// Above it the budget is treated as divisible.
const smallFleet = 40

// quickSearch is the number of steps in which a good set is usually found.
const quickSearch = 1 << 8

// fullSearch returns the steps allowed for finding the best set. Up to 16
// devices that is enough to see every set. Beyond, there are so many nearly best
// ones that a longer search gains next to nothing.
func fullSearch(devices int) int {
	if devices <= 16 {
		return 2 << devices
	}
	return 1 << 12
}

func (b *board) small() bool { return len(b.cost) <= smallFleet }

// set has bit i set if it holds device i.
type set uint64

func (s set) members(yield func(int) bool) {
	for s != 0 && yield(bits.TrailingZeros64(uint64(s))) {
		s &= s - 1
	}
}

// setWalk visits the maximal affordable sets: those to which no device can be
// added. Every other set is dominated (the paper's Proposition 1 and
// Algorithm 1). The paper walks a table of integer sums; walking the devices
// gives the same sets for costs that are not whole numbers.
type setWalk struct {
	cost  []float64
	order []int
	// enter may cut off the branch that has decided order[:depth].
	enter func(depth int, taken set, left float64) bool
	visit func(set)
}

func (w *setWalk) walk(depth int, taken set, left, cheapestSkipped float64) {
	if !w.enter(depth, taken, left) {
		return
	}
	if depth == len(w.order) {
		if cheapestSkipped > left {
			w.visit(taken)
		}
		return
	}
	i := w.order[depth]
	if w.cost[i] <= left {
		w.walk(depth+1, taken|1<<i, left-w.cost[i], cheapestSkipped)
	}
	w.walk(depth+1, taken, left, min(cheapestSkipped, w.cost[i]))
}

// bestSet returns the maximal affordable set with the greatest gain that it
// finds in the given number of steps, by branch and bound.
func bestSet(gain, cost []float64, budget float64, steps int) set {
	ratio := make([]float64, len(cost))
	for i := range ratio {
		ratio[i] = gain[i] / cost[i]
	}
	var best set
	bestGain := math.Inf(-1)
	w := setWalk{cost: cost, order: descending(ratio)}
	gained := make([]float64, len(cost)+1) // by depth, along the present branch
	w.enter = func(depth int, taken set, left float64) bool {
		if steps--; steps < 0 {
			return false
		}
		if depth > 0 {
			last := w.order[depth-1]
			gained[depth] = gained[depth-1]
			if taken>>last&1 == 1 {
				gained[depth] += gain[last]
				// Of two devices at one cost, the better comes first.
				if depth > 1 && cost[w.order[depth-2]] == cost[last] && taken>>w.order[depth-2]&1 == 0 {
					return false
				}
			}
		}
		bound, room := gained[depth], left
		for _, i := range w.order[depth:] {
			if gain[i] <= 0 || cost[i] > left {
				continue
			}
			if cost[i] > room {
				bound += room * ratio[i]
				break
			}
			bound, room = bound+gain[i], room-cost[i]
		}
		return bound > bestGain+1e-13
	}
	w.visit = func(s set) { best, bestGain = s, gained[len(cost)] }
	w.walk(0, 0, budget, math.Inf(1))
	return best
}
