package track

import (
	"math"
	"slices"
	"time"

	"github.com/sigmark/sigmark/internal/bare/start"
	"github.com/sigmark/sigmark/internal/scheme/chance"
	"github.com/sigmark/sigmark/watermark"
)

// hit is a window among the waiting samples.
type hit struct {
	offset, n int
	mark      *Mark
	start     start.Start
	result    watermark.Result
	// These are set where one window is no proof. A linked window follows the last with none missing
	// unless cut says so, and clean holds its samples without the mark.
	linked bool
	cut    string
	clean  []float64
}

// search is one attempt to find a window. Its methods report whether they have, and set hit.
type search struct {
	*Track
	config *Config
	m      *Mark // the one being tried
	values []float64
	left   int64 // of its budget
	hit    hit
}

// newSearch returns a search that may make the few tries that every window is due.
func (t *Track) newSearch(c *Config) search {
	m := t.mark(c)
	return search{Track: t, config: c, m: m, values: t.Values, left: 128*int64(m.window+tryCost) + 4*checkerCost}
}

// try checks the n samples at an offset under one start.
func (s *search) try(offset, n int, st start.Start) bool {
	if s.left <= 0 || offset+n > len(s.values) {
		return false
	}
	checker, cost := s.m.checker(n)
	if s.left -= cost + int64(n) + tryCost; checker == nil {
		return false
	}
	s.Tries++
	result := checker.Check(s.m.channel, st.Value(), s.values[offset:offset+n])
	if !result.Authentic || result.FalseAccept > chance.Share(s.Tries) && !s.confirmed(offset+n, st, result) {
		return false
	}
	s.hit = hit{offset: offset, n: n, mark: s.m, start: st, result: result}
	return true
}

// confirmed reports that a window which passed too weakly for so many tries is borne out by the next.
func (s *search) confirmed(end int, st start.Start, first watermark.Result) bool {
	if end+s.m.window > len(s.values) {
		return false
	}
	next := start.Of(st.Era, st.Lane, st.Within()+1, 0, false)
	second := s.m.whole.Check(s.m.channel, next.Value(), s.values[end:end+s.m.window])
	return second.Authentic && chance.OfProduct(first.FalseAccept*second.FalseAccept, 2) <= chance.Share(s.Tries)
}

// markerTime returns the marker's likely time for a waiting sample.
func (s *search) markerTime(offset int) int64 { return s.Times[offset] - s.Skew }

// count returns the likely count of a window at an offset.
func (s *search) count(offset int) int64 {
	return int64(s.Cursor.Count + s.Skipped + (offset-s.Rewound+s.m.window/2)/s.m.window + start.Counts)
}

// chain tries the starts that follow the last window directly.
func (s *search) chain(offset, n int) bool {
	last := s.Cursor.Last
	next := start.Of(last.Era, last.Lane, last.Within()+1, 0, false)
	first := start.Of(last.Era+s.m.eraSeconds(), last.Lane, 0, int64(s.Cursor.Count), false)
	era := start.Era(s.markerTime(offset), s.m.era)
	if era == last.Era {
		return s.try(offset, n, next) || s.try(offset, n, first)
	}
	later := first
	later.Era = era
	return s.try(offset, n, later) || s.try(offset, n, next) || later != first && s.try(offset, n, first)
}

// probe tries the first samples as the window that is due, with each likely length.
func (s *search) probe(m *Mark, waiting int) bool {
	due := func(n int) bool {
		if s.Phase == inStep {
			return s.chain(0, n)
		}
		return s.near(0, n, s.Cursor.Last.Lane) || s.Phase == lost && s.Cursor.Known && s.chain(0, n)
	}
	if s.Probed == 0 && due(m.window) {
		return true
	}
	if s.Odd > s.Probed && due(s.Odd) || waiting != m.window && waiting != s.Odd && m.device.Fits(waiting) && due(waiting) {
		return true
	}
	// A track that has joined inside an era learns the count from the next.
	return s.Phase == inStep && !s.Cursor.Counted && slices.ContainsFunc([]int{m.window, s.Odd}, func(n int) bool {
		s.left += start.Counts * int64(n+tryCost)
		return n > s.Probed && n <= waiting && s.counts(0, n, s.Cursor.Last.Era+m.eraSeconds(), s.Cursor.Last.Lane)
	})
}

// at tries the start of a window that began at a time, in an even stream.
func (s *search) at(offset, n, lane int, at int64) bool {
	era, within := s.m.slot(at)
	if within > 0 {
		return s.try(offset, n, start.Of(era, lane, within, 0, false))
	}
	// A sensor that runs fast now and then fits one more window into the era before.
	_, last := s.m.slot(era*int64(time.Second) - 1)
	return s.Cursor.Counted && s.try(offset, n, start.Of(era, lane, 0, s.count(offset), false)) ||
		s.try(offset, n, start.Of(era-s.m.eraSeconds(), lane, last+1, 0, false))
}

// near tries the starts that the time points to.
func (s *search) near(offset, n, lane int) bool {
	at := s.markerTime(offset)
	return s.at(offset, n, lane, at) || s.at(offset, n, lane, at-s.m.duration) || s.at(offset, n, lane, at+s.m.duration)
}

