package judge

import (
	"fmt"
	"time"

	"github.com/sigmark/sigmark/schemas"
)

const (
	// outageStep is the step of the clock that shows that neither a frame nor a
	// tick got through. A smaller step back only makes the partition's clock wait.
	outageStep = int64(2 * time.Second)
	// alarmingStep is more than a busy broker takes to store a frame that it has stamped.
	alarmingStep = int64(5 * time.Second)
	// replanTime is how long the planner is given to notice a step back.
	replanTime = int64(time.Minute)
	sweepEvery = int64(200 * time.Millisecond)
)

// outage is the last time in which the gateway could not have received anything.
type outage struct{ From, Until int64 }

// steps reports that the clock did not run evenly from one reading to the next.
func steps(from, to int64) bool { return to-from > outageStep || from-to > outageStep }

func (p *Partition) advance(now int64) {
	switch {
	case p.Clock == 0 || !steps(p.Clock, now):
	case now < p.Clock:
		p.stepBack(now)
	default:
		up := now
		if p.config.UpSince != nil {
			up = min(now, p.config.UpSince(timeOf(now)).UnixNano())
		}
		if up-p.Clock > outageStep {
			p.excuse(up)
		}
	}
	p.Clock, p.Switched = max(p.Clock, now), false
	if p.Clock-p.Swept >= sweepEvery {
		p.Swept = p.Clock
		p.sweep()
	}
}

// excuse starts an outage at the clock, or prolongs one, and leaves senders a
// lateness bound after now to catch up.
func (p *Partition) excuse(now int64) {
	p.wakeAll()
	switch {
	case p.Clock == 0:
		p.Outage.From = now
	case p.Clock > p.Outage.Until:
		p.Outage.From = p.Clock
	}
	p.Outage.Until = max(p.Outage.Until, now+int64(p.bounds.Lateness))
}

// stepBack brings every time of the broker's that the state holds back to now,
// so that nothing waits for the clock to reach its old reading. The replay
// state is in the sensors' time, and stays.
func (p *Partition) stepBack(now int64) {
	p.wakeAll()
	step, lateness := p.Clock-now, int64(p.bounds.Lateness)
	p.Clock, p.Swept, p.Outage = now, now, outage{min(p.Outage.From, now), now + lateness}
	p.WarningDebt -= step
	// Plans that have expired, and are no secret, cover the time that comes round again.
	p.CheckAllUntil = now + min(step, replanTime)
	for i := range p.Strays {
		p.Strays[i].Last.Received = min(p.Strays[i].Last.Received, now)
	}
	for id, gone := range p.left {
		gone.Until = min(gone.Until, now+lateness)
		p.left[id], p.chain.leftChanged = gone, true
	}
	for _, d := range p.order {
		d.stepBack(now, p.allowance(d))
	}
	// The frames that wait in another stream may be older than the clock.
	if p.Switched {
		return
	}
	p.Floor = min(p.Floor, now+int64(p.bounds.Skew))
	if step > alarmingStep {
		p.stray("", schemas.AlarmClock, sighting{Received: now, Seq: p.LastSeq}, 0,
			fmt.Sprintf("it stepped back by %v", time.Duration(step).Round(time.Second)))
	}
}

func (d *device) stepBack(now, allowance int64) {
	d.dirty, d.Debts, d.OldKey.Until = true, nil, min(d.OldKey.Until, now)
	for i := range d.Former {
		d.Former[i].Until = min(d.Former[i].Until, now+allowance)
	}
	for i := range d.Incidents {
		d.Incidents[i].Last.Received = min(d.Incidents[i].Last.Received, now)
	}
	for c := range d.Channels {
		ch := &d.Channels[c]
		ch.Presence.stepBack(now)
		ch.Cover, ch.Backlog = cover{Checked: min(ch.Cover.Checked, now)}, backlog{}
	}
}

// allowance returns how long after its end a window of the device may arrive.
func (p *Partition) allowance(d *device) int64 { return int64(d.config.Allowance(p.bounds)) }

// missed reports that what arrived at received came after its deadline, and not
// because of an outage.
func (p *Partition) missed(d *device, deadline, received int64) bool {
	catchUp := p.Outage.Until + max(0, p.allowance(d)-int64(p.bounds.Lateness))
	return received > deadline && (received > catchUp || deadline < p.Outage.From)
}

// overdue reports whether a window that ended at end arrived late.
func (p *Partition) overdue(d *device, end, received int64) bool {
	return p.missed(d, end+p.allowance(d), received)
}
