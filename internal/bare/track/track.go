// Package track finds the windows of a bare stream: one channel's samples with
// rough times, and no boundaries or starts. Every sample ends up in a finding.
//
// In step, a window costs one check, as its start follows from the last one.
// When that fails, the track looks for an innocent cause, and then searches,
// within a budget. Where one window is no proof, it searches by correlation,
// and believes only runs of windows. It does no I/O and has no clock of its own.
package track

import (
	"time"

	"github.com/sigmark/sigmark/internal/bare/start"
	"github.com/sigmark/sigmark/watermark"
)

// least is the length of the shortest window.
const least = watermark.MinLatticeWindow

// Kind is what was found out about some samples.
type Kind uint8

// The kinds.
const (
	Authentic Kind = iota
	Forged
	Skipped    // they were not wanted
	Partial    // the rest of their window lies before the track began or after it ended, or was not searched for
	Unmarked   // they are too few for a window, and nothing shows that they were changed
	Repeated   // they are a copy of samples that came just before
	SeenBefore // they are an authentic window that has come before
)

// Finding is the conclusion on some consecutive samples. Its slices are valid only during the call of Emit.
type Finding struct {
	Kind    Kind
	Reason  string
	Times   []int64
	Values  []float64
	Origins []Origin
	// These are set if the samples carry a mark.
	Mark   *Mark
	Start  start.Start
	Result watermark.Result
	// Cut says what is missing just before an authentic window, if anything is.
	Cut string
	// Doubt is set on a forged window that is in its place, under a scheme that fails a genuine one now and then.
	Doubt bool
	// Clean holds an authentic window without its mark, if that can be removed and the samples are not an excerpt.
	Clean []float64
}

// Config is a track's surroundings during one call.
type Config struct {
	// Marks lists what the windows may be marked with, the one in force first.
	Marks  []*Mark
	Budget *Budget
	// Wanted says whether samples with these first and last times are to be checked. Nil wants all.
	Wanted func(first, last int64) bool
	Emit   func(*Finding)
	// Excerpt is set for stored samples. Nobody waits for their findings, so the track looks further ahead.
	Excerpt bool
	// Undated is set if the times are guesses, which guide the search and are not judged.
	Undated bool
}

// phase is how a track's next sample relates to what came before.
type phase uint8

const (
	joining  phase = iota // nothing is known
	inStep                // it follows an authentic window
	counting              // it follows windows that were not wanted
	lost                  // it follows samples that failed
)

// Track follows one channel. The zero value is about to join. Its exported
// fields, and theirs, are checkpointed with gob, so their names are a stored format.
type Track struct {
	Samples
	Phase  phase
	Cursor cursor
	Seen   seen
	// Landmark is for guessing the count, which the first window in a new lane states.
	Landmark landmark
	// Skipped counts the windows since the cursor, Failures those that failed
	// since the last calm, and Passes the authentic ones since the last failure.
	Skipped, Failures, Passes int
	// Copies counts the old windows in a row that go on at the sensor's pace, or is -1 if they do not.
	Copies int
	// Overlaps is set once the times have gone back with no repeat.
	Overlaps bool
	// Skew is how far the path's times are ahead of the marker's.
	Skew int64
	// MarkID names the mark of the last window, and Odd is the last length that was not a whole window.
	MarkID uint64
	Odd    int
	// Searched is set once a whole search has found nothing.
	Searched bool

	// Work on the waiting samples. Tries counts the checks against the false accepts.
	// Probed, Rested and Explained are how many waited at the last attempt of each
	// kind, and Slid how many offsets have been searched.
	Tries, Probed, Rested, Explained, Slid int
	// Of the waiting samples, the first Rewound have had their finding, and the first Warned a warning.
	Rewound, Warned int
	// Hunted counts the offsets and starts that have been correlated since a run was last believed.
	Hunted int64
	// Usual is the correlation of the last windows.
	Usual float64

	finding Finding
	trail   trail
	tally   []float32 // see position
}

// InStep reports that the track knows where the next window begins, as far as it has looked.
func (t *Track) InStep() bool { return t.Phase == inStep || t.Phase == counting && t.Cursor.Known }

// Push takes the next samples, and emits what it can conclude.
func (t *Track) Push(c *Config, from Origin, times []int64, values []float64) {
	t.add(from, times, values, c.Marks[0].window)
	t.dropRewinds(c, len(values))
	for t.advance(c) {
	}
}

// advance tries to conclude on the first waiting samples, and reports whether to go on.
func (t *Track) advance(c *Config) bool {
	m, n := t.mark(c), len(t.Values)-t.Rewound
	if !m.decisive {
		return t.advanceRuns(c, open)
	}
	if n < m.window {
		return false
	}
	if t.unwanted(c, m.window) {
		t.skip(c, m.window)
		return true
	}
	if s := t.newSearch(c); t.Rewound == 0 && n != t.Probed && s.probe(m, n) {
		t.accept(c, s.hit)
		return true
	}
	t.Probed = n
	// That is room for a broken window and the longest one after it.
	enough := 2*m.window + least
	hold := enough
	switch {
	case c.Excerpt:
		enough += 3 * m.window
		hold = enough
	case t.Phase == joining || t.Phase == counting:
		hold = 3 * m.window // the first window of an era is found only from the next
	}
	if n < enough || n < hold && t.Explained > 0 || t.Failures == 0 && !c.Excerpt && c.Budget.defers((n-enough)/m.window) {
		return false
	}
	if t.explain(c, false, n >= hold) {
		return true
	}
	if n >= hold && !t.changeScheme(c) {
		t.fail(c, t.Rewound+m.window)
	}
	return n >= hold
}

