package lattice

import (
	"math"
	"unsafe"
)

// signTable spells out each byte as eight signs, lowest bit first; a set bit is -1.
var signTable = func() (table [256][row]float64) {
	for b := range table {
		for i := range row {
			table[b][i] = float64(1 - 2*(b>>i&1))
		}
	}
	return table
}()

// The loads compare magnitudes as integers, among which NaN is above infinity.
// They drop the sign by a shift.

func loadGo(dst, src []float64, limit float64) bool {
	var peak uint64
	for _, v := range src[:copy(dst, src)] {
		peak = max(peak, math.Float64bits(v)<<1)
	}
	return math.Float64frombits(peak>>1) <= limit
}

func load32Go(dst []float64, src []float32) float32 {
	var peak uint32
	// math.Float32bits would pass the sample through a floating-point register, which is slower.
	size := func(v *float32) uint32 { return *(*uint32)(unsafe.Pointer(v)) << 1 }
	src = src[:len(dst)]
	i := 0
	for ; i <= len(dst)-4; i += 4 {
		d, s := (*[4]float64)(dst[i:i+4]), (*[4]float32)(src[i:i+4])
		peak = max(peak, max(size(&s[0]), size(&s[1]), size(&s[2]), size(&s[3])))
		d[0], d[1], d[2], d[3] = float64(s[0]), float64(s[1]), float64(s[2]), float64(s[3])
	}
	for ; i < len(dst); i++ {
		dst[i], peak = float64(src[i]), max(peak, size(&src[i]))
	}
	return math.Float32frombits(peak >> 1)
}

func scaleGo(x []float64, by float64) {
	for i := range x {
		x[i] *= by
	}
}

func addGo(dst, a, b []float64) {
	a, b = a[:len(dst)], b[:len(dst)]
	for i := range dst {
		dst[i] = a[i] + b[i]
	}
}

func narrowGo(x []float64) {
	for i, v := range x {
		x[i] = float64(float32(v))
	}
}

func square(v float64) float64 { return float64(v * v) }

func distanceGo(a, b []float64) float64 {
	var sums [row]float64
	for i := 0; i < len(a); i += row {
		u, v := (*[row]float64)(a[i:]), (*[row]float64)(b[i:])
		for j := range row {
			sums[j] += square(u[j] - v[j])
		}
	}
	return ((sums[0] + sums[4]) + (sums[2] + sums[6])) + ((sums[1] + sums[5]) + (sums[3] + sums[7]))
}

func turn(a, b float64) (_, _ float64) {
	return float64((a + b) * (math.Sqrt2 / 2)), float64((a - b) * (math.Sqrt2 / 2))
}

func butterflyGo(a, b []float64) {
	b = b[:len(a)]
	for i := range a {
		a[i], b[i] = turn(a[i], b[i])
	}
}

func butterfly4Go(a, b, c, d []float64) {
	b, c, d = b[:len(a)], c[:len(a)], d[:len(a)]
	for i := range a {
		p, r := turn(a[i], c[i])
		q, s := turn(b[i], d[i])
		a[i], b[i] = turn(p, q)
		c[i], d[i] = turn(r, s)
	}
}

func foldGo(x []float64, sums *[Sums]float64) {
	for j := 0; j <= Sums-row; j += row {
		var a, b, c, d, e, f, g, h float64
		for i := j; i <= len(x)-row; i += Sums {
			v := (*[row]float64)(x[i : i+row])
			a, b, c, d, e, f, g, h = a+v[0], b+v[1], c+v[2], d+v[3], e+v[4], f+v[5], g+v[6], h+v[7]
		}
		*(*[row]float64)(sums[j:]) = [row]float64{a, b, c, d, e, f, g, h}
	}
}

// The layers below are spelt out because the compiler would not inline a
// shared 8-point transform. Their products are exact, so fusing changes nothing.

func mixGo(x []float64, signs []byte) {
	for ; len(x) > 0; x, signs = x[Block:], signs[blockSigns:] {
		block := (*[Block]float64)(x)
		for at := 0; at < blockSigns; at += 2 * row {
			mixColumns(block, (*[row]byte)(signs[at:]))
			mixRows(block, (*[row]byte)(signs[at+row:]))
		}
	}
}

func unmixGo(x []float64, signs []byte) {
	for ; len(x) > 0; x, signs = x[Block:], signs[blockSigns:] {
		block := (*[Block]float64)(x)
		for at := blockSigns - 2*row; at >= 0; at -= 2 * row {
			unmixRows(block, (*[row]byte)(signs[at+row:]))
			unmixColumns(block, (*[row]byte)(signs[at:]))
		}
	}
}

