package schemas

import "time"

// VerdictVersion is the version of the [VerdictBatch] that this release writes.
const VerdictVersion = 1

// Outcome is what a verifier concluded about one window.
type Outcome string

// The outcomes. Every window gets exactly one.
const (
	Authentic Outcome = "authentic" // the mark is intact, and the window is new
	Forged    Outcome = "forged"    // the mark is missing or broken
	Unchecked Outcome = "unchecked" // the device was not in the plan; nothing is known
	Replayed  Outcome = "replayed"  // a copy of an authentic window, past the lateness bound
	Duplicate Outcome = "duplicate" // a copy of an authentic window, within the lateness bound
	Malformed Outcome = "malformed" // refused before any check; the reason says why
)

// Outcomes lists every outcome.
func Outcomes() []Outcome {
	return []Outcome{Authentic, Forged, Unchecked, Replayed, Duplicate, Malformed}
}

// Verdict is the outcome for one window. Seq and Index name the window: its
// frame's sequence in the batch's stream, and its place in that frame. The part
// of a frame that cannot be decoded gets one verdict, with no device.
type Verdict struct {
	Device       string    `json:"device,omitempty"`
	Channel      uint16    `json:"channel"`
	Start        time.Time `json:"start,omitzero"` // as the frame claims it
	Received     time.Time `json:"received"`       // by the broker
	Outcome      Outcome   `json:"verdict"`
	Late         bool      `json:"late,omitempty"`
	Reason       string    `json:"reason,omitempty"`
	Score        float64   `json:"score,omitempty"` // passes when at most Threshold
	Threshold    float64   `json:"threshold,omitempty"`
	KeyVersion   uint32    `json:"key_version,omitempty"`
	ModelVersion uint32    `json:"model_version,omitempty"`
	Seq          uint64    `json:"seq"`
	Index        int       `json:"index"`
	// Samples is the number of samples judged, if that is not the device's window,
	// and always for a bare stream.
	Samples int `json:"samples,omitempty"`
	// From is set for a bare stream, whose samples come in pieces of any length. It names
	// the first sample judged, Seq and Index name the piece that holds the last, and
	// Start is the time that the path gave the first.
	From Place `json:"from,omitzero"`
}

// Place names a sample of a bare stream: its message's sequence, its piece in
// that message, and its place in that piece.
type Place struct {
	Seq    uint64 `json:"seq"`
	Index  int    `json:"index"`
	Offset int    `json:"offset"`
}

// Counts holds a number of windows for each outcome.
type Counts struct {
	Authentic uint64 `json:"authentic"`
	Forged    uint64 `json:"forged"`
	Unchecked uint64 `json:"unchecked"`
	Replayed  uint64 `json:"replayed"`
	Duplicate uint64 `json:"duplicate"`
	Malformed uint64 `json:"malformed"`
}

// Of returns the counter of an outcome. An unknown outcome counts as malformed.
func (c *Counts) Of(o Outcome) *uint64 {
	switch o {
	case Authentic:
		return &c.Authentic
	case Forged:
		return &c.Forged
	case Unchecked:
		return &c.Unchecked
	case Replayed:
		return &c.Replayed
	case Duplicate:
		return &c.Duplicate
	default:
		return &c.Malformed
	}
}

// Add adds other's counts to c.
func (c *Counts) Add(other Counts) {
	for _, o := range Outcomes() {
		*c.Of(o) += *other.Of(o)
	}
}

// Total returns the number of windows.
func (c Counts) Total() uint64 {
	return c.Authentic + c.Forged + c.Unchecked + c.Replayed + c.Duplicate + c.Malformed
}

// Load says how hard a verifier worked for one batch.
type Load struct {
	LagMS          float64 `json:"lag_ms"`           // from the broker's receipt of the oldest frame to its verdict
	Pending        uint64  `json:"pending"`          // frames still waiting
	CheckMS        float64 `json:"check_ms"`         // time spent checking marks
	CheckedSamples uint64  `json:"checked_samples"`  // samples checked in that time
	Cores          int     `json:"cores"`            // that the verifier may use, for all its partitions
	Behind         bool    `json:"behind,omitempty"` // the lag is past the lateness bound
}

// VerdictBatch is one message on [VerifySubject]. An idle partition sends an
// empty one about every second, to show that it is alive.
type VerdictBatch struct {
	Version   int    `json:"version"`
	Partition int    `json:"partition"`
	Verifier  string `json:"verifier"` // the replica that wrote the batch
	Stream    string `json:"stream"`   // that holds the frames
	// Time is the broker time up to which the partition has been judged.
	Time time.Time `json:"time"`
	// Unplanned is set when windows were checked because no plan covered their time.
	Unplanned bool      `json:"unplanned,omitempty"`
	Verdicts  []Verdict `json:"verdicts"`
	// Amendments are what a look-back found in windows whose verdict was unchecked.
	Amendments []Verdict `json:"amendments,omitempty"`
	Totals     Counts    `json:"totals"` // of all the partition's verdicts, these included
	Load       Load      `json:"load"`
}

// ParseVerdictBatch decodes a message of [VerifySubject].
func ParseVerdictBatch(data []byte) (VerdictBatch, error) {
	if batch, sure := scanVerdictBatch(data); sure && batch.Version == VerdictVersion {
		return batch, nil
	}
	return parseVersioned("the verdict batch", data, VerdictVersion, func(b *VerdictBatch) int { return b.Version })
}
