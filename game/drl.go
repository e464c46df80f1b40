package game

import "math"

// DRL is the paper's Algorithm 2. One Q-value for each set cannot reach a
// thousand devices, so Q(set, history) is a sum over devices, in units of each
// device's value, from one shared network. The best set is then a knapsack.
//
// A device's reward is the paper's utility, -attacked + checked*attacked. The
// first term does not depend on the gateway's choice and is mostly unseen, so
// the belief stands in for it. The second is always known.

const (
	// Exploration falls from 1 to leastEpsilon, and is half after epsilonHalf epochs.
	leastEpsilon, epsilonHalf = 0.1, 10
	beliefMemory              = 100 // epochs
	storedPerEpoch            = 256 // experiences, at most
)

// state is what the network sees of one device.
type state struct {
	value    float32 // relative to the mean, compressed to (-1, 1)
	belief   float32
	covered  float32
	exposure float32 // value times 1 - covered, in standard deviations of the fleet's
	// The history: clean, attacked or unchecked, with the unchecked imputed.
	seen, attacked uint8
}

func (p *Planner) states() []state {
	n := float64(len(p.records))
	var sum, squares float64
	for i, r := range p.records {
		exposure := n * p.value[i] * (1 - r.covered)
		sum, squares = sum+exposure, squares+exposure*exposure
	}
	mean := sum / n
	deviation := math.Sqrt(max(0, squares/n-mean*mean)) + 1e-6
	states := make([]state, len(p.records))
	for i, r := range p.records {
		v := n * p.value[i]
		states[i] = state{
			value: float32((v - 1) / (v + 1)), belief: float32(r.belief), covered: float32(r.covered),
			exposure: float32(max(-4, min(4, (v*(1-r.covered)-mean)/deviation))),
			seen:     r.seen, attacked: r.attacked,
		}
	}
	return states
}

// epsilonGreedy returns the coverage of taking the set with the greatest
// Q-value, or with chance epsilon a random one.
func (p *Planner) epsilonGreedy() []float64 {
	gain := p.learner.advantages(p.states())
	for i, v := range p.value {
		gain[i] *= v
	}
	x := make([]float64, len(gain))
	p.knapsack(gain, x, make([]bid, 0, len(gain)))

	epsilon := max(leastEpsilon, epsilonHalf/float64(epsilonHalf+p.rounds))
	p.learner.price = math.Inf(1)
	for i, chosen := range x {
		if chosen == 1 {
			p.learner.price = min(p.learner.price, gain[i]/p.cost[i])
		}
		x[i] = (1-epsilon)*chosen + epsilon*p.config.Budget
	}
	return x
}

func (p *Planner) learn(outcomes []Outcome) error {
	d, err := newDice(p.random)
	if err != nil {
		return err
	}
	before := p.states()
	p.rounds = min(p.rounds+1, liveMemory)
	for i, outcome := range outcomes {
		r := &p.records[i]
		var seen, attacked uint8
		if outcome != Unchecked {
			seen = 1
		}
		if outcome == Attacked || outcome == Unchecked && d.float() < r.belief {
			attacked = 1
		}
		r.seen, r.attacked = r.seen<<1|seen, r.attacked<<1|attacked
		r.belief += (float64(attacked) - r.belief) / float64(min(p.rounds+1, beliefMemory))
		r.covered += (float64(seen) - r.covered) / float64(p.rounds+1)
	}
	if p.frozen {
		return nil
	}
	after := p.states()
	for k := range min(len(outcomes), storedPerEpoch) {
		i := k
		if len(outcomes) > storedPerEpoch {
			i = d.below(len(outcomes))
		}
		e := experience{before: before[i], after: after[i], reward: -before[i].belief, worth: float32(p.value[i] / p.cost[i])}
		if outcomes[i] == Attacked {
			e.reward++
		}
		p.learner.remember(e)
	}
	p.learner.train(d)
	return nil
}
