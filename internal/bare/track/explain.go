package track

import (
	"slices"

	"github.com/sigmark/sigmark/internal/bare/start"
)

// explain looks for a window among the waiting samples, from the likeliest cause
// of a failure to the least. closed says that they may end with a run, and last
// that this is their last chance. It reports whether it has concluded on any.
func (t *Track) explain(c *Config, closed, last bool) bool {
	window := t.mark(c).window
	if t.Phase == counting && t.Rewound == 0 {
		// The count may have slipped, so the window that is due may begin among the skipped samples.
		if t.Rewound = t.rewind(window + least - 1); t.Rewound < window+least-1 {
			t.Phase = joining
		}
	}
	t.Explained = len(t.Values)
	near, far := c.Budget.grant(t, window)
	s := t.newSearch(c)
	if view := t.Rewound + 5*window + least; len(s.values) > view {
		s.values, closed = s.values[:view], false
	}
	s.left += near
	before, places := s.left, s.places(closed)
	found := s.everyPlace(places[:1], s.quick)
	if !found && near > 0 && (t.dropRepeats(c, len(s.values)) || s.dropShortRepeats(closed)) {
		c.Budget.nearSpent += before - s.left
		return true
	}
	found = found || s.lookNear(places)
	c.Budget.nearSpent += before - s.left
	if !found && last && far > 0 {
		s.left = far
		found = s.lookFar(places)
		c.Budget.farSpent += far - s.left
		t.Searched = true
	}
	if !found {
		return false
	}
	hits := []hit{s.hit}
	s.left += near
	for before = s.left; s.hit.offset > t.Rewound && s.walkBack(); {
		hits = append(hits, s.hit)
	}
	// What lies between two windows may be one with a repeat in it, whose end is now known.
	s.values = s.values[:s.hit.offset]
	mended := t.Phase == inStep && len(s.values) > least && s.dropShortRepeats(true)
	if c.Budget.nearSpent += before - s.left; mended {
		return true
	}
	done := 0
	for _, h := range slices.Backward(hits) {
		h.offset, done = h.offset-done, h.offset+h.n
		t.accept(c, h)
	}
	return true
}

// boundary is a place at which a window is likely to begin, and those at which it is then likely to end.
type boundary struct {
	offset int
	ends   []int
}

// places lists the likely boundaries. The first is that of the window that is due.
func (s *search) places(closed bool) []boundary {
	ends := s.gaps(s.m, len(s.values))
	offsets := slices.Concat([]int{s.Rewound}, ends, []int{s.Rewound + s.m.window})
	if closed {
		ends = append(ends, len(s.values))
	}
	var places []boundary
	for _, offset := range offsets {
		places = append(places, boundary{offset, ends})
	}
	return places
}

// everyPlace calls try with each likely offset and length, under each mark.
func (s *search) everyPlace(places []boundary, try func(offset, n int) bool) bool {
	return s.marks(func() bool {
		return slices.ContainsFunc(places, func(b boundary) bool {
			lengths := []int{s.m.window, s.Odd}
			for _, end := range b.ends {
				lengths = append(lengths, end-b.offset)
			}
			for i, n := range lengths {
				if s.left > 0 && s.m.device.Fits(n) && b.offset+n <= len(s.values) && slices.Index(lengths, n) == i && try(b.offset, n) {
					return true
				}
			}
			return false
		})
	})
}

// lookNear looks where the last window and the times point.
func (s *search) lookNear(places []boundary) bool {
	window, lane := s.m.window, s.Cursor.Last.Lane
	if s.Phase == inStep {
		// A run may have ended with no gap in the times, or a short one been left unmarked.
		if s.lengths(len(s.values), func(n int) bool { return s.chain(0, n) }) ||
			s.slide(1, window, window, func(offset int) bool {
				return s.broken(offset, window) || s.try(offset, window, start.Of(start.Era(s.markerTime(offset), s.m.era), lane, 0, 0, true))
			}) {
			return true
		}
	}
	if s.Failures == 0 && (s.everyPlace(places[:1], s.wide) || s.everyPlace(places[1:], s.quick)) {
		return true
	}
	if s.slide(s.Slid, len(s.values), window, func(offset int) bool {
		s.Slid = offset + 1
		return s.near(offset, window, lane)
	}) {
		return true
	}
	return s.everyPlace(places, s.wide)
}

