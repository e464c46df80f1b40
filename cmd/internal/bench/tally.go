package bench

import (
	"sync"
	"time"

	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/internal/platform/bus"
	"github.com/sigmark/sigmark/schemas"
)

// delays is a histogram with steps of delayStep. Its last bucket takes all that is longer.
type delays struct {
	buckets [2 * time.Minute / delayStep]uint32
	count   uint64
}

const delayStep = 100 * time.Microsecond

func (h *delays) add(d time.Duration) {
	h.buckets[min(max(int(d/delayStep), 0), len(h.buckets)-1)]++
	h.count++
}

// quantile returns the upper edge of the bucket that holds it, in milliseconds.
func (h *delays) quantile(q float64) float64 {
	var below uint64
	for i, n := range h.buckets[:] {
		if below += uint64(n); float64(below) >= q*float64(h.count) {
			return float64(time.Duration(i+1)*delayStep) / float64(time.Millisecond)
		}
	}
	return 0
}

// account is one device's windows with a verdict.
type account struct {
	first, last int64 // starts
	stored      int64 // the last verdict
	windows     uint64
}

// tally follows the verdicts. It is safe for concurrent use.
type tally struct {
	fleet   *fleet.Fleet
	halfway time.Time

	mu                       sync.Mutex
	accounts                 []account // in the order of the fleet
	delays                   delays
	failed                   uint64
	lateSamples, lateChecked float64
}

func newTally(f *fleet.Fleet, halfway time.Time) *tally {
	return &tally{fleet: f, halfway: halfway, accounts: make([]account, len(f.Devices))}
}

func (t *tally) add(msgs []bus.Message) error {
	for _, msg := range msgs {
		batch, err := schemas.ParseVerdictBatch(msg.Data)
		if err != nil {
			return err
		}
		t.mu.Lock()
		for i := range batch.Verdicts {
			t.addVerdict(&batch.Verdicts[i], msg.Time)
		}
		t.mu.Unlock()
	}
	return nil
}

func (t *tally) addVerdict(v *schemas.Verdict, stored time.Time) {
	i, known := t.fleet.Index(v.Device)
	if v.Outcome != schemas.Authentic && v.Outcome != schemas.Unchecked {
		t.failed++
	}
	if !known {
		return
	}
	d, a := &t.fleet.Devices[i], &t.accounts[i]
	if a.last, a.stored, a.windows = v.Start.UnixNano(), stored.UnixNano(), a.windows+1; a.windows == 1 {
		a.first = a.last
	}
	t.delays.add(stored.Sub(v.Start) - d.WindowDuration())
	if v.Start.Add(d.WindowDuration()).After(t.halfway) {
		t.lateSamples += float64(d.Window)
		if v.Outcome != schemas.Unchecked {
			t.lateChecked += float64(d.Window)
		}
	}
}

func (t *tally) count() uint64 {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.delays.count
}

// fill writes the figures of a run whose devices were sending by began, and were stopped at ended.
func (t *tally) fill(r *Result, began, ended time.Time) {
	t.mu.Lock()
	defer t.mu.Unlock()
	r.Windows, r.Failed = t.delays.count, t.failed
	r.MedianMS, r.P99MS = t.delays.quantile(0.5), t.delays.quantile(0.99)
	r.Checked = t.lateChecked / max(t.lateSamples, 1)
	// The embedder marks on a tick, so what ended just before it stopped was not yet due.
	const notYetDue = 250 * time.Millisecond
	until := ended.Add(-notYetDue).UnixNano()
	for i, a := range t.accounts {
		d := &t.fleet.Devices[i]
		duration := int64(d.WindowDuration())
		if a.windows == 0 {
			r.Lost += uint64(max(0, until-began.UnixNano()) / duration)
			continue
		}
		due := max((a.last-a.first)/duration+1, (until-a.first)/duration)
		r.Lost += uint64(due) - min(uint64(due), a.windows)
		// A pipeline that falls behind needs longer than the signal lasts.
		r.Achieved += float64(a.windows) * float64(d.Window) / time.Duration(max(a.stored-a.first, due*duration)).Seconds()
	}
}
