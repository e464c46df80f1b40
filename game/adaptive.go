package game

import "math"

// Adaptive's floor has two parts. A deadline makes MaxBlind a promise. A least
// chance of 1/MaxBlind in every epoch keeps the time before the deadline from
// being safe for an attacker who counts epochs. Every plan is then solved
// afresh, so the devices that are due cost the others as little as they can.
//
// The devices that are due in an epoch were all checked together MaxBlind
// epochs before, so they always fit the budget. Only new devices need placing.

const (
	// suspectShare of the budget, or of what it leaves unchecked if that is
	// less, may go to suspects. That bounds what suspecting decoys can cost.
	suspectShare = 0.03
	// In a small fleet that is too little to keep one suspect checked, so up
	// to this share of the budget may go to doing so.
	oneSuspectShare = 0.15

	// A clean check halves a belief, and an epoch without news nearly keeps it.
	cleanDecay, uncheckedDecay = 0.5, 0.95
	leastBelief                = 0.02
)

func (p *Planner) adaptive() odds {
	least, suspects := p.floor()
	b := p.weighted(least)
	if len(suspects) > 0 {
		p.favour(b, suspects, least)
	}
	return b.optimal(least)
}

// floor returns the least coverage in the next epoch, and the suspects that are not due.
func (p *Planner) floor() (least []float64, suspects []int) {
	least = filled(len(p.records), min(1/float64(p.config.MaxBlind), 1-rounding))
	var due []int
	var lateness []float64
	dueCost := 0.0
	for i, r := range p.records {
		if r.due <= 1 {
			due, lateness = append(due, i), append(lateness, -float64(r.due))
			dueCost += p.cost[i]
		} else if r.belief > 0 {
			suspects = append(suspects, i)
		}
	}
	order, left := indices(len(due)), p.allowance()
	if dueCost > left {
		order = descending(lateness)
	}
	for _, k := range order {
		if i := due[k]; p.cost[i] <= left {
			least[i], left = 1, left-p.cost[i]
		}
	}
	return least, suspects
}

// favour solves the game without the suspects' share of the budget, and then
// spends that share on moving each suspect's coverage towards 1, by its belief.
// So however many devices are suspected, the worst case on b is at most that of
// the smaller budget.
func (p *Planner) favour(b *board, suspects []int, least []float64) {
	budget, dearest := p.config.Budget, 0.0
	for _, i := range suspects {
		dearest = max(dearest, p.cost[i]*p.records[i].belief)
	}
	share := max(suspectShare*min(budget, 1-budget), min(dearest*(1-budget)/max(1-dearest, rounding), oneSuspectShare*budget))
	usual, want := b.divide(least).optimum(budget-share), 0.0
	for _, i := range suspects {
		want += p.cost[i] * (1 - usual[i]) * p.records[i].belief
	}
	if want == 0 {
		return
	}
	for _, i := range suspects {
		// Exactly 1 is for deadlines: it binds even if it shuts others out.
		raised := usual[i] + (1-usual[i])*p.records[i].belief*min(1, share/want)
		least[i] = max(least[i], min(raised, 1-rounding))
	}
}

func (p *Planner) suspect(outcomes []Outcome) {
	for i, outcome := range outcomes {
		r := &p.records[i]
		switch outcome {
		case Attacked:
			r.belief = 1
		case Clean:
			r.belief *= cleanDecay
		default:
			r.belief *= uncheckedDecay
		}
		if r.belief < leastBelief {
			r.belief = 0
		}
	}
}

func (p *Planner) age(checked []bool) {
	for i := range p.records {
		if r := &p.records[i]; checked[i] {
			r.due = int32(p.config.MaxBlind)
		} else {
			r.due = max(r.due, math.MinInt32+1) - 1
		}
	}
}

// stagger gives the fresh devices their first deadlines, spread so that no
// epoch's fall due together beyond the budget, and late, so that most are
// checked by chance before then.
func (b *board) stagger(records []record, fresh []int) {
	cost := make([]float64, len(fresh))
	for k, i := range fresh {
		cost[k], records[i].due = b.cost[i], math.MinInt32
	}
	var slots []int
	for _, epochs := range [...]int{min(b.config.MaxBlind-b.config.MaxBlind/4, b.ampleEpochs()), b.config.MaxBlind} {
		load := make([]float64, epochs) // slot 0 is the latest epoch
		for i, r := range records {
			if slot := b.config.MaxBlind - max(1, int(r.due)); r.due != math.MinInt32 && slot < epochs {
				load[slot] += b.cost[i]
			}
		}
		var ok bool
		if slots, ok = pack(cost, load, b.config.Budget); ok {
			break
		}
	}
	for k, i := range fresh {
		records[i].due = int32(b.config.MaxBlind - slots[k])
	}
}
