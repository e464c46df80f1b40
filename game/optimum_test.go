package game

import (
	"encoding/binary"
	"flag"
	"math"
	"math/rand/v2"
	"os"
	"slices"
	"testing"

	"gonum.org/v1/gonum/mat"
	"gonum.org/v1/gonum/optimize/convex/lp"
	"pgregory.net/rapid"

	"github.com/sigmark/sigmark/internal/testkit/realdata"
)

// TestMain seeds the property tests; -rapid.seed overrides it.
func TestMain(m *testing.M) {
	if err := flag.Set("rapid.seed", "1"); err != nil {
		panic(err)
	}
	os.Exit(m.Run())
}

type fataler interface {
	Helper()
	Fatal(...any)
}

func mustNew(t fataler, c Config, devices []Device, seed uint64) *Planner {
	t.Helper()
	var key [32]byte
	binary.LittleEndian.PutUint64(key[:], seed)
	p, err := New(c, devices, rand.NewChaCha8(key))
	if err != nil {
		t.Fatal(err)
	}
	return p
}

func mustNext(t fataler, p *Planner) Plan {
	t.Helper()
	plan, err := p.Next()
	if err != nil {
		t.Fatal(err)
	}
	return plan
}

// spaced returns the paper's fleet: rates evenly spaced from 1 to 15 kHz.
func spaced(n int) []Device {
	rates := make([]float64, n)
	for i := range rates {
		rates[i] = 1000 + 14000*float64(i)/float64(n-1)
	}
	return fleetOf(rates...)
}

func TestTableI(t *testing.T) {
	devices := fleetOf(1000, 2000, 3000)
	p := mustNew(t, Config{Strategy: Equilibrium, Budget: 5.0 / 6, Taps: 1}, devices, 1)
	plan := p.Forecast()
	if math.Abs(plan.WorstCase-1.0/11) > 1e-9 || math.Abs(plan.Optimum-1.0/11) > 1e-9 {
		t.Errorf("the loss is %v and the optimum %v, want 1/11", plan.WorstCase, plan.Optimum)
	}
	if got := p.worstCase(p.divide(make([]float64, 3)).optimum(5.0 / 6)); math.Abs(got-1.0/18) > 1e-9 {
		t.Errorf("with a divisible budget the loss is %v, want 1/18", got)
	}
	if got := maximalSets(p.cost, p.allowance()); !slices.Equal(got, []set{0b011, 0b101, 0b110}) {
		t.Errorf("the maximal sets are %03b", got)
	}
	if got := mustNew(t, Config{Strategy: Fictitious, Budget: 5.0 / 6, Taps: 1}, devices, 1).Forecast().WorstCase; got > 1.03/11 {
		t.Errorf("fictitious play loses %v, want 1/11 within 3%%", got)
	}
}

func TestThousandDevices(t *testing.T) {
	for _, row := range []struct {
		budget                       float64
		taps                         int
		optimum, equal, proportional float64
	}{
		{0.1, 100, 0.12840, 0.16095, 0.15334},
		{0.5, 100, 0.05523, 0.08941, 0.06268},
		{0.9, 100, 0.01000, 0.01788, 0.02590},
		{0.5, 500, 0.27617, 0.35948, 0.30120},
		{0.5, 1000, 0.5, 0.5, 0.5},
	} {
		for strategy, want := range map[Strategy]float64{Equilibrium: row.optimum, Equal: row.equal, Proportional: row.proportional, Fictitious: row.optimum} {
			within := 0.005
			if strategy == Fictitious {
				if within = 0.03; realdata.Race {
					continue
				}
			}
			plan := mustNew(t, Config{Strategy: strategy, Budget: row.budget, Taps: row.taps}, spaced(1000), 1).Forecast()
			if math.Abs(plan.WorstCase/want-1) > within || math.Abs(plan.Optimum-row.optimum) > 1e-5 {
				t.Errorf("%v at R = %v, K = %d loses %.5f beside %.5f, want %.5f beside %.5f",
					strategy, row.budget, row.taps, plan.WorstCase, plan.Optimum, want, row.optimum)
			}
		}
	}
}

func maximalSets(cost []float64, budget float64) (sets []set) {
	w := setWalk{cost: cost, order: indices(len(cost)), enter: func(int, set, float64) bool { return true }}
	w.visit = func(s set) { sets = append(sets, s) }
	w.walk(0, 0, budget, math.Inf(1))
	return sets
}

// anyGame draws games whose corners come up often: one device, equal devices,
// no budget, all of it, more taps than devices, and a device dearer than the budget.
func anyGame(t *rapid.T, least, most int) (Config, []Device) {
	n := rapid.IntRange(least, most).Draw(t, "n")
	amount := rapid.SampledFrom([]*rapid.Generator[int]{rapid.Just(7), rapid.IntRange(1, 3), rapid.IntRange(1, 100)}).Draw(t, "amounts")
	separate := rapid.Bool().Draw(t, "separate costs")
	devices := fleetOf(filled(n, 1)...)
	for i := range devices {
		devices[i].Value = float64(amount.Draw(t, "value"))
		if devices[i].Cost = devices[i].Value; separate {
			devices[i].Cost = float64(amount.Draw(t, "cost"))
		}
	}
	devices[0].Cost *= rapid.SampledFrom([]float64{1, 1, 1, float64(n) / 3, 2 * float64(n)}).Draw(t, "first cost")
	budget := float64(rapid.SampledFrom([]int{10, 7, 13, 3, 17, 1, 5, 19, 0, 20}).Draw(t, "twentieths")) / 20
	return Config{Strategy: Equilibrium, Budget: budget, Taps: rapid.IntRange(1, n+2).Draw(t, "taps")}, devices
}

