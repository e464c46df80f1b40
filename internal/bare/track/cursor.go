package track

import (
	"fmt"
	"slices"

	"github.com/sigmark/sigmark/internal/bare/start"
)

// cursor is what the last authentic window says about the next.
type cursor struct {
	Known bool
	Last  start.Start
	// Count is that of the next window, modulo start.Counts. Only the first window of an era states it.
	Count   int
	Counted bool
	// Restart is set, to 1 more than its count, if a window that failed may have begun the count anew.
	Restart int
}

func (c cursor) sameEra(s start.Start) bool {
	return c.Known && s.Era == c.Last.Era && s.Lane == c.Last.Lane
}

// leadsTo reports that nothing is known to be missing between the last window and s.
func (c cursor) leadsTo(s start.Start) bool {
	if s.Within() > 0 {
		return c.sameEra(s) && s.Within() == c.Last.Within()+1
	}
	return s.Break || !c.Counted || s.Position == c.Count
}

func (c cursor) after(s start.Start) cursor {
	next := cursor{Known: true, Last: s, Counted: true}
	switch {
	case s.Break:
		next.Count = 1
	case s.Within() == 0:
		next.Count = (s.Position + 1) % start.Counts
	case c.Counted && c.sameEra(s) && s.Within() > c.Last.Within():
		next.Count = (c.Count + s.Within() - c.Last.Within()) % start.Counts
	default:
		next.Counted = false
	}
	return next
}

// missing says what lies between the last window and s.
func (c cursor) missing(s start.Start) string {
	n, bound := s.Within(), "at least "
	switch {
	case c.sameEra(s):
		n, bound = n-c.Last.Within()-1, ""
	case n == 0:
		n = (s.Position - c.Count + start.Counts) % start.Counts
	}
	switch {
	case n < 1:
		return "windows are out of order"
	case n == 1:
		return bound + "1 window is missing"
	default:
		return fmt.Sprintf("%s%d windows are missing", bound, n)
	}
}

// landmark is the last count that was known, and the time of the window that had it.
// It outlives the cursor's, which unchecked windows lose.
type landmark struct {
	Count int
	At    int64
}

// maxStretches bounds a channel's replay state.
const maxStretches = 32

// stretch is a range of starts in one lane.
type stretch struct {
	Lane     int
	From, To int64
}

// seen holds the starts of the authentic windows so far, oldest first.
type seen []stretch

// place orders the starts of a lane.
func place(s start.Start) int64 { return s.Era*start.Positions + int64(s.Within()) }

func (s seen) contains(st start.Start) bool {
	at := place(st)
	return slices.ContainsFunc(s, func(r stretch) bool { return r.Lane == st.Lane && r.From <= at && at <= r.To })
}

// add puts in a start, which may follow the last one directly. Beyond the bound
// it closes the oldest gap: a window that later arrives there counts as seen.
func (s *seen) add(st start.Start, follows bool) {
	all, at := *s, place(st)
	if n := len(all); follows && n > 0 && all[n-1].Lane == st.Lane && all[n-1].To < at {
		all[n-1].To = at
		return
	}
	all = append(all, stretch{st.Lane, at, at})
	for i := 0; len(all) > maxStretches; i++ {
		if j := slices.IndexFunc(all[i+1:], func(r stretch) bool { return r.Lane == all[i].Lane }); j >= 0 {
			next := &all[i+1+j]
			next.From, next.To = min(next.From, all[i].From), max(next.To, all[i].To)
			all = slices.Delete(all, i, i+1)
		}
	}
	*s = all
}

// Branch returns a track for going over earlier samples again. It knows what this one has seen.
func (t *Track) Branch(c *Config) *Track {
	branch := &Track{Seen: slices.Clone(t.Seen), Skew: t.Skew, MarkID: t.MarkID, Odd: t.Odd, Landmark: t.Landmark, Cursor: cursor{Last: t.Cursor.Last}}
	// A few windows cannot prove a place, so they are first taken as they were counted.
	if !t.mark(c).decisive && t.Cursor.Known {
		branch.Phase, branch.Cursor.Known = counting, true
	}
	return branch
}

// Merge takes over what a branch has seen.
func (t *Track) Merge(branch *Track) {
	// The newest stretch stays last, as the next window extends it.
	if n := len(t.Seen); n > 0 {
		newest := t.Seen[n-1]
		if i := slices.Index(branch.Seen, newest); i >= 0 {
			branch.Seen = append(slices.Delete(branch.Seen, i, i+1), newest)
		}
	}
	t.Seen = branch.Seen
}
