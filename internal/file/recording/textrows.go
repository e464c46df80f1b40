package recording

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"regexp"
	"slices"
	"strconv"
)

// textCursor walks over the data rows of delimited text.
type textCursor struct {
	*textCodec
	*records
	aside   asideFunc
	passing func(raw []byte) // if not nil, gets the lines that are not rows

	order  []int // since a header that lists the columns otherwise: each column's cell, or -1, and then the other cells
	sorted []span
	parsed Cell
	data   []byte

	gap          int64 // first blank line or comment since the last row
	gapNoted     bool
	footer       int64 // first line after the last row that is neither
	footerText   []byte
	foreign      error // set once a line looks like the header of another table
	narrow       bool  // some row had no extra number
	summaryError error // set while the last row looks like a spreadsheet's totals
}

func (t *textCodec) cursor(src *io.SectionReader, aside asideFunc) *textCursor {
	return &textCursor{textCodec: t, records: newRecords(t.charset.reader(src), t.dialect), aside: aside}
}

func (t *textCodec) rows(src *io.SectionReader, aside asideFunc) (cursor, error) {
	return t.cursor(src, aside), nil
}

func (c *textCursor) next() error {
	for {
		if err := c.records.next(); err != nil {
			if errors.Is(err, io.EOF) && c.summaryError != nil {
				return c.summaryError
			}
			if errors.Is(err, io.EOF) && c.footer > 0 {
				c.layout.note("the text from line %d on, %s, is read as a footer", c.footer, excerpt(c.footerText))
			}
			return err
		}
		kind := c.sort()
		if kind == "" {
			return c.takeRow()
		}
		if c.aside != nil && !c.blank() {
			c.report(kind, 0)
		}
		if c.passing != nil {
			c.passing(c.raw)
		}
	}
}

// sort returns what kind of aside the current line is, or "" for a data row.
func (c *textCursor) sort() AsideKind {
	switch line := c.records.number; {
	case line < c.layout.FirstLine && slices.Contains(c.headings, line):
		return Heading
	case line < c.layout.FirstLine, c.opts.LastLine > 0 && line > c.opts.LastLine:
		return Remark
	case c.blank() || c.comment():
		if c.gap == 0 {
			c.gap = line
		}
		return Remark
	case c.opts.Released:
		if len(c.cells) >= c.needed || !c.wordsOnly() {
			return ""
		}
	case c.order == nil && len(c.cells) >= c.needed && startsAsNumber(c.at(c.probe)):
		return ""
	default:
		if kind := c.repeatedHead(); kind != "" {
			return kind
		}
		if c.reorder(); c.isRow() {
			return ""
		}
	}
	if c.footer == 0 {
		c.footer, c.footerText = c.records.number, bytes.Clone(c.line)
	}
	return Remark
}

func startsAsNumber(cell []byte) bool {
	return len(cell) > 0 && cell[0]-'0' <= 9 || len(cell) > 1 && cell[0] == '-' && cell[1]-'0' <= 9
}

func (c *textCursor) wordsOnly() bool {
	for i := range c.cells {
		if cell := c.bare(i); isNumber(cell, c.records.decimal) || c.records.isClock(cell) || c.records.isGap(cell) {
			return false
		}
	}
	return true
}

// repeatedHead recognises a line like one of those above the data, as appended runs and blocks of results repeat them.
func (c *textCursor) repeatedHead() AsideKind {
	first := count(c.records.stamped)
	if startsAsNumber(c.at(first)) {
		return ""
	}
	kind, same := c.head[string(c.canonical(first))]
	if order, known := c.headerOrder(); known*2 > len(c.names) || known > 1 && known*2 == len(c.names) {
		c.layout.note("the header is repeated further down, and the rows below it are read as more of the same columns")
		if c.order = order; same {
			c.order = nil
		}
		same = true
	}
	switch {
	case kind != "":
		return kind
	case same, c.headWords[string(c.at(first))] && c.layout.Columns[first].Role != Text:
		return Remark
	}
	return ""
}

