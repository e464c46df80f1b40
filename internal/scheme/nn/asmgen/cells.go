package main

import "fmt"

// The rows of nn's table of constants.
const (
	one = iota
	half
	upper
	lower
	numerator   // four coefficients, lowest power first
	denominator = numerator + 4
)

// gates holds the addresses of the input, forget, candidate and output gates.
var gates = [4]string{"(SI)", "(SI)(R8*1)", "(SI)(R8*2)", "(SI)(R9*1)"}

// constant names a constant: a register with AVX-512, memory with AVX2, which has too few.
func constant(s isa, row int) string {
	if s.wide() {
		return s.reg(16 + row)
	}
	return fmt.Sprintf("%d(BX)", 64*row)
}

// cells writes the loops over rows and vectors of units around body. There SI
// is the gates, R10 and R11 the previous and the new cell, R12 the cell's
// gradient, and DI+CX the output.
func (g *generator) cells(s isa, name string, body func(isa)) {
	g.begin(name+s.name, "s *cells, table *[12][lanes]float32", 16)
	g.op("MOVQ table+8(FP), BX")
	if s.wide() {
		for row := range denominator + 4 {
			g.op("VMOVUPS %d(BX), %s", 64*row, constant(s, row))
		}
	}
	g.op("MOVQ cells_gates(AX), SI")
	g.op("MOVQ cells_h(AX), DI")
	g.op("MOVQ cells_prev(AX), R10")
	g.op("MOVQ cells_cell(AX), R11")
	g.op("MOVQ cells_dcell(AX), R12")
	g.op("MOVQ cells_hStride(AX), R13")
	g.op("MOVQ cells_rows(AX), DX")
	g.op("MOVQ cells_units(AX), R8")
	g.op("SHLQ $2, R8")
	g.op("LEAQ (R8)(R8*2), R9")
	g.label("row")
	g.op("XORQ CX, CX")
	g.label("vector")
	body(s)
	for _, r := range []string{"SI", "R10", "R11", "R12", "CX"} {
		g.op("ADDQ $%d, %s", s.bytes, r)
	}
	g.op("CMPQ CX, R8")
	g.op("JLT vector")
	g.op("ADDQ R9, SI")
	g.op("LEAQ (DI)(R13*4), DI")
	g.op("DECQ DX")
	g.op("JNZ row")
	g.end()
}

// tanh replaces x by its hyperbolic tangent, using registers 12 to 14.
func (g *generator) tanh(s isa, x string) {
	square, p, q := s.reg(12), s.reg(13), s.reg(14)
	g.op("VMINPS %s, %s, %[2]s", constant(s, upper), x)
	g.op("VMAXPS %s, %s, %[2]s", constant(s, lower), x)
	g.op("VMULPS %s, %[1]s, %s", x, square)
	g.op("VMOVUPS %s, %s", constant(s, numerator+3), p)
	g.op("VMOVUPS %s, %s", constant(s, denominator+3), q)
	for _, rows := range [][2]int{{numerator + 2, denominator + 2}, {numerator + 1, denominator + 1}, {numerator, denominator}, {one, one}} {
		g.op("VFMADD213PS %s, %s, %s", constant(s, rows[0]), square, p)
		g.op("VFMADD213PS %s, %s, %s", constant(s, rows[1]), square, q)
	}
	g.op("VMULPS %s, %s, %[2]s", p, x)
	g.op("VDIVPS %s, %s, %[2]s", q, x)
}

func (g *generator) forward(s isa) {
	i, f, candidate, o, cell, h := s.reg(0), s.reg(1), s.reg(2), s.reg(3), s.reg(4), s.reg(5)
	g.op("VMOVUPS %s, %s", constant(s, half), h)
	for n, at := range gates {
		x := s.reg(n)
		if x == candidate {
			g.op("VMOVUPS %s, %s", at, x)
			g.tanh(s, x)
		} else {
			g.op("VMULPS %s, %s, %s", at, h, x)
			g.tanh(s, x)
			g.op("VFMADD213PS %s, %[1]s, %s", h, x)
		}
	}
	for n, at := range gates {
		g.op("VMOVUPS %s, %s", s.reg(n), at)
	}
	g.op("VMULPS %s, %s, %s", i, candidate, cell)
	g.op("VFMADD231PS (R10), %s, %s", f, cell)
	g.op("VMOVUPS %s, (R11)", cell)
	g.tanh(s, cell)
	g.op("VMULPS %s, %s, %[2]s", o, cell)
	g.op("VMOVUPS %s, (DI)(CX*1)", cell)
}

func (g *generator) backward(s isa) {
	i, f, candidate, o := s.reg(0), s.reg(1), s.reg(2), s.reg(3)
	t, dh, dc, x := s.reg(4), s.reg(5), s.reg(6), s.reg(7)
	// slope sets x to base - y*y: the derivative of tanh for base 1, and of the sigmoid for base y.
	slope := func(base, y string) {
		g.op("VMOVUPS %s, %s", base, x)
		g.op("VFNMADD231PS %s, %[1]s, %s", y, x)
	}
	emit := func(gate int, factor1, factor2 string) {
		g.op("VMULPS %s, %s, %[2]s", factor1, x)
		g.op("VMULPS %s, %s, %[2]s", factor2, x)
		g.op("VMOVUPS %s, %s", x, gates[gate])
	}
	for n, at := range gates {
		g.op("VMOVUPS %s, %s", at, s.reg(n))
	}
	g.op("VMOVUPS (R11), %s", t)
	g.tanh(s, t)
	g.op("VMOVUPS (DI)(CX*1), %s", dh)
	slope(constant(s, one), t)
	g.op("VMULPS %s, %s, %s", o, dh, dc)
	g.op("VFMADD213PS (R12), %s, %s", x, dc)
	slope(i, i)
	emit(0, dc, candidate)
	slope(f, f)
	emit(1, dc, "(R10)")
	slope(constant(s, one), candidate)
	emit(2, dc, i)
	slope(o, o)
	emit(3, dh, t)
	g.op("VMULPS %s, %s, %[2]s", f, dc)
	g.op("VMOVUPS %s, (R12)", dc)
}
