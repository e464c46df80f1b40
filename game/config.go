package game

import (
	"errors"
	"fmt"
	"math"
	"slices"
)

// Device is a source of readings. Values and costs may be in any unit: only their
// shares of the fleet's totals matter.
type Device struct {
	ID    string  // names the device in errors, in saved state and across Update
	Value float64 // what the attacker gains in an epoch in which it goes unchecked
	Cost  float64 // what the gateway spends to check it for an epoch
}

// Config sets up the game.
type Config struct {
	Strategy Strategy
	// Budget is R: the share of the fleet's total cost that one epoch's set
	// may have, from 0 to 1.
	Budget float64
	// Taps is K: how many devices the attacker can tamper with at once.
	// Zero means a tenth of the fleet, rounded up.
	Taps int
	// MaxBlind makes Adaptive check each device at least once in any MaxBlind
	// consecutive epochs. Zero means 10, or 2/Budget if that is more: a floor
	// that took the whole budget would be a fixed schedule that an attacker can read.
	// Other strategies have no floor and need zero here.
	MaxBlind int
}

const (
	// rounding is the fraction by which a set may pass the budget, so that the
	// last digits of a sum do not decide whether a set is affordable.
	rounding = 1e-9

	defaultMaxBlind = 10
	largestMaxBlind = 1_000_000

	// Values and costs stay in a range where no share or ratio overflows.
	leastAmount, greatestAmount = 1e-30, 1e30
)

// Check reports whether a gateway can protect the devices under c. It refuses
// a floor that the budget cannot pay for and, whatever the strategy, a device
// that costs more than the whole budget and so would never be checked.
func (c Config) Check(devices []Device) error {
	b, err := newBoard(c, devices)
	if err != nil {
		return err
	}
	return b.checkAffordable()
}

// board is a game with its defaults filled in and its amounts as shares.
type board struct {
	config      Config
	devices     []Device
	value, cost []float64 // each sums to 1, but for weighted values
	levelOnly   bool      // a large fleet is solved by water-filling, and no device is given up
	worth       struct {  // kept by byWorth
		order       []int
		value, cost []float64
	}
}

func newBoard(c Config, devices []Device) (*board, error) {
	if _, err := c.Strategy.MarshalText(); err != nil {
		return nil, err
	}
	switch {
	case !(c.Budget >= 0 && c.Budget <= 1):
		return nil, fmt.Errorf("budget %v is not a share from 0 to 1", c.Budget)
	case c.Taps < 0:
		return nil, fmt.Errorf("taps is %d; it cannot be negative", c.Taps)
	case c.MaxBlind < 0 || c.MaxBlind > largestMaxBlind:
		return nil, fmt.Errorf("max_blind is %d; it must be from 1 to %d epochs, or 0 for the default", c.MaxBlind, largestMaxBlind)
	case c.MaxBlind != 0 && c.Strategy != Adaptive:
		return nil, fmt.Errorf("max_blind needs the strategy adaptive; %v has no coverage floor", c.Strategy)
	case len(devices) == 0:
		return nil, errors.New("there are no devices to plan for")
	}
	n := len(devices)
	b := &board{config: c, devices: slices.Clone(devices), value: make([]float64, n), cost: make([]float64, n)}
	var values, costs float64
	for i, d := range devices {
		if !(d.Value >= leastAmount && d.Value <= greatestAmount && d.Cost >= leastAmount && d.Cost <= greatestAmount) {
			return nil, fmt.Errorf("%s has value %v and cost %v; both must be positive, from %v to %v",
				b.name(i), d.Value, d.Cost, leastAmount, greatestAmount)
		}
		values += d.Value
		costs += d.Cost
	}
	for i, d := range devices {
		b.value[i], b.cost[i] = d.Value/values, d.Cost/costs
	}
	if c.Taps == 0 {
		b.config.Taps = (n + 9) / 10
	}
	b.config.Taps = min(b.config.Taps, n)
	if c.Strategy != Adaptive {
		return b, nil
	}
	if err := b.checkAffordable(); err != nil {
		return nil, err
	}
	return b, b.setFloor()
}

func (b *board) name(i int) string {
	if id := b.devices[i].ID; id != "" {
		return fmt.Sprintf("device %q", id)
	}
	return fmt.Sprintf("device %d", i+1)
}

// allowance is the most that a set may cost.
func (b *board) allowance() float64 { return allowance(b.config.Budget) }

func allowance(budget float64) float64 { return budget * (1 + rounding) }

// ampleEpochs is a number of epochs in which every device can be checked:
// first fit leaves at most one of them half empty.
func (b *board) ampleEpochs() int { return int(math.Ceil(2 / b.allowance())) }

func (b *board) checkAffordable() error {
	dearest := slices.Max(b.cost)
	switch {
	case dearest <= b.allowance():
		return nil
	case len(b.cost) == 1:
		return fmt.Errorf("a budget of %.4g can never check the fleet's only device: a device is checked for a whole epoch or not at all, so set the budget to 1", b.config.Budget)
	default:
		return fmt.Errorf("a budget of %.4g can never check %s, which alone is %.4g of the fleet's cost: raise the budget to at least %.4g",
			b.config.Budget, b.name(slices.Index(b.cost, dearest)), dearest, roundUp(dearest))
	}
}

// setFloor fills in the default MaxBlind, or checks the given one.
func (b *board) setFloor() error {
	ample := b.ampleEpochs()
	if b.config.MaxBlind == 0 {
		b.config.MaxBlind = max(defaultMaxBlind, ample)
	}
	if b.config.MaxBlind >= ample {
		return nil
	}
	if least := leastEpochs(b.cost, b.config.Budget, b.config.MaxBlind); least > b.config.MaxBlind {
		return fmt.Errorf("a budget of %.4g cannot pay for max_blind %d: checking every device once takes %d epochs; raise max_blind or the budget",
			b.config.Budget, b.config.MaxBlind, least)
	}
	return nil
}

// roundUp rounds to four significant digits, so that advice that is printed
// with four digits works when it is followed.
func roundUp(x float64) float64 {
	unit := math.Pow(10, math.Floor(math.Log10(x))-3)
	return math.Ceil(x/unit-1e-7) * unit
}
