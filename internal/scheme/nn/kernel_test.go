package nn

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"
)

// fenced returns a random matrix with NaN between and after its rows, which exposes overruns.
func fenced(rows, cols, gap int, rng *rand.Rand) Mat {
	m := Mat{rows, cols, cols + gap, slices.Repeat([]float32{float32(math.NaN())}, rows*(cols+gap)+lanes)}
	for i := range rows {
		randomize(m.Row(i), 2, rng)
	}
	return m
}

func TestProducts(t *testing.T) {
	eachKernel(t, func(t *testing.T) {
		rng := seeded()
		for range 400 {
			rows, cols, depth := 1+rng.IntN(18), 1+rng.IntN(130), rng.IntN(10)
			transposed, add := rng.IntN(2) == 0, rng.IntN(2) == 0
			a, b, c := fenced(rows, depth, 3, rng), fenced(depth, cols, 1, rng), fenced(rows, cols, 2, rng)
			want := slices.Clone(c.Data)
			for i := range rows {
				for j := range cols {
					if !add {
						want[i*c.Stride+j] = 0
					}
					for k := range depth {
						want[i*c.Stride+j] += a.Row(i)[k] * b.Row(k)[j]
					}
				}
			}
			if transposed {
				var flipped Mat
				flipped.transposeOf(a)
				a = flipped
			}
			multiply(c, a, b, transposed, add)
			near(t, "product", c.Data, want, 1e-5)
		}
	})
}

func TestCellKernelsMatchTheirTwins(t *testing.T) {
	for _, units := range []int{16, 32, 112} {
		run := func(k kernels) []float32 {
			const rows = 5
			rng := seeded()
			state := func() []float32 { return fenced(rows, units, 0, rng).Data }
			s := cells{rows, units, fenced(rows, 4*units, 0, rng).Data, state(), state(), state(), fenced(rows, units, 3, rng).Data, units + 3}
			for i := range s.gates {
				s.gates[i] *= 10 // well into saturation
			}
			k.forward(s)
			forward := slices.Concat(s.gates, s.cell, s.h)
			k.backward(s)
			return slices.Concat(forward, s.gates, s.dcell)
		}
		for _, k := range available() {
			near(t, k.name, run(k), run(plainGo), 5e-6)
		}
	}
}

func TestTanh(t *testing.T) {
	for x := -20.0; x < 20; x += 0.001 {
		if got := float64(Tanh(float32(x))); math.Abs(got-math.Tanh(x)) > 1e-5 || math.Abs(got) > 1+1e-6 {
			t.Fatalf("Tanh(%v) = %v", x, got)
		}
	}
}

func TestAMatrixLargerThanItsDataPanics(t *testing.T) {
	defer func() {
		if recover() == nil {
			t.Error("no panic")
		}
	}()
	Mul(NewMat(2, 16), NewMat(2, 2), Mat{2, 16, 16, make([]float32, 31)})
}

func TestInferDoesNotAllocate(t *testing.T) {
	l, x := NewLSTM(3, 32, seeded()), NewMat(40, 3)
	var tape Tape
	if n := testing.AllocsPerRun(5, func() { l.Infer(&tape, x, 4) }); n != 0 {
		t.Errorf("%v allocations", n)
	}
}
