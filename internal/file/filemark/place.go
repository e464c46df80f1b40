package filemark

import (
	"context"
	"maps"
	"slices"
)

// This file turns what the trackers found into rows of the checked file.

// A stretch is the marked samples from up to to, which the checked file has shift places later.
type stretch struct{ from, to, shift int64 }

// stretches returns all that lies between the cuts and insertions.
func (t *tracker) stretches() []stretch {
	var all []stretch
	var from, shift int64
	for _, s := range t.spans {
		if s.ExtraRows != 0 {
			all = append(all, stretch{from, s.FromRow - shift, shift})
			shift += s.ExtraRows
			from = s.ToRow - shift
		}
	}
	return append(all, stretch{from, t.rows, shift})
}

// A block is one of the binding's, at its rows in the checked file.
type block struct{ number, from, to int64 }

// guide returns the tracker that shows where the blocks are, or nil if they can only be where they were.
func (c *checking) guide() *tracker {
	best := c.trackers[c.m.Binding.Anchor]
	if c.m.Channels[c.m.Binding.Anchor].gapped() {
		if c.file.Rows == c.m.Rows {
			return nil
		}
		return best
	}
	for i, t := range c.trackers {
		if t != nil && !c.m.Channels[i].gapped() && (best == nil || t.authentic > best.authentic) {
			best = t
		}
	}
	return best
}

// wholeBlocks calls visit with each block that no cut or insertion has touched,
// at its samples in the guide's channel. open reports that one comes right after it.
func (c *checking) wholeBlocks(t *tracker, visit func(b block, open bool)) {
	size, count := c.m.Binding.Block, c.m.Binding.blocks(c.m)
	for _, s := range t.stretches() {
		for k := (s.from + size - 1) / size; k < count; k++ {
			end := (k + 1) * size
			if k == count-1 {
				end = t.rows
			}
			if end > s.to {
				break
			}
			visit(block{k, k*size + s.shift, end + s.shift}, end == s.to && (end < t.rows || end+s.shift < t.fileRows))
		}
	}
}

// placeBlocks returns the blocks that can be compared, in order.
func (c *checking) placeBlocks() []block {
	var blocks []block
	b, t := &c.m.Binding, c.guide()
	if t == nil {
		for k := int64(0); k < b.blocks(c.m) && c.file.Rows == c.m.Rows; k++ {
			blocks = append(blocks, block{k, b.start(c.m, k), b.start(c.m, k+1)})
		}
		return blocks
	}
	c.wholeBlocks(t, func(at block, open bool) {
		from, to := c.rowOf(t, at.from), c.rowOf(t, at.to)
		if at.number == 0 && at.from == 0 {
			from = 0 // with the gaps before the first sample
		}
		if end := from + b.start(c.m, at.number+1) - b.start(c.m, at.number); open && c.m.Channels[t.channel].gapped() {
			if end > to { // the gaps after its last sample were cut
				return
			}
			to = end
		}
		blocks = append(blocks, block{at.number, from, to})
	})
	return blocks
}

// findRows looks up the rows of the samples that matter, in the channels that have gaps.
func (c *checking) findRows(ctx context.Context) error {
	c.rows = make([]map[int64]int64, len(c.trackers))
	var channels, columns []int
	var wanted [][]int64
	for i, t := range c.trackers {
		if t == nil || !c.m.Channels[i].gapped() {
			continue
		}
		rows := make(map[int64]int64)
		for _, s := range t.spans {
			rows[s.FromRow], rows[max(s.ToRow-1, 0)], rows[s.ToRow] = 0, 0, 0
		}
		if t == c.guide() {
			c.wholeBlocks(t, func(b block, _ bool) { rows[b.from], rows[b.to] = 0, 0 })
		}
		if c.rows[i] = rows; len(rows) > 0 {
			channels, columns, wanted = append(channels, i), append(columns, c.channels[i]), append(wanted, slices.Sorted(maps.Keys(rows)))
		}
	}
	if len(channels) == 0 {
		return nil
	}
	seen := make([]int64, len(channels))
	return c.file.Samples(ctx, columns, func(i int, row int64, _ float64) error {
		if len(wanted[i]) > 0 && wanted[i][0] == seen[i] {
			c.rows[channels[i]][seen[i]], wanted[i] = row, wanted[i][1:]
		}
		seen[i]++
		return nil
	})
}

// rowOf returns the row of a sample that findRows has looked up, or the file's end for the one after the last.
func (c *checking) rowOf(t *tracker, sample int64) int64 {
	switch {
	case c.rows[t.channel] == nil:
		return sample
	case sample >= t.fileRows:
		return c.file.Rows
	}
	return c.rows[t.channel][sample]
}

func (c *checking) spansInRows(t *tracker) []Span {
	if c.rows[t.channel] == nil {
		return t.spans
	}
	spans := slices.Clone(t.spans)
	for i, s := range t.spans {
		from := c.rowOf(t, s.FromRow)
		if spans[i].FromRow, spans[i].ToRow = from, from; s.ToRow > s.FromRow {
			spans[i].ToRow = c.rowOf(t, s.ToRow-1) + 1
		}
		if c.file.Rows == c.m.Rows { // samples became gaps, or gaps samples
			spans[i].Kind, spans[i].ExtraRows = Altered, 0
		}
	}
	return spans
}
