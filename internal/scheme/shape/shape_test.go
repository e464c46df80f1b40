package shape

import (
	"math"
	"math/rand/v2"
	"strings"
	"sync"
	"testing"

	"go.yaml.in/yaml/v3"
	"gonum.org/v1/gonum/floats"

	"github.com/sigmark/sigmark/internal/scheme/lattice"
)

func TestKernelsAgreeWithTheDefinition(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 2))
	for _, k := range kernels {
		for _, n := range []int{1, 2, 3, 33, 100} {
			// NaN on both sides shows a read beyond the rows.
			padded, weights := make([]row, n+2), make([]float64, n+1)
			for i := range padded {
				for j := range sums {
					if padded[i][j] = rng.NormFloat64(); i == 0 || i > n {
						padded[i][j] = math.NaN()
					}
				}
			}
			b := padded[1 : n+1]
			for i := range weights {
				weights[i] = padded[i+1][0]
			}
			var sum row
			var gram [sums]row
			k.combine(&sum, b, weights)
			k.gram(&gram, b)
			for i := range sums {
				for j := i; j < sums; j++ {
					var want float64
					for _, r := range b {
						want += r[i] * r[j]
					}
					if !(math.Abs(gram[i][j]-want) < 1e-10) || i == 0 && !(math.Abs(sum[j]-want) < 1e-10) {
						t.Fatalf("%s, %d rows, at %d, %d: gram %v and sum %v, want %v", k.name, n, i, j, gram[i][j], sum[j], want)
					}
				}
			}
		}
	}
}

func TestFormInYAML(t *testing.T) {
	text := "floor: 0\nshape: 70" + strings.Repeat(" 3", Bands-1) + "\n"
	var f Form
	if err := yaml.Unmarshal([]byte(text), &f); err != nil || f.Floor == nil || f.Ceiling != nil || f.Shape[0] != 70 || f.Validate() != nil {
		t.Fatalf("%+v, %v", f, err)
	}
	for form, want := range map[Form]string{f: text, {}: "{}\n"} {
		if got, err := yaml.Marshal(form); err != nil || string(got) != want {
			t.Errorf("got %q, %v; want %q", got, err, want)
		}
	}
	for _, bad := range []string{"shape: 1 2 3", "shape: 71" + strings.Repeat(" 3", Bands-1), "floor: 1\nceiling: 1", "floor: .nan", "floor: .inf"} {
		var f Form
		if yaml.Unmarshal([]byte(bad), &f) == nil && f.Validate() == nil {
			t.Errorf("%q is accepted", bad)
		}
	}
}

// Markers share the filters, which are replaced as longer windows come.
func TestChangeMovesTheSumsAsAskedFromManyGoroutines(t *testing.T) {
	var group sync.WaitGroup
	for seed := range uint64(8) {
		group.Go(func() {
			rng, k := rand.New(rand.NewPCG(seed, 0)), lattice.Kernels()[0]
			for range 20 {
				n, s := 64+rng.IntN(600), Shape{uint8(10 * rng.IntN(3)), 20, 10}
				x, signs := make([]float64, n, lattice.Room(n)), make([]byte, lattice.SignBytes(n))
				for i := range signs {
					signs[i] = byte(rng.Uint32())
				}
				var by, got row
				for j := range by {
					by[j] = rng.NormFloat64()
				}
				s.Change(x, &by, k, signs)
				k.Project(&got, x, signs)
				if !floats.EqualApprox(got[:], by[:], 1e-9) {
					t.Errorf("%d samples: the sums moved by %v, not %v", n, got, by)
				}
			}
		})
	}
	group.Wait()
}
