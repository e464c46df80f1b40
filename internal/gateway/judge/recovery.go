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
		p.eachStream(func(s *stream) { s.Broken = true })
		p.advance(at.UnixNano())
	}
	p.stray("", schemas.AlarmLost, sighting{Received: max(p.Clock, at.UnixNano()), Seq: max(next, 1) - 1}, 0, reason)
}

// StateLost says that the state which the partition had at the given time is
// gone. Whatever was late by then counts as seen, so that it cannot be replayed.
// To do better, pass the stored batches to Rebuild, and then call Rebuilt.
func (p *Partition) StateLost(at time.Time) {
	reach := int64(p.bounds.Lateness)
	for _, d := range p.order {
		reach = max(reach, p.allowance(d)+d.longestWindow())
	}
	// The clock tells an outage since then from lateness. Older frames may follow.
	p.Clock, p.Switched = at.UnixNano(), true
	p.Floor = p.Clock - reach
	p.Lost(0, at, "the verifier's checkpoint is gone, and with it the replay state and the open incidents")
}

// Rebuild puts a batch's authentic windows back into the replay state.
func (p *Partition) Rebuild(batch *schemas.VerdictBatch) {
	for _, v := range slices.Concat(batch.Verdicts, batch.Amendments) {
		if v.Outcome != schemas.Authentic {
			continue
		}
		d, start := p.devices[v.Device], v.Start.UnixNano()
		if d == nil {
			p.left[v.Device], p.chain.leftChanged = departure{KeyVersion: v.KeyVersion, Floor: max(p.left[v.Device].Floor, start+1)}, true
			continue
		}
		if p.wake(d); v.From != (schemas.Place{}) {
			// A bare window's verdict has the path's time, and not the start that its track goes by.
			d.Floor, d.dirty = max(d.Floor, start+1), true
			continue
		}
		for len(d.Channels) <= int(v.Channel) {
			d.Channels = append(d.Channels, channel{})
		}
		samples, ch := cmp.Or(v.Samples, d.config.Window), &d.Channels[v.Channel]
		d.see(ch, start, start+int64(d.config.Duration(samples)))
		ch.Seen.forget(v.Received.UnixNano() - p.allowance(d) - d.longestWindow())
		d.dirty = true
	}
}

// Rebuilt says that Rebuild has had every batch from the given time on, or with
// the zero time all that there ever were. A window that could have had an
// earlier verdict counts as seen. So does what was late of a bare stream.
func (p *Partition) Rebuilt(since time.Time) {
	p.wakeAll()
	for _, d := range p.order {
		if d.config.Bare != nil {
			d.Floor, d.dirty = max(d.Floor, p.Floor), true
		}
	}
	if p.Floor = 0; !since.IsZero() {
		p.Floor = since.Add(p.bounds.Skew).UnixNano() + 1
	}
}
