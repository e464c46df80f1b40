package game

import (
	"math"
	"slices"
)

// program is a linear program whose columns are too many to list: minimise the
// columns' cost, with every row equal to its right-hand side. The revised
// simplex method asks for a new column whenever the known ones are optimal.
//
// A general solver would need every column up front, and gonum's can fail on
// the degenerate programs that equal devices give. This one always stops, and
// always at a feasible point.
type program struct {
	columns []column
	basis   []int       // the column that is basic in each row
	level   []float64   // the basic columns' values
	inverse [][]float64 // of the basis
}

type column struct {
	cost    float64
	entries []float64
	drawn   bool // the column stands for drawing set
	set     set
}

const simplexTolerance = 1e-10

// newProgram starts with two columns a row: one that makes up a shortfall at
// the row's penalty, and a free one that takes a surplus, unless the row is a
// ceiling. No right-hand side may be negative.
func newProgram(rhs, penalty []float64, ceiling int) *program {
	rows := len(rhs)
	p := &program{basis: indices(rows), level: slices.Clone(rhs)}
	unit := func(row int, x float64) []float64 {
		entries := make([]float64, rows)
		entries[row] = x
		return entries
	}
	for row := range rows {
		// Unequal nudges break the ties on which the method can cycle.
		p.level[row] += 1e-13 * float64(1+row*row%61)
		p.inverse = append(p.inverse, unit(row, 1))
		p.columns = append(p.columns, column{cost: penalty[row], entries: unit(row, 1)})
	}
	for row := range rows {
		if row != ceiling {
			p.columns = append(p.columns, column{entries: unit(row, -1)})
		}
	}
	return p
}

// solve pivots until neither the known columns nor the one that best offers for
// the rows' prices lower the cost.
func (p *program) solve(devices int, best func(prices []float64, steps int) column) {
	prices := make([]float64, len(p.basis))
	for range 100 * len(p.basis) {
		clear(prices)
		for row, j := range p.basis {
			if cost := p.columns[j].cost; cost != 0 {
				addScaled(prices, cost, p.inverse[row])
			}
		}
		entering, saving := -1, simplexTolerance
		consider := func(j int) {
			if s := dot(prices, p.columns[j].entries) - p.columns[j].cost; s > saving {
				entering, saving = j, s
			}
		}
		for j := range p.columns {
			consider(j)
		}
		for _, steps := range [...]int{quickSearch, fullSearch(devices)} {
			if entering < 0 {
				p.columns = append(p.columns, best(prices, steps))
				consider(len(p.columns) - 1)
			}
		}
		if entering < 0 || !p.pivot(entering) {
			return
		}
	}
}

func (p *program) pivot(entering int) bool {
	direction := make([]float64, len(p.basis))
	leaving, step := -1, math.Inf(1)
	for row := range direction {
		direction[row] = dot(p.inverse[row], p.columns[entering].entries)
		if direction[row] > 1e-9 && p.level[row]/direction[row] < step {
			leaving, step = row, p.level[row]/direction[row]
		}
	}
	if leaving < 0 {
		return false
	}
	for k := range p.inverse[leaving] {
		p.inverse[leaving][k] /= direction[leaving]
	}
	for row, d := range direction {
		if row != leaving && d != 0 {
			addScaled(p.inverse[row], -d, p.inverse[leaving])
			p.level[row] = max(0, p.level[row]-d*step)
		}
	}
	p.basis[leaving], p.level[leaving] = entering, step
	return true
}

func dot(a, b []float64) float64 {
	sum := 0.0
	for i, x := range a {
		sum += x * b[i]
	}
	return sum
}

func addScaled(dst []float64, factor float64, src []float64) {
	for i, x := range src {
		dst[i] += factor * x
	}
}
