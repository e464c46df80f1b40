package track

import (
	"math"
	"slices"

	"github.com/sigmark/sigmark/internal/bare/start"
	"github.com/sigmark/sigmark/internal/scheme/chance"
)

const (
	// viewWindows is how many windows a search correlates at each offset.
	viewWindows = 6
	// Each window's correlation counts from drift on. A stretch of windows whose sum
	// reaches promising is checked, and from convincing on one pass is enough to follow it.
	drift, promising, convincing = 1.5, 3.5, 8
	// A lead is dropped when it has lost so many bits, or is not believed after maxLead windows.
	maxLoss, maxLead = 5, 30
)

// lead is a run that a search has found. It is believed once its evidence reaches need.
type lead struct {
	run
	need float64
}

func (l *lead) believed() bool { return l.bits() >= l.need }

// pursue extends a lead until it is believed, and reports whether it is or still may be.
func (w *walker) pursue(l *lead) bool {
	for !l.believed() {
		var sum float64
		for _, s := range l.steps {
			sum += s.bits
		}
		if sum < -maxLoss || l.failures >= maxMissed || len(l.steps) >= maxLead {
			return false
		}
		if !w.extend(&l.run) {
			break
		}
	}
	return true
}

// begin returns the run whose first window has a guessed start.
func (w *walker) begin(m *Mark, offset int, g guess) *run {
	r := &run{from: offset, end: offset}
	p := position{mark: m}
	if g.start.Within() == 0 {
		p.Count = g.start.Position
	}
	s := w.check(p, offset, m.window, g, firstShare)
	if !s.passed() {
		s.after = p.passing(guess{start: g.start}, w.Times[offset])
	}
	r.add(s)
	return r
}

// hunt is one search for a run, in a view of the waiting samples. Its methods report whether they have found a lead.
type hunt struct {
	*walker
	from, to int
	times    []int64 // the marker's likely time at each window of the view
	budget   int64
	lead     *lead
}

func (w *walker) newHunt(from, to int) *hunt {
	h, m := &hunt{walker: w, from: from, to: to}, w.mark(w.config)
	w.config.Budget.scratch.view.Load(w.Values[from:to], m.device.Chips)
	w.spent += loadCost * int64(to-from)
	return h
}

// pace sets the times for windows of a mark. They go on evenly, however the path has stamped them, unless there is a gap.
func (h *hunt) pace(m *Mark) {
	h.times = h.times[:0]
	for offset, at := h.from, h.Times[h.from]; offset+m.window <= h.to; offset, at = offset+m.window, at+m.duration {
		if h.Times[offset]-at > 2*m.duration+minGap {
			at = h.Times[offset]
		}
		h.times = append(h.times, at-h.Skew)
	}
}

// correlate slides over all offsets with the start that startOf gives each window of the view, and checks the best stretch.
func (h *hunt) correlate(m *Mark, startOf func(window int) (start.Start, bool)) bool {
	if h.spent >= h.budget {
		return false
	}
	work, n := &h.config.Budget.scratch, m.window
	work.sums, work.best = zeroed(work.sums, n), zeroed(work.best, n)
	work.first, work.seed = zeroed(work.first, n), zeroed(work.seed, n)
	for i := range h.times {
		s, known := startOf(i)
		if !known {
			continue
		}
		work.chips = m.whole.Chips(work.chips, m.channel, s.Value())
		offsets := min(n, h.to-h.from-(i+1)*n+1)
		for offset := range offsets {
			if work.sums[offset] == 0 {
				work.first[offset] = i
			}
			sum := max(0, work.sums[offset]+work.view.Score(i*n+offset, work.chips)-drift)
			if work.sums[offset] = sum; sum > work.best[offset] {
				work.best[offset], work.seed[offset] = sum, work.first[offset]
			}
		}
		h.Hunted += int64(offsets)
		h.spent += chipsCost*int64(n) + tryCost + int64(offsets)*int64(n)/correlationsPerCost
	}
	best := slices.Max(work.best)
	if best < promising {
		return false
	}
	offset := slices.Index(work.best, best)
	seed := work.seed[offset]
	s, _ := startOf(seed)
	l := &lead{run: *h.begin(m, h.from+seed*n+offset, guess{start: s}), need: -math.Log2(chance.Endless(h.Hunted))}
	if !h.pursue(l) {
		return false
	}
	if passes := l.passes(); passes >= 2 || passes == 1 && (best >= convincing || l.believed()) {
		h.lead = l
	}
	return h.lead != nil
}

