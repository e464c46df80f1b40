//go:build !purego

package lattice

import "golang.org/x/sys/cpu"

func vectorKernels() []*Kernel {
	if !cpu.X86.HasAVX2 || !cpu.X86.HasFMA {
		return nil
	}
	avx2 := Kernel{
		Name: "avx2", load: loadAVX2, load32: load32AVX2, mix: mixAVX2, unmix: unmixAVX2, unmixSide: unmixSideAVX2,
		butterfly: butterflyAVX2, butterfly4: butterfly4AVX2, fold: foldAVX2, add: addAVX2, scale: scaleAVX2,
		narrow: narrowAVX2, distance: distanceAVX2, place: placeAVX2, residuals: residualsAVX2,
	}
	if !cpu.X86.HasAVX512F || !cpu.X86.HasAVX512DQ {
		return []*Kernel{&avx2}
	}
	avx512 := avx2
	avx512.Name, avx512.load, avx512.load32 = "avx512", loadAVX512, load32AVX512
	avx512.mix, avx512.unmix, avx512.unmixSide = mixAVX512, unmixAVX512, unmixSideAVX512
	avx512.butterfly, avx512.butterfly4, avx512.fold, avx512.add = butterflyAVX512, butterfly4AVX512, foldAVX512, addAVX512
	return []*Kernel{&avx512, &avx2}
}

//go:noescape
func loadAVX512(dst, src []float64, limit float64) bool

//go:noescape
func load32AVX512(dst []float64, src []float32) float32

//go:noescape
func mixAVX512(x []float64, signs []byte)

//go:noescape
func unmixAVX512(x []float64, signs []byte)

//go:noescape
func unmixSideAVX512(x *side, signs *[blockSigns]byte)

//go:noescape
func butterflyAVX512(a, b []float64)

//go:noescape
func butterfly4AVX512(a, b, c, d []float64)

//go:noescape
func foldAVX512(x []float64, sums *[Sums]float64)

//go:noescape
func addAVX512(dst, a, b []float64)

//go:noescape
func loadAVX2(dst, src []float64, limit float64) bool

//go:noescape
func load32AVX2(dst []float64, src []float32) float32

//go:noescape
func mixAVX2(x []float64, signs []byte)

//go:noescape
func unmixAVX2(x []float64, signs []byte)

//go:noescape
func unmixSideAVX2(x *side, signs *[blockSigns]byte)

//go:noescape
func butterflyAVX2(a, b []float64)

//go:noescape
func butterfly4AVX2(a, b, c, d []float64)

//go:noescape
func foldAVX2(x []float64, sums *[Sums]float64)

//go:noescape
func addAVX2(dst, a, b []float64)

//go:noescape
func scaleAVX2(x []float64, by float64)

//go:noescape
func narrowAVX2(x []float64)

//go:noescape
func distanceAVX2(a, b []float64) float64

//go:noescape
func placeAVX2(grid *Grid, s *Spacing, draws *[DrawBytes]byte)

//go:noescape
func residualsAVX2(dst, sums *[Sums]float64, grid *Grid)
