// Package lattice is the secret projection of the lattice scheme: it takes a
// window of any length from 64 samples to 32 sums, each of which depends on
// every sample, and back. docs/reference/formats.md specifies it. It has four stages:
//
//  1. Mix. Each block of 64 samples, read as 8 rows of 8, goes through three
//     rounds of: flip signs, Hadamard on the columns, flip signs, Hadamard on
//     the rows. If samples are left over, a last block covers the final 64 places.
//  2. Cross. Butterflies between the window's halves, then within each half and
//     so on, share every block out evenly among all blocks.
//  3. Mix again, with other signs.
//  4. Fold. Sum j adds every 32nd place from j.
//
// Without the signs between columns and rows, a round would be a 64-point
// Hadamard transform. That takes a pulse of 8 samples to 8 places again one time
// in 16, and so lets it slip past the sums. Without the cross, every block would
// hold the same share of each sum, and whoever sees the mark could add any
// amount of it in one block by taking as much away in another.
//
// Every kernel does the same roundings in the same order, so all agree exactly.
// A product that is rounded is converted to float64 before it is added, or Go
// would fuse the two on arm64.
package lattice

import "unsafe"

const (
	// Block is the number of samples mixed together, and the shortest window.
	Block = 64
	// Sums is the number of sums.
	Sums = 32

	row        = 8
	layers     = 6 // in each mixing stage
	blockSigns = layers * Block / 8
	// mixGain is what a mixing stage multiplies by, as each layer gains √8. It is a
	// power of two, so dividing by it once, where there are only 32 numbers, is exact.
	mixGain  = 1 << (layers * 3 / 2)
	unitGain = 1.0 / (mixGain * mixGain)
)

// SignBytes returns the number of secret bytes that a window of n samples needs.
func SignBytes(n int) int { return (n + Block - 1) / Block * 2 * blockSigns }

// Room returns the length of the work space for a window of n samples.
func Room(n int) int { return (n + Sums - 1) / Sums * Sums }

// Count returns the number of places that sum j adds up, in a window of n samples.
func Count(n, j int) int { return (n - j + Sums - 1) / Sums }

// A Kernel is one implementation of the inner loops.
type Kernel struct {
	// Name is "avx512", "avx2" or "go".
	Name string

	// The length of the first slice is a positive multiple of Sums; for mix and
	// unmix, of Block; for the butterflies, of row. The others are as long as that needs.
	load       func(dst, src []float64, limit float64) bool
	load32     func(dst []float64, src []float32) (peak float32)
	mix, unmix func(x []float64, signs []byte)
	unmixSide  func(x *side, signs *[blockSigns]byte)
	butterfly  func(a, b []float64)
	// butterfly4 is butterfly on (a, c) and (b, d), and then on (a, b) and (c, d).
	butterfly4 func(a, b, c, d []float64)
	fold       func(x []float64, sums *[Sums]float64)
	add        func(dst, a, b []float64)
	scale      func(x []float64, by float64)
	narrow     func(x []float64)
	distance   func(a, b []float64) float64
	place      func(g *Grid, s *Spacing, draws *[DrawBytes]byte)
	residuals  func(dst, sums *[Sums]float64, g *Grid)
}

var kernels = append(vectorKernels(), &Kernel{
	Name: "go", load: loadGo, load32: load32Go, mix: mixGo, unmix: unmixGo, unmixSide: unmixSideGo,
	butterfly: butterflyGo, butterfly4: butterfly4Go, fold: foldGo, add: addGo, scale: scaleGo,
	narrow: narrowGo, distance: distanceGo, place: placeGo, residuals: residualsGo,
})

// Kernels returns the kernels that this processor runs, fastest first.
func Kernels() []*Kernel { return kernels }

// Load reports whether every sample of src is a number of magnitude at most
// limit. If so, it has copied src to dst.
func (k *Kernel) Load(dst, src []float64, limit float64) bool {
	n := len(src) &^ (Sums - 1)
	return loadGo(dst[n:len(src)], src[n:], limit) && (n == 0 || k.load(dst[:n], src, limit))
}

// Load32 is Load for single precision.
func (k *Kernel) Load32(dst []float64, src []float32, limit float64) bool {
	n := len(src) &^ (Sums - 1)
	return float64(load32Go(dst[n:len(src)], src[n:])) <= limit && (n == 0 || float64(k.load32(dst[:n], src)) <= limit)
}

// Add sets dst, of at least Block samples, to a + b. It may be one of them.
func (k *Kernel) Add(dst, a, b []float64) {
	n := len(dst) &^ (Sums - 1)
	k.add(dst[:n], a[:n], b[:n])
	addGo(dst[n:], a[n:], b[n:])
}

// Narrow rounds x to single precision.
func (k *Kernel) Narrow(x []float64) {
	n := len(x) &^ (Sums - 1)
	if n > 0 {
		k.narrow(x[:n])
	}
	narrowGo(x[n:])
}

