package track

// scoutWork bounds all the looks of a Scout, at a few seconds.
const scoutWork = 2 << 30

// Scout tests guesses about stored samples, such as their key or the zone of their times.
// All its tries count against one false accept.
type Scout struct {
	tries int
	spent int64

	hunted int64
	budget Budget
}

// Finds reports whether a window of the mark lies among the first few windows' worth of samples.
// Unless thorough is set, it looks only where the times point.
func (sc *Scout) Finds(m *Mark, times []int64, values []float64, thorough bool) bool {
	if !m.decisive {
		return sc.findsRun(m, times, values, thorough)
	}
	t := &Track{Samples: Samples{Times: times, Values: values}, Tries: sc.tries}
	s := t.newSearch(&Config{Marks: []*Mark{m}})
	s.left = scoutWork - sc.spent
	defer func() { sc.tries, sc.spent = t.Tries, scoutWork-s.left }()
	if !thorough {
		return s.everyPlace(s.places(true), s.quick) || s.sweep(m.window, 0, 0, 2) || s.wide(0, m.window)
	}
	return s.sweep(m.window, 0, 3, s.furthest()) || s.sweep(m.window, 1, 0, 2) || s.sweep(m.window, 2, 0, 2) || s.crowded()
}

// findsRun is Finds where one window is no proof. It needs a run, and so more samples.
func (sc *Scout) findsRun(m *Mark, times []int64, values []float64, thorough bool) bool {
	if len(values) < m.window {
		return false
	}
	t := &Track{Samples: Samples{Times: times, Values: values}, Hunted: sc.hunted}
	w := &walker{Track: t, config: &Config{Marks: []*Mark{m}, Budget: &sc.budget, Excerpt: true}, limit: len(values), ending: closed, spent: sc.spent}
	defer func() { sc.hunted, sc.spent = t.Hunted, w.spent }()
	h := w.newHunt(0, min(len(values), lastView*m.window))
	if h.budget = scoutWork; !thorough {
		return (h.timed(m, 0, 0, 2) || h.restarted(m, 0)) && h.lead.believed()
	}
	return (h.timed(m, 0, 3, h.furthest(m)) || h.timed(m, 1, 0, 2) || h.timed(m, 2, 0, 2) || h.crowded(m, 0)) && h.lead.believed()
}
