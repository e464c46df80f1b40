package game

import (
	"errors"
	"math"
	"slices"
	"testing"
	"testing/iotest"

	"gonum.org/v1/gonum/stat/distuv"
	"pgregory.net/rapid"

	"github.com/sigmark/sigmark/internal/testkit/realdata"
)

// checkDraws holds the coverage of each plan against the sets. The sum of their
// differences is a martingale, so this serves for changing coverage too.
func checkDraws(t fataler, p *Planner, epochs int, attacked ...int) {
	t.Helper()
	drift, variance := make([]float64, len(p.cost)), make([]float64, len(p.cost))
	for range epochs {
		plan, spent := play(t, p, attacked...), 0.0
		for i, x := range plan.Coverage {
			if !(x >= 0 && x <= 1) {
				t.Fatal("device ", i, " has coverage ", x)
			}
			drift[i], variance[i] = drift[i]-x, variance[i]+x*(1-x)
			if plan.Checked[i] {
				drift[i], spent = drift[i]+1, spent+p.cost[i]
			}
		}
		if spent > p.config.Budget+2e-9 || math.Abs(spent-plan.Cost) > 1e-12 {
			t.Fatal("a set costs ", spent, ", states ", plan.Cost, ", and the budget is ", p.config.Budget)
		}
	}
	squares, count := 0.0, 0.0
	for i := range drift {
		if math.Abs(drift[i]) > 5*math.Sqrt(variance[i])+min(4, 1e4*variance[i])+1e-6 {
			t.Fatal("device ", i, " was drawn ", drift[i], " times more than stated, with variance ", variance[i])
		}
		if variance[i] > 10 {
			squares, count = squares+drift[i]*drift[i]/variance[i], count+1
		}
	}
	if count > 100 && (distuv.ChiSquared{K: count}).Survival(squares) < 1e-6 {
		t.Fatal("chi-squared is ", squares, " over ", count, " devices")
	}
}

// play runs one epoch in which the given devices are under attack.
func play(t fataler, p *Planner, attacked ...int) Plan {
	t.Helper()
	plan := mustNext(t, p)
	outcomes := make([]Outcome, len(plan.Checked))
	for i, checked := range plan.Checked {
		if checked {
			if outcomes[i] = Clean; slices.Contains(attacked, i) {
				outcomes[i] = Attacked
			}
		}
	}
	if err := p.Observe(outcomes); err != nil {
		t.Fatal(err)
	}
	return plan
}

// fewer shortens a test under the race detector.
func fewer(n int) int {
	if realdata.Race {
		return n / 10
	}
	return n
}

func TestDrawsMatchCoverage(t *testing.T) {
	for name, devices := range map[string][]Device{
		"small":        spaced(8),
		"large":        spaced(150),
		"equal":        fleetOf(filled(61, 1)...),
		"three costly": costlyFleet(),
		"two costly":   fleetOf(append(filled(60, 1), 25, 30)...),
	} {
		for s := Adaptive; s <= DRL; s++ {
			t.Run(name+"/"+s.String(), func(t *testing.T) {
				epochs := map[Strategy]int{Adaptive: 1000, Fictitious: 1000, DRL: 150}[s]
				if epochs == 0 {
					epochs = 10000
				}
				checkDraws(t, mustNew(t, Config{Strategy: s, Budget: 0.4}, devices, 1), fewer(epochs), 1, 5)
			})
		}
	}
}

func TestDrawsInAnyGame(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		sizes := rapid.SampledFrom([][2]int{{1, 10}, {41, 90}}).Draw(t, "sizes")
		c, devices := anyGame(t, sizes[0], sizes[1])
		c.Strategy = rapid.SampledFrom([]Strategy{Equilibrium, Equal, Proportional, DRL}).Draw(t, "strategy")
		epochs := 600
		if c.Strategy == DRL {
			epochs = 10
		}
		checkDraws(t, mustNew(t, c, devices, 1), fewer(epochs), 0)
	})
}