// headerOrder reads the current line as a header, and counts the names in it that are known.
func (c *textCursor) headerOrder() (order []int, known int) {
	if c.order != nil && c.order[c.probe] >= 0 && startsAsNumber(c.at(c.order[c.probe])) {
		return nil, 0
	}
	order = slices.Repeat([]int{-1}, c.width)
	for i := range c.cells {
		column, ok := c.names[string(c.at(i))]
		switch {
		case ok && order[column] < 0:
			order[column], known = i, known+1
		case i < c.width && order[i] < 0 && !c.layout.Columns[i].Named && (len(c.at(i)) == 0 || i == 0 && c.records.stamped):
			order[i] = i
		default:
			order = append(order, i)
		}
	}
	return order, known
}

func (c *textCursor) reorder() {
	if c.order == nil {
		return
	}
	c.sorted = c.sorted[:0]
	listed := 0
	for _, i := range c.order {
		var cell span
		if i >= 0 && i < len(c.cells) {
			cell = c.cells[i]
		}
		c.sorted, listed = append(c.sorted, cell), max(listed, i+1)
	}
	c.cells, c.sorted = append(c.sorted, c.cells[min(listed, len(c.cells)):]...), c.cells
}

// isRow tells a row with gaps from a line of words.
func (c *textCursor) isRow() bool {
	probe := c.bare(c.probe)
	if startsAsNumber(bytes.TrimPrefix(probe, []byte{'"'})) || c.records.stamped && len(c.at(0)) > 0 { // a line that was cut keeps its quote
		return true
	}
	var values, gaps int
	words := make(map[string]bool)
	for i := range c.needed {
		switch column, cell := &c.layout.Columns[i], c.bare(i); {
		case !column.Numeric && !column.clock:
		case isNumber(cell, c.records.decimal), column.clock && c.records.isClock(cell):
			values++
		case len(cell) == 0 || c.records.isGap(cell):
			gaps++
		default:
			words[string(cell)] = true
		}
	}
	named := c.probe == 0 && words[string(probe)]
	switch {
	case len(c.cells) < c.needed: // "Battery,3.7" is a remark, and "PUMP.A,2024-06-17 04:00" a row that was cut
		return values > 0 && !named || c.records.isGap(probe)
	case c.width == 1:
		return !named || !bytes.Contains(probe, []byte{' '})
	case values+gaps == 0 && len(words) > 1:
		if c.foreign == nil {
			c.foreign = fmt.Errorf("line %d: %s looks like the header of another table; remove it, or choose the rows with --first-line and --last-line", c.records.number, excerpt(c.line))
		}
		return false
	}
	return values > 0 || !named || len(words) == 1 && gaps == 0
}

var summaryLabel = regexp.MustCompile(`(?i)^((grand |sub)?totals?|sum|summe|gesamt|average|mean):?$`)

// takeRow notes what came before a data row, and refuses a row that may be misread.
func (c *textCursor) takeRow() error {
	line := c.records.number
	if c.foreign != nil && !c.opts.Lenient {
		return c.foreign
	}
	if c.footer > 0 {
		c.layout.note("lines of words stand between the data rows, and are not counted as rows")
		c.footer = 0
	}
	if c.gap > 0 && !c.gapNoted {
		c.layout.note("line %d is blank or a comment and is not counted as a row, nor is any later such line", c.gap)
		c.gapNoted = true
	}
	if c.aside != nil && len(c.cells) > c.width && len(c.canonical(c.width)) > 0 {
		c.report(Remark, c.width)
	}
	if c.opts.Lenient {
		return nil
	}
	// A number too many means that the row's values may sit in the wrong columns. The first rows may carry a summary.
	switch extra := len(c.cells) > c.needed && c.lastIsNumeric && c.order == nil && isNumber(c.at(c.needed), c.records.decimal); {
	case !extra:
		c.narrow = true
	case !c.narrow:
		c.layout.note("line %d has more cells than the rows below it; those after column %d are not read as samples", c.layout.FirstLine, c.needed)
	case len(c.opts.Columns) == 0:
		return fmt.Errorf("line %d has a number in column %d, where the other rows have none: %s; mend it, or name the signals with --columns", line, c.needed+1, excerpt(c.line))
	}
	c.summaryError = nil
	for i := range min(2, c.width) {
		if cell := c.at(i); len(cell) > 2 && len(cell) <= 12 && cell[0] > '9' && c.opts.LastLine == 0 && line > c.layout.FirstLine && bytes.IndexByte([]byte("tsgam"), cell[0]|0x20) >= 0 && summaryLabel.Match(cell) {
			c.summaryError = fmt.Errorf("line %d, %s, looks like a summary and not a sample; remove it, or use --last-line %d", line, excerpt(cell), line-1)
		}
	}
	return nil
}

