package watermark

import (
	"fmt"
	"math/rand/v2"
	"testing"

	"github.com/sigmark/sigmark/internal/scheme/shape"
)

func lowPass() (s shape.Shape) {
	for i := range s {
		s[i] = uint8(min(max(4*(i-16), 0), 40))
	}
	return s
}

// The marker falls back on a white mark, so this asks the solver itself.
func TestAnyShapeReachesTheLatticeAtAnyLength(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 2))
	lengths := []int{511, 512, 513, 1000, 5003, 70_000}
	for n := MinLatticeWindow; n < 300; n++ {
		lengths = append(lengths, n)
	}
	for _, n := range lengths {
		var jagged, narrow shape.Shape
		for i := range jagged {
			jagged[i], narrow[i] = uint8(rng.IntN(shape.MaxDepth+1)), shape.MaxDepth
		}
		narrow[rng.IntN(shape.Bands)] = 0
		l, err := newLattice(MasterKeyFromSeed(1).Device("a", 1), Params{Scheme: Lattice, Window: n, Sensitivity: 0.01})
		if err != nil {
			t.Fatal(err)
		}
		for i, s := range []shape.Shape{lowPass(), jagged, narrow} {
			samples := make([]float64, n)
			for i := range samples {
				samples[i] = rng.NormFloat64()
			}
			w := l.(*latticeScheme).open(0, int64(i), n)
			w.score(samples)
			w.kernel.Add(samples, samples, w.shapedCorrection(s))
			if score := w.score(samples); !(score < 1e-9) {
				t.Errorf("%d samples, shape %v: score %v", n, s, score)
			}
		}
	}
}

func BenchmarkShapedMark(b *testing.B) {
	for _, n := range []int{64, 100, 1000, 10_000} {
		b.Run(fmt.Sprint(n), func(b *testing.B) {
			m, err := NewMarker(MasterKeyFromSeed(1).Device("a", 1), Params{Scheme: Lattice, Window: n, Sensitivity: 0.01})
			if err != nil {
				b.Fatal(err)
			}
			samples, form, start := make([]float64, n), shape.Form{Shape: lowPass()}.Apply(Float32{}), int64(0)
			for b.Loop() {
				start++
				if err := m.Mark(0, start, samples, form); err != nil {
					b.Fatal(err)
				}
			}
			b.ReportMetric(float64(n)*float64(b.N)/b.Elapsed().Seconds()/1e6, "Msamples/s")
		})
	}
}
