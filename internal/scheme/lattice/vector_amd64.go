//go:build !purego

package lattice

import "golang.org/x/sys/cpu"

func vectorKernels() []*Kernel {
	var found []*Kernel
	if cpu.X86.HasAVX512F && cpu.X86.HasAVX512DQ {
		found = append(found, &Kernel{"avx512", loadAVX512, load32AVX512, mixAVX512, unmixAVX512, butterflyAVX512, foldAVX512, addAVX512})
	}
	if cpu.X86.HasAVX2 && cpu.X86.HasFMA {
		found = append(found, &Kernel{"avx2", loadAVX2, load32AVX2, mixAVX2, unmixAVX2, butterflyAVX2, foldAVX2, addAVX2})
	}
	return found
}

//go:noescape
func loadAVX512(dst, src []float64, limit float64) bool

//go:noescape
func load32AVX512(dst []float64, src []float32, limit float64) bool

//go:noescape
func mixAVX512(x []float64, signs []byte)

//go:noescape
func unmixAVX512(x []float64, signs []byte)

//go:noescape
func butterflyAVX512(a, b []float64)

//go:noescape
func foldAVX512(x []float64, sums *[Sums]float64)

//go:noescape
func addAVX512(dst, a, b []float64)

//go:noescape
func loadAVX2(dst, src []float64, limit float64) bool

//go:noescape
func load32AVX2(dst []float64, src []float32, limit float64) bool

//go:noescape
func mixAVX2(x []float64, signs []byte)

//go:noescape
func unmixAVX2(x []float64, signs []byte)

//go:noescape
func butterflyAVX2(a, b []float64)

//go:noescape
func foldAVX2(x []float64, sums *[Sums]float64)

//go:noescape
func addAVX2(dst, a, b []float64)
