package track

import (
	"math"
	"slices"
	"time"

	"github.com/sigmark/sigmark/internal/bare/start"
	"github.com/sigmark/sigmark/internal/scheme/chance"
)

const (
	// A window waits for up to maxPending others to make the run from it certain.
	maxPending = 10
	// A track that has lost its place searches once firstView windows wait, and then after each
	// viewStep more. At lastView it gives up all but viewStep of them, or at lastJoiningView if it never had one.
	firstView, viewStep, lastView, lastJoiningView = 4, 3, viewWindows + 1, 13
)

var certainBits = -math.Log2(chance.Certain)

// trail is the work on the waiting samples where one window is no proof. It is not checkpointed, and can be done again.
type trail struct {
	onward *run // from the cursor on
	lead   *lead
	viewed int // the windows that have been searched, after the last that passed
}

// position returns that of the first waiting sample.
func (t *Track) position(m *Mark) position {
	p := position{mark: m, cursor: t.Cursor, skew: t.Skew, usual: t.Usual, missed: t.Skipped, loose: t.Phase == counting, tally: t.tally}
	if p.loose {
		p.Counted, p.tally = false, nil // the count may have slipped
	}
	return p
}

// advanceRuns is advance where one window is no proof.
func (t *Track) advanceRuns(c *Config, end ending) bool {
	m := t.mark(c)
	if len(t.Values) < m.window {
		return false
	}
	w := &walker{Track: t, config: c, limit: len(t.Values), ending: end}
	if t.trail.onward != nil && t.trail.onward.tip.mark != m || t.trail.lead != nil && !slices.Contains(c.Marks, t.trail.lead.tip.mark) {
		t.trail = trail{}
	}
	if t.trail == (trail{}) && t.unwanted(c, m.window) {
		t.skip(c, m.window)
		return true
	}
	if t.InStep() {
		if t.trail.onward == nil {
			t.trail.onward = &run{tip: t.position(m), placed: true}
		}
		if t.goOn(w) {
			return true
		}
		if r := t.trail.onward; r.failures < maxMissed && (end != closed || r.failures == 0) {
			return false
		}
	}
	defer func() { c.Budget.nearSpent += w.spent }()
	return t.regain(w)
}

// goOn follows the run that is in step, and reports whether it has concluded on any window.
func (t *Track) goOn(w *walker) bool {
	r, c := t.trail.onward, w.config
	defer func() { c.Budget.nearSpent, w.spent = c.Budget.nearSpent+w.extra, 0 }()
	for r.failures < maxMissed {
		if len(r.steps) > 0 && r.failures == 0 && (r.bits() >= certainBits || len(r.steps) > maxPending) {
			t.conclude(c, r, 1)
			return true
		}
		if last := r.end + r.tip.mark.window - 1; r.failures == 0 && r.wait == 0 && last < w.limit && c.Wanted != nil && !c.Wanted(t.Times[r.end], t.Times[last]) {
			t.conclude(c, r, len(r.steps))
			t.skip(c, r.tip.mark.window)
			return true
		}
		if !w.extend(r) {
			break
		}
	}
	return false
}

// conclude emits the first n windows of a run that is believed, and leaves the rest as the onward run.
func (t *Track) conclude(c *Config, r *run, n int) {
	for range n {
		s := r.steps[0]
		if s.passed() {
			h := s.hit
			// Its own ratio and share, unless the run from it is certain.
			if h.offset, h.result.FalseAccept = r.from, min(1, h.result.FalseAccept/s.share); r.bits() >= certainBits {
				h.result.FalseAccept = min(chance.Certain, math.Exp2(-r.bits()))
			}
			old := t.Seen.contains(h.start)
			if t.accept(c, h); !old {
				t.Cursor, t.Usual, t.tally = s.after.cursor, s.after.usual, s.after.tally
			}
		} else {
			t.Skipped, t.tally = t.Skipped+1, s.after.tally
			t.emit(c, r.from+s.n, Finding{Kind: Forged, Result: s.result, Doubt: true})
		}
		r.steps, r.from, r.end, r.wait = r.steps[1:], 0, r.end-r.from-s.n, max(0, r.wait-r.from-s.n)
	}
	if t.Phase == inStep {
		t.trail.onward, r.placed = r, true
	}
}

// concludePasses emits a run from the cursor up to its last window that passed.
func (t *Track) concludePasses(c *Config, r *run) {
	n := len(r.steps)
	for n > 0 && !r.steps[n-1].passed() {
		n--
	}
	t.conclude(c, r, n)
}

