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

func (d *device) remember(v *schemas.Verdict, limit int) {
	d.blind = append(d.blind, blindWindow{Ref{v.Seq, v.Index}, v.Received.UnixNano()})
	d.blind = d.blind[max(0, len(d.blind)-limit):]
}

// Remember lets look-back reach the windows of a batch from before a restart.
// Pass the batches in order.
func (p *Partition) Remember(batch *schemas.VerdictBatch) {
	if batch.Stream != p.config.Stream {
		return
	}
	for i := range batch.Verdicts {
		if v := &batch.Verdicts[i]; v.Outcome == schemas.Unchecked && p.devices[v.Device] != nil {
			p.devices[v.Device].remember(v, p.bounds.LookBack)
		}
	}
	for _, v := range batch.Amendments {
		if d := p.devices[v.Device]; d != nil {
			d.blind = slices.DeleteFunc(d.blind, func(w blindWindow) bool { return w.Ref == Ref{v.Seq, v.Index} })
		}
	}
}

// lookBack checks the device's unchecked windows, newest first, until they are
// good again. It returns the incident's true onset, and the bad windows that it
// found from there on. It adds amendments and changes no replay state.
func (p *Partition) lookBack(d *device, kind schemas.AlarmKind, onset sighting) (sighting, int64) {
	if kind == schemas.AlarmMalformed {
		return onset, 0
	}
	// Bad windows further apart than this are not one incident.
	duration := int64(d.config.WindowDuration())
	apart := int64(p.bounds.ResolveAfter)*duration + arrivalJitter
	if kind == schemas.AlarmForged && !d.config.Traits().Decisive {
		apart = (lstm.AlarmSpan-1)*duration + arrivalJitter
	}
	var found int64
	for first := true; len(d.blind) > 0 && (first || onset.Received-d.blind[len(d.blind)-1].received <= apart); first = false {
		var refs []Ref
		for len(refs) < min(lookBackStep, MaxAmendments-len(p.out.Amendments)) && len(d.blind) > 0 {
			refs, d.blind = append(refs, d.blind[len(d.blind)-1].Ref), d.blind[:len(d.blind)-1]
		}
		if len(refs) == 0 {
			break
		}
		for _, it := range p.reexamine(refs) {
			received := it.Received.UnixNano()
			bad := kind == schemas.AlarmForged && it.Outcome != schemas.Authentic
			if it.Outcome == schemas.Authentic && p.overdue(it.window.Start+it.duration, received) {
				bad, it.Late = kind != schemas.AlarmForged, true
				if p.seen(&d.Channels[it.Channel], it.window.Start) {
					it.Outcome, it.Late, it.Score = schemas.Replayed, false, 0
				}
			}
			p.out.Amendments = append(p.out.Amendments, it.Verdict)
			if bad && onset.Received-received <= apart {
				if found++; received <= onset.Received {
					onset = sightingOf(&it.Verdict)
				}
			}
		}
	}
	return onset, found
}
