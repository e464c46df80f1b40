package judge

import "time"

// cover holds when a channel was really checked, as against planned.
type cover struct {
	Checked int64 // the last time that a new window was, or else when the channel was first known
	Until   int64 // the end of an epoch in which it is checked whatever the plan says
}

// wanted decides whether a well-formed window is checked. Beyond the plan for its
// arrival, it takes in whatever would let an attacker pick the epoch or probe the plan.
func (p *Partition) wanted(it *item) bool {
	if p.config.Planned == nil {
		return true
	}
	d, received, end := it.device, it.Received.UnixNano(), it.end()
	ch := &d.Channels[it.Channel]
	planned, known := p.config.Planned(it.Device, it.Received)
	p.out.Unplanned = p.out.Unplanned || !known
	at := received
	switch {
	case planned || !known || received < max(p.CheckAllUntil, ch.Cover.Until):
	case p.overdue(d, end, received):
	case end < received && p.plannedAt(d, end):
		at = end
	case p.blindTooLong(ch, it.Received):
	default:
		return false
	}
	if !p.seen(d, ch, it.window.Start) {
		ch.Cover.Checked = max(ch.Cover.Checked, at)
	}
	return true
}

func (p *Partition) plannedAt(d *device, at int64) bool {
	planned, known := p.config.Planned(d.ID, timeOf(at))
	return planned || !known
}

// blindTooLong reports that the channel's planned epochs have brought nothing to
// check, and if so has the rest of this epoch checked.
func (p *Partition) blindTooLong(ch *channel, at time.Time) bool {
	if p.config.Deadline == nil || ch.Cover.Checked == 0 {
		return false
	}
	since, until, ok := p.config.Deadline(at)
	if !ok || ch.Cover.Checked >= since.UnixNano() {
		return false
	}
	ch.Cover.Until = until.UnixNano()
	return true
}
