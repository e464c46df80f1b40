package training

import (
	"math/rand/v2"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat"
)

// An edit changes a marked window in place. sigma is the window's scale, with a random sign.
type edit struct {
	name  string
	apply func(w []float64, sigma float64, rng *rand.Rand)
}

var edits = []edit{
	{"one spike of 5 sigma", func(w []float64, sigma float64, rng *rand.Rand) { w[rng.IntN(len(w))] += 5 * sigma }},
	{"one spike of 10 sigma", func(w []float64, sigma float64, rng *rand.Rand) { w[rng.IntN(len(w))] += 10 * sigma }},
	{"spikes of 5 sigma on 15%", func(w []float64, sigma float64, rng *rand.Rand) {
		for _, i := range rng.Perm(len(w))[:len(w)*15/100] {
			w[i] += 5 * sigma
		}
	}},
	{"a step of 5 sigma for 5%", func(w []float64, sigma float64, rng *rand.Rand) { floats.AddConst(5*sigma, stretch(w, 20, rng)) }},
	{"a value held for 30%", func(w []float64, _ float64, rng *rand.Rand) {
		part := stretch(w, 3.3, rng)
		copy(part, slices.Repeat(part[:1], len(part)))
	}},
	{"an offset of 1 sigma", func(w []float64, sigma float64, _ *rand.Rand) { floats.AddConst(sigma, w) }},
	{"a gain of 2", func(w []float64, _ float64, _ *rand.Rand) {
		mean := stat.Mean(w, nil)
		floats.Scale(2, w)
		floats.AddConst(-mean, w)
	}},
}

// stretch returns one of the given number of parts of w, at a random place.
func stretch(w []float64, parts float64, rng *rand.Rand) []float64 {
	n := max(1, int(float64(len(w))/parts))
	return w[rng.IntN(len(w)-n+1):][:n]
}

// tryEdits makes each edit to a copy of the window that l marked last, sends it down the channel, and reports those that fail the check.
func tryEdits(l link, c channel, marked []float64, scale float64, caught func(kind int)) {
	for kind, e := range edits {
		edited := slices.Clone(marked)
		e.apply(edited, scale*float64(1-2*c.rng.IntN(2)), c.rng)
		if !l.check(c.carry(edited)).Authentic {
			caught(kind)
		}
	}
}