// canonical returns the values of the current line from a cell on, without the empty ones at its end.
func (c *textCursor) canonical(from int) []byte {
	c.data = c.data[:0]
	filled := 0
	for i := from; i < len(c.cells); i++ {
		c.parsed.setText(unquote(c.charset.utf8(c.at(i))), c.records.decimal, c.clock)
		if c.data = c.parsed.Append(c.data); len(c.at(i)) > 0 {
			filled = len(c.data)
		}
	}
	return c.data[:filled]
}

func (c *textCursor) report(kind AsideKind, from int) {
	numbers := false
	for i := from; i < len(c.cells) && !numbers; i++ {
		numbers = isNumber(bytes.TrimLeft(c.at(i), "#%/; "), c.records.decimal)
	}
	c.aside(Aside{Kind: kind, Where: "line " + strconv.FormatInt(c.records.number, 10), Data: c.canonical(from), Numbers: numbers,
		Stray: kind == Remark && c.records.number >= c.layout.FirstLine && !c.comment()})
}

// bare returns a cell without its unit.
func (c *textCursor) bare(column int) []byte {
	cell := c.at(column)
	if u := c.suffixes[column]; u != nil {
		length, _ := u.cut(cell)
		return cell[:length]
	}
	return cell
}

func (c *textCursor) number(column int, n *number) (ok bool) {
	cell := c.at(column)
	if c.layout.Columns[column].clock {
		n.value, ok = c.clockOf(column).parse(cell)
		return ok
	}
	if len(c.suffixes) > 0 {
		return c.suffixes[column].parse(cell, c.records.decimal, n)
	}
	return n.parse(cell, c.records.decimal)
}

func (c *textCursor) clockOf(column int) clockReader {
	return clockReader{monthFirst: c.clock.monthFirst, compact: c.compact[column]}
}

func (c *textCursor) cell(column int, cell *Cell) {
	var n number
	switch isClock := c.layout.Columns[column].clock; {
	case isClock && cell.setClock(c.at(column), c.clockOf(column)):
	case !isClock && c.number(column, &n):
		cell.setNumber(&n)
	default:
		cell.setText(unquote(c.charset.utf8(c.at(column))), c.records.decimal, c.clock)
	}
}

func (c *textCursor) lineNumber() int64 { return c.records.number }

func (c *textCursor) text(column int) string { return c.charset.text(c.at(column)) }

func (c *textCursor) doubt(column int) error {
	cell := c.bare(column)
	var cause string
	switch other := '.' + ',' - c.records.decimal; {
	case len(cell) == 0 || c.layout.Columns[column].clock || len(c.raw) == len(c.line): // the last line may be cut
		return nil
	case isNumber(cell, other) && !isNumber(cell, c.records.decimal): // else it is a missing-value code
		cause = fmt.Sprintf(" with the decimal mark %q of the other rows; mend the value", string(rune(c.records.decimal)))
	case (cell[0] == '(' || cell[len(cell)-1] == '-') && bracketed.Match(cell):
		cause = "; write negative numbers with a leading minus"
	default:
		return nil
	}
	return fmt.Errorf("line %d, %s: %s is not a number%s, or choose other --columns", c.records.number, c.layout.Columns[column], excerpt(cell), cause)
}
