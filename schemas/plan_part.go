package schemas

import (
	"fmt"
	"time"
)

// PlanPartVersion is the version of a [PlanPart]. It is the message's first field.
const PlanPartVersion = 2

const (
	maxPlanParts = 256
	maxPlanSize  = 1 << 22
)

// PlanPart is a message of [PlanSubject] in a fleet that is too large for a
// [Plan], and [ParsePlan] refuses it. The parts of a plan follow each other in
// the stream, and the plan applies only if all of them do.
type PlanPart struct {
	Version int `json:"version"`
	// These are as in [Plan], and the same in every part.
	Epoch         int64     `json:"epoch"`
	From          time.Time `json:"from"`
	Until         time.Time `json:"until"`
	Strategy      string    `json:"strategy"`
	Budget        float64   `json:"budget"`
	Spent         float64   `json:"spent"`
	WorstCaseLoss float64   `json:"worst_case_loss"`
	OptimumLoss   float64   `json:"optimum_loss"`
	Taps          int       `json:"taps,omitempty"`
	MaxBlind      int       `json:"max_blind,omitempty"`
	Overdue       int       `json:"overdue,omitempty"`

	Part  int `json:"part"` // from 0
	Parts int `json:"parts"`
	// The plan knows Size devices, and leaves Skipped of them unchecked.
	Size    int `json:"size"`
	Skipped int `json:"skipped"`
	// Roster is the SHA-256 of the list of their ids, in hex. Only some plans
	// carry the list: it begins Back messages before this one.
	Roster string `json:"roster"`
	Back   uint64 `json:"back"`

	// Each of these, joined over the parts, is a zlib stream. IDs is the list,
	// with a newline after each id. Set has a bit for each device, the lowest
	// first, which is 1 if it is checked. Chances has each device's coverage in
	// ten-thousandths, as a little-endian uint16.
	IDs     []byte `json:"ids,omitempty"`
	Set     []byte `json:"set,omitempty"`
	Chances []byte `json:"chances,omitempty"`
}

// ParsePlanPart decodes a message of [PlanSubject] that has [PlanPartVersion].
func ParsePlanPart(data []byte) (PlanPart, error) {
	p, err := parseVersioned("the part of a plan", data, PlanPartVersion, func(p *PlanPart) int { return p.Version })
	switch {
	case err != nil:
		return PlanPart{}, err
	case !p.Until.After(p.From):
		return PlanPart{}, fmt.Errorf("the plan of epoch %d ends before it starts", p.Epoch)
	case p.Part < 0 || p.Part >= p.Parts || p.Parts > maxPlanParts:
		return PlanPart{}, fmt.Errorf("the plan of epoch %d has part %d of %d; the limit is %d parts", p.Epoch, p.Part, p.Parts, maxPlanParts)
	case p.Skipped < 0 || p.Skipped > p.Size || p.Size < 1 || p.Size > maxPlanSize:
		return PlanPart{}, fmt.Errorf("the plan of epoch %d skips %d of %d devices; the limit is %d devices", p.Epoch, p.Skipped, p.Size, maxPlanSize)
	}
	return p, nil
}
