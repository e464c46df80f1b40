package planner

import (
	"context"
	"fmt"

	"github.com/sigmark/sigmark/game"
	"github.com/sigmark/sigmark/internal/sim/targeting"
)

// Solution is one strategy's plan for a fleet, without a drawn set.
type Solution struct {
	Strategy        game.Strategy `json:"strategy"`
	Budget          float64       `json:"budget"`
	Taps            int           `json:"taps"`
	MaxBlind        int           `json:"max_blind,omitempty"`
	AttackerUtility float64       `json:"attacker_utility"`
	GatewayUtility  float64       `json:"gateway_utility"`
	Optimum         float64       `json:"optimum"`
	MeanCost        float64       `json:"mean_cost"`
	Notes           []string      `json:"notes,omitempty"`
	Coverage        []float64     `json:"coverage"`
}

// DRL trains for this many epochs, or for this many device-epochs if that is fewer.
const trainingEpochs, trainingWork = 400, 20_000_000

// Solve returns the first plan of a strategy; for DRL, the first after training.
func Solve(ctx context.Context, c game.Config, devices []game.Device) (*Solution, error) {
	p, err := game.New(c, devices, nil)
	if err != nil {
		return nil, err
	}
	s := &Solution{Strategy: c.Strategy, Budget: c.Budget, Taps: p.Config().Taps, MaxBlind: p.Config().MaxBlind}
	plan := p.Forecast()
	if c.Strategy == game.DRL {
		epochs := min(trainingEpochs, 1+trainingWork/len(devices))
		score, err := Match{Playing(game.DRL), targeting.Fictitious, c, devices, epochs, 1, 0}.Play(ctx)
		if err != nil {
			return nil, err
		}
		plan = score.Next
		s.note("in %d epochs drl came to lose %.6f to the paper's attacker; the attacker utility is that of one who predicts its next plan", epochs, score.Loss)
	}
	s.Coverage, s.AttackerUtility, s.GatewayUtility, s.Optimum = plan.Coverage, plan.WorstCase, 1-plan.WorstCase, plan.Optimum

	_, cost := shares(devices)
	never := 0
	for i, x := range plan.Coverage {
		if s.MeanCost += cost[i] * x; x == 0 {
			never++
		}
	}
	if err := c.Check(devices); err != nil {
		s.note("%v", err)
	} else if never > 0 && c.Strategy != game.Adaptive {
		s.note("%d of %d devices are never checked; the strategy adaptive checks every one", never, len(devices))
	}
	s.noteNearMiss(devices)
	return s, nil
}

func (s *Solution) note(format string, args ...any) {
	s.Notes = append(s.Notes, fmt.Sprintf(format, args...))
}

// noteNearMiss warns of a budget that just fails to pay for a useful set, as
// 0.8333 does where 5/6 was meant.
func (s *Solution) noteNearMiss(devices []game.Device) {
	const fewDevices, nudge = 40, 1.001
	if len(devices) > fewDevices || s.Budget*nudge >= 1 {
		return
	}
	p, err := game.New(game.Config{Strategy: game.Equilibrium, Budget: s.Budget * nudge, Taps: s.Taps}, devices, nil)
	if err != nil {
		return
	}
	if better := p.Forecast().Optimum; better < 0.9*s.Optimum {
		s.note("a budget 0.1%% higher would lower the optimum to %.6f; for an exact budget write a fraction (5/6) or samples a second (5000/s)", better)
	}
}
