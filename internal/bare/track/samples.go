package track

import "slices"

const (
	// A sender that was killed repeats up to repeatedPieces messages. The samples
	// that are kept to recognise them are at least minPast, and at most maxPast.
	repeatedPieces   = 64
	minPast, maxPast = 1 << 10, 1 << 16
)

// Origin says where N consecutive samples came from: a message, a piece of it, and the place of the first in that piece.
type Origin struct {
	Seq              uint64
	Index, Offset, N int
	Received         int64
}

// Samples holds the samples that wait for their finding.
type Samples struct {
	Times   []int64
	Values  []float64
	Origins []Origin

	// These end with the waiting samples, and begin with some past ones.
	allTimes  []int64
	allValues []float64
	keep      int
}

// past returns the number of past samples that are kept.
func (s *Samples) past() int {
	if len(s.allValues) < len(s.Values) { // it was restored
		s.allTimes, s.allValues = s.Times, s.Values
	}
	return len(s.allValues) - len(s.Values)
}

func (s *Samples) setPast(n int) { s.Times, s.Values = s.allTimes[n:], s.allValues[n:] }

func (s *Samples) add(from Origin, times []int64, values []float64, window int) {
	past := s.past()
	s.keep = max(s.keep, minPast, 2*(window+least), min(maxPast, repeatedPieces*len(values)))
	if len(s.allValues)+len(values) > cap(s.allValues) {
		old, room := max(0, past-s.keep), s.keep*3/2+len(s.Values)+len(values)
		s.allTimes, s.allValues, past = moved(s.allTimes, old, room), moved(s.allValues, old, room), past-old
	}
	s.allTimes, s.allValues = append(s.allTimes, times...), append(s.allValues, values...)
	s.setPast(past)
	from.N = len(values)
	s.Origins = append(s.Origins, from)
}

// moved drops the first n elements, and leaves a capacity of about room.
func moved[T int64 | float64](s []T, n, room int) []T {
	if cap(s) < room*5/6 {
		return append(make([]T, 0, room), s[n:]...)
	}
	return s[:copy(s, s[n:])]
}

// Before returns how many of a piece's n samples came before those that wait.
func (s *Samples) Before(seq uint64, index, n int) int {
	if len(s.Origins) == 0 {
		return n
	}
	switch o := s.Origins[0]; {
	case seq == o.Seq && index == o.Index:
		return min(n, o.Offset)
	case seq < o.Seq || seq == o.Seq && index < o.Index:
		return n
	default:
		return 0
	}
}

// Recollect gives a restored track the samples that came just before those that
// wait, so that it can tell when they are repeated.
func (s *Samples) Recollect(times []int64, values []float64) {
	from := max(0, len(values)-maxPast)
	s.allTimes, s.allValues = slices.Concat(times[from:], s.Times), slices.Concat(values[from:], s.Values)
	s.setPast(len(values) - from)
}

// drop makes the first n waiting samples past.
func (s *Samples) drop(n int) {
	s.setPast(s.past() + n)
	whole := 0
	for ; whole < len(s.Origins) && s.Origins[whole].N <= n; whole++ {
		n -= s.Origins[whole].N
	}
	if whole == len(s.Origins) {
		s.Origins = s.Origins[:0]
		return
	}
	s.Origins = s.Origins[whole:]
	s.Origins[0].Offset, s.Origins[0].N = s.Origins[0].Offset+n, s.Origins[0].N-n
}

// rewind makes up to n past samples wait again, with no origin, and returns how many.
func (s *Samples) rewind(n int) int {
	if n = min(n, s.past()); n > 0 {
		s.setPast(s.past() - n)
		s.Origins = slices.Insert(s.Origins, 0, Origin{N: n})
	}
	return n
}

// remove takes out some of the waiting samples.
func (s *Samples) remove(from, to int) {
	past := s.past()
	s.Origins = s.origins(s.origins(nil, 0, from), to, len(s.Values))
	s.allTimes, s.allValues = slices.Delete(s.allTimes, past+from, past+to), slices.Delete(s.allValues, past+from, past+to)
	s.setPast(past)
}

// origins appends those of some of the waiting samples to dst.
func (s *Samples) origins(dst []Origin, from, to int) []Origin {
	for _, o := range s.Origins {
		if to <= 0 {
			break
		}
		if first, end := max(from, 0), min(to, o.N); first < end {
			dst = append(dst, Origin{o.Seq, o.Index, o.Offset + first, end - first, o.Received})
		}
		from, to = from-o.N, to-o.N
	}
	return dst
}

// maxGaps bounds the gaps that a search takes for boundaries.
const maxGaps = 6

// gaps returns the places among the first n waiting samples before which the times jump.
func (s *Samples) gaps(m *Mark, n int) (places []int) {
	for i := 1; i < n && len(places) < maxGaps; i++ {
		if m.gapAt(s.Times, i) {
			places = append(places, i)
		}
	}
	return places
}
