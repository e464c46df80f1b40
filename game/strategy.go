package game

import (
	"fmt"
	"strings"
)

// Strategy is a rule for choosing the devices to check. The zero value is
// Adaptive, the default.
type Strategy uint8

const (
	// Adaptive is the optimum, plus a floor under every device's coverage,
	// plus a bounded share of the budget for devices that were found attacked.
	// Above 40 devices it also learns which of them the attacker can reach.
	Adaptive Strategy = iota
	// Equal checks every device equally often (the paper's baseline A).
	Equal
	// Proportional checks devices in proportion to their value (baseline B).
	Proportional
	// Equilibrium minimises the worst-case loss. It may never check the least
	// valuable devices.
	Equilibrium
	// Fictitious draws from the average of its best responses to the attacks
	// that it has seen (the paper's fictitious play).
	Fictitious
	// DRL learns whom to check by deep Q-learning (the paper's Algorithm 2).
	DRL
)

var strategyNames = [...]string{"adaptive", "equal", "proportional", "equilibrium", "fictitious", "drl"}

func (s Strategy) String() string {
	if int(s) >= len(strategyNames) {
		return fmt.Sprintf("strategy(%d)", uint8(s))
	}
	return strategyNames[s]
}

// MarshalText returns the strategy's name.
func (s Strategy) MarshalText() ([]byte, error) {
	if int(s) >= len(strategyNames) {
		return nil, fmt.Errorf("unknown %v", s)
	}
	return []byte(s.String()), nil
}

// UnmarshalText accepts a strategy's name.
func (s *Strategy) UnmarshalText(text []byte) error {
	for i, name := range strategyNames {
		if name == string(text) {
			*s = Strategy(i)
			return nil
		}
	}
	return fmt.Errorf("unknown strategy %q: choose one of %s", text, strings.Join(strategyNames[:], ", "))
}