// fresh tries the first start of an era in a lane, as after a restart of the marker.
func (s *search) fresh(offset, n int, era int64, lane int) bool {
	return s.try(offset, n, start.Of(era, lane, 0, 0, true)) ||
		s.Cursor.Counted && s.try(offset, n, start.Of(era, lane, 0, s.count(offset), false)) || s.timed(offset, n, era, lane, 0)
}

// timed tries the first start of an era with the count that the time points to, and with so many on either side.
func (s *search) timed(offset, n int, era int64, lane int, around int64) bool {
	if s.Landmark.At == 0 {
		return false
	}
	likely := int64(s.Landmark.Count) + int64(math.Round((float64(s.Times[offset])-float64(s.Landmark.At))/float64(s.m.duration)))
	for count := likely - around; count <= likely+around; count++ {
		if s.try(offset, n, start.Of(era, lane, 0, count%start.Counts+start.Counts, false)) {
			return true
		}
	}
	return false
}

// anywhereIn tries each place in the era that the time points to. A marker that
// restarts inside an era numbers its windows anew, in another lane.
func (s *search) anywhereIn(offset, n, lane int) bool {
	era := start.Era(s.markerTime(offset), s.m.era)
	for within := 1; within <= s.m.perEra() && s.left > 0; within++ {
		if s.try(offset, n, start.Of(era, lane, within, 0, false)) {
			return true
		}
	}
	return s.timed(offset, n, era, lane, 1)
}

// broken tries the start that follows the last window and some unmarked samples.
func (s *search) broken(offset, n int) bool {
	last := s.Cursor.Last
	return s.Cursor.Known && s.try(offset, n, start.Of(last.Era, last.Lane, last.Within()+1, 0, true))
}

// quick tries the few starts that a window at a known place is likely to have.
func (s *search) quick(offset, n int) bool {
	if s.Cursor.Known && s.chain(offset, n) || s.broken(offset, n) || s.near(offset, n, s.Cursor.Last.Lane) {
		return true
	}
	era, lanes := start.Era(s.markerTime(offset), s.m.era), s.lanes()
	// A run begins anywhere in its era, so the skew that it showed may be off by one.
	return slices.ContainsFunc(lanes, func(lane int) bool { return s.fresh(offset, n, era, lane) }) ||
		s.fresh(offset, n, era-s.m.eraSeconds(), lanes[0]) || s.fresh(offset, n, era+s.m.eraSeconds(), lanes[0])
}

// wide tries all the eras that the tolerance allows, but only the likely counts.
func (s *search) wide(offset, n int) bool {
	lanes := s.lanes()
	return slices.ContainsFunc(s.eras(offset), func(era int64) bool {
		for within := 1; within <= s.m.perEra() && s.left > 0; within++ {
			if s.try(offset, n, start.Of(era, lanes[0], within, 0, false)) {
				return true
			}
		}
		return slices.ContainsFunc(lanes, func(lane int) bool { return s.fresh(offset, n, era, lane) })
	})
}

// counts tries the first start of an era with every count, from the likely one on.
func (s *search) counts(offset, n int, era int64, lane int) bool {
	for i, from := int64(0), s.count(offset)-2; i < start.Counts && s.left > 0; i++ {
		if s.try(offset, n, start.Of(era, lane, 0, from+i, false)) {
			return true
		}
	}
	return false
}

// lanes lists them all, the likeliest first. A marker takes the lowest that is free.
func (s *search) lanes() []int {
	lanes := []int{s.Cursor.Last.Lane}
	for lane := range start.Lanes {
		if lane != lanes[0] {
			lanes = append(lanes, lane)
		}
	}
	return lanes
}

// eras lists those in which a window at an offset can have begun, the likeliest first.
func (s *search) eras(offset int) (eras []int64) {
	at, likely := s.Times[offset], start.Era(s.markerTime(offset), s.m.era)
	if at <= 0 || at > math.MaxInt64-int64(48*time.Hour) {
		return nil
	}
	last := start.Era(at+int64(s.m.tolerance), s.m.era)
	for era := start.Era(at-int64(s.m.tolerance), s.m.era); era <= last; era += s.m.eraSeconds() {
		eras = append(eras, era)
	}
	slices.SortStableFunc(eras, func(a, b int64) int { return int(max(a-likely, likely-a) - max(b-likely, likely-b)) })
	return eras
}

// slide calls try with each offset in a range at which n samples fit.
func (s *search) slide(from, to, n int, try func(offset int) bool) bool {
	for offset := from; offset < to && offset+n <= len(s.values) && s.left > 0; offset++ {
		if try(offset) {
			return true
		}
	}
	return false
}

// lengths calls try with each length of a run's last window, up to most. Round ones come first.
func (s *search) lengths(most int, try func(n int) bool) bool {
	for _, round := range []bool{true, false} {
		for n := least; n <= min(most, s.m.window+least-1) && s.left > 0; n++ {
			if n != s.m.window && (n%10 == 0 || n%32 == 0) == round && try(n) {
				return true
			}
		}
	}
	return false
}

// marks calls try under each mark, the last window's first.
func (s *search) marks(try func() bool) bool {
	usual := s.m
	defer func() { s.m = usual }()
	return try() || slices.ContainsFunc(s.config.Marks, func(m *Mark) bool {
		s.m = m
		return m != usual && try()
	})
}
