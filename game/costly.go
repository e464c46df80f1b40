package game

import "slices"

// A lottery keeps spare room for its last undecided device. Where a few costly devices
// each cost a good part of the budget, such as lstm devices among lattice ones,
// that wastes much of it. Then the costly devices are drawn first, as whole sets, and
// each of those sets has its own lottery for what it leaves.

const (
	costlyShare = 0.05 // of the budget: what a costly device costs, and the waste that is worth mending
	maxCostly   = 16
)

// aim is a large fleet's coverage for each expected cost, given which devices
// are already in or out. forced is the cost of those that it always checks.
type aim func(in, out []int) (forced float64, coverage func(spend float64) []float64)

// staged is a mixture of lotteries.
type staged struct {
	chances   []float64
	lotteries []*lottery
	covered   []float64
}

func (s *staged) coverage() []float64 { return s.covered }

func (s *staged) draw(d *dice) []bool { return s.lotteries[d.pick(s.chances)].draw(d) }

// realise returns odds that come close to an aim. least marks with 1 the
// devices that the aim forces, and may be nil. Of several ways, it takes the one
// with the lower badness.
func (b *board) realise(a aim, least []float64, badness func(coverage []float64) float64) odds {
	forced, coverage := a(nil, nil)
	ideal := coverage(b.config.Budget)
	plain := b.lotteryFor(forced, ideal, coverage)
	if dot(ideal, b.cost)-dot(plain.covered, b.cost) <= costlyShare*b.config.Budget {
		return plain
	}
	var bids []bid
	for i, x := range ideal {
		if x > 0 && b.cost[i] > costlyShare*b.config.Budget && (least == nil || least[i] < 1) {
			bids = append(bids, bid{b.cost[i], 1, i})
		}
	}
	if len(bids) == 0 {
		return plain
	}
	costly := bids[:takeBest(bids, maxCostly)]
	others, dearest := dot(ideal, b.cost), 0.0
	for _, g := range costly {
		others, dearest = others-g.key*ideal[g.index], max(dearest, g.key)
	}
	// The costly devices may crowd the others out now and then, or leave them their share.
	var best odds = plain
	for _, room := range [...]float64{b.allowance() - forced, max(dearest, b.allowance()-others)} {
		if s := b.stage(a, costly, ideal, room); badness(s.covered) < badness(best.coverage()) {
			best = s
		}
	}
	return best
}

// stage draws the costly devices first, in sets that cost at most room.
func (b *board) stage(a aim, costly []bid, ideal []float64, room float64) *staged {
	chooser, want := setChooser{left: room}, make([]float64, len(costly))
	for k, g := range costly {
		chooser.cost, want[k] = append(chooser.cost, g.key), ideal[g.index]
	}
	first := chooser.mixToShape(want)
	first.thin(want)

	s := &staged{chances: first.chances, covered: make([]float64, len(ideal))}
	for j, chosen := range first.sets {
		var in, out []int
		for k, g := range costly {
			if chosen>>k&1 == 1 {
				in = append(in, g.index)
			} else {
				out = append(out, g.index)
			}
		}
		forced, coverage := a(in, out)
		s.lotteries = append(s.lotteries, b.lotteryFor(forced, coverage(b.config.Budget), coverage))
		addScaled(s.covered, s.chances[j], s.lotteries[j].covered)
	}
	for i, x := range s.covered {
		if x > 1-rounding { // the chances' sum is 1 but for its last digits
			s.covered[i] = 1
		}
	}
	return s
}

// thin takes devices out of sets until none is covered more than wanted.
func (m *mixture) thin(want []float64) {
	for i, x := range want {
		for k := 0; k < len(m.sets) && m.covered[i] > x+rounding; k++ {
			if m.sets[k]>>i&1 == 0 {
				continue
			}
			if excess := m.covered[i] - x; excess < m.chances[k] {
				m.sets, m.chances = append(m.sets, m.sets[k]), append(m.chances, m.chances[k]-excess)
				m.chances[k] = excess
			}
			m.sets[k] &^= 1 << i
			m.covered[i] -= m.chances[k]
		}
	}
}

// optimumAim aims at the least worst case with the given least coverage.
func (b *board) optimumAim(least []float64) aim {
	return func(in, out []int) (float64, func(float64) []float64) {
		least := slices.Clone(least)
		for _, i := range in {
			least[i] = 1
		}
		for _, i := range out {
			least[i] = barred
		}
		g := b.divide(least)
		return g.forced, g.optimum
	}
}

// shapeAim aims at coverage in proportion to shape.
func (b *board) shapeAim(shape []float64) aim {
	return func(in, out []int) (float64, func(float64) []float64) {
		shape, forced := slices.Clone(shape), 0.0
		for _, i := range in {
			shape[i], forced = 0, forced+b.cost[i]
		}
		for _, i := range out {
			shape[i] = 0
		}
		return forced, func(spend float64) []float64 {
			x := b.scaled(shape, spend-forced, b.allowance()-forced)
			for _, i := range in {
				x[i] = 1
			}
			return x
		}
	}
}