// regain searches for a run, or follows the one that it has found. It reports whether it has concluded on any samples.
func (t *Track) regain(w *walker) bool {
	c, window, origin := w.config, t.mark(w.config).window, 0
	if t.trail.onward != nil {
		origin = t.trail.onward.endOfLast((*step).passed)
	}
	last := lastView
	if !t.Cursor.Known && t.Phase != lost {
		last = lastJoiningView
	}
	for {
		if l := t.trail.lead; l != nil && w.pursue(l) {
			if l.believed() {
				t.settle(w)
			}
			return l.believed()
		}
		t.trail.lead = nil
		waiting := (w.limit - origin) / window
		if t.trail.viewed >= last {
			if w.ending != open || !t.changeScheme(c) {
				t.giveUp(c, last-viewStep)
			}
			return true
		}
		view := max(firstView, t.trail.viewed+viewStep)
		if t.Phase == lost && t.trail.viewed == 0 {
			view = lastView
		}
		switch {
		case waiting < view && (w.ending != closed || waiting <= t.trail.viewed),
			t.Failures == 0 && !c.Excerpt && w.ending != closed && c.Budget.defers(waiting-view):
			return false
		}
		to := min(w.limit, origin+view*window)
		if t.dropCopies(w, to) {
			return true
		}
		t.trail.viewed = min(view, waiting)
		t.search(w, max(origin, to-lastView*window), to, view >= lastView || w.ending == closed || !t.Cursor.Known)
	}
}

// dropCopies takes the sure repeats out of the first n waiting samples.
func (t *Track) dropCopies(w *walker, n int) bool {
	if t.dropRepeats(w.config, n) {
		return true
	}
	s := search{Track: t, config: w.config, m: t.mark(w.config), values: t.Values[:n]}
	_, exact := s.shortRepeats()
	return s.dropSure(exact)
}

// search looks for a lead among some of the waiting samples.
func (t *Track) search(w *walker, from, to int, thorough bool) {
	budget := w.config.Budget
	near, far := budget.grant(t, t.mark(w.config).window)
	h, lanes := w.newHunt(from, to), (&search{Track: t}).lanes()
	// A grant is for looking at one window, and a view holds several.
	if h.budget = w.spent + min(maxNear, 2*near); !h.near(lanes) && thorough && far > 0 {
		before := w.spent
		h.budget = before + far
		h.far(lanes)
		budget.farSpent, w.spent, t.Searched = budget.farSpent+w.spent-before, before, true
	}
	t.trail.lead = h.lead
}

// giveUp fails so many windows after the last that passed.
func (t *Track) giveUp(c *Config, windows int) {
	if r := t.trail.onward; r != nil {
		t.concludePasses(c, r)
	}
	// They are one failure to the budget, as they had one search.
	failures := t.Failures
	for range windows {
		t.Failures = failures
		t.fail(c, t.mark(c).window)
	}
}

// settle takes the lead for the track's place, and concludes on the samples before it.
func (t *Track) settle(w *walker) {
	c, passed, firm := w.config, 0, 0
	if r := t.trail.onward; r != nil {
		passed, firm = r.endOfLast((*step).passed), r.endOfLast((*step).firm)
	}
	r := w.earliest(&t.trail.lead.run, firm, passed)
	m := r.tip.mark
	for !r.steps[0].passed() {
		r.from, r.steps = r.from+r.steps[0].n, r.steps[1:]
	}
	first, waiting := &r.steps[0], len(t.Values)
	if first.linked = false; t.InStep() {
		t.bridge(w, r, passed)
	}
	if left := r.from - (waiting - len(t.Values)); t.Phase == joining || t.Phase == counting {
		part := left % m.window
		if !c.Excerpt && first.start.Within() < maxMissed && (!t.Cursor.Known || first.start.Lane != t.Cursor.Last.Lane) {
			part = left // a marker may have been restarted, after too few windows to prove their place
		}
		if part > 0 {
			t.emit(c, part, Finding{Kind: Partial, Reason: "they came before the first window whose place was found"})
		}
		for range (left - part) / m.window {
			t.emit(c, m.window, Finding{Kind: Forged, Result: m.failure(), Doubt: true})
		}
	}
	gone := waiting - len(t.Values)
	r.from, r.end, r.wait = r.from-gone, r.end-gone, 0
	// The first window sets the cursor. Old ones do not, so all that passed go at once.
	t.Hunted = 0
	if t.Seen.contains(first.start) {
		t.concludePasses(c, r)
		t.trail = trail{}
		return
	}
	t.conclude(c, r, 1)
}

