package schemas

import (
	"fmt"
	"time"
)

// DrillVersion is the version of the [DrillOrder] and [DrillTruth] that this release writes.
const DrillVersion = 1

// The subjects of a drill. No verifier reads them.
const (
	DrillOrderSubject = "drill.order" // carries DrillOrder
	DrillTruthSubject = "drill.truth" // carries DrillTruth
)

// DrillAttack says what the simulated attacker is to do, and to whom.
type DrillAttack struct {
	Kind string `json:"kind"`
	// Either Device names the target, or Attacker names the rule by which Taps
	// targets are chosen anew in each epoch.
	Device   string `json:"device,omitempty"`
	Attacker string `json:"attacker,omitempty"`
	Taps     int    `json:"taps,omitempty"`
	// Size is the RMS of an edit, in the sensor's units. Zero suits it to the signal.
	Size float64 `json:"size,omitempty"`
	// Every spares all windows but one in Every.
	Every int `json:"every,omitempty"`
	// DelayMS is how long the kind "delay" holds a window back. Zero is just past the lateness bound.
	DelayMS int64  `json:"delay_ms,omitempty"`
	Seed    uint32 `json:"seed,omitempty"`
}

// DrillOrder is one message on [DrillOrderSubject]. It starts the attack that it
// holds, or if it holds none, stops the one with its id.
type DrillOrder struct {
	Version int          `json:"version"`
	ID      string       `json:"id"` // chosen by the sender; formed like a device id
	Attack  *DrillAttack `json:"attack,omitempty"`
	// The attack begins AfterMS after the broker stored the order, and lasts ForMS.
	AfterMS int64 `json:"after_ms,omitempty"`
	ForMS   int64 `json:"for_ms,omitempty"`
}

// DrillState says how far an attack has got.
type DrillState string

// The states of an attack.
const (
	DrillScheduled DrillState = "scheduled" // accepted; no window has been touched yet
	DrillRunning   DrillState = "running"
	DrillEnded     DrillState = "ended"
	DrillRefused   DrillState = "refused" // the reason says why
)

// Over reports that the state is final.
func (s DrillState) Over() bool { return s == DrillEnded || s == DrillRefused }

// DrillTruth is one message on [DrillTruthSubject]: the ground truth about one
// attack. It replaces all earlier messages with its id.
type DrillTruth struct {
	Version int    `json:"version"`
	ID      string `json:"id"`
	// Parent is the id of the order whose attacker chose this target.
	Parent string `json:"parent,omitempty"`
	DrillAttack
	State  DrillState `json:"state"`
	Reason string     `json:"reason,omitempty"`
	// The attack applies to the frames that the broker stores from From up to, but not including, Until.
	From  time.Time `json:"from"`
	Until time.Time `json:"until"`
	// First and Last are when the attacker first and last touched a window.
	First time.Time `json:"first,omitzero"`
	Last  time.Time `json:"last,omitzero"`
	// Windows counts those forged, altered, delayed or withheld.
	Windows int `json:"windows"`
}

// ParseDrillOrder decodes a message of [DrillOrderSubject].
func ParseDrillOrder(data []byte) (DrillOrder, error) {
	order, err := parseVersioned("the drill order", data, DrillVersion, func(o *DrillOrder) int { return o.Version })
	if err != nil {
		return DrillOrder{}, err
	}
	if CheckDeviceID(order.ID) != nil {
		return DrillOrder{}, fmt.Errorf("the drill order's id must be 1 to %d letters, digits, '-' and '_'", MaxDeviceID)
	}
	return order, nil
}

// ParseDrillTruth decodes a message of [DrillTruthSubject].
func ParseDrillTruth(data []byte) (DrillTruth, error) {
	return parseVersioned("the drill's ground truth", data, DrillVersion, func(t *DrillTruth) int { return t.Version })
}
