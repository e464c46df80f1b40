package game

import (
	"crypto/rand"
	"fmt"
	"io"
	"slices"
)

// Plan is one epoch's choice. Its slices are in the order of the devices, and
// its amounts are shares of the fleet's total cost or value.
type Plan struct {
	// Checked is the drawn set. It is a secret until its epoch has ended.
	Checked []bool
	// Cost is what Checked costs: never more than the budget.
	Cost float64
	// Coverage is each device's chance to be in Checked, given all earlier
	// plans and outcomes.
	Coverage []float64
	// WorstCase is the most that an attacker who knows Coverage can expect.
	WorstCase float64
	// Optimum is the least worst case that any plan could have. Above 40
	// devices it is that of a divisible budget, which whole sets can only near.
	Optimum float64
	// Overdue counts the devices that this plan leaves unchecked past MaxBlind.
	// That takes an Update that cut the budget or crowded the fleet.
	Overdue int
}

// Outcome is what became known about one device in one epoch.
type Outcome uint8

// The outcomes, numbered so that a fresh slice knows nothing.
const (
	Unchecked Outcome = iota
	Clean
	Attacked
)

// Planner plays the gateway's side, one epoch after another. It is not safe for
// concurrent use.
type Planner struct {
	*board
	random  io.Reader
	records []record
	rounds  int // epochs that Fictitious has played, or DRL has observed
	learner *learner
	frozen  bool
	calm    bool // Adaptive is known to have no belief and no reach above 0

	// Kept until what they follow from changes.
	next    odds
	worst   float64
	optimum float64 // negative until known
}

// record is what a planner remembers about a device.
type record struct {
	due     int32   // Adaptive: it must be checked within this many epochs
	belief  float64 // the chance that it is under attack
	reach   float64 // Adaptive: from 0 to 1, how surely the attacker can get at it
	covered float64 // Fictitious, DRL: how often the gateway has chosen it
	// DRL: one bit an epoch, the latest lowest.
	seen, attacked uint8
}

// odds is a distribution over affordable sets.
type odds interface {
	coverage() []float64
	draw(*dice) []bool
}

// New returns a planner that has seen nothing yet. Sets are drawn from random,
// or from crypto/rand if that is nil; pass a seeded reader only in simulations.
//
// Unlike Config.Check, New lets strategies without a floor have devices that
// the budget can never pay for. Their coverage is 0.
func New(c Config, devices []Device, random io.Reader) (*Planner, error) {
	b, err := newBoard(c, devices)
	if err != nil {
		return nil, err
	}
	if random == nil {
		random = rand.Reader
	}
	p := &Planner{random: random}
	if err := p.adopt(b, &memory{}); err != nil {
		return nil, err
	}
	return p, nil
}

// Config returns the planner's configuration with its defaults filled in.
func (p *Planner) Config() Config { return p.config }

// Update changes the configuration and the fleet. What the planner has learned
// stays with the devices whose ID remains, unless the strategy changes. After
// an error the planner is as it was.
func (p *Planner) Update(c Config, devices []Device) error {
	b, err := newBoard(c, devices)
	if err != nil {
		return err
	}
	return p.adopt(b, p.memory())
}

// Forecast returns the next plan without its set, and changes nothing. It is
// all that an attacker can know.
func (p *Planner) Forecast() Plan {
	if p.next == nil {
		p.next = p.solve()
		p.worst = p.worstCase(p.next.coverage())
	}
	if p.optimum < 0 {
		p.optimum = p.leastLoss()
	}
	return Plan{Coverage: slices.Clone(p.next.coverage()), WorstCase: p.worst, Optimum: min(p.optimum, p.worst)}
}

// Next draws the next epoch's plan and moves on. It may run ahead of Observe.
func (p *Planner) Next() (Plan, error) {
	plan, err := p.Draw()
	if err == nil {
		p.advance(plan.Checked)
	}
	return plan, err
}

// Draw is Next without moving on, for a plan that may never come into force.
// Pass the set that does to Replay.
func (p *Planner) Draw() (Plan, error) {
	d, err := newDice(p.random)
	if err != nil {
		return Plan{}, err
	}
	plan := p.Forecast()
	plan.Checked = p.next.draw(d)
	for i, checked := range plan.Checked {
		if checked {
			plan.Cost += p.cost[i]
		} else if p.config.Strategy == Adaptive && p.records[i].due <= 1 {
			plan.Overdue++
		}
	}
	return plan, nil
}

// Replay moves on by one epoch as if Next had drawn the given set. It also
// serves for plans that followed a Save, or that another planner made.
func (p *Planner) Replay(checked []bool) error {
	if len(checked) != len(p.records) {
		return fmt.Errorf("the set is over %d devices, but the fleet has %d", len(checked), len(p.records))
	}
	p.advance(checked)
	return nil
}

// Observe learns from one epoch's outcomes. Call it once for each epoch, in
// order. With complete information no device is Unchecked.
func (p *Planner) Observe(outcomes []Outcome) error {
	if len(outcomes) != len(p.records) {
		return fmt.Errorf("there are %d outcomes, but the fleet has %d devices", len(outcomes), len(p.records))
	}
	worst := slices.Max(outcomes)
	if worst > Attacked {
		return fmt.Errorf("unknown outcome %d", worst)
	}
	switch p.config.Strategy {
	case Adaptive:
		if p.calm && worst < Attacked {
			return nil
		}
		p.suspect(outcomes)
		p.learnReach(outcomes)
		p.calm = !slices.ContainsFunc(p.records, func(r record) bool { return r.belief > 0 || r.reach > 0 })
	case Fictitious:
		p.respond(outcomes)
	case DRL:
		if err := p.learn(outcomes); err != nil {
			return err
		}
	default:
		return nil
	}
	p.next = nil
	return nil
}

// Freeze stops the training of DRL's network for the rest of this planner's
// life. Its histories and beliefs still follow the outcomes.
func (p *Planner) Freeze() { p.frozen = true }

func (p *Planner) advance(checked []bool) {
	if p.config.Strategy == Adaptive {
		p.age(checked)
		p.next = nil
	}
}

func (p *Planner) solve() odds {
	switch p.config.Strategy {
	case Equal:
		return p.shaped(filled(len(p.cost), 1))
	case Proportional:
		return p.shaped(p.value)
	case Fictitious:
		return p.shaped(p.averageResponse())
	case DRL:
		return p.shaped(p.epsilonGreedy())
	case Adaptive:
		return p.adaptive()
	default:
		return p.optimal(make([]float64, len(p.cost)))
	}
}

// optimal returns the odds with the least worst case that give each device its
// least coverage.
func (b *board) optimal(least []float64) odds {
	if b.small() {
		return b.mixOptimum(least)
	}
	return b.realise(b.optimumAim(least), least, b.worstCase)
}

// shaped returns odds that spend the budget on coverage in proportion to shape.
func (b *board) shaped(shape []float64) odds {
	if b.small() {
		return b.chooser(nil).mixToShape(b.scaled(shape, b.config.Budget, b.allowance()))
	}
	return b.realise(b.shapeAim(shape), nil, func(coverage []float64) float64 { return -dot(coverage, b.cost) })
}

func (b *board) leastLoss() float64 {
	none := make([]float64, len(b.cost))
	if b.small() {
		return b.worstCase(b.mixOptimum(none).covered)
	}
	return b.worstCase(b.divide(none).optimum(b.config.Budget))
}
