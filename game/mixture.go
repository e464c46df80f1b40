package game

import (
	"math"
	"slices"
)

// mixture is a small fleet's mixed strategy: a few whole sets, each with its
// chance. Its coverage is summed from them, so it is what the draws achieve.
type mixture struct {
	sets    []set
	chances []float64
	covered []float64
}

func (m *mixture) coverage() []float64 { return m.covered }

func (m *mixture) draw(d *dice) []bool {
	checked := make([]bool, len(m.covered))
	for i := range m.sets[d.pick(m.chances)].members {
		checked[i] = true
	}
	return checked
}

// setChooser finds sets that hold every device whose least coverage is 1.
type setChooser struct {
	forced set
	cost   []float64 // infinite for the forced, which take no part in the search
	left   float64
}

func (b *board) chooser(least []float64) setChooser {
	c := setChooser{cost: slices.Clone(b.cost), left: b.allowance()}
	for i, x := range least {
		if x == 1 {
			c.forced |= 1 << i
			c.left -= c.cost[i]
			c.cost[i] = math.Inf(1)
		}
	}
	return c
}

// column returns the best set for the gains, with a 1 in each member's row of
// every block of rows.
func (c setChooser) column(gain []float64, steps, rows int) column {
	col := column{drawn: true, set: c.forced | bestSet(gain, c.cost, c.left, steps), entries: make([]float64, rows)}
	n := len(c.cost)
	for i := range col.set.members {
		for row := i; row < rows-rows%n; row += n {
			col.entries[row] = 1
		}
	}
	return col
}

// mixture reads the solution, and scales its sets' chances to sum to 1.
func (c setChooser) mixture(p *program) *mixture {
	m := &mixture{covered: make([]float64, len(c.cost))}
	total := 0.0
	for row, j := range p.basis {
		if p.columns[j].drawn && p.level[row] > 1e-9 {
			m.sets, m.chances = append(m.sets, p.columns[j].set), append(m.chances, p.level[row])
			total += p.level[row]
		}
	}
	if total == 0 {
		m.sets, m.chances, total = []set{c.forced | bestSet(m.covered, c.cost, c.left, quickSearch)}, []float64{1}, 1
	}
	for k, s := range m.sets {
		for i := range s.members {
			m.covered[i] += m.chances[k]
		}
		m.chances[k] /= total
	}
	for i := range m.covered {
		m.covered[i] /= total
	}
	return m
}

// mixToShape returns the mixture that covers every device with the greatest
// common multiple of its wanted coverage. The wanted devices must fit beside
// the chooser's forced ones.
func (c setChooser) mixToShape(want []float64) *mixture {
	n := len(want)
	p := newProgram(want, filled(n, 2), -1)
	p.solve(n, func(prices []float64, steps int) column {
		col := c.column(prices, steps, n)
		col.cost = 1
		return col
	})
	return c.mixture(p)
}

// mixOptimum returns the mixture with the least worst-case loss among those
// that give each device its least coverage. If whole sets cannot give all of
// that, each device's falls as little as it must.
//
// With K taps and coverage x, the loss is the least K t + sum z over t and
// z >= 0 with v (1 - x) <= t + z, which is linear.
func (b *board) mixOptimum(least []float64) *mixture {
	n, c := len(least), b.chooser(least)
	rhs, penalty := filled(n, 1), slices.Clone(b.value)
	if slices.Max(least) > 0 {
		floor := slices.Clone(least)
		for i := range floor {
			if c.cost[i] > c.left {
				floor[i] = 0 // forced, or out of reach beside the forced
			}
		}
		for i, x := range c.mixToShape(floor).covered {
			floor[i] = min(floor[i], x)
		}
		rhs, penalty = append(rhs, floor...), append(penalty, filled(n, 100)...)
	}
	total := len(rhs) // the row in which the sets' chances sum to at most 1
	p := newProgram(append(rhs, 1), append(penalty, 0), total)

	// The column of t, scaled so that its entries stay near 1.
	level, unit := column{entries: make([]float64, total+1)}, slices.Max(b.value)
	level.cost = float64(b.config.Taps) * unit
	for i, v := range b.value {
		level.entries[i] = min(unit/v, 1e9)
	}
	p.columns = append(p.columns, level)

	gain := make([]float64, n)
	p.solve(n, func(prices []float64, steps int) column {
		copy(gain, prices)
		addScaled(gain, 1, prices[n:total])
		col := c.column(gain, steps, total+1)
		col.entries[total] = 1
		return col
	})
	return c.mixture(p)
}
