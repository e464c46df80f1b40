package judge

import (
	"fmt"
	"slices"
	"time"

	"github.com/sigmark/sigmark/schemas"
)

const (
	// firstWindowGrace is how long a newly enrolled device has to start sending.
	firstWindowGrace = int64(30 * time.Second)
	minSilentWindows = 3
	// lossTolerance: losing one window in this many never adds up to silence.
	lossTolerance = 10
)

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
	// A device that reports now and then is followed by its reports instead.
	Reported int64 // when the last one arrived
	Newest   int64 // its last start, so that a copy is no report
}

func (pr *presence) stepBack(now int64) {
	pr.Arrived, pr.Since, pr.Settled = nil, min(pr.Since, now), min(pr.Settled, now)
	pr.Reported, pr.Newest = min(pr.Reported, now), min(pr.Newest, now)
	if !pr.Started {
		pr.Settled = 0
	}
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

// arrive notes that a window came, whatever its verdict: a bad window in a
// genuine one's place is one incident, not silence as well.
func (p *Partition) arrive(d *device, c int, start, duration int64) {
	pr := &d.Channels[c].Presence
	if start <= 0 || start > p.Clock+int64(p.bounds.Skew) {
		start = p.Clock - duration
	}
	if d.config.ReportEvery > 0 {
		if pr.Started = true; start > pr.Newest {
			pr.Newest = start
			p.heard(d, c)
		}
		return
	}
	pr.arrive(start, duration, int64(d.config.WindowDuration())/2, p.Clock)
	if len(pr.Arrived) > maxSpans {
		p.settle(d, c, max(pr.Arrived[1].First, pr.Settled+1, p.Outage.Until+1))
	}
}

// heard notes a sign of life from a channel that is followed by its reports.
func (p *Partition) heard(d *device, c int) {
	d.Channels[c].Presence.Reported = p.Clock
	p.countGood(d, c, schemas.AlarmSilent)
}

// longestWindow returns the time that the last window of a run can cover.
func (d *device) longestWindow() int64 { return int64(d.config.WindowDuration() + d.config.Hold()) }

// settlingTime returns how long after it the account of a moment is made.
func (p *Partition) settlingTime(d *device) int64 { return p.allowance(d) + d.longestWindow() }

// followedByReports holds for a bare stream too: its times are too rough for an
// account, and its track finds what is missing.
func (d *device) followedByReports() bool { return d.config.ReportEvery > 0 || d.config.Bare != nil }

// silentFrom returns the earliest time at which expect can find a channel silent.
func (p *Partition) silentFrom(d *device, c int) int64 {
	pr := &d.Channels[c].Presence
	if d.followedByReports() {
		return pr.Reported + int64(d.config.ReportEvery) + p.reportSlack(d)
	}
	gap := pr.Settled
	if len(pr.Arrived) > 0 && pr.Arrived[0].First <= gap {
		gap = max(gap, pr.Arrived[0].End)
	}
	return gap + max(0, p.silenceLimit(d)-pr.Deficit) + p.settlingTime(d)
}

// silenceLimit returns the deficit at which a channel is silent.
func (p *Partition) silenceLimit(d *device) int64 {
	duration := d.config.WindowDuration()
	if d.config.Silence > 0 {
		return int64(max(d.config.Silence, duration))
	}
	return int64(max(p.bounds.Silence, minSilentWindows*duration))
}

// reportSlack returns how long after it is due a report is missed.
func (p *Partition) reportSlack(d *device) int64 {
	slack := p.allowance(d) + int64(d.config.WindowDuration()+d.config.Silence-d.config.ReportEvery)
	if d.config.ReportEvery == 0 {
		slack += minSilentWindows * int64(d.config.WindowDuration())
	}
	return slack
}

// expect looks for what a channel should have sent by now.
func (p *Partition) expect(d *device, c int) {
	ch := &d.Channels[c]
	if ch.Cover.Checked == 0 {
		ch.Cover.Checked, d.dirty = p.Clock, true
	}
	p.rest(d, c)
	if pr := &ch.Presence; d.followedByReports() {
		*pr = presence{Started: pr.Started, Reported: pr.Reported, Newest: pr.Newest}
		p.expectReport(d, c)
	} else {
		pr.Reported = 0
		p.settle(d, c, p.Clock-p.settlingTime(d))
	}
}

// expectReport raises silent for a missed report. Nothing says how much signal
// a report should hold, so the gaps between and within them do not count.
func (p *Partition) expectReport(d *device, c int) {
	pr, every := &d.Channels[c].Presence, int64(d.config.ReportEvery)
	if pr.Reported == 0 {
		pr.Reported, d.dirty = p.Clock+firstWindowGrace, true
	}
	slack := p.reportSlack(d)
	if due := pr.Reported + every; p.Outage.From <= due+slack && p.Outage.Until > max(due-slack, pr.Reported) {
		// The report may have fallen into the outage, so the next one is awaited.
		pr.Reported, d.dirty = p.Outage.Until, true
	}
	due := pr.Reported + every
	if p.Clock <= due+slack {
		return
	}
	seen := sighting{Channel: uint16(c), Received: p.Clock, Seq: p.LastSeq}
	in := d.incident(schemas.AlarmSilent)
	if in == nil {
		onset := seen
		onset.Received = due
		reason := ""
		if every > 0 {
			reason = fmt.Sprintf("it reports every %v, and has missed a report", d.config.ReportEvery)
		}
		in = p.open(d, schemas.AlarmSilent, onset, seen, 1, reason)
	}
	in.Last, d.dirty = seen, d.dirty || !in.owes(c)
	in.owe(c, 1)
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
	switch {
	case missing > 0 && (owing || pr.Deficit >= p.silenceLimit(d)):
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
