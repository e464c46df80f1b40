package console

import (
	"bytes"
	"cmp"
	"time"

	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/schemas"
)

const (
	// leastDoubt is how long a device is shown as suspect after a bad window.
	leastDoubt = 2 * time.Second
	// tick is how much too late a device may be shown to have no data.
	tick = int64(100 * time.Millisecond)
)

// state is what a device's tile shows. The page has the same letters.
type state = byte

const (
	stateAuthentic state = 'a' // its latest window was checked, and passed
	stateUnchecked state = 'u' // its latest window was not checked
	stateNoData    state = 'n' // no recent verdict
	stateSuspect   state = '?' // a late or malformed incident, or a bad window that has opened none
	stateSilent    state = 's'
	stateAttacked  state = '!' // a forged, replayed or cut incident
)

// remark says of a device what its state does not. Zero says nothing.
type remark = byte

const (
	remarkUnheard remark = iota + 1
	remarkInStep
	remarkOutOfStep
)

// remarkTexts can be searched for on the page.
var remarkTexts = [...]string{remarkUnheard: "not yet heard from", remarkInStep: "in step", remarkOutOfStep: "out of step"}

// sighting is what is known of a device.
type sighting struct {
	// When its latest window of each sort was received, in Unix nanoseconds, or 0.
	authentic, unchecked, bad int64
	// searching has a bit for each channel of a bare device whose windows the verifier has not found.
	searching    uint64
	modelVersion uint32 // of the authentic one
	seen         bool   // it has had a verdict
	unheard      bool   // the verifier had never had a window of it, when last asked
	waiting      bool   // it is in tiles.expiring
	alarm        state  // by its open incidents, or 0
}

// column has a byte for each entry of a fleet, and counts those that are not 0.
type column struct {
	of    []byte
	count [256]int
}

func (c *column) set(place int, value byte) {
	c.count[c.of[place]]--
	c.of[place] = value
	c.count[value]++
}

// find returns at most limit places that have a value, after the first skip.
func (c *column) find(value byte, skip, limit int) (places []int32) {
	for n, at := 0, 0; n < min(c.count[value], skip+limit); n, at = n+1, at+1 {
		if at += bytes.IndexByte(c.of[at:], value); n >= skip {
			places = append(places, int32(at))
		}
	}
	return places
}

// tiles keeps the state and the remark of each device, by its place in the
// fleet. A verdict, an incident or the time touches only the devices that it
// concerns, so that nothing passes over a fleet that has not changed.
type tiles struct {
	fleet           *fleet.Fleet
	learns          bool // some device has models
	sightings       []sighting
	states, remarks column // 0 for a revoked device

	now      int64
	expiring map[int64][]int32 // by the tick at which their last verdict may have become too old
	alarmed  *alarms
}

// newTiles carries over what old, which may be nil, knows of the fleet's devices.
func newTiles(f *fleet.Fleet, now time.Time, old *tiles) *tiles {
	n := len(f.Devices)
	t := &tiles{fleet: f, sightings: make([]sighting, n), now: now.UnixNano(), expiring: map[int64][]int32{}}
	t.states.of, t.remarks.of = make([]byte, n), make([]byte, n)
	for i := range f.Devices {
		d, seen := &f.Devices[i], &t.sightings[i]
		if old != nil {
			if was, known := old.placeNear(d.ID, i); known {
				*seen = old.sightings[was]
				seen.waiting, seen.alarm = false, 0
			} else {
				seen.unheard = true
			}
		}
		t.learns = t.learns || d.Active() && d.Traits().Learns
		t.redraw(i)
	}
	return t
}

func (t *tiles) placeNear(id string, guess int) (place int, known bool) {
	if guess < len(t.fleet.Devices) && t.fleet.Devices[guess].ID == id {
		return guess, true
	}
	return t.fleet.Index(id)
}

