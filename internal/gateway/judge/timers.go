package judge

import (
	"cmp"
	"math"
	"slices"

	"github.com/sigmark/sigmark/internal/agenda"
	"github.com/sigmark/sigmark/schemas"
)

// A sweep looks only at the devices that something has woken, and at those whose
// timer is due. The others sleep: a look would raise nothing, and what it would
// change is made up for when they wake. Wake a device before changing it.

const (
	sweepRound = 1024
	// maxSweepAlarms ends a sweep after its round. When a whole fleet falls silent,
	// its alarms thus do not hold up the verdicts, or an alarm of forgery.
	maxSweepAlarms = 1024
	// maxRestless is how many restless devices a sweep looks at. More take turns.
	maxRestless = 2048
)

// timers knows when each device needs a look.
type timers struct {
	agenda   agenda.Agenda[device]
	awake    []*device
	restless int
	// oldestFrame is the first that Recall may still find. A device forgets earlier ones as it wakes.
	oldestFrame uint64
}

// rhythm is a device's part of timers.
type rhythm struct {
	timer agenda.Timer
	rank  int32 // in the partition's order
	awake bool
	// restless is set while it has an open incident, or samples that wait for a pause.
	restless bool
}

// wake brings a device up to the last sweep, and has the next one look at it.
func (p *Partition) wake(d *device) {
	if p.chain.touch(d); d.awake {
		return
	}
	d.awake, p.timers.awake = true, append(p.timers.awake, d)
	p.catchUp(d)
	d.forgetBefore(p.timers.oldestFrame)
}

// wakeAll comes before a change to what all timers rest on: the outage, the clock or the configuration.
func (p *Partition) wakeAll() {
	for _, d := range p.order {
		p.wake(d)
	}
}

// catchUp settles what the sweeps have passed over, so that a late window cannot fill it.
func (p *Partition) catchUp(d *device) {
	if d.config == nil || d.followedByReports() {
		return
	}
	until := p.Swept - p.settlingTime(d)
	for c := range d.config.Channels {
		if settled := d.Channels[c].Presence.Settled; settled != 0 && settled < until {
			p.settle(d, c, until)
		}
	}
}

// sweep does what the passing of time calls for.
func (p *Partition) sweep() {
	round, alarms := p.timers.awake, len(p.out.Alarms)
	p.timers.awake = nil
	for {
		for range sweepRound {
			d := p.timers.agenda.Next(p.Clock)
			if d == nil {
				break
			}
			if !d.awake {
				d.awake, round = true, append(round, d)
			}
		}
		if len(round) == 0 {
			break
		}
		slices.SortFunc(round, func(a, b *device) int { return cmp.Compare(a.rank, b.rank) })
		for _, d := range round {
			p.look(d)
		}
		if round = round[:0]; len(p.out.Alarms)-alarms >= maxSweepAlarms {
			break
		}
	}
	p.resolveQuietStrays()
}

func (p *Partition) look(d *device) {
	p.chain.touch(d)
	for c := range d.config.Channels {
		p.expect(d, c)
	}
	p.resolveDue(d, inOrder)
	p.forgetFormer(d)
	d.awake = false
	p.timers.setRestless(d, len(d.Incidents) > 0 || d.waitsForPause())
	p.timers.agenda.Set(&d.timer, d, max(p.nextLook(d), p.Clock+1))
}

// nextLook returns a time before which a look at the device finds nothing, unless it is woken.
func (p *Partition) nextLook(d *device) int64 {
	due := int64(math.MaxInt64)
	if d.restless {
		due = p.Clock + sweepEvery*int64(p.timers.restless)/maxRestless
	}
	if len(d.Former) > 0 {
		due = min(due, p.formerExpires(d))
	}
	silent := d.incident(schemas.AlarmSilent)
	for c := range d.config.Channels {
		if silent == nil || !silent.owes(c) {
			due = min(due, p.silentFrom(d, c))
		}
	}
	return due
}

func (d *device) waitsForPause() bool {
	for c := range d.config.Channels {
		if s := d.Channels[c].Stream; s != nil && len(s.Track.Values) != s.Track.Warned {
			return true
		}
	}
	return false
}

func (t *timers) setRestless(d *device, restless bool) {
	switch {
	case restless && !d.restless:
		t.restless++
	case d.restless && !restless:
		t.restless--
	}
	d.restless = restless
}
