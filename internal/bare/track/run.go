package track

import (
	"math"
	"slices"

	"github.com/sigmark/sigmark/internal/bare/start"
)

// Where one window is no proof, a track follows runs of them. The reciprocal of a window's false
// accept is a likelihood ratio: its mean over the window's secret pad is at most 1, whatever the
// samples. A run can go on in several ways, and each is given a share of 1, as is a failure.
// The product of ratios and shares along any run then ever reaches x with a chance of at most 1/x.
// Correlation with the chips, which the pad does not affect, says which way gets the large share.
const (
	firstShare  = 3.0 / 4
	secondShare = 1.0 / 16
	oddShare    = 1.0 / 16 // for all the lengths of a run's last window
	failedShare = 1.0 / 8
)

// Correlations, in standard deviations. A genuine window has about 4 in white noise, and more on other signals.
const (
	plausible = 2
	evident   = 3
	// The best of some hundreds of guesses seldom reaches startling, and next to never unmistakable.
	startling, unmistakable = 4.5, 7
	// expected is what a start gains by being the one that the times point to.
	expected = 2.5
)

// maxMissed is the number of failures in a row that ends a run.
const maxMissed = 3

// position is where a run has come to.
type position struct {
	mark *Mark
	cursor
	skew int64
	// usual is the correlation of its recent windows.
	usual float64
	// missed counts the windows since the last that passed. If they are loose, they were only counted, and may be many.
	missed int
	loose  bool
	// tally is set while the count is in doubt. It sums the correlations of the eras'
	// first windows under each amount by which the count may be too low.
	tally []float32
}

// clear returns a least correlation, raised for a signal whose windows usually correlate far better.
func (p position) clear(least float64) float64 { return max(least, 0.45*p.usual) }

// due returns the count of the next window.
func (p position) due() int64 { return int64(p.Count + p.missed) }

// step is one window of a run. Its offset is not kept.
type step struct {
	hit
	score  float64 // its correlation
	share  float64
	bits   float64 // what it adds to the run's evidence
	before position
	after  position
}

func (s *step) passed() bool { return s.result.Authentic }

// run is consecutive windows among the waiting samples.
type run struct {
	from, end int
	steps     []step
	tip       position
	failures  int  // in a row, at its end
	placed    bool // it goes on from the cursor
	// wait is how many samples must wait before the next step can be told.
	wait int
}

// bits returns the evidence of the strongest run that begins with its first step.
func (r *run) bits() (most float64) {
	var sum float64
	most = math.Inf(-1)
	for _, s := range r.steps {
		sum += s.bits
		most = max(most, sum)
	}
	return most
}

// firm reports that it passed, and correlates too well for that to be chance.
func (s *step) firm() bool { return s.passed() && s.score >= s.before.clear(evident) }

// endOfLast returns the end of the last window for which something holds.
func (r *run) endOfLast(holds func(*step) bool) int {
	end := r.end
	for i := len(r.steps) - 1; i >= 0 && !holds(&r.steps[i]); i-- {
		end -= r.steps[i].n
	}
	return end
}

func (r *run) passes() (n int) {
	for i := range r.steps {
		if r.steps[i].passed() {
			n++
		}
	}
	return n
}

func (r *run) add(s step) {
	r.steps, r.end, r.tip, r.wait = append(r.steps, s), r.end+s.n, s.after, 0
	if r.failures++; s.passed() {
		r.failures = 0
	}
}

// passing returns the position after a window that passed, and began at a time.
func (p position) passing(g guess, at int64) position {
	due := int(p.due() % start.Counts)
	next := position{mark: p.mark, skew: p.mark.skew(g.start, at), tally: p.tally, usual: p.usual}
	if g.score > 0 {
		next.usual += (g.score - p.usual) / 3
	}
	next.cursor = cursor{Known: true, Last: g.start, Count: (due + 1) % start.Counts, Counted: p.Counted, Restart: p.Restart}
	switch {
	case g.start.Break:
		next.Count, next.Counted, next.Restart, next.tally = 1, true, 0, nil
	case g.start.Position == due && (p.Counted || g.score >= p.clear(evident)):
		next.Counted, next.Restart, next.tally = true, 0, nil
	}
	return next
}

// starts lists those that the next window can have if nothing is missing, the one that its time points to first.
func (p position) starts(at int64) (starts []start.Start) {
	m, last := p.mark, p.Last
	at -= p.skew
	era, within := m.slot(at)
	add := func(era int64, within int) {
		if s := start.Of(era, last.Lane, within, p.due(), false); s.Position < start.Positions && !slices.Contains(starts, s) {
			starts = append(starts, s)
		}
	}
	if p.loose {
		for _, shift := range []int64{0, -m.duration, m.duration} {
			add(m.slot(at + shift))
		}
	}
	if era > last.Era {
		add(era, min(within, p.missed))
	}
	add(last.Era, last.Within()+p.missed+1)
	add(last.Era+m.eraSeconds(), 0)
	for _, era := range []int64{last.Era + m.eraSeconds(), era, era - m.eraSeconds(), era + m.eraSeconds()} {
		for within := 0; within <= min(p.missed, maxMissed) && era > last.Era; within++ {
			add(era, within)
		}
	}
	// A window that could not be marked is followed by a break.
	if p.missed > 0 && !p.loose {
		for _, s := range starts {
			starts = append(starts, start.Of(s.Era, s.Lane, s.Within(), 0, true))
		}
	}
	return starts
}
