package judge

import (
	"cmp"
	"slices"
	"time"

	"github.com/sigmark/sigmark/schemas"
)

// Lost says that the stream no longer holds the frames before next, which the
// broker received at the given time. Their absence makes no device silent. With
// next 0, the time is when the loss was found, and older frames may follow.
func (p *Partition) Lost(next uint64, at time.Time, reason string) {
	p.excuse(at.UnixNano())
	if next > 0 {
		p.advance(at.UnixNano())
	}
	p.stray("", schemas.AlarmLost, sighting{Received: max(p.Clock, at.UnixNano()), Seq: max(next, 1) - 1}, 0, reason)
}

// StateLost says that the state which the partition had at the given time is
// gone. Whatever was late by then counts as seen, so that it cannot be replayed.
// For the rest, pass the batches stored from since on to Rebuild, or call Distrust.
func (p *Partition) StateLost(at time.Time) (since time.Time) {
	reach := int64(p.bounds.Lateness)
	for _, d := range p.order {
		reach = max(reach, p.allowance(d)+d.longestWindow())
	}
	p.Floor = at.UnixNano() - reach
	p.Lost(0, at, "the verifier's checkpoint is gone, and with it the replay state and the open incidents")
	return timeOf(p.Floor).Add(-p.bounds.Skew)
}

// Rebuild puts a batch's authentic windows back into the replay state.
func (p *Partition) Rebuild(batch *schemas.VerdictBatch) {
	for _, v := range slices.Concat(batch.Verdicts, batch.Amendments) {
		d := p.devices[v.Device]
		if v.Outcome != schemas.Authentic || d == nil || d.config.Bare != nil || int(v.Channel) >= len(d.Channels) {
			continue
		}
		ch, start := &d.Channels[v.Channel], v.Start.UnixNano()
		d.see(ch, start, start+int64(d.config.Duration(cmp.Or(v.Samples, d.config.Window))))
		ch.Seen.forget(p.Floor)
		d.dirty = true
	}
}

// Distrust says that the verdicts from before the given time are gone too. Every
// window that could have had one counts as seen.
func (p *Partition) Distrust(before time.Time) {
	p.Floor = max(p.Floor, before.Add(p.bounds.Skew).UnixNano()+1)
}
