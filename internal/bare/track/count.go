package track

import (
	"math"

	"github.com/sigmark/sigmark/internal/bare/start"
)

const (
	// The lead in the tally from which a count is taken for known, and from which it overturns a known one.
	knownLead, overturningLead = 3, 6
	// passWorth is what a pass adds to a count's tally.
	passWorth = 3
)

// tallied adds a window's correlations under all counts to p's tally. It returns the best guess and its lead.
func (w *walker) tallied(p position, offset, n int, era int64, lane int) (tally []float32, best guess, lead float64) {
	score, tally := w.load(p.mark, offset, n), make([]float32, start.Counts)
	copy(tally, p.tally)
	first, second := float32(math.Inf(-1)), float32(math.Inf(-1))
	for i := range tally {
		g := guess{start: start.Of(era, lane, 0, p.due()+int64(i), false)}
		g.score = score(g.start)
		if tally[i] += float32(g.score); tally[i] > first {
			first, second, best = tally[i], first, g
		} else {
			second = max(second, tally[i])
		}
	}
	return tally, best, float64(first - second)
}

// recount tries step i, which failed and is the first of its era, under the count that correlates best.
// That gives a track its count after joining, and shows that whole eras are missing. It brings the later steps up to date.
func (w *walker) recount(r *run, i int, latest *step) {
	head, offset, before := &r.steps[i], r.end, w.spent
	defer func() { w.extra += w.spent - before }()
	for _, s := range r.steps[i:] {
		offset -= s.n
	}
	p, era, lane := head.before, latest.start.Era, latest.start.Lane
	due := int(p.due() % start.Counts)
	best := w.rank(p.mark, offset, head.n, []start.Start{start.Of(era, lane, 0, p.due(), false), start.Of(era, lane, 0, 0, true)})[0]
	tally, lead := p.tally, math.Inf(1)
	if best.score < p.clear(evident) {
		if lead = 0; w.config.Budget.affords(!p.Counted) {
			tally, best, lead = w.tallied(p, offset, head.n, era, lane)
		}
	}
	short, known := (best.start.Position-due+start.Counts)%start.Counts, false
	if again := w.check(p, offset, head.n, best, secondShare); again.passed() {
		// The run has paid for a failure here, and must not count the window twice.
		again.bits = head.bits
		*head, known = again, lead >= overturningLead || lead >= knownLead && !p.Counted
		if known && p.Counted && !best.start.Break && !p.allows(best.start.Position, due) {
			head.cut = cursor{Count: due}.missing(best.start)
		}
		if !known && lead > 0 {
			tally[short] += passWorth
		}
	}
	update := func(q *position) {
		if q.Counted, q.Restart, q.tally = p.Counted, due+1, tally; known {
			q.Count, q.Counted, q.Restart, q.tally = (q.Count+short)%start.Counts, true, 0, nil
		}
	}
	if head.passed() {
		head.after.Count = (due + 1) % start.Counts
	}
	for j := i; j < len(r.steps); j++ {
		update(&r.steps[j].after)
	}
	update(&latest.after)
}

// allows reports that an era's first window may state a count, where another is due.
func (c cursor) allows(stated, due int) bool {
	return stated == due || c.Restart > 0 && (stated+c.Restart-1)%start.Counts == due
}
