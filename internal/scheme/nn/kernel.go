package nn

// lanes is the widest vector, in float32s. An LSTM pads its hidden units to a multiple of it.
const lanes = 16

// kernels is one implementation of the inner loops.
type kernels struct {
	name     string
	multiply func(product)
	forward  func(cells)
	backward func(cells)
}

// active is the fastest implementation that this processor runs.
var active = available()[0]

// Kernel names the inner loops in use: "avx512", "avx2" or "go".
func Kernel() string { return active.name }

var plainGo = kernels{"go", multiplyGo, forwardGo, backwardGo}

// product is c = a b, or c += a b. Element (i, k) of a is a[i*aRow+k*aCol]. No dimension is 0.
type product struct {
	c, b       Mat
	a          []float32
	aRow, aCol int
	add        bool
}

func multiplyGo(p product) {
	for i := range p.c.Rows {
		c, a := p.c.Row(i), p.a[i*p.aRow:]
		if !p.add {
			clear(c)
		}
		k := 0
		for ; k+4 <= p.b.Rows; k += 4 {
			a0, a1, a2, a3 := a[k*p.aCol], a[(k+1)*p.aCol], a[(k+2)*p.aCol], a[(k+3)*p.aCol]
			b0, b1, b2, b3 := p.b.Row(k)[:len(c)], p.b.Row(k + 1)[:len(c)], p.b.Row(k + 2)[:len(c)], p.b.Row(k + 3)[:len(c)]
			for j := range c {
				c[j] += a0*b0[j] + a1*b1[j] + a2*b2[j] + a3*b3[j]
			}
		}
		for ; k < p.b.Rows; k++ {
			ak := a[k*p.aCol]
			for j, b := range p.b.Row(k)[:len(c)] {
				c[j] += ak * b
			}
		}
	}
}

// cells is one time step of a batch of LSTM cells. units is a multiple of lanes.
//
// The forward kernel turns gates from sums into activations, and writes cell
// and h. The backward kernel reads those activations and, in h, the gradient of
// the output. It overwrites gates with the gradient of the sums, and takes
// dcell one step back.
type cells struct {
	rows, units       int
	gates             []float32 // rows x (input, forget, candidate, output) x units
	prev, cell, dcell []float32 // rows x units; forward, prev and cell may be the same
	h                 []float32
	hStride           int
}

func forwardGo(s cells) {
	n := s.units
	for r := range s.rows {
		z, prev, cell, h := s.gates[r*4*n:][:4*n], s.prev[r*n:][:n], s.cell[r*n:][:n], s.h[r*s.hStride:][:n]
		for j := range n {
			i, f, g, o := Sigmoid(z[j]), Sigmoid(z[n+j]), Tanh(z[2*n+j]), Sigmoid(z[3*n+j])
			z[j], z[n+j], z[2*n+j], z[3*n+j] = i, f, g, o
			cell[j] = f*prev[j] + i*g
			h[j] = o * Tanh(cell[j])
		}
	}
}

func backwardGo(s cells) {
	n := s.units
	for r := range s.rows {
		z, prev, cell, dh := s.gates[r*4*n:][:4*n], s.prev[r*n:][:n], s.cell[r*n:][:n], s.h[r*s.hStride:][:n]
		dcell := s.dcell[r*n:][:n]
		for j := range n {
			i, f, g, o, t := z[j], z[n+j], z[2*n+j], z[3*n+j], Tanh(cell[j])
			dc := dcell[j] + dh[j]*o*(1-t*t)
			z[j] = dc * g * (i - i*i)
			z[n+j] = dc * prev[j] * (f - f*f)
			z[2*n+j] = dc * i * (1 - g*g)
			z[3*n+j] = dh[j] * t * (o - o*o)
			dcell[j] = dc * f
		}
	}
}

// Lambert's continued fraction for tanh, cut to degrees 9 and 8, reaches 1 just past tanhLimit.
const (
	tanhLimit = 6.29

	tanhP1, tanhP2, tanhP3, tanhP4 = 4729725.0 / 34459425, 135135.0 / 34459425, 990.0 / 34459425, 1.0 / 34459425
	tanhQ1, tanhQ2, tanhQ3, tanhQ4 = 16216200.0 / 34459425, 945945.0 / 34459425, 13860.0 / 34459425, 45.0 / 34459425
)

// Tanh is the hyperbolic tangent as the kernels compute it, to within 1e-5.
func Tanh(x float32) float32 {
	if x > tanhLimit {
		x = tanhLimit
	} else if x < -tanhLimit {
		x = -tanhLimit
	}
	s := x * x
	return x * ((((tanhP4*s+tanhP3)*s+tanhP2)*s+tanhP1)*s + 1) / ((((tanhQ4*s+tanhQ3)*s+tanhQ2)*s+tanhQ1)*s + 1)
}

// Sigmoid is the logistic function, to within 1e-5.
func Sigmoid(x float32) float32 { return 0.5*Tanh(0.5*x) + 0.5 }
