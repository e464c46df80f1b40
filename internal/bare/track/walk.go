package track

import (
	"cmp"
	"math"
	"slices"

	"github.com/sigmark/sigmark/internal/bare/start"
	"github.com/sigmark/sigmark/internal/scheme/spread"
	"github.com/sigmark/sigmark/watermark"
)

// ending says what is known about the end of the samples.
type ending uint8

const (
	open   ending = iota
	paused        // a run may end there
	closed        // no more belong to them
)

// walker follows runs through the first waiting samples.
type walker struct {
	*Track
	config *Config
	limit  int
	ending ending
	// spent counts all its work, and extra the part that a window in step is not due.
	spent, extra int64
}

// scratch is the memory of correlations. Tracks that share a Budget share it.
type scratch struct {
	window, view spread.Signal
	chips        []float32
	sums, best   []float64
	first, seed  []int
}

// guess is a start, and how well a window correlates under it.
type guess struct {
	start start.Start
	score float64
}

// load prepares the n samples at an offset for correlation, and returns the function that scores a start.
func (w *walker) load(m *Mark, offset, n int) func(start.Start) float64 {
	// The filter is fitted to the samples themselves, and needs about so many.
	const enough = 200
	work, at := &w.config.Budget.scratch, w.past()+offset
	lead := min(at, max(enough-n, enough/10))
	work.window.Load(w.allValues[at-lead:at+n], m.device.Chips)
	checker, cost := m.checker(n)
	w.spent += cost + loadCost*int64(lead+n)
	return func(s start.Start) float64 {
		score := math.Inf(-1)
		// A marker falls back on version 0 for a window that its model cannot read.
		for _, c := range []*watermark.Checker{checker, m.fallback(n)} {
			if c != nil && score < evident {
				work.chips = c.Chips(work.chips, m.channel, s.Value())
				score, w.spent = max(score, work.window.Score(lead, work.chips)), w.spent+chipsCost*int64(n)+tryCost
			}
		}
		if w.misdated(m, offset, s) {
			score -= startling - evident
		}
		return score
	}
}

// rank returns the guesses for a window, the best first. The first start is the expected one.
func (w *walker) rank(m *Mark, offset, n int, starts []start.Start) []guess {
	score, guesses := w.load(m, offset, n), make([]guess, 0, len(starts))
	for i, s := range starts {
		if slices.Index(starts, s) == i {
			guesses = append(guesses, guess{s, score(s)})
		}
	}
	merit := func(g guess) float64 {
		if g.start == starts[0] {
			return g.score + expected
		}
		return g.score
	}
	slices.SortStableFunc(guesses, func(a, b guess) int { return cmp.Compare(merit(b), merit(a)) })
	return guesses
}

// check puts a guess to the test, as the way on from p that has a share.
func (w *walker) check(p position, offset, n int, g guess, share float64) step {
	s := step{hit: hit{n: n, mark: p.mark, start: g.start, linked: true}, score: g.score, share: share, before: p, after: p}
	if g.score < p.clear(evident) && w.misdated(p.mark, offset, g.start) {
		s.result = p.mark.failure() // a pass by chance would be taken for proof that the times were moved
	} else {
		s.result, s.clean = p.mark.check(g.start, w.Values[offset:offset+n], !w.config.Excerpt)
		w.spent += p.mark.checkCost * int64(n)
	}
	if !s.passed() {
		s.bits, s.after.missed = math.Log2(failedShare), p.missed+1
		return s
	}
	// Beyond this a window is proof by any count, and sums stay finite.
	const enough = 1e-60
	s.bits = math.Log2(share / max(enough, s.result.FalseAccept))
	s.after = p.passing(g, w.Times[offset])
	return s
}

// next returns the step that follows a run, or false if more samples are needed to tell.
func (w *walker) next(r *run) (step, bool) {
	p, window := r.tip, r.tip.mark.window
	left := w.limit - r.end
	if left < window || w.limit < r.wait && w.ending == open {
		return step{}, false
	}
	starts, ahead := p.starts(w.Times[r.end]), left >= 2*window || w.ending == closed
	guesses := w.rank(p.mark, r.end, window, starts)
	whole, second, n := guesses[0], guess{}, w.longer(p.mark, r.end)
	if len(guesses) > 1 {
		second = guesses[1]
	}
	evident, startling := p.clear(evident), p.clear(startling)
	var long, otherLong guess
	var unsure bool // that a window of this length is there, unless it passes
	if n > 0 {
		longs := w.rank(p.mark, r.end, n, starts)
		long, otherLong = longs[0], longs[min(1, len(longs)-1)]
	}
	// If nothing fits so far, the marker may have been restarted, and have ended its run with no gap.
	if max(whole.score, long.score) < evident && ahead && w.steady(r) && !w.goesOn(p, r.end+window) {
		before := w.spent
		if fresh := w.fresh(p, r.end); fresh.score >= startling {
			second = fresh
		} else if length, g := w.anyLength(p, r.end, starts[:min(len(starts), 3)]); g.score >= startling {
			n, long, otherLong, unsure = length, g, g, g.score < p.clear(unmistakable)
		}
		w.extra += w.spent - before
	}
	var failed step
	if rival := max(whole.score, second.score); n > 0 && (long.score > rival || rival < evident) && (w.ending != paused || long.score >= plausible) {
		share := oddShare / float64(3*window) // a length has up to three guesses
		if failed = w.check(p, r.end, n, long, share); failed.passed() {
			return failed, true
		}
		if otherLong != long && otherLong.score >= 0 && w.ending != paused {
			if other := w.check(p, r.end, n, otherLong, share); other.passed() {
				return other, true
			}
		}
	}
	var s step
	if second.score < max(startling, whole.score+evident) {
		s = w.check(p, r.end, window, whole, firstShare)
	}
	if !s.passed() && second.score >= evident {
		if other := w.check(p, r.end, window, second, secondShare); other.passed() || s.n == 0 {
			s = other
		}
	}
	switch {
	case s.firm():
	case !ahead:
		// These may be the first samples of a longer window.
		r.wait = r.end + 2*window
		return step{}, false
	case !unsure && (failed.score >= startling || !s.passed() && failed.score >= plausible):
		s = failed
	}
	return s, true
}

