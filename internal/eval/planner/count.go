package planner

import (
	"fmt"
	"math"
	"slices"

	"gonum.org/v1/gonum/stat/combin"
)

// Count is the number of the gateway's pure strategies at one capacity. Counts
// are exact up to 2^53, and rounded beyond.
type Count struct {
	Affordable float64 // all sets that fit, the empty one included
	Maximal    float64 // those to which no device can be added: Algorithm 1's
}

// Limits of CountSets: 2^devices must fit a float64, and the table must be quick to fill.
const (
	maxCountDevices = 1020
	maxCountTotal   = 1 << 21
)

// CountSets counts the gateway's strategies at each capacity, for whole-number
// costs. It fills Algorithm 1's table with the number of subsets that reach each
// sum, in time proportional to the devices times their total cost.
func CountSets(costs, capacities []int) ([]Count, error) {
	if len(costs) > maxCountDevices {
		return nil, fmt.Errorf("cannot count the sets of more than %d devices", maxCountDevices)
	}
	total := 0
	for _, c := range costs {
		if c < 1 || c > maxCountTotal-total {
			return nil, fmt.Errorf("costs must be positive and sum to at most %d: use a coarser unit", maxCountTotal)
		}
		total += c
	}
	counts, ways := make([]Count, len(capacities)), make([]float64, total+1)
	ways[0] = 1
	between := func(from, to int) (sum float64) {
		for s := max(0, from); s <= min(to, total); s++ {
			sum += ways[s]
		}
		return sum
	}
	// A maximal set has a cheapest missing device, holds all that are cheaper, and
	// holds so much of the dearer ones that the missing one just does not fit.
	dearer := 0
	for _, c := range slices.Backward(slices.Sorted(slices.Values(costs))) {
		for k, capacity := range capacities {
			room := capacity - (total - dearer - c)
			counts[k].Maximal += between(room-c+1, room)
		}
		for s := dearer; s >= 0; s-- {
			ways[s+c] += ways[s]
		}
		dearer += c
	}
	for k, capacity := range capacities {
		counts[k].Affordable = between(0, capacity)
		if capacity >= total {
			counts[k].Maximal = 1
		}
	}
	return counts, nil
}

// CountAttacks returns the number of the attacker's undominated strategies: the
// ways to put all its taps on different devices.
func CountAttacks(devices, taps int) float64 {
	return math.Round(math.Exp(combin.LogGeneralizedBinomial(float64(devices), float64(max(0, min(taps, devices))))))
}