// sweep slides over two windows' offsets, as one of two windows in a row is nearly always
// not the first of its era. Rank 0 takes the times as they are, and each two further ranks a window earlier and later.
func (s *search) sweep(n, lane, nearest, furthest int) bool {
	for rank := nearest; rank <= furthest && s.left > 0; rank++ {
		shift := int64((rank+1)/2*(1-rank%2*2)) * s.m.duration
		if s.slide(s.Rewound, s.Rewound+2*s.m.window, n, func(offset int) bool { return s.at(offset, n, lane, s.markerTime(offset)+shift) }) {
			return true
		}
	}
	return false
}

// furthest returns the rank that reaches the tolerance.
func (s *search) furthest() int {
	return 2 * (int((int64(s.m.tolerance)+max(s.Skew, -s.Skew))/s.m.duration) + 2)
}

// lookFar looks everywhere that the tolerance allows, as far as its budget reaches.
func (s *search) lookFar(places []boundary) bool {
	window, lanes := s.m.window, s.lanes()
	reset := func(lane int) bool {
		return s.slide(0, s.Rewound+window, window, func(offset int) bool {
			return s.try(offset, window, start.Of(start.Era(s.markerTime(offset), s.m.era), lane, 0, 0, true))
		})
	}
	// A reset may also have set the marker's clock anew.
	resetClock := func(lane int) bool {
		return s.slide(0, s.Rewound+window, window, func(offset int) bool {
			return slices.ContainsFunc(s.eras(offset), func(era int64) bool { return s.try(offset, window, start.Of(era, lane, 0, 0, true)) })
		})
	}
	// A burst of one window is always the first of its era.
	lone := func(lanes []int, eras int) bool {
		return s.everyPlace(places, func(offset, n int) bool {
			likely := s.eras(offset)
			return slices.ContainsFunc(likely[:min(eras, len(likely))], func(era int64) bool {
				return slices.ContainsFunc(lanes, func(lane int) bool { return s.counts(offset, n, era, lane) })
			})
		})
	}
	runs := len(places[0].ends) > 0
	switch {
	case runs && lone(lanes[:1], 1),
		s.Phase == inStep && s.lengths(len(s.values), func(n int) bool { return s.quick(0, n) }),
		s.marks(func() bool { return s.sweep(s.m.window, lanes[0], 0, 2) }),
		s.Odd > 0 && s.sweep(s.Odd, lanes[0], 0, 4),
		slices.ContainsFunc(lanes[1:], func(lane int) bool { return reset(lane) || s.sweep(window, lane, 0, 1) }),
		s.Phase == inStep && slices.ContainsFunc(lanes, resetClock),
		s.sweep(window, lanes[0], 3, s.furthest()):
		return true
	case s.config.Excerpt && !s.Cursor.Known && slices.ContainsFunc(lanes[1:], func(lane int) bool { return s.sweep(window, lane, 2, s.furthest()) }),
		// A live track gives the other lanes turns.
		s.sweep(window, lanes[1+s.Failures%(start.Lanes-1)], 2, s.furthest()):
		return true
	}
	// What is left is rare and costly.
	var saved int64
	if !s.config.Excerpt {
		saved = max(0, s.left-farSavings)
	}
	s.left -= saved
	defer func() { s.left += saved }()
	if s.crowded() || s.restarted(lanes) {
		return true
	}
	// The runs may be so short that none has two whole windows.
	return (s.Odd > 0 || !s.Cursor.Known && !s.Searched) &&
		(s.lengths(len(s.values), func(n int) bool { return s.sweep(n, lanes[0], 0, 1) }) || runs && lone(lanes[:3], 3))
}

