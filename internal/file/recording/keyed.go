package recording

import (
	"errors"
	"fmt"
	"io"
	"slices"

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

var keyedLines = dialect{separator: noSeparator, keyed: true}

// headOf returns the first lines of a text, not split into cells.
func headOf(src *io.SectionReader, d dialect, opts Options, layout *Layout) ([]row, charset, error) {
	if opts.FirstLine < 0 || opts.LastLine < 0 || opts.LastLine > 0 && opts.LastLine < opts.FirstLine {
		return nil, charset{}, errors.New("lines are numbered from 1, and --last-line cannot come before --first-line")
	}
	cs, err := detectCharset(src, opts.Encoding, layout)
	if err != nil {
		return nil, cs, err
	}
	lines, err := readHead(cs.reader(src), d, opts)
	if err == nil && len(lines) == 0 {
		err = errors.New("no data rows: every line is blank")
	}
	return lines, cs, err
}

// bodyOf returns the lines by which to tell a keyed format, or none where the options rule one out.
func bodyOf(src *io.SectionReader, opts Options) []row {
	lines, _, err := headOf(src, keyedLines, opts, new(Layout))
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
	lines, cs, err := headOf(src, keyedLines, opts, layout)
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
