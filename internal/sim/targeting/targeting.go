// Package targeting holds attackers for the inspection game: each epoch one picks
// the devices to tamper with. They know the fleet, the configuration and every
// expired plan, and never the present set. The package does no I/O.
package targeting

import (
	"cmp"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"

	"github.com/sigmark/sigmark/game"
)

// Kind is a way of picking targets.
type Kind string

// The kinds.
const (
	// Fictitious is the paper's attacker. It answers how often each device has
	// been in the expired sets.
	Fictitious Kind = "fictitious"
	// Responder answers the coverage that the expired plans state, on average.
	Responder Kind = "responder"
	// Predictor runs the gateway's strategy over the expired plans and answers
	// the coverage of the very next epoch.
	Predictor Kind = "predictor"
	// Sticky takes the most valuable devices and keeps them.
	Sticky Kind = "sticky"
	// Random takes new devices by chance.
	Random Kind = "random"
	// Decoy spends half of its taps on being caught at ever new devices, to draw
	// the budget there. With the other half it is a Predictor.
	Decoy Kind = "decoy"
	// Shifter is a Predictor that feigns a small reach, so that the gateway moves
	// its budget there, and then strikes everywhere. Each feint has new devices.
	Shifter Kind = "shifter"
)

const (
	feintEpochs = 50 // the length of a Shifter's feint, and of its strike
	feintPerTap = 3  // the devices that it feigns to reach, for each tap
)

// Kinds lists every kind.
func Kinds() []Kind { return []Kind{Fictitious, Responder, Predictor, Sticky, Random, Decoy, Shifter} }

// ParseKind accepts a kind's name.
func ParseKind(name string) (Kind, error) {
	var names []string
	for _, k := range Kinds() {
		if names = append(names, string(k)); name == string(k) {
			return k, nil
		}
	}
	return "", fmt.Errorf("unknown attacker %q: choose one of %s", name, strings.Join(names, ", "))
}

// Attacker picks targets, one epoch after another. It is not safe for
// concurrent use.
type Attacker struct {
	kind    Kind
	taps    int
	devices []game.Device
	rng     *rand.Rand
	reach   []int // the devices that it can tamper with
	feigned []int // those that a Shifter keeps to during a feint

	epochs   float64
	average  []float64     // the coverage that it believes in
	shadow   *game.Planner // its own run of the gateway's strategy
	forecast func() []float64
	targets  []int
}

// New returns an attacker with c.Taps taps against a gateway that plays c.
func New(kind Kind, c game.Config, devices []game.Device, seed uint64) (*Attacker, error) {
	if _, err := ParseKind(string(kind)); err != nil {
		return nil, err
	}
	shadow, err := game.New(c, devices, Seeded(seed))
	if err != nil {
		return nil, err
	}
	a := &Attacker{
		kind: kind, taps: shadow.Config().Taps, devices: slices.Clone(devices),
		rng: rand.New(rand.NewPCG(seed, 0x6f70)), average: make([]float64, len(devices)),
	}
	for i := range devices {
		a.reach = append(a.reach, i)
	}
	if kind == Predictor || kind == Decoy || kind == Shifter {
		a.shadow, a.forecast = shadow, func() []float64 { return shadow.Forecast().Coverage }
	}
	return a, nil
}

// Seeded returns repeatable randomness for a simulated planner.
func Seeded(seed uint64) *rand.ChaCha8 {
	var key [32]byte
	copy(key[:], fmt.Sprint(seed))
	return rand.NewChaCha8(key)
}

// Confine limits the attacker, before its first Pick, to n devices that its seed
// chooses. Taps beyond n go unused.
func (a *Attacker) Confine(n int) error {
	if n < 1 || n > len(a.reach) {
		return fmt.Errorf("the reach is %d; it must be from 1 to the fleet's %d devices", n, len(a.reach))
	}
	if n < len(a.reach) {
		a.reach, a.taps = a.shuffled(a.reach)[:n], min(a.taps, n)
	}
	return nil
}

