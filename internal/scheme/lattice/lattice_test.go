package lattice

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"
)

const fence = 9 // odd, so that no vector is aligned

func draw(rng *rand.Rand, n int) (x []float64, signs []byte) {
	x, signs = make([]float64, n, Room(n)), make([]byte, SignBytes(n))
	for i := range x {
		x[i] = rng.NormFloat64()
	}
	for i := range signs {
		signs[i] = byte(rng.Uint32())
	}
	return x, signs
}

// fenced returns a copy of x between NaNs. Reading one spoils the result, and
// writing one fails the test.
func fenced(t *testing.T, x []float64, capacity int) []float64 {
	all := slices.Repeat([]float64{math.NaN()}, capacity+2*fence)
	t.Cleanup(func() {
		if slices.ContainsFunc(slices.Concat(all[:fence], all[fence+capacity:]), func(v float64) bool { return !math.IsNaN(v) }) {
			t.Errorf("length %d: written out of bounds", len(x))
		}
	})
	return append(all[fence:fence:fence+capacity], x...)
}

func TestKernelsAgreeExactly(t *testing.T) {
	plain := Kernels()[len(Kernels())-1]
	lengths := []int{1023, 1024, 1500}
	for n := Block; n <= 3*Block+1; n++ {
		lengths = append(lengths, n)
	}
	for _, k := range Kernels() {
		t.Run(k.Name, func(t *testing.T) {
			rng := rand.New(rand.NewPCG(1, 1))
			for _, n := range lengths {
				x, signs := draw(rng, n)
				var got, want [Sums]float64
				work := fenced(t, make([]float64, n), Room(n))
				if !k.Load(work, fenced(t, x, n), 10) || !slices.Equal(work, x) {
					t.Fatalf("length %d: Load failed", n)
				}
				k.Project(&got, work, signs)
				plain.Project(&want, x, signs)
				if got != want {
					t.Fatalf("length %d: Project gave %v, want %v", n, got, want)
				}

				work = fenced(t, make([]float64, n), n)
				k.Spread(work, &want, signs)
				k.Add(work, work, work)
				plain.Spread(x, &want, signs)
				floats.Scale(2, x)
				if !slices.Equal(work, x) {
					t.Fatalf("length %d: Spread or Add differs", n)
				}

				k.Narrow(work)
				if i := rng.IntN(n); work[i] != float64(float32(x[i])) || k.Distance(work, fenced(t, x, n)) != plain.Distance(work, x) {
					t.Fatalf("length %d: Narrow or Distance differs", n)
				}
				if got, want := k.Distance(work, x), math.Pow(floats.Distance(work, x, 2), 2); !(math.Abs(got/want-1) < 1e-12) {
					t.Fatalf("length %d: Distance is %g, want %g", n, got, want)
				}
			}
		})
	}
}

func TestCarriersAreSpreadOfEachSum(t *testing.T) {
	rng := rand.New(rand.NewPCG(4, 4))
	for _, k := range Kernels() {
		for _, n := range []int{64, 65, 100, 127, 128, 160, 205, 512, 700} {
			want, signs := draw(rng, n)
			all := slices.Repeat([][Sums]float64{{7, Sums - 1: 7}}, n+2)
			k.Carriers(all[1:n+1], signs)
			if all[0] != [Sums]float64{7, Sums - 1: 7} || all[n+1] != all[0] {
				t.Fatalf("%s, length %d: written out of bounds", k.Name, n)
			}
			for j := range Sums {
				var unit [Sums]float64
				unit[j] = 1
				k.Spread(want, &unit, signs)
				if !slices.EqualFunc(all[1:n+1], want, func(got [Sums]float64, v float64) bool { return got[j] == v }) {
					t.Fatalf("%s, length %d: carrier %d differs", k.Name, n, j)
				}
			}
		}
	}
}

func TestLoadFindsEveryBadSample(t *testing.T) {
	const n, limit = 101, 200
	for _, k := range Kernels() {
		for _, v := range []float64{limit, -limit, limit + 1, -limit - 1, math.NaN(), math.Inf(1), math.Inf(-1)} {
			for at := range n {
				wide, narrow, dst := floats.Span(make([]float64, n), 0, n-1), make([]float32, n), make([]float64, n)
				wide[at] = v
				for i := range wide {
					narrow[i] = float32(wide[i])
				}
				want := math.Abs(v) == limit
				if k.Load32(dst, narrow, limit) != want || want && !slices.Equal(dst, wide) || k.Load(dst, wide, limit) != want {
					t.Fatalf("%s: wrong answer for %g at %d", k.Name, v, at)
				}
			}
		}
	}
}

func TestNarrowRoundsAsGoDoes(t *testing.T) {
	edges := []float64{0, math.Copysign(0, -1), 1 + 0x1p-24, 1 + 0x3p-24, 0.1, 1e-40, -1e-50, math.MaxFloat32, math.Inf(-1)}
	for _, k := range Kernels() {
		for n := range 2*Sums + 2 {
			x := slices.Repeat(edges, 8)[:n]
			got := fenced(t, x, n)
			k.Narrow(got)
			for i, v := range x {
				if math.Float64bits(got[i]) != math.Float64bits(float64(float32(v))) {
					t.Fatalf("%s, length %d: %g became %g", k.Name, n, v, got[i])
				}
			}
		}
	}
}

func TestProjectionIsOrthonormal(t *testing.T) {
	k, rng := Kernels()[0], rand.New(rand.NewPCG(2, 2))
	for _, n := range []int{64, 65, 100, 127, 128, 129, 1023, 1500} {
		x, signs := draw(rng, n)
		for j := range Sums {
			var unit, sums [Sums]float64
			unit[j] = 1
			k.Spread(x, &unit, signs)
			count := float64(Count(n, j))
			if energy := floats.Dot(x, x); math.Abs(energy-count) > 1e-9 {
				t.Fatalf("length %d: vector %d has energy %g, want %g", n, j, energy, count)
			}
			k.Project(&sums, x, signs)
			if unit[j] = count; !floats.EqualApprox(sums[:], unit[:], 1e-9) {
				t.Fatalf("length %d: vector %d projects to %v", n, j, sums)
			}
		}
	}
}

func BenchmarkProject(b *testing.B) {
	for _, k := range Kernels() {
		b.Run(k.Name, func(b *testing.B) {
			x, signs := draw(rand.New(rand.NewPCG(3, 3)), 1024)
			var sums [Sums]float64
			for b.Loop() {
				k.Project(&sums, x, signs)
			}
		})
	}
}
