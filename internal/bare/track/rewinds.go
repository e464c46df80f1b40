package track

import (
	"math"
	"slices"
)

// Most repeats go back in time, and so are found without a search. They must go
// before a check: a few wrong samples at a window's end may be within the sensitivity.

// maxRewindWork bounds the samples that are compared for one piece.
const maxRewindWork = 4 * maxPast

// original returns the length of the longest run from sample i of all that came before at
// about its time, and of the longest that also has the same times. It counts its work.
func (t *Track) original(m *Mark, i int, work *int) (length, exact int) {
	times, values := t.allTimes, t.allValues
	for j := i - 1; j >= 0 && *work < maxRewindWork && times[j] > times[i]-m.duration; j-- {
		n, same := 0, 0
		for ; j+n < i && i+n < len(values) && values[i+n] == values[j+n] && max(times[j+n]-times[i+n], times[i+n]-times[j+n]) < m.duration; n++ {
			if same == n && times[i+n] == times[j+n] {
				same++
			}
		}
		length, exact, *work = max(length, n), max(exact, same), *work+1+n
	}
	return length, exact
}

// dropRewinds takes the sure repeats out of the last n samples.
func (t *Track) dropRewinds(c *Config, n int) {
	m, past, work := t.mark(c), t.past(), 0
	for i := max(1, len(t.allTimes)-n); i < len(t.allTimes); i++ {
		if t.allTimes[i] > t.allTimes[i-1] || t.allTimes[i] == t.allTimes[i-1] && !t.distinctTimes(i-past) {
			continue
		}
		length, exact := t.original(m, i, &work)
		t.Overlaps = t.Overlaps || length == 0
		if !unlikely(t.allValues[i : i+length]) {
			length = 0
		}
		if exact > length && t.beyondDoubt(m, span{i - past, i - past + exact}) {
			length = exact
		}
		if length > 0 {
			t.dropSpans(c, []span{{i - past, i - past + length}})
			i--
		}
	}
}

// beyondDoubt reports that samples with the times and values of earlier ones are no accident.
// A few can be, where the batches of a sensor that runs fast overlap. But the batch then goes on evenly.
func (t *Track) beyondDoubt(m *Mark, r span) bool {
	ends := r.to == len(t.Times)
	if !ends {
		off := t.Times[r.to] - t.Times[r.to-1] - m.duration/int64(m.window)
		ends = max(off, -off) > 1
	}
	return t.distinctTimes(r.from) && (r.to-r.from >= sureRepeat/2 || ends && r.to-r.from > 1 || !t.Overlaps && t.Passes >= calmAfter)
}

// unlikely reports that marked values are too many, and too varied, to come twice by accident.
func unlikely(values []float64) bool {
	changes := 0
	for i := 1; i < len(values); i++ {
		if values[i] != values[i-1] {
			changes++
		}
	}
	return len(values) >= sureRepeat && changes >= sureRepeat*5/8
}

// strays lists the short messages that go back in time, and whose values came at about that time.
func (s *search) strays() (found []span) {
	past, step, work := s.past(), s.m.duration/int64(s.m.window), 0
	times, end := s.allTimes, past+len(s.values)
	for i := max(1, past+s.Rewound); i < end && len(found) < maxShortRepeats; i++ {
		if times[i] > times[i-1] {
			continue
		}
		length, _ := s.original(s.m, i, &work)
		n := 1
		for i+n < end && n < length && times[i+n] > times[i+n-1] && times[i+n]-times[i+n-1] <= step*5/4 {
			n++
		}
		if length > 0 {
			found, i = append(found, span{i - past, i - past + n}), i+n-1
		}
	}
	return found
}

// displaced reports that the last window passed with part of a repeat of n samples in
// the place of its own last ones, which are nearly equal and are the n that wait first.
func (t *Track) displaced(m *Mark, n int) bool {
	first, work, limit := t.past(), 0, 3*m.device.Channels[m.channel].Sensitivity
	for i := first; i > max(0, first-sureRepeat); i-- {
		if t.allTimes[i] > t.allTimes[i-1] {
			continue
		}
		length, _ := t.original(m, i, &work)
		if length >= n && slices.EqualFunc(t.allValues[i:first], t.allValues[i+n:first+n], func(a, b float64) bool { return math.Abs(a-b) <= limit }) {
			return true
		}
	}
	return false
}
