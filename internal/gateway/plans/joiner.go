package plans

import (
	"errors"
	"fmt"
	mathbits "math/bits"

	"github.com/sigmark/sigmark/internal/platform/bus"
	"github.com/sigmark/sigmark/schemas"
)

// ErrNoRoster means that a plan's ids came before the first message that was read.
var ErrNoRoster = errors.New("the list of its devices has not been read")

// Joiner makes whole plans of a stream's messages. The zero value has read none.
type Joiner struct {
	open    *schemas.PlanPart // the parts so far, joined, under the number of the last
	openSeq uint64

	roster *roster
	listed uint64 // the sequence at which the roster's ids last began
	// What has been stored since they ended.
	plansSince, bytesSince int
}

// Add takes the next message, and returns the plan that it completes, if any.
// An error tells of a plan that does not apply. That may be an earlier one that
// this message shows to be incomplete, so both can come together.
func (j *Joiner) Add(msg bus.Message) (*Plan, error) {
	s, err := Parse(msg.Data)
	if err != nil {
		j.open = nil
		return nil, err
	}
	return j.AddParsed(s, msg)
}

// AddParsed is Add for a message that [Parse] has decoded.
func (j *Joiner) AddParsed(s Summary, msg bus.Message) (*Plan, error) {
	j.bytesSince += len(msg.Data)
	var dropped error
	if before := j.open; before != nil && (msg.Seq != j.openSeq+1 || !follows(s.part, before)) {
		j.open, dropped = nil, fmt.Errorf("the plan of epoch %d stops after %d of its %d parts", before.Epoch, before.Part+1, before.Parts)
	}
	switch {
	case s.part == nil:
		return &Plan{Summary: s}, dropped
	case j.open != nil:
		j.open.Part++
		j.open.IDs, j.open.Set = append(j.open.IDs, s.part.IDs...), append(j.open.Set, s.part.Set...)
		j.open.Chances = append(j.open.Chances, s.part.Chances...)
	case s.part.Part == 0:
		j.open = new(*s.part)
	case s.Last():
		return nil, errors.Join(dropped, fmt.Errorf("the plan of epoch %d lacks its first parts", s.Epoch))
	default:
		return nil, dropped
	}
	if j.openSeq = msg.Seq; !s.Last() {
		return nil, dropped
	}
	whole := j.open
	j.open = nil
	plan, err := j.complete(s.Plan, whole, msg.Seq)
	if err != nil {
		return nil, errors.Join(dropped, fmt.Errorf("the plan of epoch %d: %w", s.Epoch, err))
	}
	return plan, dropped
}

func follows(next, last *schemas.PlanPart) bool {
	return next != nil && next.Part == last.Part+1 && next.Parts == last.Parts && next.From.Equal(last.From) && next.Until.Equal(last.Until) && next.Roster == last.Roster
}

func (j *Joiner) complete(summary schemas.Plan, whole *schemas.PlanPart, seq uint64) (*Plan, error) {
	known := j.roster != nil && j.roster.digest == whole.Roster && j.roster.size == whole.Size
	if j.plansSince++; len(whole.IDs) > 0 {
		if !known {
			r, err := newRoster(whole.IDs, whole.Roster, whole.Size)
			if err != nil {
				return nil, fmt.Errorf("its ids are damaged: %w", err)
			}
			j.roster = r
		}
		j.listed, j.plansSince, j.bytesSince = seq-uint64(whole.Part), 0, 0
	} else if !known {
		return nil, ErrNoRoster
	}
	set, err := inflateExactly(whole.Set, (whole.Size+7)/8)
	if err != nil {
		return nil, fmt.Errorf("its set is damaged: %w", err)
	}
	skipped := whole.Size
	for _, b := range set {
		skipped -= mathbits.OnesCount8(b)
	}
	if skipped != whole.Skipped {
		return nil, fmt.Errorf("its set skips %d devices, and not %d", skipped, whole.Skipped)
	}
	plan := &Plan{Summary: Summary{summary, whole}, roster: j.roster, chances: whole.Chances}
	if whole.IDs, whole.Set = nil, nil; skipped > 0 {
		plan.set = set
	}
	return plan, nil
}
