package main

import "fmt"

// product writes the kernel for tiles of height rows and the given width. A
// tile stays in registers while a's elements are broadcast against b's rows.
// The kernel that is one vector wide is masked, and finishes any row.
func (g *generator) product(s isa, height, vectors int) {
	name := fmt.Sprintf("multiply%dx%d%s", height, vectors, s.name)
	fmt.Fprintf(&g.dispatch, "case %#x:\n%s(s)\n", s.bytes/4<<8|height<<4|vectors, name)
	sum := func(row, v int) string { return s.reg(row*vectors + v) }
	b := func(v int) string { return s.reg(height*vectors + v) }
	a := func(row int) string { return s.reg((height+1)*vectors + row%2) }
	load, store := "VMOVUPS %d(%s), %s", "VMOVUPS %s, %d(%s)"

	g.begin(name, "s *strip", 8)
	switch {
	case vectors > 1:
	case s.wide():
		g.op("KMOVW strip_mask(AX), K1")
		load, store = "VMOVUPS.Z %d(%s), K1, %s", "VMOVUPS %s, K1, %d(%s)"
	default:
		g.op("MOVQ strip_maskLanes(AX), BX")
		g.op("VMOVDQU (BX), Y14")
		load, store = "VMASKMOVPS %d(%s), Y14, %s", "VMASKMOVPS %s, Y14, %d(%s)"
	}
	g.op("MOVQ strip_a(AX), R8")
	g.op("MOVQ strip_c(AX), R9")
	g.op("MOVQ strip_aRow(AX), R10")
	g.op("MOVQ strip_aCol(AX), R11")
	g.op("MOVQ strip_bRow(AX), R12")
	g.op("MOVQ strip_tiles(AX), R13")

	g.label("tile")
	g.op("CMPB strip_add(AX), $0")
	g.op("JNE resume")
	zero := map[bool]string{true: "VPXORD", false: "VPXOR"}[s.wide()]
	for i := range height * vectors {
		g.op("%s %s, %[2]s, %[2]s", zero, s.reg(i))
	}
	g.op("JMP start")
	g.label("resume")
	g.op("MOVQ R9, BX")
	for row := range height {
		for v := range vectors {
			g.op(load, v*s.bytes, "BX", sum(row, v))
		}
		g.op("ADDQ strip_cRow(AX), BX")
	}

	g.label("start")
	g.op("MOVQ R8, SI")
	if height > 3 {
		g.op("LEAQ (R8)(R10*2), DI")
		g.op("ADDQ R10, DI")
	}
	g.op("MOVQ strip_b(AX), DX")
	g.op("MOVQ strip_depth(AX), CX")
	g.op("PCALIGN $32")
	g.label("step")
	for v := range vectors {
		g.op(load, v*s.bytes, "DX", b(v))
	}
	for row, at := range []string{"(SI)", "(SI)(R10*1)", "(SI)(R10*2)", "(DI)", "(DI)(R10*1)", "(DI)(R10*2)"}[:height] {
		g.op("VBROADCASTSS %s, %s", at, a(row))
		for v := range vectors {
			g.op("VFMADD231PS %s, %s, %s", b(v), a(row), sum(row, v))
		}
	}
	g.op("ADDQ R11, SI")
	if height > 3 {
		g.op("ADDQ R11, DI")
	}
	g.op("ADDQ R12, DX")
	g.op("DECQ CX")
	g.op("JNZ step")

	for row := range height {
		for v := range vectors {
			g.op(store, sum(row, v), v*s.bytes, "R9")
		}
		g.op("ADDQ strip_cRow(AX), R9")
	}
	g.op("IMUL3Q $%d, R10, BX", height)
	g.op("ADDQ BX, R8")
	g.op("DECQ R13")
	g.op("JNZ tile")
	g.end()
}