// referenceLoss has gonum solve: minimise K t + sum z over amounts y >= 0 of the
// columns, with v (1 - coverage y) <= t + z and limits y <= bounds.
func referenceLoss(t *rapid.T, b *board, coverage, limits [][]float64, bounds []float64) float64 {
	n, columns := len(b.value), len(coverage)
	rows := n + len(bounds)
	a, cost := mat.NewDense(rows, columns+1+n+rows, nil), make([]float64, columns+1+n+rows)
	rhs, basis := slices.Concat(b.value, bounds), make([]int, rows)
	cost[columns] = float64(b.config.Taps)
	for i, v := range b.value {
		for j := range coverage {
			a.Set(i, j, v*coverage[j][i])
		}
		a.Set(i, columns, 1)
		a.Set(i, columns+1+i, 1)
		a.Set(i, columns+1+n+i, -1)
		cost[columns+1+i], basis[i] = 1, columns+1+i
	}
	for k, limit := range limits {
		for j, x := range limit {
			a.Set(n+k, j, x)
		}
		basis[n+k] = columns + 1 + 2*n + k
		a.Set(n+k, basis[n+k], 1)
	}
	for i := range rhs {
		rhs[i] += 1e-9 * math.Sqrt(float64(i+2)) // gonum can cycle on ties
	}
	loss, _, err := lp.Simplex(cost, a, rhs, 1e-12, basis)
	if err != nil {
		t.Fatal(err)
	}
	return loss
}

func TestClosedFormAgreesWithLP(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		c, devices := anyGame(t, 1, 12)
		b, n := mustNew(t, c, devices, 1).board, len(devices)
		coverage, limits, bounds := make([][]float64, n), [][]float64{b.cost}, []float64{c.Budget}
		for i := range coverage {
			unit := make([]float64, n)
			unit[i] = 1
			limits, bounds = append(limits, unit), append(bounds, 1)
			if coverage[i] = unit; b.cost[i] > b.allowance() {
				coverage[i] = make([]float64, n)
			}
		}
		x := b.divide(make([]float64, n)).optimum(c.Budget)
		if spent := dot(x, b.cost); spent > b.allowance() || slices.Min(x) < 0 || slices.Max(x) > 1 {
			t.Fatalf("coverage %v costs %v", x, spent)
		}
		if got, want := b.worstCase(x), referenceLoss(t, b, coverage, limits, bounds); math.Abs(got-want) > 1e-6 {
			t.Fatalf("the closed form loses %v, the LP %v", got, want)
		}
	})
}

func TestSmallFleetsAgreeWithLPOverAllSets(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		c, devices := anyGame(t, 1, 8)
		p := mustNew(t, c, devices, 1)
		var coverage [][]float64
		var maximal []set
		for s := range set(1) << len(devices) {
			x := make([]float64, len(devices))
			for i := range s.members {
				x[i] = 1
			}
			left, full := p.allowance()-dot(x, p.cost), true
			for i, cost := range p.cost {
				full = full && (x[i] == 1 || cost > left)
			}
			if left >= 0 {
				if coverage = append(coverage, x); full {
					maximal = append(maximal, s)
				}
			}
		}
		if got := slices.Sorted(slices.Values(maximalSets(p.cost, p.allowance()))); !slices.Equal(got, maximal) {
			t.Fatalf("the maximal sets are %b, want %b", got, maximal)
		}
		want := referenceLoss(t, p.board, coverage, [][]float64{filled(len(coverage), 1)}, []float64{1})
		if got := p.Forecast().WorstCase; math.Abs(got-want) > 1e-6 {
			t.Fatalf("the mixture loses %v, the LP %v", got, want)
		}
	})
}

// The paper plots a gateway utility of 0.96 at R = 0.1, K = 100, and five times
// the baselines' at K = N. Its own model allows neither.
func TestPaperUtilitiesAreOutOfReach(t *testing.T) {
	if best := 1 - mustNew(t, Config{Strategy: Equilibrium, Budget: 0.1, Taps: 100}, spaced(1000), 1).Forecast().Optimum; math.Abs(best-0.872) > 0.001 {
		t.Errorf("the best utility at R = 0.1 is %v, want 0.872", best)
	}
	for s := Adaptive; s <= DRL; s++ {
		if got := 1 - mustNew(t, Config{Strategy: s, Budget: 0.5, Taps: 1000}, spaced(1000), 1).Forecast().WorstCase; math.Abs(got-0.5) > 0.002 {
			t.Errorf("at K = N, %v gets %v, want R", s, got)
		}
	}
}

func TestBeliefsSumToTaps(t *testing.T) {
	p := mustNew(t, Config{Strategy: Fictitious, Budget: 0.5, Taps: 5}, spaced(50), 1)
	for range 50 {
		play(t, p, 3, 49)
	}
	sum := 0.0
	for _, r := range p.records {
		sum += r.belief
	}
	if math.Abs(sum-5) > 1e-6 {
		t.Errorf("the beliefs sum to %v, want K = 5", sum)
	}
}
