package recording

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"slices"
	"strconv"

	"github.com/sigmark/sigmark/internal/message"
)

// A syntax finds the named values in a line.
type syntax interface {
	// scan returns nil for a line that holds none. The values are valid until the next call.
	scan(line []byte) []message.Value
	// unescape returns the words that a text value stands for.
	unescape(text []byte) []byte
}

// longestVector is the length up to which an array is one sample of several channels, and not several samples.
const longestVector = 4

// keyedCodec reads text in which each value has its name beside it. Every name
// is a column. A line that has a name several times makes several rows.
type keyedCodec struct {
	newSyntax func() syntax
	decimal   byte
	charset   charset
	clock     clockReader
	opts      Options
	layout    *Layout

	byName   map[string]int
	longest  map[string]int // of the arrays in the head
	suffixes map[int]*unitSuffix
}

// headOf returns the first lines of a text, not split into cells.
func headOf(src *io.SectionReader, opts Options, layout *Layout) ([]row, charset, error) {
	if opts.FirstLine < 0 || opts.LastLine < 0 || opts.LastLine > 0 && opts.LastLine < opts.FirstLine {
		return nil, charset{}, errors.New("lines are numbered from 1, and --last-line cannot come before --first-line")
	}
	cs, err := detectCharset(src, opts.Encoding, layout)
	if err != nil {
		return nil, cs, err
	}
	lines, err := readHead(cs.reader(src), dialect{separator: noSeparator}, opts)
	if err == nil && len(lines) == 0 {
		err = errors.New("no data rows: every line is blank")
	}
	return lines, cs, err
}

// bodyOf returns the lines by which to tell a keyed format, or none where the options rule one out.
func bodyOf(src *io.SectionReader, opts Options) []row {
	lines, _, err := headOf(src, opts, new(Layout))
	if err != nil || opts.Released || opts.Separator != "" {
		return nil
	}
	return body(lines, opts)
}

// mostLines reports whether four in five of the lines hold values that pass test.
func mostLines(lines []row, s syntax, test func(line []byte, values []message.Value) bool) bool {
	passed := 0
	for _, r := range lines {
		if values := s.scan(r.text); len(values) > 0 && test(r.text, values) {
			passed++
		}
	}
	return passed > 0 && passed*5 >= len(lines)*4
}

func openKeyed(src *io.SectionReader, opts Options, layout *Layout, decimal byte, newSyntax func() syntax) (codec, error) {
	lines, cs, err := headOf(src, opts, layout)
	if err != nil {
		return nil, err
	}
	k := &keyedCodec{newSyntax: newSyntax, decimal: decimal, charset: cs, clock: clockReader{compact: dateAndTime}, opts: opts, layout: layout,
		byName: make(map[string]int), longest: make(map[string]int), suffixes: make(map[int]*unitSuffix)}
	lines = slices.DeleteFunc(lines, func(r row) bool { return r.comment || r.line < opts.FirstLine })
	c := k.cursor(src, nil)
	for _, r := range lines {
		for _, v := range c.syntax.scan(r.text) {
			if v.Index >= 0 {
				k.longest[string(v.Name)] = max(k.longest[string(v.Name)], v.Index+1)
			}
		}
	}
	var cells [][][]byte // by column
	for _, r := range lines {
		if err := c.place(r.text); err != nil {
			return nil, fmt.Errorf("line %d: %w", r.line, err)
		}
		cells = append(cells, make([][][]byte, len(layout.Columns)-len(cells))...)
		for _, e := range c.entries {
			cells[e.column] = append(cells[e.column], r.text[e.from:e.to])
		}
	}
	for i := range cells {
		k.classify(i, cells[i])
	}
	if len(cells) == 0 {
		return nil, fmt.Errorf("no data rows: no line is in the format %s", layout.Format)
	}
	layout.Detail, layout.spelled = cs.name+", values by name", true
	return k, nil
}

// classify gives a column its first role, from some of its values.
func (k *keyedCodec) classify(column int, cells [][]byte) {
	c, d := &k.layout.Columns[column], dialect{decimal: k.decimal}
	if c.tag {
		c.Role = Text
		return
	}
	rows := make([]row, len(cells))
	u := d.findUnit(cells)
	for i, cell := range cells {
		if u != nil {
			length, _ := u.cut(cell)
			cell, k.suffixes[column], c.Unit = cell[:length], u, k.charset.text(u.unit)
		}
		rows[i].cells = [][]byte{cell}
	}
	t := table{dialect: d, rows: rows, columns: (&table{dialect: d}).classify(rows, 1)}
	c.Role, c.Numeric, c.clock = t.columns[0].Role, t.columns[0].Numeric, t.columns[0].clock
	if c.clock {
		k.clock.monthFirst = k.clock.monthFirst || t.dateOrder(k.layout).monthFirst
	}
}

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
	lines := newRecords(k.charset.reader(src), dialect{separator: noSeparator})
	lines.whole = true
	return &keyedCursor{keyedCodec: k, lines: lines, syntax: k.newSyntax(), aside: aside}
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
