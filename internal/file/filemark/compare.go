package filemark

import (
	"bytes"
	"context"
	"crypto/hmac"
	"fmt"
	"regexp"
	"slices"
	"strconv"

	"github.com/sigmark/sigmark/internal/file/recording"
)

// comparison follows one bound column through the blocks.
type comparison struct {
	BoundColumn
	columnDigest
	index int
	spans []Span
}

// stranger follows a column that the marked file did not have.
type stranger struct {
	index             int
	filled, notNumber bool // any cell holds something; any holds other than its row's number
	first             float64
}

// compare reports every change to what carries no mark.
func (c *checking) compare(ctx context.Context, blocks []block) error {
	f, m := c.file, c.m
	marked := make([]bool, len(f.Columns))
	for i, index := range c.channels {
		if index == ignored && m.Channels[i].Series { // its column is still compared, for the other series
			index = slices.IndexFunc(f.Columns, func(s recording.Column) bool { return s.Series && s.Name == m.Channels[i].Name })
		}
		if index >= 0 {
			marked[index] = true
		}
	}
	var columns []*comparison
	for i, b := range m.Binding.Columns {
		if c.bound[i] >= 0 && len(b.Digests) > 0 {
			columns = append(columns, &comparison{BoundColumn: b, index: c.bound[i]})
		}
	}
	var strangers []stranger
	for _, column := range ownColumns(f) {
		if !slices.Contains(c.bound, column.Index) && !c.accepted[column.Index] {
			strangers = append(strangers, stranger{index: column.Index})
		}
	}
	remarks, left := remarkList{key: c.key}, blocks
	err := f.Walk(ctx, func(row int64, cells []recording.Cell) error {
		for i := range strangers {
			strangers[i].add(row, &cells[strangers[i].index])
		}
		if len(left) == 0 || row < left[0].from {
			return nil
		}
		for _, column := range columns {
			cell := &cells[column.index]
			if column.add(cell, cell.Sample && marked[cell.Column]); row+1 == left[0].to {
				column.judge(left[0], column.finish(c.key, column.Column, left[0].number))
			}
		}
		if row+1 == left[0].to {
			left = left[1:]
		}
		return nil
	}, remarks.add)
	if err != nil {
		return err
	}
	if len(left) > 0 {
		return errChanged
	}
	remarks.finish()

	c.compareHeadings()
	for _, column := range columns {
		for _, s := range column.spans {
			c.report.addChange(s)
		}
	}
	for _, s := range strangers {
		c.judgeStranger(s)
	}
	if !c.ignoreRemarks {
		c.compareRemarks(&remarks)
	}
	if whole := int64(len(blocks)) == m.Binding.blocks(m); c.report.Forged == 0 && (!whole || f.Rows != m.Rows) {
		c.report.addChange(Span{Channel: "rows", ToRow: f.Rows, Kind: kindOf(f.Rows - m.Rows), ExtraRows: f.Rows - m.Rows})
	} else if !whole && len(columns) > 0 && m.Binding.Block > int64(m.Window) {
		c.note("what carries no mark is compared in blocks of about %d rows, and not in those where rows were cut or inserted", m.Rows/m.Binding.blocks(m))
	}
	return nil
}

func (c *comparison) judge(b block, digest []byte) {
	switch n := len(c.spans); {
	case hmac.Equal(digest, c.Digests[b.number*digestBytes:][:digestBytes]):
	case n > 0 && c.spans[n-1].ToRow == b.from:
		c.spans[n-1].ToRow = b.to
	default:
		c.spans = append(c.spans, Span{Channel: c.title(), FromRow: b.from, ToRow: b.to, Kind: Altered})
	}
}

func (s *stranger) add(row int64, cell *recording.Cell) {
	if row == 0 {
		s.first = cell.Value
	}
	s.filled = s.filled || cell.Kind != recording.NoValue
	s.notNumber = s.notNumber || cell.Kind != recording.Number || cell.Value != s.first+float64(row)
}

var (
	// rowNumbers matches the names under which programs add the rows' numbers.
	rowNumbers = regexp.MustCompile(`^(?i:|Unnamed: \d+|index|row|__index_level_0__)$`)
	// numbered matches the names that programs give to columns that have none.
	numbered = regexp.MustCompile(`^(?i:Unnamed: |column|channel|col|ch|var|v|f)?[ _]?(\d+)$`)
)

// nameless reports a column that has no name, or one that only says where it stands.
func nameless(c recording.Column) bool {
	parts := numbered.FindStringSubmatch(c.Name)
	if !c.Named || parts == nil {
		return !c.Named
	}
	n, err := strconv.Atoi(parts[1])
	return err == nil && n >= c.Index-1 && n <= c.Index+1 // from 0 or 1, and perhaps after row numbers
}

func (c *checking) judgeStranger(s stranger) {
	switch column := c.file.Columns[s.index]; {
	case !s.filled && nameless(column):
	case !s.notNumber && rowNumbers.MatchString(givenName(column)):
		c.note("%s was not in the marked file, and holds only row numbers", column)
	default:
		c.report.addChange(Span{Channel: column.Name, ToRow: c.file.Rows, Kind: Added, Detail: "the column was not in the marked file"})
	}
}

