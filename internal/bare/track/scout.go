package track

// scoutWork bounds all the looks of a Scout, at a few seconds.
const scoutWork = 2 << 30

// Scout tests guesses about stored samples, such as their key or the zone of their times.
// All its tries count against one false accept.
type Scout struct {
	tries int
	spent int64
}

// Finds reports whether a window of the mark lies among the first few windows' worth of samples.
// Unless thorough is set, it looks only where the times point.
func (sc *Scout) Finds(m *Mark, times []int64, values []float64, thorough bool) bool {
	t := &Track{Samples: Samples{Times: times, Values: values}, Tries: sc.tries}
	s := t.newSearch(&Config{Marks: []*Mark{m}})
	s.left = scoutWork - sc.spent
	defer func() { sc.tries, sc.spent = t.Tries, scoutWork-s.left }()
	if !thorough {
		return s.everyPlace(s.places(true), s.quick) || s.sweep(m.window, 0, 0, 2) || s.wide(0, m.window)
	}
	return s.sweep(m.window, 0, 3, s.furthest()) || s.sweep(m.window, 1, 0, 2) || s.sweep(m.window, 2, 0, 2) || s.crowded()
}
