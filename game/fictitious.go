package game

import "math"

// In fictitious play each side answers the other's average so far with its
// best response. The gateway's next response can be worked out by anyone who
// has seen the past, so plans are drawn from the average of its responses.

const (
	// convergence is the paper's stopping rule: self-play ends when no average
	// moves by more than this in a round.
	convergence = 1e-4
	// selfPlayWork bounds devices times rounds, which ends self-play early
	// above 10,000 devices.
	selfPlayWork = 100_000_000
	// liveMemory bounds the rounds that an average stands for once real epochs
	// arrive. Without it, learning would slow to a halt.
	liveMemory = 2000
)

// averages holds both sides' averages and the scratch space of a round.
type averages struct {
	*board
	belief, covered        []float64
	attack, gain, response []float64
	bids                   []bid
}

func (p *Planner) startPlay() *averages {
	n := len(p.records)
	g := &averages{board: p.board, bids: make([]bid, 0, n)}
	for _, s := range []*[]float64{&g.belief, &g.covered, &g.attack, &g.gain, &g.response} {
		*s = make([]float64, n)
	}
	for i, r := range p.records {
		g.belief[i], g.covered[i] = r.belief, r.covered
	}
	if p.rounds > 0 {
		return g
	}
	// Before the first epoch the gateway plays both sides.
	for moved := 1.0; moved > convergence && p.rounds <= selfPlayWork/n; {
		clear(g.attack)
		for _, t := range g.targets(g.covered, g.bids) {
			g.attack[t.index] = 1
		}
		p.rounds++
		moved = g.round(p.rounds)
	}
	p.keep(g)
	return g
}

func (p *Planner) keep(g *averages) {
	for i := range p.records {
		p.records[i].belief, p.records[i].covered = g.belief[i], g.covered[i]
	}
}

// round adds g.attack and the gateway's best response to averages that stand
// for t rounds, and returns the largest change.
func (g *averages) round(t int) (moved float64) {
	weight := 1 / float64(t+1)
	average := func(mean, latest []float64) {
		for i, x := range latest {
			step := (x - mean[i]) * weight
			mean[i] += step
			if step = math.Abs(step); step > moved {
				moved = step
			}
		}
	}
	average(g.belief, g.attack)
	for i, belief := range g.belief {
		g.gain[i] = belief * g.value[i]
	}
	g.knapsack(g.gain, g.response, g.bids)
	average(g.covered, g.response)
	return moved
}

func (p *Planner) averageResponse() []float64 { return p.startPlay().covered }

// respond plays a round against the attacks that were seen. Beliefs sum to the
// attacker's taps, so those that were not seen are put where they would have
// gained most: first on unchecked devices, the only place they can have been.
func (p *Planner) respond(outcomes []Outcome) {
	g := p.startPlay()
	clear(g.attack)
	unseen, bids := p.config.Taps, g.bids[:0]
	for i, outcome := range outcomes {
		switch gain := p.value[i] * (1 - g.covered[i]); outcome {
		case Attacked:
			g.attack[i] = 1
			unseen--
		case Clean:
			bids = append(bids, bid{gain - 1, 1, i})
		default:
			bids = append(bids, bid{gain, 1, i})
		}
	}
	for _, t := range bids[:takeBest(bids, float64(max(0, unseen)))] {
		g.attack[t.index] = 1
	}
	p.rounds = min(p.rounds+1, liveMemory)
	g.round(p.rounds)
	p.keep(g)
}
