package lattice

import "math"

// signTable spells out each byte as eight signs, lowest bit first; a set bit is -1.
var signTable = func() (table [256][8]float64) {
	for b := range table {
		for i := range 8 {
			table[b][i] = float64(1 - 2*(b>>i&1))
		}
	}
	return table
}()

func loadGo[T float32 | float64](dst []float64, src []T, limit float64) bool {
	within := true
	for i, v := range src[:len(dst)] {
		dst[i] = float64(v)
		if !(math.Abs(float64(v)) <= limit) {
			within = false
		}
	}
	return within
}

func addGo(dst, a, b []float64) {
	a, b = a[:len(dst)], b[:len(dst)]
	for i := range dst {
		dst[i] = a[i] + b[i]
	}
}

func butterflyGo(a, b []float64) {
	b = b[:len(a)]
	for i := range a {
		a[i], b[i] = (a[i]+b[i])*(math.Sqrt2/2), (a[i]-b[i])*(math.Sqrt2/2)
	}
}

func foldGo(x []float64, sums *[Sums]float64) {
	clear(sums[:])
	for ; len(x) > 0; x = x[Sums:] {
		addGo(sums[:], sums[:], x)
	}
}

func mixGo(x []float64, signs []byte) {
	for ; len(x) > 0; x, signs = x[Block:], signs[blockSigns:] {
		block := (*[Block]float64)(x)
		for layer := 0; layer < layers; layer += 2 {
			flip(block, signs[8*layer:])
			columns(block)
			flip(block, signs[8*layer+8:])
			rows(block)
		}
		normalise(block)
	}
}

func unmixGo(x []float64, signs []byte) {
	for ; len(x) > 0; x, signs = x[Block:], signs[blockSigns:] {
		block := (*[Block]float64)(x)
		for layer := layers - 2; layer >= 0; layer -= 2 {
			rows(block)
			flip(block, signs[8*layer+8:])
			columns(block)
			flip(block, signs[8*layer:])
		}
		normalise(block)
	}
}

func flip(x *[Block]float64, signs []byte) {
	for r, b := range signs[:8] {
		v, s := (*[8]float64)(x[8*r:]), &signTable[b]
		v[0], v[1], v[2], v[3] = v[0]*s[0], v[1]*s[1], v[2]*s[2], v[3]*s[3]
		v[4], v[5], v[6], v[7] = v[4]*s[4], v[5]*s[5], v[6]*s[6], v[7]*s[7]
	}
}

func columns(x *[Block]float64) {
	for i := range 8 {
		a, b, c, d := hadamard4(x[i], x[i+8], x[i+16], x[i+24])
		e, f, g, h := hadamard4(x[i+32], x[i+40], x[i+48], x[i+56])
		x[i], x[i+8], x[i+16], x[i+24] = a+e, b+f, c+g, d+h
		x[i+32], x[i+40], x[i+48], x[i+56] = a-e, b-f, c-g, d-h
	}
}

func rows(x *[Block]float64) {
	for i := 0; i <= Block-8; i += 8 {
		v := (*[8]float64)(x[i:])
		a, b, c, d := hadamard4(v[0], v[1], v[2], v[3])
		e, f, g, h := hadamard4(v[4], v[5], v[6], v[7])
		v[0], v[1], v[2], v[3] = a+e, b+f, c+g, d+h
		v[4], v[5], v[6], v[7] = a-e, b-f, c-g, d-h
	}
}

func hadamard4(a, b, c, d float64) (_, _, _, _ float64) {
	a, b, c, d = a+b, a-b, c+d, c-d
	return a + c, b + d, a - c, b - d
}

func normalise(x *[Block]float64) {
	for i := range x {
		x[i] *= blockScale
	}
}