// Inform gives the kinds that predict the gateway's true coverage for each next
// epoch. They work that out exactly for every strategy but drl, whose weights
// they would have to steal.
func (a *Attacker) Inform(coverage func() []float64) { a.shadow, a.forecast = nil, coverage }

// Pick returns the next epoch's targets, as indices of the devices.
func (a *Attacker) Pick() []int {
	switch a.kind {
	case Sticky:
		if a.targets == nil {
			a.targets = a.best(a.gains(make([]float64, len(a.devices))), a.taps)
		}
	case Random:
		a.targets = a.shuffled(a.reach)[:a.taps]
	case Predictor:
		a.targets = a.best(a.gains(a.forecast()), a.taps)
	case Shifter:
		among, phase := a.reach, int(a.epochs)%(2*feintEpochs)
		if phase == 0 || a.feigned == nil {
			a.feigned = a.shuffled(a.reach)[:min(feintPerTap*a.taps, len(a.reach))]
		}
		if phase < feintEpochs {
			among = a.feigned
		}
		a.targets = a.bestAmong(among, a.gains(a.forecast()), a.taps)
	case Decoy:
		coverage := a.forecast()
		gain := a.gains(coverage)
		a.targets = a.best(gain, a.taps-a.taps/2)
		// A decoy must be caught, and drains most where much is left to cover.
		for i, x := range coverage {
			gain[i] = a.rng.Float64() * x * (1 - x) * a.devices[i].Cost
		}
		for _, i := range a.targets {
			gain[i] = -1
		}
		a.targets = append(a.targets, a.best(gain, a.taps/2)...)
	default:
		a.targets = a.best(a.gains(a.average), a.taps)
	}
	return slices.Clone(a.targets)
}

// See shows the attacker the plan of the epoch of its last Pick, once that has
// expired. Coverage may be nil if the plan does not state it.
func (a *Attacker) See(checked []bool, coverage []float64) error {
	if len(checked) != len(a.devices) || coverage != nil && len(coverage) != len(a.devices) {
		return fmt.Errorf("the plan is not over the attacker's %d devices", len(a.devices))
	}
	a.epochs++
	for i := range a.average {
		x := 0.0
		if a.kind == Responder && coverage != nil {
			x = coverage[i]
		} else if checked[i] {
			x = 1
		}
		a.average[i] += (x - a.average[i]) / a.epochs
	}
	if a.shadow == nil {
		return nil
	}
	if err := a.shadow.Replay(checked); err != nil {
		return err
	}
	return a.shadow.Observe(Outcomes(checked, a.targets))
}

// Outcomes returns what a gateway that checks a set learns of an attack.
func Outcomes(checked []bool, targets []int) []game.Outcome {
	outcomes := make([]game.Outcome, len(checked))
	for i := range checked {
		if checked[i] {
			outcomes[i] = game.Clean
		}
	}
	for _, i := range targets {
		if checked[i] {
			outcomes[i] = game.Attacked
		}
	}
	return outcomes
}

func (a *Attacker) gains(coverage []float64) []float64 {
	gain := make([]float64, len(coverage))
	for i, x := range coverage {
		gain[i] = a.devices[i].Value * (1 - x)
	}
	return gain
}

func (a *Attacker) shuffled(devices []int) []int {
	order := a.rng.Perm(len(devices))
	for k, j := range order {
		order[k] = devices[j]
	}
	return order
}

// best returns the k devices in reach with the greatest gain. Chance breaks ties.
func (a *Attacker) best(gain []float64, k int) []int { return a.bestAmong(a.reach, gain, k) }

func (a *Attacker) bestAmong(devices []int, gain []float64, k int) []int {
	order := a.shuffled(devices)
	slices.SortFunc(order, func(i, j int) int { return cmp.Compare(gain[j], gain[i]) })
	return order[:k:k]
}
