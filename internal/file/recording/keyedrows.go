package recording

import (
	"bytes"
	"cmp"
	"fmt"
	"io"
	"slices"
	"strconv"

	"github.com/sigmark/sigmark/internal/message"
)

// entry is one value of the current line.
type entry struct {
	span
	row, column int
	kind        message.Kind
}

type keyedCursor struct {
	*keyedCodec
	lines   *records
	syntax  syntax
	aside   asideFunc
	leaving func(raw []byte) error // if not nil, gets each line when its rows are done

	entries []entry // of the line, by row
	ahead   []entry // those of its later rows
	shared  []entry // those that hold for all its rows
	free    []int   // by column: the first row of the line that has no value yet
	current []entry // by column
	name    []byte
}

func (k *keyedCodec) cursor(src *io.SectionReader, aside asideFunc) *keyedCursor {
	return &keyedCursor{keyedCodec: k, lines: newRecords(k.charset.reader(src), keyedLines), syntax: k.newSyntax(), aside: aside}
}

func (k *keyedCodec) rows(src *io.SectionReader, aside asideFunc) (cursor, error) {
	return k.cursor(src, aside), nil
}

// columnOf returns a value's column, and adds one for a new name.
func (c *keyedCursor) columnOf(v *message.Value, line []byte) (column int, isVector bool, err error) {
	name := v.Name
	if isVector = v.Index >= 0 && (len(name) == 0 || c.longest[string(name)] <= longestVector); isVector {
		c.name = strconv.AppendInt(append(append(c.name[:0], name...), '.'), int64(v.Index), 10)
		name = c.name
	}
	column, ok := c.byName[string(name)]
	if ok {
		return column, isVector, nil
	}
	switch column = len(c.layout.Columns); {
	case column >= maxColumns:
		return 0, false, fmt.Errorf("there are more than %d names", maxColumns)
	case c.layout.width() < column:
		return 0, false, errChanged
	}
	c.byName[string(name)] = column
	added := Column{Named: len(name) > 0 && name[0] != '.', tag: v.Kind == message.Tag}
	if added.Named {
		added.Name = c.charset.text(name)
	}
	if m := unitInName.FindStringSubmatch(added.Name); m != nil {
		added.Unit = m[1] + m[2]
	}
	c.layout.Columns = append(c.layout.Columns, added)
	c.classify(column, [][]byte{v.Text(line)})
	return column, isVector, nil
}

// place gives each value of a line its column and row.
func (c *keyedCursor) place(line []byte) error {
	values := c.syntax.scan(line)
	c.entries, c.shared = c.entries[:0], c.shared[:0]
	clear(c.free)
	recordRow, rows := 0, 1
	for i := range values {
		v := &values[i]
		column, isVector, err := c.columnOf(v, line)
		if err != nil {
			return err
		}
		for column >= len(c.free) {
			c.free = append(c.free, 0)
		}
		row := c.free[column]
		if v.Record > 0 { // an object or array in a list keeps its values in one row
			if row = max(row, recordRow); v.Index < 0 || isVector {
				recordRow = row
			}
		}
		c.entries = append(c.entries, entry{span{v.Start, v.End}, row, column, v.Kind})
		c.free[column], rows = row+1, max(rows, row+1)
	}
	if rows == 1 {
		return nil
	}
	for i, e := range c.entries {
		if column := &c.layout.Columns[e.column]; c.free[e.column] == 1 && values[i].Record == 0 && (!column.Numeric || timeName(column) || keyName(column.Name)) {
			c.shared = append(c.shared, e)
		}
	}
	slices.SortStableFunc(c.entries, func(a, b entry) int { return cmp.Compare(a.row, b.row) })
	return nil
}

func (c *keyedCursor) next() error {
	for len(c.ahead) == 0 {
		if err := c.nextLine(); err != nil {
			return err
		}
	}
	c.current = slices.Grow(c.current[:0], len(c.byName))[:len(c.byName)]
	clear(c.current)
	for _, e := range c.shared {
		c.current[e.column] = e
	}
	for row := c.ahead[0].row; len(c.ahead) > 0 && c.ahead[0].row == row; c.ahead = c.ahead[1:] {
		c.current[c.ahead[0].column] = c.ahead[0]
	}
	return nil
}

func (c *keyedCursor) nextLine() error {
	rs := c.lines
	if c.leaving != nil {
		if err := c.leaving(rs.raw); err != nil {
			return err
		}
	}
	if err := rs.next(); err != nil {
		return err
	}
	text := bytes.Trim(rs.line, " \t\x00\x1a")
	if len(text) == 0 {
		return nil
	}
	if rs.number >= c.opts.FirstLine && (c.opts.LastLine == 0 || rs.number <= c.opts.LastLine) && !rs.comment() {
		if err := c.place(rs.line); err != nil {
			return fmt.Errorf("line %d: %w", rs.number, err)
		}
		if c.ahead = c.entries; len(c.ahead) > 0 {
			return nil
		}
		if len(bytes.Trim(text, "[]{},")) > 0 {
			c.layout.note("some lines hold no named values, and are not counted as rows")
		}
	}
	if c.aside != nil {
		c.aside(Aside{Kind: Remark, Where: "line " + strconv.FormatInt(rs.number, 10), Data: appendField(nil, c.charset.utf8(text)), Numbers: bytes.ContainsAny(text, "0123456789")})
	}
	return nil
}

func (c *keyedCursor) at(column int) []byte {
	return c.lines.line[c.current[column].from:c.current[column].to]
}

func (c *keyedCursor) number(column int, n *number) (ok bool) {
	if c.layout.Columns[column].clock {
		n.value, ok = c.clock.parse(c.at(column))
		return ok
	}
	return c.suffixes[column].parse(c.at(column), c.decimal, n)
}

func (c *keyedCursor) cell(column int, cell *Cell) {
	var n number
	switch isClock := c.layout.Columns[column].clock; {
	case isClock && cell.setClock(c.at(column), c.clock):
	case !isClock && c.number(column, &n):
		cell.setNumber(&n)
	default:
		cell.setText(c.syntax.unescape(c.charset.utf8(c.at(column))), c.decimal, c.clock)
	}
}

func (c *keyedCursor) lineNumber() int64 { return c.lines.number }

func (c *keyedCursor) text(column int) string { return c.charset.text(c.at(column)) }

type keyedEditor struct {
	*keyedCursor
	*patcher
}

func (k *keyedCodec) edit(src *io.SectionReader, dst io.Writer) (editor, error) {
	p, err := newPatcher(dst, k.charset)
	c := k.cursor(src, nil)
	c.leaving = p.copyLine
	return &keyedEditor{c, p}, err
}

func (e *keyedEditor) set(column int, v float64, r *Resolution, was *number) error {
	old := e.current[column]
	if u := e.suffixes[column]; u != nil {
		length, _ := u.cut(e.at(column))
		old.to = old.from + length
	}
	if slices.ContainsFunc(e.shared, func(s entry) bool { return s.column == column }) {
		return fmt.Errorf("line %d: %s has one value for several rows, and cannot be marked; choose other --columns", e.lines.number, e.layout.Columns[column])
	}
	spelled := e.replace(old.span, v, r, was, e.decimal)
	if whole := old.kind == message.Integer || old.kind == message.Unsigned; whole && bytes.ContainsAny(spelled, ".eE") || old.kind == message.Unsigned && v < 0 {
		return fmt.Errorf("line %d: the type of %s cannot hold %s; choose other --columns", e.lines.number, e.layout.Columns[column], spelled)
	}
	return nil
}