func zeroed[T int | float64](s []T, n int) []T {
	s = slices.Grow(s[:0], n)[:n]
	clear(s)
	return s
}

// timed tries the starts that the times point to. Rank 0 takes them as they are, and each two further ranks a window earlier and later.
func (h *hunt) timed(m *Mark, lane, nearest, furthest int) bool {
	h.pace(m)
	for rank := nearest; rank <= furthest && h.spent < h.budget; rank++ {
		shift := int64((rank+1)/2*(1-rank%2*2)) * m.duration
		if h.correlate(m, func(i int) (start.Start, bool) {
			era, within := m.slot(h.times[i] + shift)
			return start.Of(era, lane, within, 0, false), within > 0
		}) {
			return true
		}
	}
	return false
}

// counted tries the starts that count up within an era, from that of the view's first window, which may lie before the era.
func (h *hunt) counted(m *Mark, era int64, lane, first int) bool {
	h.pace(m)
	return h.correlate(m, func(i int) (start.Start, bool) {
		within := first + i
		return start.Of(era, lane, max(0, within), 0, within == 0), within >= 0 && within < start.Positions-start.Counts
	})
}

// restarted tries a marker that has begun an era in a lane in the view's first windows, or just before them.
func (h *hunt) restarted(m *Mark, lane int) bool {
	h.pace(m)
	for _, first := range []int{0, -1, 1, 2, -2} {
		if i := max(0, -first); i < len(h.times) && h.counted(m, start.Era(h.times[i]+int64(min(0, -first))*m.duration, m.era), lane, first) {
			return true
		}
	}
	return false
}

// marks calls try with each mark, the last window's first.
func (h *hunt) marks(try func(*Mark) bool) bool {
	usual := h.mark(h.config)
	return try(usual) || slices.ContainsFunc(h.config.Marks, func(m *Mark) bool {
		return m != usual && !m.decisive && m.device.Chips == usual.device.Chips && try(m)
	})
}

// near looks where the last window and the times point.
func (h *hunt) near(lanes []int) bool {
	usual, last := h.mark(h.config), h.Cursor.Last
	next := last.Within() + 1 + h.Skipped + h.from/usual.window
	return h.marks(func(m *Mark) bool {
		return h.timed(m, lanes[0], 0, 2) || h.Cursor.Known && h.counted(m, last.Era, lanes[0], next) || h.restarted(m, lanes[0])
	}) || slices.ContainsFunc(lanes[1:3], func(lane int) bool { return h.nearby(usual, lane) })
}

// nearby tries another lane, where the times point.
func (h *hunt) nearby(m *Mark, lane int) bool { return h.restarted(m, lane) || h.timed(m, lane, 0, 2) }

// furthest returns the rank that reaches the tolerance, also for a run that began late in its era.
func (h *hunt) furthest(m *Mark) int {
	return 2 * (int((int64(m.tolerance+m.era)+max(h.Skew, -h.Skew))/m.duration) + 2)
}

// far looks everywhere that the tolerance allows, as far as its budget reaches.
func (h *hunt) far(lanes []int) bool {
	usual := h.mark(h.config)
	everywhere := func(lane int) bool { return h.timed(usual, lane, 3, h.furthest(usual)) }
	switch {
	case everywhere(lanes[0]),
		slices.ContainsFunc(lanes[1:], func(lane int) bool { return h.nearby(usual, lane) }),
		h.marks(func(m *Mark) bool {
			return m != usual && (slices.ContainsFunc(lanes[1:3], func(lane int) bool { return h.nearby(m, lane) }) || h.timed(m, lanes[0], 3, h.furthest(m)))
		}),
		h.config.Excerpt && !h.Cursor.Known && slices.ContainsFunc(lanes[1:], everywhere),
		// A live track gives the other lanes turns.
		everywhere(lanes[1+h.Failures%(start.Lanes-1)]):
		return true
	}
	return h.crowded(usual, lanes[0])
}