// Distance returns the sum of the squares of a - b, which have at least Block samples.
func (k *Kernel) Distance(a, b []float64) float64 {
	n := len(a) &^ (Sums - 1)
	sum := k.distance(a[:n], b[:n])
	for i := n; i < len(a); i++ {
		sum += square(a[i] - b[i])
	}
	return sum
}

// Project computes the sums of the window x. It overwrites x, whose capacity
// must be Room(len(x)). Divided by the square root of its Count, each sum is
// the product of x with one of 32 orthonormal vectors.
func (k *Kernel) Project(sums *[Sums]float64, x []float64, signs []byte) {
	n := len(x)
	first, second := split(signs, n)
	k.mixAll(x, first)
	k.cross(x[:n&^(row-1)], 1, false)
	k.mixAll(x, second)
	x = x[:Room(n)]
	clear(x[n:])
	k.fold(x, sums)
	k.scale(sums[:], unitGain)
}

// Spread is the transpose of Project. It sets x to the smallest window whose
// sum j is Count(len(x), j) * values[j].
func (k *Kernel) Spread(x []float64, values *[Sums]float64, signs []byte) {
	n := len(x)
	first, second := split(signs, n)
	k.scale(x[:copy(x, values[:])], unitGain)
	for done := Sums; done < n; {
		done += copy(x[done:], x[:done])
	}
	k.unmixAll(x, second)
	k.cross(x[:n&^(row-1)], 1, true)
	k.unmixAll(x, first)
}

// Carriers sets x[i][j] to the weight of sample i in sum j. It is Spread of each
// sum by itself, but as they lie side by side, no butterfly falls within a register.
func (k *Kernel) Carriers(x [][Sums]float64, signs []byte) {
	n := len(x)
	first, second := split(signs, n)
	flat := unsafe.Slice(&x[0][0], n*Sums)
	unmix := func(signs []byte) {
		if n%Block != 0 {
			k.unmixSide((*side)(x[n-Block:]), (*[blockSigns]byte)(signs[len(signs)-blockSigns:]))
			k.scale(flat[(n-Block)*Sums:n&^(Block-1)*Sums], 1.0/mixGain)
		}
		for b := range n / Block {
			k.unmixSide((*side)(x[b*Block:]), (*[blockSigns]byte)(signs[b*blockSigns:]))
		}
	}
	clear(x)
	for i := range x {
		x[i][i%Sums] = unitGain
	}
	unmix(second)
	k.cross(flat[:n&^(row-1)*Sums], Sums, true)
	unmix(first)
}

// side is a block of each of Sums windows, side by side.
type side = [Block][Sums]float64

// split returns the signs of the two mixing stages. It panics if there are too
// few, which the assembly would not notice.
func split(signs []byte, n int) (first, second []byte) {
	return signs[:SignBytes(n)/2], signs[SignBytes(n)/2 : SignBytes(n)]
}

// levelOverlap takes one gain from the samples that two blocks cover.
func levelOverlap(x []float64) { scaleGo(x[len(x)-Block:len(x)&^(Block-1)], 1.0/mixGain) }

func (k *Kernel) mixAll(x []float64, signs []byte) {
	k.mix(x[:len(x)&^(Block-1)], signs)
	if len(x)%Block != 0 {
		levelOverlap(x)
		k.mix(x[len(x)-Block:], signs[len(signs)-blockSigns:])
	}
}

func (k *Kernel) unmixAll(x []float64, signs []byte) {
	if len(x)%Block != 0 {
		k.unmix(x[len(x)-Block:], signs[len(signs)-blockSigns:])
		levelOverlap(x)
	}
	k.unmix(x[:len(x)&^(Block-1)], signs)
}

// cross works on whole rows, of samples that are width numbers each. An odd row
// in the middle sits out one butterfly, and belongs to the first half.
func (k *Kernel) cross(x []float64, width int, undo bool) {
	if len(x) <= Block*width {
		return
	}
	if q := len(x) / 4; len(x) > 2*Block*width && len(x)&(4*row*width-1) == 0 {
		// Two levels in one pass.
		a, b, c, d := x[:q], x[q:2*q], x[2*q:3*q], x[3*q:]
		if !undo {
			k.butterfly4(a, b, c, d)
		}
		for at := 0; q > Block*width && at < len(x); at += q {
			k.cross(x[at:at+q], width, undo)
		}
		if undo {
			k.butterfly4(a, c, b, d)
		}
		return
	}
	pairs := len(x) / 2 &^ (row*width - 1)
	first, second := x[:len(x)-pairs], x[len(x)-pairs:]
	if !undo {
		k.butterfly(first[:pairs], second)
	}
	k.cross(first, width, undo)
	k.cross(second, width, undo)
	if undo {
		k.butterfly(first[:pairs], second)
	}
}