// bridge follows the samples from the cursor up to a run, and concludes on the windows that it finds.
// Now that their end is known, the last may be a longer one. So far none has passed after an offset.
func (t *Track) bridge(w *walker, r *run, passed int) {
	c, first, window := w.config, &r.steps[0], r.tip.mark.window
	upTo := func(limit int) *run {
		before := walker{Track: t, config: c, limit: limit, ending: closed}
		defer func() { w.spent += before.spent }()
		return before.follow(&run{tip: t.position(t.mark(c)), placed: true})
	}
	bridge, failed := upTo(r.from), 0
	// If the run begins early in an era, the windows before it may have failed in their places.
	if n := first.start.Within(); n > 0 && n < maxMissed && !first.start.Break && bridge.endOfLast((*step).passed) != r.from {
		if begin := r.from - n*window; begin >= passed || begin >= 0 && (passed-begin)%window != 0 {
			bridge, failed = upTo(begin), n
		}
	}
	if bridge.end != r.from-failed*window || bridge.failures >= maxMissed {
		t.concludePasses(c, bridge)
		return
	}
	tip := bridge.tip
	for range failed {
		lost := step{hit: hit{n: window, result: r.tip.mark.failure()}, after: bridge.tip}
		lost.after.missed++
		bridge.add(lost)
	}
	if first.linked = failed > 0 || tip.reaches(first.start, t.Times[r.from]); first.linked && tip.Counted && (failed > 0 || !first.start.Break) {
		r.inherit(bridge.tip, tip.due())
	}
	t.conclude(c, bridge, len(bridge.steps))
}

// inherit gives a run the count that follows from a position, or else a failure could hide that whole eras are missing.
// The window whose count was restart has failed, and may have had a break.
func (r *run) inherit(p position, restart int64) {
	due := p.due()
	if first := r.steps[0].start; first.Within() == 0 {
		due = int64(first.Position) // which p allows
	}
	for i := range r.steps {
		s := &r.steps[i]
		due++
		if s.after.Counted {
			// An era's first window has stated the count.
			if stated := s.after.due(); (stated-due)%start.Counts != 0 && (stated-due+restart)%start.Counts != 0 && !s.start.Break && s.passed() && s.start.Within() == 0 {
				s.cut = cursor{Count: int((due - 1) % start.Counts)}.missing(s.start)
			}
			return
		}
		s.after.Count, s.after.Counted, s.after.tally = int((due-int64(s.after.missed))%start.Counts), true, nil
		s.after.Restart = int(restart%start.Counts) + 1
	}
	r.tip = r.steps[len(r.steps)-1].after
}

// reaches reports that nothing is known to be missing before a window with a start and a time.
func (p position) reaches(s start.Start, at int64) bool {
	if s.Within() == 0 {
		return s.Break || !p.Counted || p.allows(s.Position, int(p.due()%start.Counts))
	}
	return slices.Contains(p.starts(at), s)
}

// finishRuns concludes on the waiting samples as if no more would come. It leaves less than a
// window, or else windows that are too few to prove a place, and reports which.
func (t *Track) finishRuns(c *Config) (unproven bool) {
	for t.advanceRuns(c, closed) {
	}
	window, r := t.mark(c).window, t.trail.onward
	switch {
	case t.trail.lead != nil:
		if r != nil {
			t.concludePasses(c, r)
		}
		return true
	case r != nil && r.failures < maxMissed:
		t.conclude(c, r, len(r.steps))
	case !t.Cursor.Known && t.Phase != lost && len(t.Values) < firstView*window:
		return len(t.Values) >= window
	default:
		if r != nil {
			t.concludePasses(c, r)
		}
		t.trail = trail{}
		t.giveUp(c, len(t.Values)/window)
	}
	return false
}

const tooFew = "these windows are too few to prove their place"

// restRuns is Rest where one window is no proof.
func (t *Track) restRuns(c *Config, idle, patience time.Duration) bool {
	n := len(t.Values)
	if idle >= patience {
		if t.trail == (trail{}) && t.unwanted(c, n) {
			t.skip(c, n)
			return true
		}
		unproven := t.finishRuns(c)
		t.warn(c, unproven)
		return true
	}
	if n == t.Rested {
		return false
	}
	if t.trail == (trail{}) && t.mark(c).device.Fits(n) && t.unwanted(c, n) {
		t.skip(c, n)
		return true
	}
	for t.advanceRuns(c, paused) {
	}
	t.Rested = len(t.Values)
	return true
}
