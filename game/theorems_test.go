package game

import (
	"testing"

	"gonum.org/v1/gonum/mat"
)

// Proposition 4 asks for weights under which every mixture of undominated sets
// has the same sum. Then each single set has it, and for these sets no weights do.
func TestPropositionFourHasNoWeights(t *testing.T) {
	miss := func(budget float64, rates ...float64) float64 {
		sets := maximalSets(rates, budget)
		members, sums := mat.NewDense(len(sets), len(rates), nil), mat.NewVecDense(len(sets), filled(len(sets), 1))
		for row, s := range sets {
			for i := range s.members {
				members.Set(row, i, 1)
			}
		}
		var weights, got mat.VecDense
		if err := weights.SolveVec(members, sums); err != nil {
			t.Fatal(err)
		}
		got.MulVec(members, &weights)
		got.SubVec(&got, sums)
		return got.Norm(2)
	}
	if got := miss(5, 1, 2, 3); got > 1e-9 {
		t.Errorf("in the paper's own example the best weights miss by %g", got)
	}
	if got := miss(9, 1, 2, 3, 4, 5); got < 0.1 {
		t.Errorf("with five devices the best weights miss by only %g", got)
	}
}

// Theorem 2 promises infinitely many equilibria. In the paper's own example each of the
// gateway's sets leaves out one device, and each player has just one best mixture.
func TestTableIHasOneEquilibrium(t *testing.T) {
	const steps, value = 110, 1.0 / 11
	p := mustNew(t, Config{Strategy: Equilibrium, Budget: 5.0 / 6, Taps: 1}, fleetOf(1000, 2000, 3000), 1)
	gateway, attacker := 0, 0
	for i := range steps + 1 {
		for j := range steps + 1 - i {
			a, b, c := float64(i)/steps, float64(j)/steps, float64(steps-i-j)/steps
			if p.worstCase([]float64{1 - a, 1 - b, 1 - c}) < value+1e-9 {
				gateway++
			}
			if min(a*p.value[0], b*p.value[1], c*p.value[2]) > value-1e-9 {
				attacker++
			}
		}
	}
	if gateway != 1 || attacker != 1 {
		t.Errorf("%d mixtures of the gateway and %d of the attacker reach the value, want one of each", gateway, attacker)
	}
}