func mixColumns(x *[Block]float64, signs *[row]byte) {
	s0, s1, s2, s3 := &signTable[signs[0]], &signTable[signs[1]], &signTable[signs[2]], &signTable[signs[3]]
	s4, s5, s6, s7 := &signTable[signs[4]], &signTable[signs[5]], &signTable[signs[6]], &signTable[signs[7]]
	for i := range row {
		a, b, c, d := hadamard4(x[i]*s0[i], x[i+8]*s1[i], x[i+16]*s2[i], x[i+24]*s3[i])
		e, f, g, h := hadamard4(x[i+32]*s4[i], x[i+40]*s5[i], x[i+48]*s6[i], x[i+56]*s7[i])
		x[i], x[i+8], x[i+16], x[i+24] = a+e, b+f, c+g, d+h
		x[i+32], x[i+40], x[i+48], x[i+56] = a-e, b-f, c-g, d-h
	}
}

func unmixColumns(x *[Block]float64, signs *[row]byte) {
	s0, s1, s2, s3 := &signTable[signs[0]], &signTable[signs[1]], &signTable[signs[2]], &signTable[signs[3]]
	s4, s5, s6, s7 := &signTable[signs[4]], &signTable[signs[5]], &signTable[signs[6]], &signTable[signs[7]]
	for i := range row {
		a, b, c, d := hadamard4(x[i], x[i+8], x[i+16], x[i+24])
		e, f, g, h := hadamard4(x[i+32], x[i+40], x[i+48], x[i+56])
		x[i], x[i+8], x[i+16], x[i+24] = (a+e)*s0[i], (b+f)*s1[i], (c+g)*s2[i], (d+h)*s3[i]
		x[i+32], x[i+40], x[i+48], x[i+56] = (a-e)*s4[i], (b-f)*s5[i], (c-g)*s6[i], (d-h)*s7[i]
	}
}

func mixRows(x *[Block]float64, signs *[row]byte) {
	for r, bits := range signs {
		v, s := (*[row]float64)(x[row*r:]), &signTable[bits]
		a, b, c, d := hadamard4(v[0]*s[0], v[1]*s[1], v[2]*s[2], v[3]*s[3])
		e, f, g, h := hadamard4(v[4]*s[4], v[5]*s[5], v[6]*s[6], v[7]*s[7])
		v[0], v[1], v[2], v[3] = a+e, b+f, c+g, d+h
		v[4], v[5], v[6], v[7] = a-e, b-f, c-g, d-h
	}
}

func unmixRows(x *[Block]float64, signs *[row]byte) {
	for r, bits := range signs {
		v, s := (*[row]float64)(x[row*r:]), &signTable[bits]
		a, b, c, d := hadamard4(v[0], v[1], v[2], v[3])
		e, f, g, h := hadamard4(v[4], v[5], v[6], v[7])
		v[0], v[1], v[2], v[3] = (a+e)*s[0], (b+f)*s[1], (c+g)*s[2], (d+h)*s[3]
		v[4], v[5], v[6], v[7] = (a-e)*s[4], (b-f)*s[5], (c-g)*s[6], (d-h)*s[7]
	}
}

func unmixSideGo(x *side, signs *[blockSigns]byte) {
	for layer := layers - 1; layer >= 0; layer-- {
		apart, next := row, 1 // a column
		if layer%2 == 1 {
			apart, next = 1, row
		}
		for group := range row {
			var v [row]*[Sums]float64
			var s [row]float64
			for k := range row {
				i := group*next + k*apart
				v[k], s[k] = &x[i], signTable[signs[row*layer+i/row]][i%row]
			}
			v0, v1, v2, v3, v4, v5, v6, v7 := v[0], v[1], v[2], v[3], v[4], v[5], v[6], v[7]
			for j := range Sums {
				a, b, c, d := hadamard4(v0[j], v1[j], v2[j], v3[j])
				e, f, g, h := hadamard4(v4[j], v5[j], v6[j], v7[j])
				v0[j], v1[j], v2[j], v3[j] = (a+e)*s[0], (b+f)*s[1], (c+g)*s[2], (d+h)*s[3]
				v4[j], v5[j], v6[j], v7[j] = (a-e)*s[4], (b-f)*s[5], (c-g)*s[6], (d-h)*s[7]
			}
		}
	}
}

func hadamard4(a, b, c, d float64) (_, _, _, _ float64) {
	a, b, c, d = a+b, a-b, c+d, c-d
	return a + c, b + d, a - c, b - d
}
