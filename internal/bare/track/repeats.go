package track

import (
	"math"
	"slices"

	"github.com/sigmark/sigmark/internal/bare/start"
)

const (
	// sureRepeat is a length at which equal runs of marked values are no accident, unless they are flat.
	sureRepeat = 16
	// A copy of so many windows that goes on at the sensor's pace is a replay: a repeat has no time of its own.
	replayWindows = 2
	// maxShortRepeats bounds the shorter ones that are tried one by one.
	maxShortRepeats = 48
)

// span is a range of the waiting samples.
type span struct{ from, to int }

var repeated = Finding{Kind: Repeated, Reason: "the path repeated them"}

// echoes reports that the first n waiting samples are a copy of the n before them, or after them.
func (t *Track) echoes(m *Mark, n int) bool {
	first := t.past()
	return slices.ContainsFunc([]int{first - n, first + n}, func(other int) bool {
		same := other >= 0 && other+n <= len(t.allValues)
		for i := 0; i < n && same; i++ {
			same = t.copies(m, first+i, other+i)
		}
		return same
	})
}

// copies reports that sample i of all can be a repeat of sample j: the path
// may have stamped each of them wrongly by the tolerance.
func (t *Track) copies(m *Mark, i, j int) bool {
	apart := t.allTimes[i] - t.allTimes[j]
	return t.allValues[i] == t.allValues[j] && max(apart, -apart) <= 2*int64(m.tolerance)
}

// dropRepeats takes the runs that surely repeat earlier samples out of the first n waiting ones.
func (t *Track) dropRepeats(c *Config, n int) bool {
	m, past := t.mark(c), t.past()
	first, all := past+t.Rewound, t.allValues
	oldest := 0
	if t.Failures > 0 {
		oldest = max(0, past-m.window)
	}
	keys := runKeys(all[oldest : past+n])
	key := func(i int) uint64 { return keys[i-oldest] }
	// earlier holds the latest place of each run that also occurs among the waiting samples.
	earlier := make(map[uint64]int, n)
	for i := first; i+sureRepeat <= past+n; i++ {
		earlier[key(i)] = -1
	}
	var found []span
	for i := oldest; i+sureRepeat <= past+n; i++ {
		j, wanted := earlier[key(i)]
		if !wanted {
			continue
		}
		length := 0
		for i >= first && j >= 0 && j+length < i && i+length < len(all) && t.copies(m, i+length, j+length) {
			length++
		}
		if !unlikely(all[i : i+length]) {
			earlier[key(i)] = i
			continue
		}
		// A copy that goes on from replayed windows is part of the replay, however short.
		if short := length < replayWindows*m.window && (i > first || t.Copies < replayWindows); short || !m.goesOn(t.allTimes[i-1:i+length]) {
			found = append(found, span{i - past, i - past + length})
		}
		i += length - 1
	}
	t.dropSpans(c, found)
	return len(found) > 0
}

// runKeys returns a hash of the sureRepeat values from each place on.
func runKeys(values []float64) []uint64 {
	const spread = 0x9e3779b97f4a7c15
	keys := make([]uint64, len(values))
	var key uint64
	for i, v := range slices.Backward(values) {
		// Each value is shifted out after sureRepeat steps. Adding zero makes -0 and 0 one.
		bits := math.Float64bits(v + 0)
		bits = (bits ^ bits>>32) * spread
		key = key<<(64/sureRepeat) + (bits^bits>>29)*spread
		keys[i] = key
	}
	return keys
}

// goesOn reports that the times go on from the first of them, at the sensor's pace.
func (m *Mark) goesOn(times []int64) bool {
	n := len(times) - 1
	step, pace := float64(times[1]-times[0])*m.device.Rate/1e9, float64(times[n]-times[0])*m.device.Rate/1e9/float64(n)
	return step > 0 && step < 2.5 && pace > 0.8
}

func (t *Track) dropSpans(c *Config, spans []span) {
	gone := 0
	for _, s := range spans {
		t.report(c, s.from-gone, s.to-gone, repeated)
		t.remove(s.from-gone, s.to-gone)
		t.Warned = min(t.Warned, s.from-gone)
		gone += s.to - s.from
	}
	if gone > 0 {
		t.Probed, t.Rested, t.Explained, t.Slid, t.trail = 0, 0, 0, 0, trail{}
	}
}

