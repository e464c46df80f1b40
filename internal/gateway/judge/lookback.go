package judge

import (
	"slices"
	"time"

	"github.com/sigmark/sigmark/internal/scheme/lstm"
	"github.com/sigmark/sigmark/schemas"
)

const (
	// MaxAmendments bounds the look-backs between two calls of Take, so that
	// decoy incidents cannot make the verifier check the whole fleet after all.
	MaxAmendments = 512
	lookBackStep  = 16
	// arrivalJitter is how unevenly windows that follow each other may arrive.
	arrivalJitter = int64(100 * time.Millisecond)
)

// blindWindow is a window whose verdict was unchecked.
type blindWindow struct {
	Ref
	received int64
}

func (d *device) remember(ref Ref, received time.Time, limit int) {
	d.blind = append(d.blind, blindWindow{ref, received.UnixNano()})
	d.blind = d.blind[max(0, len(d.blind)-limit):]
}

// FramesBeginAt says that the stream has dropped the frames before seq. What is kept
// for look-back is thus bounded by the stream's size, however many the devices are.
func (p *Partition) FramesBeginAt(seq uint64) { p.timers.oldestFrame = seq }

func (d *device) forgetBefore(seq uint64) {
	for len(d.blind) > 0 && d.blind[0].Seq < seq {
		d.blind = d.blind[1:]
	}
	if len(d.blind) == 0 {
		d.blind = nil
	}
}

// Remember lets look-back reach the windows of a batch from before a restart.
// Pass the batches in order.
func (p *Partition) Remember(batch *schemas.VerdictBatch) {
	if batch.Stream != p.config.Stream {
		return
	}
	for i := range batch.Verdicts {
		v := &batch.Verdicts[i]
		switch d := p.devices[v.Device]; {
		case d == nil:
		case v.From != schemas.Place{}:
			p.rememberPieces(d, v)
		case v.Outcome == schemas.Unchecked:
			d.remember(Ref{Seq: v.Seq, Index: v.Index}, v.Received, p.bounds.LookBack)
		}
	}
	for _, v := range batch.Amendments {
		if d := p.devices[v.Device]; d != nil {
			d.blind = slices.DeleteFunc(d.blind, func(w blindWindow) bool { return w.Seq == v.Seq && w.Index == v.Index })
		}
	}
}

// apart returns the time between two forged windows beyond which they are not one incident.
func (p *Partition) apart(d *device) int64 {
	windows := p.bounds.ResolveAfter
	if !d.config.Traits().Decisive {
		windows = lstm.AlarmSpan - 1
	}
	if d.config.Bare != nil {
		windows += 4 // a track waits so long before it gives a window up
	}
	return int64(windows)*int64(d.config.WindowDuration()) + arrivalJitter
}

// lookBack checks the device's unchecked windows, newest first, until they are
// good again before the given time. It archives the authentic ones, and returns
// all as they were amended, oldest first. None is late, for a late window is never unchecked.
func (p *Partition) lookBack(d *device, edge int64) (found []item) {
	apart, reexamine := p.apart(d), p.reexamine
	if d.config.Bare != nil {
		reexamine = func(refs []Ref) []item { return p.reexaminePieces(d, refs) }
	}
	for first := true; len(d.blind) > 0 && (first || edge-d.blind[len(d.blind)-1].received <= apart); first = false {
		var refs []Ref
		for len(refs) < min(lookBackStep, MaxAmendments-len(p.out.Amendments)-len(found)) && len(d.blind) > 0 {
			refs, d.blind = append(refs, d.blind[len(d.blind)-1].Ref), d.blind[:len(d.blind)-1]
		}
		if len(refs) == 0 {
			break
		}
		for _, it := range reexamine(refs) {
			if found = append(found, it); it.Outcome != schemas.Authentic {
				edge = min(edge, it.Received.UnixNano())
			}
		}
	}
	slices.Reverse(found)
	p.markCopies(d, found)
	p.archiveFound(d, found)
	for i := range found {
		p.out.Amendments = append(p.out.Amendments, found[i].Verdict)
	}
	return found
}

func (p *Partition) markCopies(d *device, found []item) {
	type name struct {
		channel uint16
		start   int64
	}
	passed := map[name]bool{}
	for i := range found {
		if it := &found[i]; it.Outcome == schemas.Authentic && it.pieces == nil {
			n := name{it.Channel, it.window.Start}
			if passed[n] || p.seen(d, &d.Channels[it.Channel], n.start) {
				it.Outcome, it.Score = schemas.Duplicate, 0
			}
			passed[n] = true
		}
	}
}

// archiveFound archives each authentic window that is certain, by itself or with
// the passes that directly follow it.
func (p *Partition) archiveFound(d *device, found []item) {
	type run struct {
		start  int64
		chance float64
	}
	after, first := map[uint16]run{}, len(p.out.Trusted)
	for _, it := range slices.Backward(found) {
		if it.Outcome != schemas.Authentic {
			if it.Outcome != schemas.Duplicate {
				delete(after, it.Channel)
			}
			continue
		}
		start, chance := it.window.Start, it.falseAccept
		if next, ok := after[it.Channel]; ok && next.start > start && next.start-it.end() <= d.slack() {
			chance *= next.chance
		}
		if after[it.Channel] = (run{start, chance}); chance <= certainty {
			d.see(&d.Channels[it.Channel], start, it.end())
			it.window.Samples = it.clean
			p.out.Trusted = append(p.out.Trusted, Entry{it.ref(), it.window})
		}
	}
	slices.Reverse(p.out.Trusted[first:])
}

// trueOnset follows a look-back's forgeries back from the first known one. It
// returns where they begin, and their number.
func (p *Partition) trueOnset(d *device, onset sighting, found []item) (_ sighting, forged int64) {
	for _, it := range slices.Backward(found) {
		if received := it.Received.UnixNano(); it.Outcome == schemas.Forged && onset.Received-received <= p.apart(d) {
			if forged++; received <= onset.Received {
				onset = sightingOf(&it.Verdict)
			}
		}
	}
	return onset, forged
}

// raiseForgeries raises forged for what a look-back found on another errand.
func (p *Partition) raiseForgeries(d *device, found []item) {
	doubts, guilty := make([]Suspicion, len(d.Channels)), d.incident(schemas.AlarmForged) != nil
	var forged []*schemas.Verdict
	for i := range found {
		it := &found[i]
		guilty = doubts[it.Channel].Convicts(&it.Verdict) || guilty || it.sure
		if it.Outcome == schemas.Forged {
			forged = append(forged, &it.Verdict)
		}
	}
	if !guilty || len(forged) == 0 {
		return
	}
	last := forged[len(forged)-1]
	if d.incident(schemas.AlarmForged) == nil {
		in := p.open(d, schemas.AlarmForged, sightingOf(forged[0]), sightingOf(last), int64(len(forged)), last.Reason)
		in.Data.Windows = 0 // counted again below
	}
	for _, v := range forged {
		p.record(d, schemas.AlarmForged, v, sightingOf(v), 1)
	}
}
