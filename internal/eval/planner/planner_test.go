package planner

import (
	"math"
	"math/rand/v2"
	"os"
	"slices"
	"testing"

	"github.com/sigmark/sigmark/game"
	"github.com/sigmark/sigmark/internal/sim/targeting"
	"github.com/sigmark/sigmark/internal/testkit/realdata"
)

// TestTargets holds the strategies to their stated bounds at N = 1,000, K = 100,
// R = 0.5: over 5 seeds of 400 epochs with SIGMARK_LONG=1, else over one short match.
func TestTargets(t *testing.T) {
	if realdata.Race {
		t.Skip("too slow under the race detector")
	}
	seeds, epochs := uint64(1), 200
	if os.Getenv("SIGMARK_LONG") == "1" {
		seeds, epochs = 5, 400
	}
	const optimum = 0.05523
	reach := 0
	play := func(g Gateway, kind targeting.Kind) (mean Score) {
		for seed := range seeds {
			s, err := Match{g, kind, game.Config{Budget: 0.5, Taps: 100}, PaperFleet(1000), epochs, 1 + seed, reach}.Play(t.Context())
			if err != nil || s.MostSpent > 0.5+1e-9 {
				t.Fatalf("%s against %s: spent %v, %v", g.Name, kind, s.MostSpent, err)
			}
			mean.Loss, mean.WorstCase = mean.Loss+s.Loss/float64(seeds), mean.WorstCase+s.WorstCase/float64(seeds)
			mean.LongestBlind = max(mean.LongestBlind, s.LongestBlind)
		}
		return mean
	}

	drl, equal := play(Playing(game.DRL), targeting.Fictitious).Loss, play(Playing(game.Equal), targeting.Fictitious).Loss
	untrained := play(Gateway{Strategy: game.DRL, Untrained: true}, targeting.Fictitious).Loss
	if drl > 0.7*equal || drl > 0.5*untrained {
		t.Errorf("drl loses %.4f, equal %.4f, the untrained network %.4f", drl, equal, untrained)
	}
	if rule := play(Gateway{Strategy: game.Equal, PlainRule: true}, targeting.Predictor); rule.Loss < 2*optimum || math.Abs(rule.Loss-rule.WorstCase) > 1e-9 {
		t.Errorf("the predictor takes %.4f from the plain rule, whose worst case is %.4f", rule.Loss, rule.WorstCase)
	}
	equilibrium := play(Playing(game.Equilibrium), targeting.Sticky).Loss
	if fictitious := play(Playing(game.Fictitious), targeting.Sticky).Loss; fictitious > 0.97*equilibrium {
		t.Errorf("fictitious play does not learn from verdicts: it loses %.4f to sticky, equilibrium %.4f", fictitious, equilibrium)
	}
	for _, kind := range targeting.Kinds() {
		s := play(Playing(game.Adaptive), kind)
		// Against an attacker that leaves devices alone, the plans leave those more open.
		predicts := kind == targeting.Predictor
		if s.Loss > 1.15*optimum || predicts && s.WorstCase > 1.15*optimum || s.WorstCase > 1.3*optimum || s.LongestBlind >= 10 || kind == targeting.Sticky && s.Loss > 0.8*equilibrium {
			t.Errorf("adaptive against %s: loss %.4f, worst case %.4f, blind for %d", kind, s.Loss, s.WorstCase, s.LongestBlind)
		}
	}
	reach = 300
	if learned, fixed := play(Playing(game.Adaptive), targeting.Predictor).Loss, play(Playing(game.Equilibrium), targeting.Predictor).Loss; learned > 0.75*fixed {
		t.Errorf("at a reach of 300, adaptive loses %.4f and equilibrium %.4f", learned, fixed)
	}
}

func TestCountSetsAgreesWithEnumeration(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 2))
	for range 200 {
		costs, total := make([]int, 1+rng.IntN(9)), 0
		for i := range costs {
			costs[i] = 1 + rng.IntN(6)
			total += costs[i]
		}
		capacity := rng.IntN(total + 2)
		var want Count
		for set := range 1 << len(costs) {
			left, cheapestMissing := capacity, math.MaxInt
			for i, c := range costs {
				if set>>i&1 == 1 {
					left -= c
				} else {
					cheapestMissing = min(cheapestMissing, c)
				}
			}
			if left >= 0 {
				if want.Affordable++; cheapestMissing > left {
					want.Maximal++
				}
			}
		}
		if got, err := CountSets(costs, []int{capacity}); err != nil || got[0] != want {
			t.Fatalf("%v within %d: got %v, %v, want %v", costs, capacity, got, err, want)
		}
	}
	if got := CountAttacks(10, 3); got != 120 {
		t.Errorf("10 choose 3 is %v", got)
	}
}

func TestSweepsIncludeThePlainRule(t *testing.T) {
	r, err := Run(t.Context(), Options{Devices: PaperFleet(50), Budget: 0.5, Epochs: 1, Seeds: 1, Sweeps: true})
	if err != nil {
		t.Fatal(err)
	}
	for _, sweep := range [][]Point{r.OverBudget, r.OverTaps} {
		if !slices.ContainsFunc(sweep, func(p Point) bool { return p.Gateway == "plain rule" }) {
			t.Error("a sweep lacks the plain rule")
		}
	}
}
