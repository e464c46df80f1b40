package judge

import (
	"slices"

	"github.com/sigmark/sigmark/internal/bare/wire"
	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/schemas"
)

// item is a window on its way to a verdict.
type item struct {
	schemas.Verdict
	window schemas.Window
	device *device           // nil unless it is enrolled in this partition
	entry  *fleet.Device     // under which it was examined
	stray  schemas.AlarmKind // if the window belongs to no such device
	// sure marks a failure that no genuine window can have.
	sure        bool
	checked     bool  // its mark was put to the test
	duration    int64 // of the window, in nanoseconds
	falseAccept float64
	clean       schemas.Samples
	pieces      *Pieces // for a bare stream
}

func (it *item) ref() Ref { return Ref{it.Seq, it.Index, it.pieces} }

func newItem(frame Frame, index int, w schemas.Window) item {
	return item{window: w, Verdict: schemas.Verdict{
		Device: w.Device, Channel: w.Channel, Start: timeOf(w.Start), Received: frame.Received.UTC(),
		KeyVersion: w.KeyVersion, ModelVersion: w.ModelVersion, Seq: frame.Seq, Index: index,
	}}
}

func (it *item) conclude(outcome schemas.Outcome, reason string) {
	it.Outcome, it.Reason = outcome, reason
}

// measure notes the window's length. One that the device cannot have sent stands for a whole window.
func (it *item) measure(d *fleet.Device) {
	n := it.window.Samples.Len()
	if it.Samples = 0; n != d.Window {
		it.Samples = n
	}
	if !d.Fits(n) {
		n = d.Window
	}
	it.duration = int64(d.Duration(n))
}

// end returns the time at which the window says that it ended.
func (it *item) end() int64 { return it.window.Start + it.duration }

// Judge gives every window of the frames its verdict. It stops early, after a
// whole frame, once it has limit windows, and returns how many frames it took.
// An error is the Checker's, and the partition must then be restored from its checkpoints.
func (p *Partition) Judge(frames []Frame, limit int) (taken int, err error) {
	for taken < len(frames) && limit > 0 {
		if before := len(p.out.Verdicts); wire.Is(frames[taken].Data) {
			p.judgePieces(frames[taken])
			// These verdicts say more, and so take more of a batch's room.
			taken, limit = taken+1, limit-2*(len(p.out.Verdicts)-before)
			continue
		}
		// A step of the clock changes how windows are judged, so it starts a new round.
		var items []item
		first := taken
		for ; taken < len(frames) && len(items) < limit; taken++ {
			if taken > first && (wire.Is(frames[taken].Data) || steps(frames[taken-1].Received.UnixNano(), frames[taken].Received.UnixNano())) {
				break
			}
			items = p.unpack(items, frames[taken])
		}
		p.advance(frames[first].Received.UnixNano())
		if err := p.examine(items, p.wanted); err != nil {
			return first, err
		}
		p.out.Verdicts = slices.Grow(p.out.Verdicts, len(items))
		for i := range items {
			it := &items[i]
			p.advance(it.Received.UnixNano())
			p.LastSeq = it.Seq
			p.apply(it)
			p.pronounce(it)
		}
		limit -= len(items)
	}
	return taken, nil
}

func (p *Partition) pronounce(it *item) {
	*p.Totals.Of(it.Outcome)++
	p.out.Verdicts = append(p.out.Verdicts, it.Verdict)
}

// unpack adds a frame's windows to items, and one more for a part that cannot be decoded.
func (p *Partition) unpack(items []item, frame Frame) []item {
	windows, err := schemas.DecodeFrame(frame.Data)
	items = slices.Grow(items, len(windows))
	for i, w := range windows {
		items = append(items, newItem(frame, i, w))
		p.address(&items[len(items)-1])
	}
	if err != nil {
		items = append(items, brokenItem(frame, len(windows), err))
	}
	return items
}

// brokenItem stands for the part of a message that cannot be decoded.
func brokenItem(frame Frame, index int, err error) item {
	broken := newItem(frame, index, schemas.Window{})
	broken.stray = schemas.AlarmMalformed
	broken.conclude(schemas.Malformed, err.Error())
	return broken
}