// changeScheme makes a track that has lost a former mark join anew, if the one in force
// takes the other kind of search. The waiting samples stay, to be judged by that.
func (t *Track) changeScheme(c *Config) bool {
	if t.mark(c).decisive == c.Marks[0].decisive {
		return false
	}
	if r := t.trail.onward; r != nil {
		t.concludePasses(c, r)
	}
	t.emit(c, t.Rewound, Finding{Kind: Partial})
	t.Phase, t.Cursor, t.MarkID, t.Searched = joining, cursor{Last: t.Cursor.Last}, c.Marks[0].id, false
	return true
}

// unwanted reports that the next n samples are not to be checked. Once a check of them has failed, they are.
func (t *Track) unwanted(c *Config, n int) bool {
	return c.Wanted != nil && t.Tries == 0 && t.Rewound == 0 && !c.Wanted(t.Times[0], t.Times[n-1])
}

// skip stays in step by counting. A gap in the times is taken for the end of a run.
func (t *Track) skip(c *Config, n int) {
	if gaps := t.gaps(t.mark(c), n); len(gaps) > 0 {
		n = gaps[0]
	}
	if n >= least {
		t.Skipped++
	}
	t.Phase = counting
	t.emit(c, n, Finding{Kind: Skipped})
}

// firstRest is how long a stream must pause before its samples are tried as the last window of a run.
const firstRest = 250 * time.Millisecond

// Rest says that no sample has come for a time. After patience, what waits is
// reported. It returns false if it had nothing to do.
func (t *Track) Rest(c *Config, idle, patience time.Duration) bool {
	m, n := t.mark(c), len(t.Values)
	switch {
	case n == t.Warned || idle < firstRest:
		return false
	case !m.decisive:
		return t.restRuns(c, idle, patience)
	case idle >= patience || idle >= m.tolerance && (n >= m.window && (t.Phase == inStep || t.Phase == lost) || n >= 2*m.window):
		t.drain(c, idle >= patience)
		return true
	case n == t.Rested || !m.device.Fits(n) || t.Rewound > 0:
		return false
	case t.unwanted(c, n):
		t.skip(c, n)
		return true
	}
	t.Rested = n
	if s := t.newSearch(c); s.quick(0, n) {
		t.accept(c, s.hit)
	}
	return true
}

// drain concludes on all whole windows, and if the stream has stopped warns of the rest.
// Those stay, as the path may only have stalled.
func (t *Track) drain(c *Config, stopped bool) {
	if n := len(t.Values); t.unwanted(c, n) {
		t.skip(c, n)
		return
	}
	t.finish(c, func(n int) bool { return n >= t.mark(c).window })
	if stopped {
		t.warn(c, false)
	}
}

// warn reports the samples that wait in a stream that has stopped: less than a window, unless they are unproven.
func (t *Track) warn(c *Config, unproven bool) {
	if n := len(t.Values); n > t.Warned {
		f := Finding{Kind: Unmarked, Reason: "the stream stopped before these samples made a whole window"}
		if unproven {
			f.Reason = tooFew
		}
		if t.Phase == joining || unproven && t.Phase == counting {
			f.Kind = Partial
		}
		t.report(c, max(t.Warned, t.Rewound), n, f)
		t.Warned = n
	}
}

// finish looks at the waiting samples as if no more would come, and fails them while whole says that they hold a window.
func (t *Track) finish(c *Config, whole func(n int) bool) {
	for len(t.Values) > t.Rewound && t.mark(c).decisive {
		window := t.mark(c).window
		if t.explain(c, true, true) {
			for t.advance(c) {
			}
			continue
		}
		n := len(t.Values) - t.Rewound
		if !whole(n) || t.Phase == joining && (n < 2*window || t.unsearched()) {
			return
		}
		t.fail(c, t.Rewound+min(n, window))
	}
}

// Close says that the samples end here, perhaps inside a window. The track then joins anew.
func (t *Track) Close(c *Config) {
	m := t.mark(c)
	// Where runs end, a window can be longer than a whole one.
	runs := t.Odd > 0 || m.device.ReportEvery > 0 || !c.Excerpt
	if m.decisive {
		t.finish(c, func(n int) bool { return n == m.window || n > m.window && (!runs || n >= m.window+least-1) })
	} else if t.finishRuns(c) {
		f := Finding{Kind: Unmarked, Reason: tooFew}
		if t.Phase == joining || t.Phase == counting {
			f.Kind = Partial
		}
		t.emit(c, len(t.Values), f)
	}
	if n := len(t.Values); n > 0 {
		t.emit(c, n, Finding{Kind: Partial, Reason: "the samples end inside a window"})
	}
	t.Phase, t.Cursor, t.Searched = joining, cursor{Last: t.Cursor.Last}, false
}

// mark returns the mark of the last window, if it is still good, or else the one in force.
func (t *Track) mark(c *Config) *Mark {
	for _, m := range c.Marks {
		if m.id == t.MarkID {
			return m
		}
	}
	return c.Marks[0]
}