// crowded looks far into the eras, if the times are much closer than the rate allows. A backlog that states no times is marked all at once.
func (h *hunt) crowded(m *Mark, lane int) bool {
	if h.Times[h.to-1]-h.Times[h.from] > int64(m.device.Duration(h.to-h.from))/4 {
		return false
	}
	if !h.config.Excerpt {
		h.budget = min(h.budget, h.spent+farSavings)
	}
	s := search{Track: h.Track, m: m}
	eras := s.eras(h.from)
	for first := 1; first < start.Positions-start.Counts && h.spent < h.budget && len(eras) > 0; first++ {
		// The marker's time is not after a file's or the path's, unless their clocks differ.
		if slices.ContainsFunc(eras, func(era int64) bool { return era <= eras[0]+m.eraSeconds() && h.counted(m, era, lane, first) }) {
			return true
		}
	}
	return false
}

// earliest goes back from a run, but not before bound, and returns the run from the first
// window that passes. The run in step has had a pass up to an offset, which may have been chance.
func (w *walker) earliest(r *run, bound, passed int) *run {
	m, best := r.tip.mark, r
	at, offset, failures := r.steps[0].start, r.from, 0
	for ; offset-m.window >= bound && failures < maxMissed && !at.Break; offset -= m.window {
		// What lies between a run in step and a new era's first window is told from the front, as it may be a long window.
		if at.Within() == 0 && w.Phase == inStep && offset-passed < 2*m.window {
			break
		}
		s := w.previous(m, offset-m.window, at)
		if at, failures = s.steps[0].start, failures+1; s.steps[0].passed() {
			best, failures = s, 0
		}
	}
	if best == r {
		return r
	}
	// A window that passed by chance leads nowhere.
	w.followTo(best, r.from+1)
	if last := best.steps[len(best.steps)-1]; best.end != r.from+m.window || last.passed() && last.start != r.steps[0].start {
		return r
	}
	if w.followTo(best, r.end); best.end != r.end || best.tip.Last != r.tip.Last {
		return r
	}
	return best
}

// previous returns the run of the one window at an offset, which comes just before a start.
func (w *walker) previous(m *Mark, offset int, after start.Start) *run {
	era, lane, within := after.Era, after.Lane, after.Within()
	var starts []start.Start
	switch {
	case within > 1:
		starts = append(starts, start.Of(era, lane, within-1, 0, false), start.Of(era, lane, within-1, 0, true))
	case within == 1:
		// If the marker has kept its count, the windows between say what it is.
		count := int64(w.Cursor.Count + w.Skipped + offset/m.window)
		starts = append(starts, start.Of(era, lane, 0, count, false), start.Of(era, lane, 0, 0, true), start.Of(era, lane, 0, count+1, false))
	default:
		era -= m.eraSeconds()
		_, last := m.slot(after.Era*1e9 - m.duration/2)
		starts = append(starts, start.Of(era, lane, max(1, last), 0, false))
		for within := 1; within <= m.perEra(); within++ {
			starts = append(starts, start.Of(era, lane, within, 0, false))
		}
	}
	guesses := w.rank(m, offset, m.window, starts)
	r := w.begin(m, offset, guesses[0])
	if within == 1 && !r.steps[0].passed() && len(guesses) > 1 {
		r = w.begin(m, offset, guesses[1])
	}
	if within == 1 && !r.steps[0].passed() && w.config.Budget.affords(true) {
		_, g, lead := w.tallied(position{mark: m}, offset, m.window, era, lane)
		if lead < knownLead {
			g.score = 0 // so that the count is not taken for known
		}
		r = w.begin(m, offset, g)
	}
	return r
}