func TestBaselinesSpendTheBudget(t *testing.T) {
	for _, s := range []Strategy{Equal, Proportional} {
		for _, budget := range []float64{0.1, 0.5, 0.9, 1} {
			p := mustNew(t, Config{Strategy: s, Budget: budget}, spaced(1000), 1)
			if spent := dot(p.Forecast().Coverage, p.cost); spent < budget-slices.Max(p.cost)/2 {
				t.Errorf("%v spends %v of %v", s, spent, budget)
			}
		}
	}
	// Equal devices need no spare room, down to a budget for a single one.
	for budget, want := range map[float64]float64{0.5: 0.5, 0.505: 0.5, 0.01: 0.01} {
		if got := mustNext(t, mustNew(t, Config{Strategy: Equal, Budget: budget}, fleetOf(filled(100, 3)...), 1)).Cost; math.Abs(got-want) > 1e-9 {
			t.Errorf("equal devices get %v of a budget of %v", got, budget)
		}
	}
}

// costlyFleet is 100 cheap devices and 3 that are worth no more, but cost 100 times as much.
func costlyFleet() []Device {
	devices := fleetOf(filled(103, 1)...)
	for i := range 3 {
		devices[i].Cost = 100
	}
	return devices
}

// With g costly devices in every set and all cheap devices, an attacker gets 3 - g.
func TestCostlyDevicesWasteLittle(t *testing.T) {
	for budget, want := range map[float64]float64{0.6: 2.0 / 103, 0.85: 1.0 / 103} {
		for _, s := range []Strategy{Equilibrium, Adaptive} {
			if got := mustNew(t, Config{Strategy: s, Budget: budget}, costlyFleet(), 1).Forecast().WorstCase; got > want+1e-6 {
				t.Errorf("%v at R = %v loses %v, want at most %v", s, budget, got, want)
			}
		}
	}
	// Here a costly device and all cheap devices do not fit together.
	p := mustNew(t, Config{Budget: 0.3}, costlyFleet(), 1)
	if x := p.Forecast().Coverage; dot(x, p.cost) < 0.25 || slices.Min(x) < 0.099 {
		t.Errorf("adaptive spends %v of 0.3, with a least coverage of %v", dot(x, p.cost), slices.Min(x))
	}
}

func TestPlannersDoNotShareDraws(t *testing.T) {
	var sets [2][]bool
	for k := range sets {
		p, err := New(Config{Budget: 0.5}, spaced(500), nil)
		if err != nil {
			t.Fatal(err)
		}
		sets[k] = mustNext(t, p).Checked
	}
	if slices.Equal(sets[0], sets[1]) {
		t.Error("two planners drew the same set")
	}
}

func TestNoPlanWithoutRandomness(t *testing.T) {
	broken := errors.New("broken")
	p, err := New(Config{Budget: 0.5}, spaced(8), iotest.ErrReader(broken))
	if err == nil {
		_, err = p.Next()
	}
	if !errors.Is(err, broken) {
		t.Errorf("got %v", err)
	}
}

// BenchmarkMillion sets up, solves and draws a first plan for 1,000,000 devices.
func BenchmarkMillion(b *testing.B) {
	plain, mixed := spaced(1_000_000), spaced(1_000_000)
	for i := 0; i < len(mixed); i += 20 {
		mixed[i].Cost *= 50
	}
	for _, s := range []Strategy{Equilibrium, Adaptive} {
		for _, fleet := range []struct {
			name    string
			devices []Device
		}{{"cost=value", plain}, {"mixed-costs", mixed}} {
			b.Run(s.String()+"/"+fleet.name, func(b *testing.B) {
				for b.Loop() {
					mustNext(b, mustNew(b, Config{Strategy: s, Budget: 0.5}, fleet.devices, 1))
				}
			})
		}
	}
}