// compareHeadings compares names and units. A program that saves a file again may
// drop all the names, or all the units, which tells a reader nothing false.
func (c *checking) compareHeadings() {
	own, bound := ownColumns(c.file), c.m.Binding.Columns
	named := slices.ContainsFunc(own, func(c recording.Column) bool { return !nameless(c) })
	hasUnits := slices.ContainsFunc(own, func(c recording.Column) bool { return c.Unit != "" && c.Unit != "counts" })
	spellings := make(map[string]int)
	for _, b := range bound {
		spellings[plain(b.Name)]++
	}
	var lost string
	for i, b := range bound {
		change := Span{Channel: b.title(), ToRow: c.file.Rows, Kind: Renamed}
		if c.bound[i] == absent && !slices.ContainsFunc(c.m.Channels, func(channel Channel) bool { return channel.Column == b.Column }) {
			change.Kind = Missing
			c.report.addChange(change)
		}
		if c.bound[i] < 0 {
			continue
		}
		now := own[c.bound[i]]
		name := givenName(now)
		_, vouched := c.accepted[now.Index]
		respelled := name != b.Name && plain(name) == plain(b.Name) && spellings[plain(name)] == 1
		switch {
		case name == b.Name || respelled || vouched || b.Name == "" && nameless(now):
		case !named && (name == "" || !numbered.MatchString(b.Name)):
			lost = "names"
		default:
			change.Detail = fmt.Sprintf("it is now named %q", now.Name)
		}
		switch {
		case change.Detail != "" || now.Unit == b.Unit || respelled && now.Unit == "":
		case !hasUnits: // a WAV file's counts are no unit
			if lost == "" && b.Unit != "" && b.Unit != "counts" {
				lost = "units"
			}
		case respelled && b.Unit == "":
		default:
			change.Detail = fmt.Sprintf("its unit was %q, and is now %q", b.Unit, now.Unit)
		}
		if change.Detail != "" {
			c.report.addChange(change)
		}
	}
	if lost != "" {
		c.note("the columns have lost their %s, which the parameter file still has", lost)
	}
}

// compareRemarks compares what stands outside the columns. A program that saves a
// file again may drop all its text, and drop or add fields, unless they could be taken for data.
func (c *checking) compareRemarks(list *remarkList) {
	f, m := c.file, c.m
	change := func(row int64, format string, args ...any) {
		row = min(row, f.Rows)
		c.report.addChange(Span{Channel: Remarks, FromRow: row, ToRow: row, Kind: Altered, Detail: fmt.Sprintf(format, args...)})
	}
	was, converted := m.Binding.Remarks, f.Format != m.Binding.Format
	if _, timed := f.TimeColumn(); converted && !timed && c.rateChanged() {
		change(0, "the rate was %g Hz, and is now %g Hz", m.Rate, f.Rate)
	}
	matched, next, hasText, changedAt := make([]bool, len(was)), 0, false, make(map[int]bool)
	for i, r := range list.remarks {
		if r.Field != "" {
			j := slices.IndexFunc(was, func(w Remark) bool { return w.Field == r.Field })
			for j >= 0 && j < len(was) && (matched[j] || was[j].Field != r.Field) {
				j++
			}
			switch known := j >= 0 && j < len(was); {
			case known && hmac.Equal(was[j].Digest, r.Digest):
				matched[j] = true
			case known && !converted:
				matched[j] = true
				change(r.Row, "%s was changed", r.Field)
			case r.Numbers || j >= 0 && !converted:
				change(r.Row, "%s was added", r.Field)
			case !converted:
				c.note("%s was not in the marked file, and is not vouched for", r.Field)
			}
			continue
		}
		hasText = true
		j := slices.IndexFunc(was[next:], func(w Remark) bool { return w.Field == "" && bytes.Equal(w.Digest, r.Digest) })
		if j < 0 {
			changedAt[next] = true
			change(r.Row, "%s was changed or added", list.where[i])
			continue
		}
		if next += j + 1; f.Rows == m.Rows && was[next-1].Row != r.Row {
			change(r.Row, "%s was moved", list.where[i])
		}
		matched[next-1] = true
	}
	var dropped, reported bool
	for j, w := range was {
		// Of a run that is gone, one report will do; and none if something else stands in its place.
		switch reported = reported && !matched[j] || changedAt[j]; {
		case matched[j] || reported && w.Field == "":
		case w.Field != "" && w.Numbers:
			change(w.Row, "%s was removed", w.Field)
		case w.Field != "":
			dropped = dropped || !converted
		case f.Rows < m.Rows: // it went with the rows that were cut
		case hasText || w.Numbers:
			change(w.Row, "a line before row %d was removed", w.Row)
			reported = true
		default:
			dropped = true
		}
	}
	if dropped {
		c.note("the file has lost comments, preamble or metadata that it was marked with")
	}
}