func (t *tiles) add(v *schemas.Verdict) {
	i, known := t.fleet.Index(v.Device)
	if !known {
		return
	}
	seen, received := &t.sightings[i], v.Received.UnixNano()
	switch channel := uint64(1) << v.Channel; {
	case v.From.Seq == 0, v.Outcome == schemas.Duplicate, v.Outcome == schemas.Replayed, int(v.Channel) >= len(t.fleet.Devices[i].Channels):
	case v.Outcome == schemas.Authentic, v.Outcome == schemas.Unchecked && v.Reason == "":
		seen.searching &^= channel
	default:
		seen.searching |= channel
	}
	switch seen.seen = true; v.Outcome {
	case schemas.Authentic:
		seen.authentic, seen.modelVersion = max(seen.authentic, received), v.ModelVersion
	case schemas.Unchecked:
		seen.unchecked = max(seen.unchecked, received)
	case schemas.Duplicate: // says nothing new
	default:
		seen.bad = max(seen.bad, received)
	}
	t.redraw(i)
}

// age moves on to a time of the broker's.
func (t *tiles) age(now time.Time) {
	from, to := t.now/tick, now.UnixNano()/tick
	t.now = now.UnixNano()
	expire := func(at int64) {
		places := t.expiring[at]
		delete(t.expiring, at)
		for _, i := range places {
			t.sightings[i].waiting = false
			t.redraw(int(i))
		}
	}
	if to-from <= int64(len(t.expiring)) {
		for at := from + 1; at <= to; at++ {
			expire(at)
		}
		return
	}
	for at := range t.expiring {
		if at <= to {
			expire(at)
		}
	}
}

// alarm lets the open incidents stand before the verdicts.
func (t *tiles) alarm(next *alarms) {
	if next == t.alarmed {
		return
	}
	set := func(id string) {
		if i, known := t.fleet.Index(id); known {
			t.sightings[i].alarm = next.states[id]
			t.redraw(i)
		}
	}
	var before map[string]state
	if t.alarmed != nil {
		before = t.alarmed.states
	}
	for id := range before {
		if next.states[id] == 0 {
			set(id)
		}
	}
	for id, s := range next.states {
		if before[id] != s {
			set(id)
		}
	}
	t.alarmed = next
}

// unseen returns the places of the active devices that have had no verdict, by partition.
func (t *tiles) unseen() map[int][]int {
	places := map[int][]int{}
	for i := range t.sightings {
		if !t.sightings[i].seen && t.states.of[i] != 0 {
			partition := t.fleet.Partition(t.fleet.Devices[i].ID)
			places[partition] = append(places[partition], i)
		}
	}
	return places
}

func (t *tiles) setUnheard(place int) {
	t.sightings[place].unheard = true
	t.redraw(place)
}

// byVerdicts returns the state of a device but for its incidents, and until when that holds.
func (t *tiles) byVerdicts(place int) (_ state, until int64) {
	d, seen := &t.fleet.Devices[place], &t.sightings[place]
	last := max(seen.bad, seen.authentic, seen.unchecked)
	if last == 0 {
		return stateNoData, 0
	}
	window := d.WindowDuration()
	switch until = last + int64(window+d.Allowance(t.fleet.Verifier)); {
	case t.now > until:
		return stateNoData, 0
	case last-seen.bad < int64(max(leastDoubt, window)):
		return stateSuspect, until
	case seen.authentic > seen.unchecked:
		return stateAuthentic, until
	default:
		return stateUnchecked, until
	}
}

// look returns what a device shows, even if it is revoked.
func (t *tiles) look(place int) (_ state, r remark, until int64) {
	seen := &t.sightings[place]
	s, until := t.byVerdicts(place)
	switch {
	case seen.unheard && !seen.seen:
		r = remarkUnheard
	case s == stateNoData || t.fleet.Devices[place].Bare == nil:
	case seen.searching != 0:
		r = remarkOutOfStep
	default:
		r = remarkInStep
	}
	return cmp.Or(seen.alarm, s), r, until
}

func (t *tiles) redraw(place int) {
	if !t.fleet.Devices[place].Active() {
		return
	}
	s, r, until := t.look(place)
	t.states.set(place, s)
	t.remarks.set(place, r)
	if seen := &t.sightings[place]; until != 0 && !seen.waiting {
		seen.waiting = true
		t.expiring[until/tick+1] = append(t.expiring[until/tick+1], int32(place))
	}
}
