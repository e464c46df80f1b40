package shape

import (
	"slices"
	"sync"

	"github.com/sigmark/sigmark/internal/scheme/lattice"
)

const sums = lattice.Sums

// row holds one number for each of a window's sums.
type row = [sums]float64

// solver is the work space of Change: 256 bytes for each sample of the window.
type solver struct {
	b    []row
	gram [sums]row
}

var solvers = sync.Pool{New: func() any { return new(solver) }}

// Change sets x to the change of least weighted energy that moves the sums of a
// window, under its secret signs, by the given amounts.
//
// With the projection A and the weights T = LLᵀ, that is L⁻ᵀB(BᵀB)⁻¹by for B = L⁻¹Aᵀ.
func (s Shape) Change(x []float64, by *[sums]float64, k *lattice.Kernel, signs []byte) {
	w := solvers.Get().(*solver)
	defer solvers.Put(w)
	n, f := len(x), filterFor(s, len(x))
	w.b = slices.Grow(w.b[:0], n)[:n]
	b := w.b

	k.Carriers(b, signs)
	for i := range b {
		from := max(0, i-order)
		active.combine(&b[i], b[from:i+1], f.row(i)[order-(i-from):])
	}
	active.gram(&w.gram, b)
	y := w.solve(*by)
	for i := range b {
		r := &b[i]
		var s0, s1, s2, s3 float64
		for j := 0; j < sums; j += 4 {
			s0, s1, s2, s3 = s0+r[j]*y[j], s1+r[j+1]*y[j+1], s2+r[j+2]*y[j+2], s3+r[j+3]*y[j+3]
		}
		x[i] = s0 + s1 + s2 + s3
	}
	for i := n - 1; i >= 0; i-- {
		t, v := f.row(i), x[i]
		before := x[max(0, i-order):i]
		for k, weight := range t[order-len(before) : order] {
			before[k] += weight * v
		}
		x[i] = v * t[order]
	}
}

// solve returns gram⁻¹y, by elimination in place. The matrix is positive definite, so it needs no pivots.
func (w *solver) solve(y row) row {
	var factors, inverse row
	u := &w.gram
	for j := range sums {
		sum := y[j]
		for k := range j {
			factors[k] = -u[k][j] * inverse[k]
			sum += factors[k] * y[k]
		}
		y[j] = sum
		factors[j] = 1
		active.combine(&u[j], u[:j+1], factors[:])
		inverse[j] = 1 / u[j][j]
	}
	for j := sums - 1; j >= 0; j-- {
		y[j] *= inverse[j]
		for k, v := 0, y[j]; k < j; k++ {
			y[k] -= u[k][j] * v
		}
	}
	return y
}
