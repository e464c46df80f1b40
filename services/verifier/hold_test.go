package verifier

import (
	"testing"
	"time"

	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/internal/gateway/judge"
	"github.com/sigmark/sigmark/schemas"
)

// device knows dev-0002 as a bare device whose verdicts are published.
func device(id string) *fleet.Device {
	if id == "dev-0002" {
		return &fleet.Device{Bare: &fleet.Bare{Publish: fleet.Topic{Name: "verified"}}}
	}
	return &fleet.Device{}
}

func verdicts(n int, id string, outcome schemas.Outcome) (out judge.Output) {
	for range n {
		out.Verdicts = append(out.Verdicts, schemas.Verdict{Device: id, Outcome: outcome})
	}
	return out
}

func TestATrickleIsGatheredForAtMostASecond(t *testing.T) {
	for _, c := range []struct {
		name        string
		every       time.Duration
		windows     int
		batch       int // once the allowance is used up
		longestWait time.Duration
	}{
		{"a new fleet's partition", 100 * time.Millisecond, 2, 20, 900 * time.Millisecond},
		{"one device", 100 * time.Millisecond, 1, 10, 900 * time.Millisecond},
		{"a window each second", time.Second, 1, 1, 0},
		{"a busy partition", pace, fullVerdicts, fullVerdicts, 0},
	} {
		var h hold
		var oldest time.Time
		var longest time.Duration
		now := time.Unix(1e9, 0)
		for step := range 200 {
			if now = now.Add(c.every); len(h.out.Verdicts) == 0 {
				oldest = now
			}
			if h.add(verdicts(c.windows, "dev-0001", schemas.Authentic), schemas.Load{}); !h.ready(now, device) {
				if wait := h.patience(now, time.Hour); step < promptBatches || now.Add(wait).Sub(oldest) > idleCommit {
					t.Errorf("%s: step %d is held for %v more", c.name, step, wait)
				}
				continue
			}
			out, _ := h.take(now)
			if longest = max(longest, now.Sub(oldest)); step > 2*promptBatches && len(out.Verdicts) != c.batch {
				t.Errorf("%s: the batch of step %d has %d verdicts, want %d", c.name, step, len(out.Verdicts), c.batch)
			}
		}
		if longest != c.longestWait {
			t.Errorf("%s: a verdict waited %v, want %v", c.name, longest, c.longestWait)
		}
	}
}

func TestWhatSomebodyActsOnIsNotHeld(t *testing.T) {
	large := judge.Entry{Window: schemas.Window{Samples: schemas.Samples{Data: make([]byte, fullBytes)}}}
	for name, c := range map[string]struct {
		out  judge.Output
		load schemas.Load
	}{
		"an alarm":           {out: judge.Output{Alarms: make([]schemas.Alarm, 1)}},
		"an amendment":       {out: judge.Output{Amendments: make([]schemas.Verdict, 1)}},
		"a forgery":          {out: verdicts(1, "dev-0001", schemas.Forged)},
		"a replay":           {out: verdicts(1, "dev-0001", schemas.Replayed)},
		"a published window": {out: verdicts(1, "dev-0002", schemas.Authentic)},
		"many samples":       {out: judge.Output{Trusted: []judge.Entry{large}}},
		"falling behind":     {load: schemas.Load{Behind: true}},
	} {
		now := time.Unix(1e9, 0)
		h, first := hold{due: now.Add(idleCommit)}, verdicts(2, "dev-0001", schemas.Unchecked)
		first.Unplanned = true
		if h.add(first, schemas.Load{LagMS: 7}); h.ready(now, device) {
			t.Fatal("routine verdicts are not held")
		}
		if h.add(c.out, c.load); !h.ready(now, device) {
			t.Errorf("%s is held", name)
		}
		if out, load := h.take(now); len(out.Verdicts) != 2+len(c.out.Verdicts) || !out.Unplanned || load.LagMS != 7 {
			t.Errorf("%s loses what was held before it: %+v, %+v", name, out, load)
		}
	}
}
