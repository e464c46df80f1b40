package paper

import (
	"context"
	"math"

	"github.com/sigmark/sigmark/internal/eval/planner"
	"github.com/sigmark/sigmark/watermark"
)

// The paper's example for Theorem 1.
const (
	exampleSigma   = 0.5  // σ, and also its σ₁
	gatewayTarget  = 0.01 // the right side of (8)
	attackerTarget = 0.95 // the right side of (7)
	exampleDelay   = 0.1  // seconds, in (9)
)

// Theorem1 looks for parameters that meet the theorem's conditions.
type Theorem1 struct {
	// Example is the left side of (7) at the paper's own example.
	Example float64       `json:"condition7_at_example"`
	Rows    []Theorem1Row `json:"rows"`
}

// Theorem1Row is the weakest mark that (8) allows, which suits (7) best.
type Theorem1Row struct {
	Chips      int     `json:"chips"`
	Ratio      float64 `json:"beta_ratio"`
	MaxBits    int     `json:"max_bits"` // by (9)
	Condition7 float64 `json:"condition7"`
	// The attacker's bit error rate, by formula and by simulation.
	Attacker  float64 `json:"attacker_ber"`
	Simulated float64 `json:"attacker_ber_simulated"`
}

// condition7 is the left side of (7), as printed, at the example's σ and with μ₁ = 0.
func condition7(ratio float64, n int) float64 {
	beta, variance := ratio*exampleSigma, exampleSigma*exampleSigma
	return math.Erfc(beta*beta*math.Pow(float64(n), 1.5)/math.Sqrt(2*(variance+2*variance))) / 2
}

func (s *study) theorem1(ctx context.Context) error {
	t, rng := &s.report.Theorem1, s.rng(1)
	t.Example = condition7(paperRatio, chips)
	for _, n := range []int{2, 4, 10, 20, 50, 100} {
		ratio := watermark.MinBetaRatio(n, gatewayTarget)
		trials, wrong := s.Bits/10, 0
		for i := 0; i < trials && ctx.Err() == nil; i++ {
			// Two symbols with the same bit; the signs of the chips cancel in the product.
			var correlation float64
			for range n {
				correlation += (rng.NormFloat64() + ratio) * (rng.NormFloat64() + ratio)
			}
			if correlation < 0 {
				wrong++
			}
		}
		t.Rows = append(t.Rows, Theorem1Row{
			n, ratio, watermark.MaxBits(exampleDelay, paperRate, n), condition7(ratio, n),
			watermark.AttackerBitErrorRate(ratio, n), float64(wrong) / float64(trials),
		})
	}
	return nil
}

// Lemma1Row is the static scheme on white noise, at one amplitude.
type Lemma1Row struct {
	Ratio     float64 `json:"beta_ratio"`
	Bits      int     `json:"bits"`
	Measured  float64 `json:"measured"`
	Predicted float64 `json:"predicted"`
	// Deviation is their difference, in standard errors.
	Deviation float64 `json:"deviation"`
}

func (s *study) lemma1(ctx context.Context) error {
	rng, x := s.rng(2), make([]float64, window)
	for _, ratio := range []float64{0.1, 0.2, 0.3, 0.5, 0.7, 1, 1.2} {
		d, err := newDevice(s.Seed, watermark.Params{Scheme: watermark.Static, Window: window, Chips: chips, Beta: ratio})
		if err != nil {
			return err
		}
		var bits, wrong float64
		for start := int64(0); int(bits) < s.Bits && ctx.Err() == nil; start++ {
			for i := range x {
				x[i] = rng.NormFloat64()
			}
			if err := d.marker.Mark(0, start, x, nil); err != nil {
				return err
			}
			bits, wrong = bits+window/chips, wrong+d.checker.Check(0, start, x).Score
		}
		p := watermark.BitErrorRate(ratio, chips)
		s.report.Lemma1 = append(s.report.Lemma1, Lemma1Row{ratio, int(bits), wrong / bits, p, (wrong - bits*p) / math.Sqrt(bits*p*(1-p))})
	}
	return nil
}

// StrategyRows count the pure strategies in the paper's fleet of 1,000 devices.
type StrategyRows struct {
	Gateway  []GatewayCount  `json:"gateway"`
	Attacker []AttackerCount `json:"attacker"`
}

// GatewayCount is the number of sets that fit a budget, and of those that are not dominated.
type GatewayCount struct {
	Budget     float64 `json:"budget"`
	Affordable float64 `json:"affordable"`
	Maximal    float64 `json:"maximal"`
}

// AttackerCount is the number of ways to place the taps.
type AttackerCount struct {
	Taps int     `json:"taps"`
	Sets float64 `json:"sets"`
}

func (s *study) strategies(context.Context) error {
	const devices, unit, points = 1000, 100, 20 // rates are rounded to units of 100 Hz
	var costs, capacities []int
	total := 0
	for _, d := range planner.PaperFleet(devices) {
		costs = append(costs, int(math.Round(d.Cost/unit)))
		total += costs[len(costs)-1]
	}
	for i := 1; i <= points; i++ {
		capacities = append(capacities, total*i/points)
	}
	counts, err := planner.CountSets(costs, capacities)
	rows := &s.report.Strategies
	for i, c := range counts {
		rows.Gateway = append(rows.Gateway, GatewayCount{float64(i+1) / points, c.Affordable, c.Maximal})
	}
	for taps := 10; taps <= 100; taps += 10 {
		rows.Attacker = append(rows.Attacker, AttackerCount{taps, planner.CountAttacks(devices, taps)})
	}
	return err
}
