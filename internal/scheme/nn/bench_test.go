//go:build unix

package nn

import (
	"fmt"
	"syscall"
	"testing"
)

// The shapes are those of testdata/torch_bench.py. make bench-lstm runs both.
const benchBatch, benchSteps = 64, 100

func cpuSeconds(b *testing.B) float64 {
	var usage syscall.Rusage
	if err := syscall.Getrusage(syscall.RUSAGE_SELF, &usage); err != nil {
		b.Fatal(err)
	}
	return float64(usage.Utime.Nano()+usage.Stime.Nano()) / 1e9
}

func benchmark(b *testing.B, step func(n *tagger, adam *Adam, x, target Mat)) {
	defer func(k kernels) { active = k }(active)
	for _, active = range available() {
		for _, hidden := range []int{32, 100} {
			b.Run(fmt.Sprintf("%s/hidden=%d", active.name, hidden), func(b *testing.B) {
				rng := seeded()
				n := &tagger{lstm: NewLSTM(3, hidden, rng), head: NewDense(hidden, 1, rng)}
				adam := NewAdam(n.params(), 1e-3, 1)
				x, target := randomMat(benchBatch*benchSteps, 3, rng), NewMat(benchBatch*benchSteps, 1)
				for i := range target.Data {
					target.Data[i] = rng.Float32()
				}
				start := cpuSeconds(b)
				for b.Loop() {
					step(n, adam, x, target)
				}
				b.ReportMetric(float64(b.N*x.Rows)/(cpuSeconds(b)-start)/1e6, "Msamples/cpu-s")
			})
		}
	}
}

func BenchmarkInfer(b *testing.B) {
	benchmark(b, func(n *tagger, _ *Adam, x, _ Mat) { n.head.Forward(&n.y, n.lstm.Infer(&n.tape, x, benchBatch)) })
}

func BenchmarkTrain(b *testing.B) {
	benchmark(b, func(n *tagger, adam *Adam, x, target Mat) {
		n.pass(x, target, benchBatch, nil)
		adam.Step()
	})
}