// restarted looks for a marker that has come back in another lane, while the track did not know its count.
func (s *search) restarted(lanes []int) bool {
	window := s.m.window
	return slices.ContainsFunc(lanes, func(lane int) bool {
		if (s.Phase == inStep || s.Phase == lost) && !s.Cursor.Counted && s.counts(0, window, start.Era(s.markerTime(0), s.m.era), lane) {
			return true
		}
		return s.Phase != inStep && s.slide(s.Rewound, len(s.values), window, func(offset int) bool { return s.anywhereIn(offset, window, lane) })
	})
}

// crowded looks for a window far into its era, if the times are much closer than
// the rate allows. A backlog that states no times is marked all at once.
func (s *search) crowded() bool {
	n, eras := len(s.values), s.eras(s.Rewound)
	if n < s.m.window || len(eras) == 0 || s.Times[n-1]-s.Times[0] > int64(s.m.device.Duration(n))/4 {
		return false
	}
	// The marker's time is not after a file's or the path's, unless their clocks differ.
	latest := eras[0] + s.m.eraSeconds()
	eras = slices.DeleteFunc(eras, func(era int64) bool { return era > latest })
	budget := s.left / 2
	s.left -= budget
	defer func() { s.left += budget }()
	for within := s.m.perEra(); within < start.Positions-start.Counts && s.left > 0; within++ {
		if slices.ContainsFunc(eras, func(era int64) bool {
			return s.slide(s.Rewound, s.Rewound+s.m.window, s.m.window, func(offset int) bool {
				return s.try(offset, s.m.window, start.Of(era, s.Cursor.Last.Lane, within, 0, false))
			})
		}) {
			return true
		}
	}
	return false
}

// walkBack looks for the window that ends where the last hit begins.
func (s *search) walkBack() bool {
	after := s.hit
	s.m = after.mark
	era, lane, within := after.start.Era, after.start.Lane, after.start.Within()
	// What the hit says takes the place of what was known.
	known, skew, skipped := s.Cursor, s.Skew, s.Skipped
	defer func() { s.Cursor, s.Skew, s.Skipped = known, skew, skipped }()
	s.Skew, s.Cursor.Last.Lane = s.m.skew(after.start, s.Times[after.offset]), lane

	likely := func(n int) bool {
		offset := after.offset - n
		switch {
		case within > 1:
			return s.try(offset, n, start.Of(era, lane, within-1, 0, false)) || s.try(offset, n, start.Of(era, lane, within-1, 0, true))
		case within == 1:
			return s.fresh(offset, n, era, lane)
		}
		if !after.start.Break {
			s.Cursor.Counted, s.Cursor.Count, s.Skipped = true, 0, 0
			s.Cursor.Count = after.start.Position - 1 - int(s.count(offset)) + start.Counts
		}
		return s.near(offset, n, lane) || s.fresh(offset, n, start.Era(s.markerTime(offset), s.m.era), lane)
	}
	thorough := func(n int) bool {
		offset := after.offset - n
		if likely(n) || within == 1 && s.counts(offset, n, era, lane) || s.wide(offset, n) {
			return true
		}
		// The marker may have come from another lane.
		return within == 0 && slices.ContainsFunc(s.lanes()[1:], func(other int) bool { return s.near(offset, n, other) || s.anywhereIn(offset, n, other) })
	}
	lengths := []int{s.m.window, after.offset, s.Odd}
	for _, gap := range s.gaps(s.m, after.offset) {
		lengths = append(lengths, after.offset-gap)
	}
	for i, n := range lengths {
		if n <= after.offset && s.m.device.Fits(n) && slices.Index(lengths, n) == i && thorough(n) {
			return true
		}
	}
	return s.lengths(after.offset, likely)
}