// address finds a window's device, or concludes that it has none here.
func (p *Partition) address(it *item) {
	if it.device = p.devices[it.Device]; it.device != nil {
		p.wake(it.device)
		return
	}
	switch config := p.enrolled(it.Device); {
	case config != nil && config.Active():
		it.stray = schemas.AlarmMalformed
		it.conclude(schemas.Malformed, "a window is on the wrong partition for its device")
	case config != nil && it.Received.Before(config.Revoked.Add(fleet.Grace)), it.Received.UnixNano() < p.left[it.Device].Until:
		it.conclude(schemas.Unchecked, "the device has just left the fleet")
	case config != nil:
		it.stray = schemas.AlarmUnknownDevice
		it.conclude(schemas.Malformed, "the device is revoked")
	default:
		it.stray = schemas.AlarmUnknownDevice
		it.conclude(schemas.Malformed, "fleet.yaml has no such device")
	}
}

// apply moves the state on by one window, and settles its verdict.
func (p *Partition) apply(it *item) {
	d := it.device
	switch {
	case it.stray == schemas.AlarmUnknownDevice:
		p.stray(it.Device, it.stray, sightingOf(&it.Verdict), 1, it.Reason)
	case it.stray != "":
		p.stray("", it.stray, sightingOf(&it.Verdict), 1, it.Reason)
	}
	if d == nil {
		return
	}
	p.wake(d) // again, for a sweep may have come between
	d.dirty = true
	c := int(it.Channel)
	if c < len(d.config.Channels) && d.config.Bare == nil {
		p.arrive(d, c, it.window.Start, it.duration)
	}
	if it.Outcome == schemas.Malformed {
		p.raise(d, schemas.AlarmMalformed, &it.Verdict, sightingOf(&it.Verdict), 1)
		return
	}
	// Warnings come and go by what needs no key, or they would show the plan.
	overdue := p.overdue(d, it.end(), it.Received.UnixNano())
	if !overdue {
		p.countGood(d, c, schemas.AlarmLate)
	}
	p.countGood(d, c, schemas.AlarmMalformed)
	switch it.Outcome {
	case schemas.Unchecked:
		d.remember(it.ref(), it.Received, p.bounds.LookBack)
	case schemas.Forged:
		p.fail(d, it)
	default:
		p.pass(d, it, overdue)
	}
}

func (p *Partition) fail(d *device, it *item) {
	ch, seen := &d.Channels[it.Channel], sightingOf(&it.Verdict)
	// Noise does not send a window twice with different samples.
	sure := it.sure || d.incident(schemas.AlarmForged) != nil || ch.passed(it.window.Start)
	for i := range ch.Run {
		ch.Run[i].Void, ch.Run[i].window = true, nil
	}
	onset, failures := ch.Suspicion.fail(seen, it.window.Start)
	switch {
	case sure:
		p.raise(d, schemas.AlarmForged, &it.Verdict, seen, 1)
	case failures > 0:
		p.raise(d, schemas.AlarmForged, &it.Verdict, onset, failures)
	}
}

func (p *Partition) pass(d *device, it *item, overdue bool) {
	c, start := int(it.Channel), it.window.Start
	ch := &d.Channels[c]
	ch.Backlog.age(p.Clock, int64(p.bounds.Lateness))
	if p.seen(d, ch, start) {
		// The scores of many slightly edited copies would map the window's secret directions.
		it.Outcome, it.Score = schemas.Duplicate, 0
		if overdue && !ch.Backlog.contains(start) {
			it.Outcome = schemas.Replayed
			p.raise(d, schemas.AlarmReplayed, &it.Verdict, sightingOf(&it.Verdict), 1)
		}
		return
	}
	ch.Suspicion.pass()
	p.extendRun(d, it)
	p.countGood(d, c, schemas.AlarmForged)
	if it.Late = overdue; !overdue {
		p.countGood(d, c, schemas.AlarmReplayed)
		return
	}
	ch.Backlog.Fresh.add(start, it.end(), d.slack())
	ch.Backlog.Fresh.forget(0)
	p.raise(d, schemas.AlarmLate, &it.Verdict, sightingOf(&it.Verdict), 1)
}
