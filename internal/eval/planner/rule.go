package planner

import (
	"cmp"
	"slices"

	"github.com/sigmark/sigmark/game"
)

// plainRule checks the devices with the highest value x (1 - own past
// coverage). Those are the fictitious attacker's targets, so it shows how much
// of drl's result needs no network.
type plainRule struct {
	config               game.Config
	value, cost, covered []float64
	order                []int
	epochs               float64
}

func newPlainRule(c game.Config, devices []game.Device) *plainRule {
	r := &plainRule{config: c, covered: make([]float64, len(devices))}
	r.value, r.cost = shares(devices)
	for i := range devices {
		r.order = append(r.order, i)
	}
	return r
}

func (r *plainRule) Forecast() game.Plan {
	slices.SortStableFunc(r.order, func(i, j int) int {
		return cmp.Compare(r.value[j]*(1-r.covered[j]), r.value[i]*(1-r.covered[i]))
	})
	plan := game.Plan{Checked: make([]bool, len(r.order)), Coverage: make([]float64, len(r.order))}
	var exposed []float64
	for _, i := range r.order {
		if plan.Cost+r.cost[i] <= r.config.Budget+1e-12 {
			plan.Checked[i], plan.Coverage[i], plan.Cost = true, 1, plan.Cost+r.cost[i]
		} else {
			exposed = append(exposed, r.value[i])
		}
	}
	slices.Sort(exposed)
	for _, v := range exposed[max(0, len(exposed)-r.config.Taps):] {
		plan.WorstCase += v
	}
	return plan
}

func (r *plainRule) Next() (game.Plan, error) {
	plan := r.Forecast()
	r.epochs++
	for i, x := range plan.Coverage {
		r.covered[i] += (x - r.covered[i]) / r.epochs
	}
	return plan, nil
}

func (*plainRule) Observe([]game.Outcome) error { return nil }
