package planner

import (
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/sigmark/sigmark/game"
	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/internal/gateway/judge"
	"github.com/sigmark/sigmark/schemas"
)

const maxOpenEpochs = 64

// evidence turns verdicts into one outcome for each device and epoch. It is
// safe for concurrent use.
type evidence struct {
	mu sync.Mutex
	// closed is where the epochs end that the game has been given. Verdicts that
	// come too late for theirs count in the next.
	closed time.Time
	epochs map[int64]map[string]tally // by their end, in Unix ns
	// owed holds the good windows that a device's incident still needs to resolve.
	owed map[string]int
	// doubts follows the channels whose scheme fails a genuine window now and then.
	doubts map[channel]*judge.Suspicion
	load   load
	// placed is the fleet of the last close, and places has each entry's place among its active devices, or -1.
	placed *fleet.Fleet
	places []int32
	// attacks is the drill's ground truth by id, if that is read at all.
	attacks map[string]schemas.DrillTruth
}

type channel struct {
	device string
	number uint16
}

// tally counts one device's checked windows in one epoch.
type tally struct {
	good, bad int
	run       int // good windows since the last bad one
}

func newEvidence(closed time.Time, owed map[string]int) *evidence {
	e := &evidence{closed: closed, epochs: map[int64]map[string]tally{}, owed: map[string]int{}, doubts: map[channel]*judge.Suspicion{}, attacks: map[string]schemas.DrillTruth{}}
	maps.Copy(e.owed, owed)
	return e
}

// add takes in a batch that the broker stored at the given time.
func (e *evidence) add(f *fleet.Fleet, batch schemas.VerdictBatch, stored time.Time) {
	e.mu.Lock()
	defer e.mu.Unlock()
	e.load.add(batch, stored)
	for _, v := range batch.Verdicts {
		if v.Outcome == schemas.Unchecked || v.Outcome == schemas.Duplicate {
			continue
		}
		d := f.Device(v.Device)
		if d == nil {
			continue
		}
		if v.Device = d.ID; v.Received.After(stored) {
			v.Received = stored
		}
		tallies := e.epochAt(f, latest(v.Received, e.closed))
		t := tallies[v.Device]
		switch {
		case e.convicts(d, &v, t.bad > 0 || e.owed[v.Device] > 0):
			t.bad, t.run = t.bad+1, 0
		case v.Outcome == schemas.Authentic:
			t.good, t.run = t.good+1, t.run+1
		}
		tallies[v.Device] = t
	}
}

// convicts reports whether a verdict opens or feeds an incident, by the verifier's own rule.
func (e *evidence) convicts(d *fleet.Device, v *schemas.Verdict, open bool) bool {
	failed := v.Outcome == schemas.Forged
	if !d.Traits().Decisive && int(v.Channel) < len(d.Channels) {
		ch := channel{v.Device, v.Channel}
		if e.doubts[ch] == nil {
			e.doubts[ch] = &judge.Suspicion{}
		}
		failed = e.doubts[ch].Convicts(v) || failed && open
	}
	return failed || v.Late || v.Outcome == schemas.Replayed || v.Outcome == schemas.Malformed
}

func (e *evidence) epochAt(f *fleet.Fleet, t time.Time) map[string]tally {
	_, _, until := f.EpochAt(t)
	end := until.UnixNano()
	if e.epochs[end] == nil {
		if len(e.epochs) == maxOpenEpochs {
			return e.epochs[slices.Max(slices.Collect(maps.Keys(e.epochs)))]
		}
		e.epochs[end] = map[string]tally{}
	}
	return e.epochs[end]
}

// close returns the outcomes of the epochs that ended by the given time, in
// order. An epoch in which nothing was checked says nothing, and is left out.
func (e *evidence) close(f *fleet.Fleet, by time.Time, withTruth bool) (all [][]game.Outcome) {
	e.mu.Lock()
	defer e.mu.Unlock()
	_, e.closed, _ = f.EpochAt(by)
	devices := f.Active()
	if f != e.placed {
		e.enter(f)
	}
	for _, end := range slices.Sorted(maps.Keys(e.epochs)) {
		if end > e.closed.UnixNano() {
			break
		}
		outcomes := make([]game.Outcome, len(devices))
		tallies := e.epochs[end]
		for id := range e.owed {
			if _, seen := tallies[id]; !seen {
				tallies[id] = tally{}
			}
		}
		for id, t := range tallies {
			if i, known := f.Index(id); known && e.places[i] >= 0 {
				outcomes[e.places[i]] = e.outcome(f, &f.Devices[i], t)
			}
		}
		if until := time.Unix(0, end); withTruth {
			e.reveal(outcomes, devices, until.Add(-f.Planner.Epoch), until)
		}
		if delete(e.epochs, end); len(devices) > 0 {
			all = append(all, outcomes)
		}
	}
	e.forgetEndedAttacks()
	maps.DeleteFunc(e.owed, func(id string, owed int) bool {
		d := f.Device(id)
		return owed <= 0 || d == nil || !d.Active()
	})
	return all
}

// enter takes up a changed fleet.
func (e *evidence) enter(f *fleet.Fleet) {
	e.placed, e.places = f, make([]int32, len(f.Devices))
	var active int32
	for i := range f.Devices {
		if e.places[i] = -1; f.Devices[i].Active() {
			e.places[i] = active
			active++
		}
	}
	maps.DeleteFunc(e.doubts, func(ch channel, _ *judge.Suspicion) bool { return f.Device(ch.device) == nil })
}

func (e *evidence) outcome(f *fleet.Fleet, d *fleet.Device, t tally) game.Outcome {
	if t.bad > 0 {
		e.owed[d.ID] = f.Verifier.ResolveAfter*len(d.Channels) - t.run
		return game.Attacked
	}
	if e.owed[d.ID] > 0 {
		// An incident resolves only on checked windows, so until then adaptive
		// keeps its suspicion.
		if e.owed[d.ID] -= t.good; e.owed[d.ID] > 0 && f.Planner.Strategy == game.Adaptive {
			return game.Attacked
		}
	}
	if t.good > 0 {
		return game.Clean
	}
	return game.Unchecked
}

// stepBack forgets the epochs that a clock which ran ahead has opened.
func (e *evidence) stepBack(now time.Time) {
	e.mu.Lock()
	defer e.mu.Unlock()
	clear(e.epochs)
	e.closed = now
}

// state returns what newEvidence needs to carry on.
func (e *evidence) state() (closed time.Time, owed map[string]int) {
	e.mu.Lock()
	defer e.mu.Unlock()
	return e.closed, maps.Clone(e.owed)
}

// takeLoad returns what the verifiers have reported since the last call.
func (e *evidence) takeLoad() load {
	e.mu.Lock()
	defer e.mu.Unlock()
	taken := e.load
	e.load = load{}
	return taken
}
