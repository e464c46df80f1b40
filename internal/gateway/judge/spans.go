package judge

import (
	"slices"
	"sort"
)

// span is a run of adjacent windows, named by the start times of its first and its last.
type span struct{ First, Last int64 }

// spans is a set of windows, as sorted runs. The zero value is empty.
type spans []span

// after returns the index of the first run that begins after start.
func (s spans) after(start int64) int {
	return sort.Search(len(s), func(i int) bool { return s[i].First > start })
}

func (s spans) contains(start int64) bool {
	i := s.after(start)
	return i > 0 && start <= s[i-1].Last
}

// add puts in a window of the given duration. Two windows are adjacent when
// their starts leave no room for a third, give or take half a window of jitter.
func (s *spans) add(start, duration int64) {
	runs, reach := *s, duration+duration/2
	i := runs.after(start)
	left := i > 0 && start-runs[i-1].Last <= reach
	right := i < len(runs) && runs[i].First-start <= reach
	switch {
	case left && start <= runs[i-1].Last:
	case left && right:
		runs[i-1].Last = runs[i].Last
		*s = slices.Delete(runs, i, i+1)
	case left:
		runs[i-1].Last = start
	case right:
		runs[i].First = start
	default:
		*s = slices.Insert(runs, i, span{start, start})
	}
}

const (
	// maxSpans bounds a channel's memory.
	maxSpans = 64
	// maxOldSpans is the bound among windows that are already past the lateness bound.
	maxOldSpans = 8
)

// forget keeps the set within its bounds by closing its oldest gaps. A window
// that later arrives in such a gap counts as seen, which fails closed.
func (s *spans) forget(lateBefore int64) {
	for len(*s) > maxSpans || len(*s) > maxOldSpans && (*s)[maxOldSpans].First < lateBefore {
		(*s)[1].First = (*s)[0].First
		*s = slices.Delete(*s, 0, 1)
	}
}
