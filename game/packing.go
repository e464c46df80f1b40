package game

import (
	"cmp"
	"math"
	"slices"
)

// Checking every device within a number of epochs is bin packing: the epochs
// are bins the size of the budget. Two classic heuristics are tried, so a floor
// that only a perfect packing could pay for may be refused.

// leastEpochs returns the fewest epochs, from the given number up, in which
// pack finds room for every cost. No cost may exceed the budget.
func leastEpochs(cost []float64, budget float64, from int) int {
	if _, ok := pack(cost, make([]float64, from), budget); ok {
		return from
	}
	slots, _ := firstFit(cost, make([]float64, int(math.Ceil(2/budget))), budget, descending(cost))
	least := slices.Max(slots) + 1
	if least-1 > from {
		if _, ok := pack(cost, make([]float64, least-1), budget); ok {
			return least - 1
		}
	}
	return least
}

// pack gives each cost a slot, on top of the slots' present loads, as evenly as
// it can. It reports whether all of them fit the budget.
func pack(cost, load []float64, budget float64) (slots []int, ok bool) {
	if slots, ok = emptiestFit(cost, load, budget, indices(len(cost))); ok {
		return slots, true
	}
	order := descending(cost)
	if slots, ok = emptiestFit(cost, load, budget, order); ok {
		return slots, true
	}
	if tight, ok := firstFit(cost, load, budget, order); ok {
		return tight, true
	}
	return slots, false
}

func emptiestFit(cost, load []float64, budget float64, order []int) ([]int, bool) {
	return fitEach(cost, load, budget, order, func(t loadTree, _ float64) int { return t.first(t[1]) })
}

func firstFit(cost, load []float64, budget float64, order []int) ([]int, bool) {
	return fitEach(cost, load, budget, order, func(t loadTree, c float64) int {
		return t.first(max(t[1], budget*(1+rounding/2)-c))
	})
}

func fitEach(cost, load []float64, budget float64, order []int, choose func(loadTree, float64) int) ([]int, bool) {
	tree, slots, ok := newLoadTree(load), make([]int, len(cost)), true
	for _, i := range order {
		slots[i] = choose(tree, cost[i])
		if tree.add(slots[i], cost[i]) > allowance(budget) {
			ok = false
		}
	}
	return slots, ok
}

// loadTree is a binary tree whose leaves are the slots' loads and whose inner
// nodes hold the least load below them. The root is element 1.
type loadTree []float64

func newLoadTree(load []float64) loadTree {
	leaves := 1
	for leaves < len(load) {
		leaves *= 2
	}
	t := loadTree(filled(2*leaves, math.Inf(1)))
	copy(t[leaves:], load)
	for i := leaves - 1; i > 0; i-- {
		t[i] = min(t[2*i], t[2*i+1])
	}
	return t
}

// first returns the first slot whose load is at most limit. There must be one.
func (t loadTree) first(limit float64) int {
	i := 1
	for i < len(t)/2 {
		if i *= 2; t[i] > limit {
			i++
		}
	}
	return i - len(t)/2
}

// add returns the slot's new load.
func (t loadTree) add(slot int, cost float64) float64 {
	leaf := slot + len(t)/2
	t[leaf] += cost
	for i := leaf / 2; i > 0; i /= 2 {
		t[i] = min(t[2*i], t[2*i+1])
	}
	return t[leaf]
}

func indices(n int) []int {
	order := make([]int, n)
	for i := range order {
		order[i] = i
	}
	return order
}

func filled(n int, x float64) []float64 { return slices.Repeat([]float64{x}, n) }

// descending returns the indices of keys from the greatest key down, and equal
// keys in their given order.
func descending(keys []float64) []int {
	type entry struct {
		key   float64
		index int
	}
	entries := make([]entry, len(keys))
	for i, key := range keys {
		entries[i] = entry{key, i}
	}
	slices.SortFunc(entries, func(a, b entry) int {
		switch {
		case a.key > b.key:
			return -1
		case a.key < b.key:
			return 1
		}
		return cmp.Compare(a.index, b.index)
	})
	order := make([]int, len(keys))
	for i, e := range entries {
		order[i] = e.index
	}
	return order
}
