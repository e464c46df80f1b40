package game

import (
	"math"
	"slices"
)

// An attacker seldom reaches the whole fleet. Adaptive learns where it does by
// multiplicative weights: each catch makes a device count for a little more, and
// the plan levels the weighted gains. An attacker who feigns a small reach gives
// up during the feint about what it wins afterwards, and the greatest weight
// bounds what it can win in any one epoch.

const (
	// greatestWeight is what a device that is surely in reach counts for.
	greatestWeight = 1.75
	// reachStep is how far a catch moves a device's reach, from 0 to 1. Longer
	// steps learn sooner, but leave unevenness that a predictor feeds on.
	reachStep = 0.03
	// A clean check takes back so little that holding the fleet's reach where it is
	// needs only this share of the taps. An attacker can spend no more than that on
	// neglected devices without teaching the planner.
	forgetShare = 0.2
	// levellingSlack is how much more than the optimum water-filling may lose.
	levellingSlack = 0.01
)

func (p *Planner) learnReach(outcomes []Outcome) {
	// More alarms than the attacker has taps, as in a fleet-wide fault, teach no faster.
	caught := 0
	for _, outcome := range outcomes {
		if outcome == Attacked {
			caught++
		}
	}
	step := reachStep * float64(p.config.Taps) / float64(max(caught, p.config.Taps))
	forget := reachStep * forgetShare * float64(p.config.Taps) / float64(len(outcomes))
	for i, outcome := range outcomes {
		switch r := &p.records[i]; outcome {
		case Attacked:
			r.reach = min(1, r.reach+step)
		case Clean:
			r.reach = max(0, r.reach-forget)
		}
	}
}

// weighted returns the board on which Adaptive solves its next plan. Only a game
// that water-filling solves takes weights. Where the optimum gives devices up, or
// mixes a few whole sets, a slight weight could overturn it.
func (p *Planner) weighted(least []float64) *board {
	if p.small() || p.calm || !slices.ContainsFunc(p.records, func(r record) bool { return r.reach > 0 }) {
		return p.board
	}
	b := &board{config: p.config, devices: p.devices, cost: p.cost, value: slices.Clone(p.value), levelOnly: true}
	loss := func(b *board) float64 { return p.worstCase(b.divide(least).optimum(p.config.Budget)) }
	if !p.costIsValue() && loss(b) > (1+levellingSlack)*loss(p.board) {
		return p.board
	}
	for i, r := range p.records {
		b.value[i] *= math.Pow(greatestWeight, r.reach)
	}
	return b
}
