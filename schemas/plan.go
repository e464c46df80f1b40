package schemas

import (
	"fmt"
	"time"
)

// PlanVersion is the version of the [Plan] that this release writes.
const PlanVersion = 1

// Plan names the devices to check in one epoch. It applies to the frames that
// the broker receives from From up to, but not including, Until. Epochs are
// aligned: epoch n starts n epoch lengths after the Unix epoch. A plan is a
// secret until it has expired.
type Plan struct {
	Version  int       `json:"version"`
	Epoch    int64     `json:"epoch"`
	From     time.Time `json:"from"`
	Until    time.Time `json:"until"`
	Strategy string    `json:"strategy"`
	Devices  []string  `json:"devices"` // the authentication set
	// Coverage is the chance that each device had of being drawn for this epoch.
	Coverage map[string]float64 `json:"coverage,omitempty"`
	// Budget and Spent are shares of the cost of checking the whole fleet.
	Budget float64 `json:"budget"`
	Spent  float64 `json:"spent"`
	// WorstCaseLoss is the share of the fleet's value that the best attacker
	// expects to take in this epoch. OptimumLoss is the least that any strategy allows.
	WorstCaseLoss float64 `json:"worst_case_loss"`
	OptimumLoss   float64 `json:"optimum_loss"`
	// Taps is how many devices those losses take the attacker to tamper with at once.
	Taps int `json:"taps,omitempty"`
	// MaxBlind, if the strategy has a floor, is the number of epochs within which
	// each device is checked. Overdue counts the devices left unchecked past it.
	MaxBlind int `json:"max_blind,omitempty"`
	Overdue  int `json:"overdue,omitempty"`
}

// ParsePlan decodes a message of [PlanSubject]. A large fleet has [PlanPart] messages instead.
func ParsePlan(data []byte) (Plan, error) {
	plan, err := parseVersioned("the plan", data, PlanVersion, func(p *Plan) int { return p.Version })
	if err == nil && !plan.Until.After(plan.From) {
		return Plan{}, fmt.Errorf("the plan of epoch %d ends before it starts", plan.Epoch)
	}
	return plan, err
}
