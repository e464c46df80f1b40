package filemark

import (
	"slices"

	"github.com/sigmark/sigmark/internal/scheme"
)

// excerptEffort is how many samples the search for an excerpt's place may look at:
// enough for a recording of 170 million, in windows of 100.
const excerptEffort = 1 << 34

// excerptFinder is what the channels of one check share of that search.
type excerptFinder struct {
	credit int64
	// shifts has the result for channels of each marked length, which are as a rule cut alike.
	shifts map[int64]excerptShift
}

type excerptShift struct {
	shift int64
	found bool
}

func newExcerptFinder() *excerptFinder {
	return &excerptFinder{credit: excerptEffort, shifts: make(map[int64]excerptShift)}
}

// findExcerpt looks through the whole marked channel for the first whole window
// of a shorter one, of which nothing has verified so far.
func (t *tracker) findExcerpt() (place, bool) {
	traits, slack := t.traits, t.rows-t.fileRows
	if t.row > 0 || slack <= 0 || traits.Repeats {
		return place{}, false
	}
	try := func(shift int64) (place, bool) {
		k := t.from(-shift)
		p := place{k, t.start(k) + shift}
		return p, t.certain(p, float64(slack))
	}
	known, searched := t.finder.shifts[t.rows]
	if known.found {
		if p, ok := try(known.shift); ok {
			return p, true
		}
	} else if searched {
		return place{}, false
	}
	cost := t.window
	if !traits.Decisive {
		cost *= 100
	}
	t.finder.shifts[t.rows] = excerptShift{}
	for shift := int64(-1); shift >= -slack; shift-- {
		if t.finder.credit -= cost; t.finder.credit < 0 || shift%1024 == 0 && t.ctx.Err() != nil {
			t.ranOut = true
			break
		}
		if p, ok := try(shift); ok {
			t.finder.shifts[t.rows] = excerptShift{shift, true}
			return p, true
		}
	}
	return place{}, false
}

// middle returns the samples between a cut start and a cut end, if nothing else
// is wrong, and how far they are shifted. Less than a window may be left of each end.
func (t *tracker) middle() (stretch, bool) {
	m := stretch{to: t.fileRows}
	for _, s := range t.spans {
		switch {
		case s.ExtraRows >= 0:
			return m, false
		case s.FromRow == 0 && s.ToRow < t.window:
			m.from, m.shift = s.ToRow, s.ExtraRows
		case s.ToRow == t.fileRows && s.ToRow-s.FromRow < t.length(t.from(s.FromRow-m.shift)):
			m.to = s.FromRow
		default:
			return m, false
		}
	}
	return m, t.authentic > 0
}

// excerpt returns the file's place, if it is a part of the recording and has not been changed otherwise.
func (c *checking) excerpt(blocks []block) *Excerpt {
	f, m := c.file, c.m
	// With less than a window missing, it is as likely that rows were cut from within the first or last one.
	if c.report.Authentic == 0 || c.report.Changes > 0 || m.Rows-f.Rows < int64(m.Window) || scheme.Of(m.Scheme).Repeats {
		return nil
	}
	e := &Excerpt{ToRow: f.Rows}
	var offsets []int64
	for i, t := range c.trackers {
		channel := m.Channels[i]
		if c.channels[i] == ignored {
			continue
		}
		if channel.Series && t == nil || channel.gapped() && t != nil && t.authentic == 0 && t.fileRows < 2*t.window {
			e.Unchecked = append(e.Unchecked, channel.Name)
			continue
		}
		if t == nil {
			return nil
		}
		intact, ok := t.middle()
		if !ok {
			return nil
		}
		if intact.from > 0 {
			e.FromRow = max(e.FromRow, c.rowOf(t, intact.from))
		}
		if e.ToRow = min(e.ToRow, c.rowOf(t, intact.to)); !channel.gapped() {
			offsets = append(offsets, -intact.shift)
		}
	}
	for _, b := range blocks {
		offsets = append(offsets, m.Binding.start(m, b.number)-b.from)
	}
	for i, column := range m.Binding.Columns {
		switch {
		case len(column.Digests) == 0 || c.bound[i] < 0:
		case len(blocks) == 0:
			e.Unchecked = append(e.Unchecked, column.title())
		default:
			e.FromRow, e.ToRow = max(e.FromRow, blocks[0].from), min(e.ToRow, blocks[len(blocks)-1].to)
		}
	}
	if offsets = slices.Compact(offsets); len(offsets) != 1 || e.FromRow >= e.ToRow {
		return nil
	}
	e.MarkedFromRow, e.MarkedToRow = e.FromRow+offsets[0], e.ToRow+offsets[0]
	return e
}
