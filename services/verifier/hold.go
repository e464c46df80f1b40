package verifier

import (
	"slices"
	"time"

	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/internal/gateway/judge"
	"github.com/sigmark/sigmark/schemas"
)

const (
	// A batch of so many verdicts, or of so many bytes of samples, is worth its fixed cost:
	// about 700 bytes of the verdict stream and 2,200 of the archive.
	fullVerdicts, fullBytes = 20, 128 << 10
	// promptBatches is how many small batches in a row go out at once after a quiet time.
	promptBatches = 8
)

// hold gathers a trickle of routine verdicts into one batch for each idleCommit. It never
// keeps an alarm back. What it holds is not committed, so a successor judges those frames again.
// The zero value holds nothing.
type hold struct {
	out  judge.Output
	load schemas.Load
	// due is when the next small batch may go.
	due time.Time
}

// add takes what the core has concluded. The batch reports the worst lag, and the last backlog.
func (h *hold) add(out judge.Output, load schemas.Load) {
	h.out.Verdicts = extend(h.out.Verdicts, out.Verdicts)
	h.out.Amendments = extend(h.out.Amendments, out.Amendments)
	h.out.Alarms = extend(h.out.Alarms, out.Alarms)
	h.out.Trusted = extend(h.out.Trusted, out.Trusted)
	h.out.Unplanned = h.out.Unplanned || out.Unplanned
	h.load = schemas.Load{LagMS: max(h.load.LagMS, load.LagMS), Pending: load.Pending, Behind: h.load.Behind || load.Behind}
}

func extend[T any](held, more []T) []T {
	if len(held) == 0 {
		return more
	}
	return append(held, more...)
}

// ready reports that what is held must be committed now.
func (h *hold) ready(now time.Time, device func(id string) *fleet.Device) bool {
	if len(h.out.Alarms)+len(h.out.Amendments) > 0 || len(h.out.Verdicts) >= fullVerdicts || h.load.Behind {
		return true
	}
	size := 0
	for i := range h.out.Trusted {
		size += len(h.out.Trusted[i].Window.Samples.Data)
	}
	return len(h.out.Verdicts) > 0 && !now.Before(h.due) || size >= fullBytes ||
		slices.ContainsFunc(h.out.Verdicts, func(v schemas.Verdict) bool { return awaited(v.Outcome, device(v.Device)) })
}

// awaited reports that somebody acts on a verdict: the planner on a failure, and the user's own systems on a published window.
func awaited(outcome schemas.Outcome, d *fleet.Device) bool {
	return outcome == schemas.Forged || outcome == schemas.Replayed || d != nil && d.Bare != nil && !d.Bare.Publish.IsZero()
}

// patience shortens a wait for frames, so that it ends when what is held is due.
func (h *hold) patience(now time.Time, wait time.Duration) time.Duration {
	if len(h.out.Verdicts) == 0 {
		return wait
	}
	return max(0, min(wait, h.due.Sub(now)))
}

// take empties the hold. Each batch with verdicts uses up idleCommit of an allowance that time refills.
func (h *hold) take(now time.Time) (judge.Output, schemas.Load) {
	out, load, due := h.out, h.load, h.due
	if len(out.Verdicts) > 0 {
		due = now.Add(min(max(due.Sub(now), (1-promptBatches)*idleCommit), 0) + idleCommit)
	}
	*h = hold{due: due}
	return out, load
}
