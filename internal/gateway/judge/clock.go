package judge

import (
	"slices"
	"time"

	"github.com/sigmark/sigmark/schemas"
)

const (
	// outageStep is the step of the clock that shows that neither a frame nor a tick got through.
	outageStep = int64(2 * time.Second)
	sweepEvery = int64(200 * time.Millisecond)
	// firstWindowGrace is how long a newly enrolled device has to start sending.
	firstWindowGrace = int64(30 * time.Second)
	minSilentWindows = 3
	// lossTolerance: losing one window in this many never adds up to silence.
	lossTolerance = 10
)

// outage is the last time in which the gateway could not have received anything.
type outage struct{ From, Until int64 }

func (p *Partition) advance(now int64) {
	if p.Clock != 0 && now-p.Clock > outageStep {
		p.excuse(now)
	}
	p.Clock = max(p.Clock, now)
	if p.Clock-p.Swept >= sweepEvery {
		p.Swept = p.Clock
		p.sweep()
	}
}

// excuse starts an outage at the clock, or prolongs one, and leaves senders a
// lateness bound after now to catch up.
func (p *Partition) excuse(now int64) {
	if p.Clock > p.Outage.Until {
		p.Outage.From = p.Clock
	}
	p.Outage.Until = now + int64(p.bounds.Lateness)
}

// overdue reports whether a window that ended at end arrived past the lateness bound.
func (p *Partition) overdue(end, received int64) bool {
	lateness := int64(p.bounds.Lateness)
	heldUp := received <= p.Outage.Until && end+lateness >= p.Outage.From
	return received-end > lateness && !heldUp
}

// presence tracks which of a channel's windows have arrived, checked or not.
// Signal time is settled once its window is overdue, so reordering and delay
// within the lateness bound are never taken for loss.
type presence struct {
	Arrived spans // not yet settled
	Settled int64 // signal time up to which the account is made
	Started bool
	Deficit int64 // missing time, less what the time present has forgiven
	Since   int64 // where the deficit began
	Run     int64 // time present since the last gap
}

func (pr *presence) arrive(start, duration, slack, clock int64) {
	if !pr.Started {
		pr.Started, pr.Settled = true, max(start, clock-duration)
	}
	if start+duration > pr.Settled {
		pr.Arrived.add(start, start+duration, slack)
	}
}

// settle makes the account up to until, and returns the time found missing.
func (pr *presence) settle(until int64) (missing int64) {
	for pr.Settled < until {
		if len(pr.Arrived) == 0 || pr.Arrived[0].First > pr.Settled {
			end := until
			if len(pr.Arrived) > 0 {
				end = min(end, pr.Arrived[0].First)
			}
			if pr.Deficit == 0 {
				pr.Since = pr.Settled
			}
			missing += end - pr.Settled
			pr.Deficit, pr.Run, pr.Settled = pr.Deficit+end-pr.Settled, 0, end
			continue
		}
		covered := pr.Arrived[0].End
		if present := min(covered, until) - pr.Settled; present > 0 {
			pr.Deficit = max(0, pr.Deficit-present/(lossTolerance-1))
			pr.Run, pr.Settled = pr.Run+present, pr.Settled+present
		}
		if covered <= until {
			pr.Arrived = slices.Delete(pr.Arrived, 0, 1)
		}
	}
	return missing
}

// sweep looks for missing windows, and resolves the stray incidents that have gone quiet.
func (p *Partition) sweep() {
	for _, d := range p.order {
		for c := range d.config.Channels {
			p.settle(d, c, p.Clock-int64(p.bounds.Lateness+d.config.WindowDuration()))
		}
	}
	p.resolveQuietStrays()
}

// settle changes only what a restored checkpoint would work out again, so it
// leaves the device clean unless an incident changes.
func (p *Partition) settle(d *device, c int, until int64) {
	pr, duration := &d.Channels[c].Presence, int64(d.config.WindowDuration())
	if pr.Settled == 0 {
		pr.Settled, d.dirty = p.Clock+firstWindowGrace, true
	}
	pr.Settled = max(pr.Settled, p.Outage.Until)
	missing := pr.settle(until)
	// A channel owes a run while it is part of an open incident.
	in := d.incident(schemas.AlarmSilent)
	owing := in != nil && in.owes(c)
	switch limit := max(int64(p.bounds.Silence), minSilentWindows*duration); {
	case missing > 0 && (owing || pr.Deficit >= limit):
		seen := sighting{Channel: uint16(c), Received: pr.Settled - pr.Run, Seq: p.LastSeq}
		if in == nil {
			onset := seen
			onset.Received = pr.Since
			in = p.open(d, schemas.AlarmSilent, onset, seen, pr.Deficit/duration, "")
		} else {
			in.Last, in.Missing = seen, in.Missing+missing
			in.Data.Windows, in.Missing = in.Data.Windows+uint64(in.Missing/duration), in.Missing%duration
		}
		d.dirty = d.dirty || !owing
		in.owe(c, 1)
	case owing && pr.Run >= int64(p.bounds.ResolveAfter)*duration:
		pr.Deficit = 0
		p.countGood(d, c, schemas.AlarmSilent)
	}
}
