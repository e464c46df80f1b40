package bench

import (
	"crypto/hmac"
	"crypto/sha256"
	"encoding/binary"
	"math"
	"slices"
	"time"

	"github.com/sigmark/sigmark/internal/scheme/lattice"
	"github.com/sigmark/sigmark/internal/sim/vibration"
	"github.com/sigmark/sigmark/watermark"
)

// KernelResult is the cost of one lattice window of float32 samples on one
// core, in nanoseconds, beside HMAC-SHA256 over the same bytes.
type KernelResult struct {
	Kernel string `json:"kernel"` // avx512, avx2 or go
	Length int    `json:"length"`
	// Verify includes the key stream. Mark includes rounding to float32 and
	// checking the rounded window. HMAC reuses its keyed state, as a gateway would.
	Verify float64 `json:"verify_ns"`
	Mark   float64 `json:"mark_ns"`
	HMAC   float64 `json:"hmac_ns"`
}

// VerifyOverHMAC is the ratio of the two times.
func (r KernelResult) VerifyOverHMAC() float64 { return r.Verify / r.HMAC }

// MarkOverHMAC is the ratio of the two times.
func (r KernelResult) MarkOverHMAC() float64 { return r.Mark / r.HMAC }

// Kernels measures windows of 100, 1,024 and 1,500 samples, in about d altogether.
// The three operations take turns in batches far shorter than a time slice, and
// each time is the median of its batches, so other load hardly moves the ratios.
func Kernels(d time.Duration) []KernelResult {
	lengths := []int{100, 1024, 1500}
	results := make([]KernelResult, len(lengths))
	for i, n := range lengths {
		times := interleave(d/time.Duration(len(lengths)), kernelOperations(n))
		results[i] = KernelResult{lattice.Kernels()[0].Name, n, times[0], times[1], times[2]}
	}
	return results
}

// kernelBatch is the number of different windows in one timed batch.
const kernelBatch = 16

// kernelOperations returns verify, mark and HMAC on the windows of a batch.
// Their input is fixed and valid, so a failure is a bug, and panics.
func kernelOperations(n int) []func(window int) {
	must := func(err error) {
		if err != nil {
			panic(err)
		}
	}
	key := watermark.GenerateMasterKey().Device("bench", 1)
	params := watermark.Params{Scheme: watermark.Lattice, Window: n, Sensitivity: 0.006}
	marker, err := watermark.NewMarker(key, params)
	must(err)
	checker, err := watermark.NewChecker(key, params)
	must(err)

	var (
		raw     [kernelBatch][]float64
		marked  [kernelBatch][]float32
		encoded [kernelBatch][]byte
		start   int64
	)
	work := make([]float64, n)
	mark := func(i int) {
		copy(work, raw[i])
		must(marker.Mark(0, start, work, watermark.Float32{}))
		start++
	}
	source := vibration.NewVibration(1, 10_000)
	for i := range kernelBatch {
		raw[i] = source.Take(n)
		mark(i)
		for _, v := range work {
			marked[i] = append(marked[i], float32(v))
			encoded[i] = binary.LittleEndian.AppendUint32(encoded[i], math.Float32bits(float32(v)))
		}
	}
	verify := func(i int) {
		if !checker.Check32(0, int64(i), marked[i]).Authentic {
			panic("a genuine window failed")
		}
	}
	mac, tag := hmac.New(sha256.New, make([]byte, 32)), make([]byte, 0, sha256.Size)
	return []func(int){verify, mark, func(i int) {
		mac.Reset()
		mac.Write(encoded[i])
		tag = mac.Sum(tag[:0])
	}}
}

// interleave returns the median time of each operation, in nanoseconds.
func interleave(d time.Duration, operations []func(window int)) []float64 {
	const minBatches, maxBatches = 15, 1 << 16
	batches := make([][]time.Duration, len(operations))
	for end, n := time.Now().Add(d), 0; n < minBatches || n < maxBatches && time.Now().Before(end); n++ {
		for k, operation := range operations {
			began := time.Now()
			for i := range kernelBatch {
				operation(i)
			}
			batches[k] = append(batches[k], time.Since(began))
		}
	}
	medians := make([]float64, len(operations))
	for k, times := range batches {
		slices.Sort(times)
		medians[k] = float64(times[len(times)/2]) / kernelBatch
	}
	return medians
}
