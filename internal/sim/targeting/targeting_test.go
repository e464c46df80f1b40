package targeting

import (
	"fmt"
	"slices"
	"testing"

	"github.com/sigmark/sigmark/game"
)

func fleet(n int) []game.Device {
	devices := make([]game.Device, n)
	for i := range devices {
		devices[i] = game.Device{ID: fmt.Sprint(i), Value: float64(10 + i), Cost: float64(10 + i)}
	}
	return devices
}

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func TestEveryKindUsesAllItsTaps(t *testing.T) {
	for _, kind := range Kinds() {
		for _, size := range [][2]int{{8, 1}, {8, 3}, {8, 20}, {60, 7}} {
			c, devices := game.Config{Budget: 0.5, Taps: size[1]}, fleet(size[0])
			gateway, attacker := must(game.New(c, devices, Seeded(1))), must(New(must(ParseKind(string(kind))), c, devices, 2))
			for range 10 {
				targets, plan := attacker.Pick(), must(gateway.Next())
				slices.Sort(targets)
				if want := min(size[0], size[1]); len(targets) != want || len(slices.Compact(targets)) != want {
					t.Fatalf("%s picks %v with %d taps", kind, targets, want)
				}
				if err := attacker.See(plan.Checked, plan.Coverage); err != nil {
					t.Fatal(err)
				}
			}
		}
	}
}

// From expired sets and its own attacks alone, the predictor attains each
// plan's stated worst case. That is why simulations may Inform it.
func TestPredictorAttainsTheWorstCase(t *testing.T) {
	for _, s := range []game.Strategy{game.Adaptive, game.Equal, game.Proportional, game.Equilibrium, game.Fictitious} {
		c, devices, total := game.Config{Strategy: s, Budget: 0.4, Taps: 6}, fleet(50), 0.0
		for _, d := range devices {
			total += d.Value
		}
		gateway, attacker := must(game.New(c, devices, Seeded(1))), must(New(Predictor, c, devices, 2))
		for epoch := range 40 {
			targets, plan, gain := attacker.Pick(), must(gateway.Next()), 0.0
			for _, i := range targets {
				gain += devices[i].Value / total * (1 - plan.Coverage[i])
			}
			if diff := gain - plan.WorstCase; diff*diff > 1e-18 {
				t.Fatalf("%v, epoch %d: the predictor expects %v, the plan says %v", s, epoch, gain, plan.WorstCase)
			}
			if err := gateway.Observe(Outcomes(plan.Checked, targets)); err != nil {
				t.Fatal(err)
			}
			if err := attacker.See(plan.Checked, nil); err != nil {
				t.Fatal(err)
			}
		}
	}
}

func TestBadInput(t *testing.T) {
	c := game.Config{Budget: 1}
	if _, err := New("lucky", c, fleet(2), 1); err == nil {
		t.Error("accepted an unknown kind")
	}
	if must(New(Sticky, c, fleet(2), 1)).See(make([]bool, 3), nil) == nil {
		t.Error("accepted a plan for another fleet")
	}
}

// touched returns the devices that an attacker picks in the next epochs.
func touched(t *testing.T, a *Attacker, gateway *game.Planner, epochs int) []int {
	var all []int
	for range epochs {
		all = append(all, a.Pick()...)
		plan := must(gateway.Next())
		if err := a.See(plan.Checked, plan.Coverage); err != nil {
			t.Fatal(err)
		}
	}
	slices.Sort(all)
	return slices.Compact(all)
}

func TestEveryKindKeepsToTheSameReach(t *testing.T) {
	c, devices := game.Config{Strategy: game.Equilibrium, Budget: 0.5, Taps: 6}, fleet(60)
	for _, reach := range []int{2, 15} {
		var all []int
		for _, kind := range Kinds() {
			a := must(New(kind, c, devices, 2))
			if a.Confine(0) == nil || a.Confine(61) == nil || a.Confine(reach) != nil {
				t.Fatal("Confine must accept from 1 to 60 devices")
			}
			all = append(all, touched(t, a, must(game.New(c, devices, Seeded(1))), 2*feintEpochs)...)
		}
		slices.Sort(all)
		if all = slices.Compact(all); len(all) != reach {
			t.Errorf("with a reach of %d, the attackers pick %v", reach, all)
		}
	}
}

func TestShifterFeignsAndStrikes(t *testing.T) {
	c, devices := game.Config{Budget: 0.5, Taps: 5}, fleet(100)
	a, gateway := must(New(Shifter, c, devices, 2)), must(game.New(c, devices, Seeded(1)))
	feint, strike, next := touched(t, a, gateway, feintEpochs), touched(t, a, gateway, feintEpochs), touched(t, a, gateway, feintEpochs)
	if len(feint) > 15 || len(strike) <= 30 || len(next) > 15 || slices.Equal(feint, next) {
		t.Errorf("it feigns %v, strikes %v, and feigns %v", feint, strike, next)
	}
}
