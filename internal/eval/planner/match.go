// Package planner measures the inspection game's strategies against attackers.
package planner

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	"github.com/sigmark/sigmark/game"
	"github.com/sigmark/sigmark/internal/sim/targeting"
)

// PaperFleet returns n devices with rates evenly spaced from 1 to 15 kHz, each
// worth what it costs.
func PaperFleet(n int) []game.Device {
	devices := make([]game.Device, n)
	for i := range devices {
		rate := 1000 + 14000*float64(i)/float64(max(1, n-1))
		devices[i] = game.Device{ID: fmt.Sprintf("dev-%04d", i+1), Value: rate, Cost: rate}
	}
	return devices
}

// Gateway is a way of playing the gateway's side: a strategy, or a variant that
// puts one in perspective.
type Gateway struct {
	Name      string
	Strategy  game.Strategy
	Truth     bool // it is told of every attack, also on unchecked devices
	Untrained bool // the network keeps its random weights
	PlainRule bool // no strategy: check the highest value x (1 - own past coverage)
}

// Playing returns the gateway that plays a strategy as it does live.
func Playing(s game.Strategy) Gateway { return Gateway{Name: s.String(), Strategy: s} }

// Gateways lists those that are compared.
func Gateways() []Gateway {
	return []Gateway{
		Playing(game.Equal), Playing(game.Proportional), Playing(game.Equilibrium), Playing(game.Fictitious),
		{Name: "fictitious, told the truth", Strategy: game.Fictitious, Truth: true},
		Playing(game.DRL),
		{Name: "drl, untrained", Strategy: game.DRL, Untrained: true},
		{Name: "plain rule", Strategy: game.Equal, PlainRule: true},
		Playing(game.Adaptive),
	}
}

// Match is one gateway against one attacker.
type Match struct {
	Gateway  Gateway
	Attacker targeting.Kind
	Config   game.Config // its Strategy is ignored, and its MaxBlind by all but adaptive
	Devices  []game.Device
	Epochs   int
	Seed     uint64
	Reach    int // how many devices the attacker can get at; 0 is all
}

// Score is how a match went. Losses are shares of the fleet's value an epoch,
// averaged over the second half, which leaves learners the first to learn in.
type Score struct {
	Loss      float64 // what the attacker took
	WorstCase float64 // what the plans said it could
	// LongestBlind is the most consecutive epochs that any device went unchecked.
	LongestBlind int
	MostSpent    float64
	Next         game.Plan // the forecast for the epoch after the match
}

// side is what a match needs of a gateway.
type side interface {
	Forecast() game.Plan
	Next() (game.Plan, error)
	Observe([]game.Outcome) error
}

func (m Match) sides() (side, *targeting.Attacker, error) {
	if m.Config.Strategy = m.Gateway.Strategy; m.Config.Strategy != game.Adaptive {
		m.Config.MaxBlind = 0
	}
	planner, err := game.New(m.Config, m.Devices, targeting.Seeded(2*m.Seed))
	if err != nil {
		return nil, nil, err
	}
	if m.Gateway.Untrained {
		planner.Freeze()
	}
	var gateway side = planner
	if m.Gateway.PlainRule {
		gateway = newPlainRule(planner.Config(), m.Devices)
	}
	attacker, err := targeting.New(m.Attacker, m.Config, m.Devices, 2*m.Seed+1)
	if err != nil {
		return nil, nil, err
	}
	attacker.Inform(func() []float64 { return gateway.Forecast().Coverage })
	return gateway, attacker, attacker.Confine(cmp.Or(m.Reach, len(m.Devices)))
}

// Play runs the match.
func (m Match) Play(ctx context.Context) (Score, error) {
	gateway, attacker, err := m.sides()
	if err != nil {
		return Score{}, err
	}
	var score Score
	value, _ := shares(m.Devices)
	blind, scored := make([]int, len(m.Devices)), float64(m.Epochs-m.Epochs/2)
	for epoch := range m.Epochs {
		if err := ctx.Err(); err != nil {
			return Score{}, err
		}
		targets := attacker.Pick()
		plan, err := gateway.Next()
		if err != nil {
			return Score{}, err
		}
		outcomes, loss := targeting.Outcomes(plan.Checked, targets), 0.0
		for i, checked := range plan.Checked {
			if blind[i]++; checked {
				blind[i] = 0
			} else if m.Gateway.Truth {
				outcomes[i] = game.Clean
			}
		}
		for _, i := range targets {
			if !plan.Checked[i] {
				loss += value[i]
			}
			if m.Gateway.Truth {
				outcomes[i] = game.Attacked
			}
		}
		if epoch >= m.Epochs/2 {
			score.Loss, score.WorstCase = score.Loss+loss/scored, score.WorstCase+plan.WorstCase/scored
		}
		score.LongestBlind, score.MostSpent = max(score.LongestBlind, slices.Max(blind)), max(score.MostSpent, plan.Cost)
		if err := cmp.Or(gateway.Observe(outcomes), attacker.See(plan.Checked, plan.Coverage)); err != nil {
			return Score{}, err
		}
	}
	score.Next = gateway.Forecast()
	return score, nil
}

func shares(devices []game.Device) (value, cost []float64) {
	var values, costs float64
	for _, d := range devices {
		values, costs = values+d.Value, costs+d.Cost
	}
	for _, d := range devices {
		value, cost = append(value, d.Value/values), append(cost, d.Cost/costs)
	}
	return value, cost
}
