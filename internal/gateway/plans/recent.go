package plans

import (
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/sigmark/sigmark/schemas"
)

const (
	// Kept bounds the plans in memory. A backlog older than these is checked in full.
	Kept = 300
	// keptBytes bounds them too, but for the last few. It is reached when a large fleet keeps changing.
	keptBytes, leastKept = 96 << 20, 3
	// pulse is the longest time between two stored plans that shows a broker at work.
	pulse = 2 * time.Second
)

// rule is all that a verifier keeps of a plan. That of one message lists devices
// as sorted hashes, an eighth of the memory of a map. That in parts has a bit for
// each device, or nothing if it skips none.
type rule struct {
	from, until time.Time
	listed      []uint64
	areChecked  bool
	index       *index // shared with the other plans of the same devices
	set         bits
	maxBlind    int
	steadySince time.Time // plans have been stored without a pause from then
	stored      time.Time
}

func newRule(plan schemas.Plan) rule {
	ids, areChecked := listing(plan)
	r := rule{from: plan.From, until: plan.Until, listed: make([]uint64, len(ids)), areChecked: areChecked}
	for i, id := range ids {
		r.listed[i] = hash(id)
	}
	slices.Sort(r.listed)
	// The planner reports a floor that the budget cannot pay for, and the budget wins.
	if plan.Overdue == 0 {
		r.maxBlind = plan.MaxBlind
	}
	return r
}

// listing returns the shorter way to state a plan. A plan knows the devices whose
// coverage it gives, which for an empty fleet are none. One that no strategy
// drew gives no coverage, and is a plain list.
func listing(plan schemas.Plan) (ids []string, areChecked bool) {
	if plan.Version != schemas.PlanPartVersion && len(plan.Coverage) == 0 && (len(plan.Devices) > 0 || plan.Strategy == "") {
		return plan.Devices, true
	}
	skipped := maps.Clone(plan.Coverage)
	for _, id := range plan.Devices {
		delete(skipped, id)
	}
	return slices.Collect(maps.Keys(skipped)), false
}

func (r *rule) checks(device string) bool {
	if r.index != nil {
		at, known := r.index.find(device)
		return !known || r.set.has(at)
	}
	_, listed := slices.BinarySearch(r.listed, hash(device))
	return listed == r.areChecked
}

// Recent holds the last plans. The zero value has none. It is safe for concurrent use.
type Recent struct {
	mu    sync.RWMutex
	rules []rule // as published
}

// Add takes the next plan of one message, which the broker stored at the given time.
func (p *Recent) Add(plan schemas.Plan, stored time.Time) { p.add(newRule(plan), stored) }

// AddJoined is Add for a plan of either form.
func (p *Recent) AddJoined(plan *Plan, stored time.Time) {
	next := newRule(plan.Plan)
	if plan.set != nil {
		next.index, next.set = plan.roster.index(), plan.set
	}
	p.add(next, stored)
}

func (p *Recent) add(next rule, stored time.Time) {
	next.stored, next.steadySince = stored, stored
	p.mu.Lock()
	defer p.mu.Unlock()
	if n := len(p.rules); n > 0 {
		if pause := stored.Sub(p.rules[n-1].stored); pause >= 0 && pause <= pulse {
			next.steadySince = p.rules[n-1].steadySince
		}
	}
	p.rules = append(p.rules, next)
	p.rules = slices.Delete(p.rules, 0, len(p.rules)-affordable(p.rules))
}

// affordable returns how many of the last rules may be kept.
func affordable(rules []rule) (n int) {
	var counted *index
	size := 0
	for _, r := range slices.Backward(rules) {
		if size += 8*len(r.listed) + cap(r.set); r.index != nil && r.index != counted {
			size, counted = size+r.index.bytes(), r.index
		}
		if n == Kept || n >= leastKept && size > keptBytes {
			break
		}
		n++
	}
	return n
}

// at returns the plan for a time, or nil. Where plans overlap, as after a step
// of the clock, the later one hides the earlier.
func (p *Recent) at(t time.Time) *rule {
	for i := len(p.rules) - 1; i >= 0; i-- {
		if r := &p.rules[i]; !t.Before(r.from) {
			if t.Before(r.until) {
				return r
			}
			break
		}
	}
	return nil
}

// Planned says whether a device is checked under the plan for a time, and whether there is one.
func (p *Recent) Planned(device string, at time.Time) (planned, known bool) {
	p.mu.RLock()
	defer p.mu.RUnlock()
	r := p.at(at)
	return r != nil && r.checks(device), r != nil
}

// Deadline returns the max_blind epochs that end with the one that holds a time.
// ok is false if its plan has no such floor.
func (p *Recent) Deadline(at time.Time) (since, until time.Time, ok bool) {
	p.mu.RLock()
	defer p.mu.RUnlock()
	r := p.at(at)
	if r == nil || r.maxBlind == 0 {
		return time.Time{}, time.Time{}, false
	}
	return r.until.Add(-time.Duration(r.maxBlind) * r.until.Sub(r.from)), r.until, true
}

// UpSince returns since when the broker had been storing plans without a pause
// at the given time, or else that time.
func (p *Recent) UpSince(at time.Time) time.Time {
	p.mu.RLock()
	defer p.mu.RUnlock()
	for _, r := range slices.Backward(p.rules) {
		if age := at.Sub(r.stored); age >= 0 && age <= pulse {
			return r.steadySince
		}
	}
	return at
}