// shortRepeats lists the runs that may repeat earlier samples, or be equal by
// accident. Those that also have the earlier times are exact.
func (s *search) shortRepeats() (all, exact []span) {
	past := s.past()
	for i := past + s.Rewound; i < past+len(s.values); i++ {
		length, sameTimes := 0, false
		for back := 1; back <= min(i, 6*sureRepeat); back++ {
			n, same := 0, true
			for ; n < back && i+n < len(s.allValues) && s.copies(s.m, i+n, i-back+n); n++ {
				same = same && s.allTimes[i+n] == s.allTimes[i-back+n]
			}
			// With new times, only a run that follows its original directly, or has three values, stands out.
			if (same || n == back || n >= 3) && n > 0 && (same && !sameTimes || same == sameTimes && n > length) {
				length, sameTimes = n, same
			}
		}
		if length > 0 {
			found := span{i - past, i - past + length}
			if all = append(all, found); sameTimes {
				exact = append(exact, found)
			}
			i += length - 1
		}
	}
	return all, exact
}

// dropSure takes out those of the exact repeats that are beyond doubt.
func (s *search) dropSure(exact []span) bool {
	// A track that is joining has no check to go by.
	doubtful := func(r span) bool { return !s.beyondDoubt(s.m, r) && (s.Phase != joining || !s.distinctTimes(r.from)) }
	sure := slices.DeleteFunc(slices.Clone(exact), doubtful)
	s.dropSpans(s.config, sure)
	return len(sure) > 0
}

// dropShortRepeats takes out the short repeats that are beyond doubt, or else
// those without which the window that is due passes.
func (s *search) dropShortRepeats(closed bool) bool {
	all, exact := s.shortRepeats()
	if s.dropSure(exact) {
		return true
	}
	if s.Phase != inStep {
		return false
	}
	const general = 4
	strays := s.strays()
	choices := [][]span{exact, strays, all, slices.DeleteFunc(slices.Clone(all), func(r span) bool { return r.to-r.from < 3 })}
	for _, set := range [][]span{strays, all} {
		for i := range min(len(set), maxShortRepeats) {
			choices = append(choices, slices.Delete(slices.Clone(set), i, i+1), set[i:i+1])
		}
	}
	whole, ends := s.values, s.places(closed)[0].ends
	defer func() { s.values = whole }()
	due := func(choice []span) []boundary {
		var b boundary
		for _, end := range ends {
			b.ends = append(b.ends, end-covered(choice, end))
		}
		return []boundary{b}
	}
	// A repeat can come with a restart of the marker, which also ends a run and changes the lane.
	attempts := []func(k int, choice []span) bool{
		func(int, []span) bool { return s.chain(0, s.m.window) },
		func(k int, choice []span) bool { return k < 2*general && s.everyPlace(due(choice), s.quick) },
		func(k int, choice []span) bool {
			return k < general && (closed || k == 0) && s.everyPlace(due(choice), s.wide)
		},
		func(k int, _ []span) bool {
			era := start.Era(s.markerTime(0), s.m.era)
			return k < general && s.lengths(len(s.values), func(n int) bool {
				return s.chain(0, n) || slices.ContainsFunc(s.lanes()[:3], func(lane int) bool { return s.fresh(0, n, era, lane) })
			})
		},
	}
	for _, attempt := range attempts {
		for k, choice := range choices {
			if s.values = without(whole, choice); len(choice) > 0 && attempt(k, choice) {
				s.dropSpans(s.config, within(choice, s.hit.n))
				s.accept(s.config, s.hit)
				return true
			}
		}
	}
	return false
}

// without returns a copy of the values that lacks the spans.
func without(values []float64, spans []span) (rest []float64) {
	from := 0
	for _, r := range spans {
		rest, from = append(rest, values[from:r.from]...), min(r.to, len(values))
	}
	return append(rest, values[from:]...)
}

// covered returns how many of the first n samples lie in the spans.
func covered(spans []span, n int) (count int) {
	for _, r := range spans {
		count += max(0, min(r.to, n)-r.from)
	}
	return count
}

// distinctTimes reports that the samples before a waiting one have times of their own.
func (s *Samples) distinctTimes(offset int) bool {
	i := s.past() + offset
	before := s.allTimes[max(0, i-sureRepeat):i]
	for j := 1; j < len(before); j++ {
		if before[j] == before[j-1] {
			return false
		}
	}
	return len(before) > 2
}

// within returns the spans that lie before the first n other samples end.
func within(spans []span, n int) []span {
	for i, r := range spans {
		if r.from >= n {
			return spans[:i]
		}
		n += r.to - r.from
	}
	return spans
}
