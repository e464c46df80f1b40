package bench

import (
	"fmt"
	"slices"
	"testing"
	"time"
)

func TestKernelsMeasuresEveryLength(t *testing.T) {
	var lengths []int
	for _, r := range Kernels(0) {
		lengths = append(lengths, r.Length)
		if r.Kernel == "" || r.Verify <= 0 || r.Mark <= 0 || r.HMAC <= 0 {
			t.Errorf("incomplete result: %+v", r)
		}
	}
	if want := []int{100, 1024, 1500}; !slices.Equal(lengths, want) {
		t.Errorf("lengths = %v, want %v", lengths, want)
	}
}

func BenchmarkKernels(b *testing.B) {
	for _, n := range []int{100, 1024, 1500} {
		for k, name := range []string{"verify", "mark", "hmac"} {
			b.Run(fmt.Sprint(name, "/", n), func(b *testing.B) {
				operation := kernelOperations(n)[k]
				b.SetBytes(int64(4 * n))
				b.ReportAllocs()
				for i := 0; b.Loop(); i++ {
					operation(i % kernelBatch)
				}
			})
		}
	}
}

func BenchmarkKernelsOverHMAC(b *testing.B) {
	for b.Loop() {
		for _, r := range Kernels(time.Second) {
			b.Logf("%-6s %4d samples: verify %6.0f ns (%.2f of HMAC), mark %6.0f ns (%.2f), HMAC %4.0f ns",
				r.Kernel, r.Length, r.Verify, r.VerifyOverHMAC(), r.Mark, r.MarkOverHMAC(), r.HMAC)
		}
	}
}
