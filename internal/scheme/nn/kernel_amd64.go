//go:build !purego

package nn

import "golang.org/x/sys/cpu"

//go:generate go run ./asmgen

// available lists the implementations that this processor runs, fastest first.
func available() []kernels {
	var list []kernels
	if cpu.X86.HasAVX512F {
		list = append(list, kernels{
			"avx512",
			func(p product) { multiplyTiled(&p, 16, 4) },
			func(s cells) { forwardAVX512(&s, &constants) },
			func(s cells) { backwardAVX512(&s, &constants) },
		})
	}
	if cpu.X86.HasAVX2 && cpu.X86.HasFMA {
		list = append(list, kernels{
			"avx2",
			func(p product) { multiplyTiled(&p, 8, 2) },
			func(s cells) { forwardAVX2(&s, &constants) },
			func(s cells) { backwardAVX2(&s, &constants) },
		})
	}
	return append(list, plainGo)
}

// constants holds what the cell kernels need, each value across a whole vector, in asmgen's order.
var constants = func() (table [12][lanes]float32) {
	for i, v := range [...]float32{1, 0.5, tanhLimit, -tanhLimit, tanhP1, tanhP2, tanhP3, tanhP4, tanhQ1, tanhQ2, tanhQ3, tanhQ4} {
		for j := range lanes {
			table[i][j] = v
		}
	}
	return table
}()

// strip is the argument of a product kernel: a column of tiles of c. Strides are in bytes.
type strip struct {
	a, b, c                *float32
	aRow, aCol, bRow, cRow int
	depth, tiles           int
	add                    bool
	mask                   uint16 // AVX-512: the lanes that a kernel one vector wide may touch
	maskLanes              *int32 // the same for AVX2
}

var laneMasks = [16]int32{-1, -1, -1, -1, -1, -1, -1, -1}

// multiplyTiled covers c with the largest tiles that fit.
func multiplyTiled(p *product, width, maxVectors int) {
	s := strip{aRow: 4 * p.aRow, aCol: 4 * p.aCol, bRow: 4 * p.b.Stride, cRow: 4 * p.c.Stride, depth: p.b.Rows, add: p.add}
	for col := 0; col < p.c.Cols; {
		vectors := maxVectors
		for vectors > 1 && vectors*width > p.c.Cols-col {
			vectors /= 2
		}
		live := min(width, p.c.Cols-col)
		s.mask, s.maskLanes = uint16(1<<live-1), &laneMasks[max(8-live, 0)]
		s.b = &p.b.Data[col]
		row := 0
		for _, height := range [...]int{6, 4, 1} {
			if left := p.c.Rows - row; left >= height {
				s.a, s.c, s.tiles = &p.a[row*p.aRow], &p.c.Data[row*p.c.Stride+col], left/height
				multiplyStrip(&s, width, height, vectors)
				row += s.tiles * height
			}
		}
		col += vectors * width
	}
}
