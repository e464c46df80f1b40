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
	first, last time.Time // starts
	windows     uint64
}

// tally follows the verdicts. It is safe for concurrent use.
type tally struct {
	fleet   *fleet.Fleet
	halfway time.Time

	mu                       sync.Mutex
	accounts                 map[*fleet.Device]*account
	delays                   delays
	failed                   uint64
	lateSamples, lateChecked float64
	finished                 time.Time // when the newest verdict was stored
}

func newTally(f *fleet.Fleet, halfway time.Time) *tally {
	return &tally{fleet: f, halfway: halfway, accounts: map[*fleet.Device]*account{}}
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
	d := t.fleet.Device(v.Device)
	if v.Outcome != schemas.Authentic && v.Outcome != schemas.Unchecked {
		t.failed++
	}
	if d == nil {
		return
	}
	a := t.accounts[d]
	if a == nil {
		a = &account{first: v.Start}
		t.accounts[d] = a
	}
	a.last, a.windows, t.finished = v.Start, a.windows+1, stored
	t.delays.add(stored.Sub(v.Start) - d.WindowDuration())
	if v.Start.After(t.halfway) {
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

// fill writes the figures of a run whose embedder was stopped at ended.
func (t *tally) fill(r *Result, ended time.Time) {
	t.mu.Lock()
	defer t.mu.Unlock()
	r.Windows, r.Failed = t.delays.count, t.failed
	r.MedianMS, r.P99MS = t.delays.quantile(0.5), t.delays.quantile(0.99)
	r.Checked = t.lateChecked / max(t.lateSamples, 1)
	// The embedder marks on a tick, so what ended just before it stopped was not yet due.
	const notYetDue = 250 * time.Millisecond
	for d, a := range t.accounts {
		duration := d.WindowDuration()
		due := uint64(max(a.last.Sub(a.first)/duration+1, (ended.Sub(a.first)-notYetDue)/duration))
		r.Lost += due - min(due, a.windows)
		// A pipeline that falls behind needs longer than the signal lasts.
		r.Achieved += float64(a.windows) * float64(d.Window) / t.finished.Sub(a.first).Seconds()
	}
}