// goesOn reports that the window at an offset is in its place, after one that fails at p.
func (w *walker) goesOn(p position, offset int) bool {
	p.missed++
	return offset+p.mark.window <= w.limit && w.rank(p.mark, offset, p.mark.window, p.starts(w.Times[offset]))[0].score >= p.clear(evident)
}

// misdated reports that a window at an offset would be forged by its time alone, if it had a start.
func (w *walker) misdated(m *Mark, offset int, s start.Start) bool {
	return !w.config.Undated && !m.allows(s, w.Times[offset])
}

// steady reports that a run is worth the costlier guesses: it is in step or has passed twice, and the budget has room.
func (w *walker) steady(r *run) bool {
	return w.config.Budget.affords(w.Failures == 0) && (r.placed || r.passes() >= 2)
}

// fresh returns the best guess that a marker has begun to count an era's windows anew since the last that passed.
// Its score rests on the window after it too, as there are many such guesses.
func (w *walker) fresh(p position, offset int) (best guess) {
	m, missed := p.mark, min(p.missed, maxMissed)
	era := start.Era(w.Times[offset]-p.skew-int64(missed)*m.duration, m.era)
	var guesses []guess
	score := w.load(m, offset, m.window)
	for _, era := range []int64{era, era - m.eraSeconds(), era + m.eraSeconds()} {
		for lane := range start.Lanes {
			most := missed
			// A marker takes the lowest lane that is free.
			if p.loose && lane <= p.Last.Lane+2 {
				most = min(p.missed, m.perEra())
			}
			for within := 0; within <= most && (lane != p.Last.Lane || era > p.Last.Era); within++ {
				for _, broke := range []bool{false, true}[:2-min(1, within)] {
					g := guess{start: start.Of(era, lane, within, 0, true)}
					if !broke {
						g.start = start.Of(era, lane, within, p.due(), false)
					}
					if g.score = score(g.start); g.score >= plausible {
						guesses = append(guesses, g)
					}
				}
			}
		}
	}
	if len(guesses) > 0 && offset+2*m.window <= w.limit {
		score = w.load(m, offset+m.window, m.window)
		for i, g := range guesses {
			guesses[i].score = max(g.score, (g.score+score(start.Of(g.start.Era, g.start.Lane, g.start.Within()+1, 0, false)))/math.Sqrt2)
		}
	}
	for _, g := range guesses {
		if g.score > best.score {
			best = g
		}
	}
	return best
}

// anyLength returns the length and the guess that fit best if the window at an offset is the longer last one of its run.
func (w *walker) anyLength(p position, offset int, starts []start.Start) (length int, best guess) {
	m, work := p.mark, &w.config.Budget.scratch
	most := min(w.limit-offset, 2*m.window-1)
	work.window.Load(w.Values[offset:offset+most], m.device.Chips)
	for n := m.window + 1; n <= most; n++ {
		checker, cost := m.checker(n)
		if checker == nil {
			continue
		}
		w.spent += cost + int64(len(starts))*(chipsCost*int64(n)+tryCost)
		for _, s := range starts {
			work.chips = checker.Chips(work.chips, m.channel, s.Value())
			if score := work.window.Score(0, work.chips); score > best.score {
				length, best = n, guess{s, score}
			}
		}
	}
	return length, best
}

// longer returns the length that the window at an offset has if it is the last of its run, or 0 if nothing points to that.
func (w *walker) longer(m *Mark, offset int) int {
	for end := offset + m.window; end <= w.limit && m.device.Fits(end-offset); end++ {
		if end == w.limit && w.ending != open || end < w.limit && m.gapAt(w.Times, end) {
			if end-offset > m.window {
				return end - offset
			}
			break
		}
	}
	return 0
}

// extend adds a step to a run, and reports whether it could.
func (w *walker) extend(r *run) bool {
	if r.failures >= maxMissed {
		return false
	}
	s, ok := w.next(r)
	if !ok {
		return false
	}
	// A window that passes early in its era shows that a failed one before it was the era's first.
	if back := s.start.Within(); s.passed() && back > 0 && back <= min(r.failures, len(r.steps)) && !s.start.Break {
		w.recount(r, len(r.steps)-back, &s)
	}
	r.add(s)
	return true
}

// follow extends a run as far as it goes.
func (w *walker) follow(r *run) *run { return w.followTo(r, w.limit) }

// followTo is follow, but stops once the run reaches an offset.
func (w *walker) followTo(r *run, end int) *run {
	for more := true; more && r.end < end; {
		more = w.extend(r)
	}
	return r
}
