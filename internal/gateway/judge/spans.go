package judge

import (
	"slices"
	"sort"
)

// span is a run of adjacent windows: the start times of its first and its last,
// and where the last ends. End is zero in a checkpoint of the first release,
// whose windows were all of one length.
type span struct{ First, Last, End int64 }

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

// add puts in a window. It joins a neighbour that is at most slack away.
func (s *spans) add(start, end, slack int64) {
	runs := *s
	i := runs.after(start)
	left := i > 0 && start-runs[i-1].End <= slack
	right := i < len(runs) && runs[i].First-end <= slack
	switch {
	case left && right:
		runs[i-1].Last, runs[i-1].End = runs[i].Last, max(end, runs[i-1].End, runs[i].End)
		*s = slices.Delete(runs, i, i+1)
	case left:
		runs[i-1].Last, runs[i-1].End = max(start, runs[i-1].Last), max(end, runs[i-1].End)
	case right:
		runs[i].First, runs[i].End = start, max(end, runs[i].End)
	default:
		*s = slices.Insert(runs, i, span{start, start, end})
	}
}

// upgrade gives an end to the runs of an old checkpoint.
func (s spans) upgrade(duration int64) {
	for i := range s {
		if s[i].End == 0 {
			s[i].End = s[i].Last + duration
		}
	}
}

const (
	// maxSpans bounds a channel's memory.
	maxSpans = 64
	// Of the overdue gaps, the newest are kept for a look-back to fill, and the longest for a backlog.
	newestGaps, longestGaps = lookBackStep, 8
	maxOldSpans             = newestGaps + longestGaps + 1
)

// forget keeps the set within its bounds by closing gaps. A window that later
// arrives in such a gap counts as seen, which fails closed.
func (s *spans) forget(lateBefore int64) {
	for len(*s) > maxSpans || len(*s) > maxOldSpans && (*s)[maxOldSpans].First < lateBefore {
		runs, shortest := *s, 0
		for i := range longestGaps + 1 {
			if runs[i+1].First-runs[i].End < runs[shortest+1].First-runs[shortest].End {
				shortest = i
			}
		}
		runs[shortest+1].First = runs[shortest].First
		*s = slices.Delete(runs, shortest, shortest+1)
	}
}

// backlog holds the late windows that have just arrived, in two generations of
// a lateness bound each. A link that repeats part of a backlog replays nothing.
type backlog struct {
	Fresh, Stale spans
	Renewed      int64
}

func (b *backlog) age(now, lateness int64) {
	switch age := now - b.Renewed; {
	case age > 2*lateness:
		*b = backlog{Renewed: now}
	case age > lateness:
		*b = backlog{Stale: b.Fresh, Renewed: b.Renewed + lateness}
	}
}

// contains leaves out a late window that came alone, which is no backlog.
func (b *backlog) contains(start int64) bool {
	all := slices.Concat(b.Fresh, b.Stale)
	alone := len(all) == 1 && all[0].First == all[0].Last
	return !alone && (b.Fresh.contains(start) || b.Stale.contains(start))
}
