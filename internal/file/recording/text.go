package recording

import (
	"bytes"
	"cmp"
	"fmt"
	"io"
	"math"
	"slices"
	"strings"
)

// textCodec reads delimited text.
type textCodec struct {
	dialect
	charset  charset
	clock    clockReader
	compact  []compactForm // by column
	suffixes map[int]*unitSuffix
	opts     Options
	layout   *Layout

	width         int  // columns
	needed        int  // cells up to the last numeric column
	probe         int  // a column whose cell starts with a digit in nearly every row
	lastIsNumeric bool // no number is expected after the needed cells

	// What stands above the data, to know it when it comes again.
	headings  []int64              // the lines of the names and the units
	head      map[string]AsideKind // each line's values
	headWords map[string]bool      // each line's first cell
	names     map[string]int       // the columns, by their cell in the header
}

func openText(src *io.SectionReader, opts Options, layout *Layout) (codec, error) {
	return newTextCodec(src, opts, layout)
}

func newTextCodec(src *io.SectionReader, opts Options, layout *Layout) (*textCodec, error) {
	lines, cs, err := headOf(src, dialect{separator: noSeparator}, opts, layout)
	if err != nil {
		return nil, err
	}
	d, err := chooseDialect(lines, opts, layout)
	if err != nil {
		return nil, err
	}
	rows, err := readHead(cs.reader(src), d, opts)
	if err != nil {
		return nil, err
	}
	t, err := findTable(rows, d, opts)
	if err != nil {
		return nil, err
	}
	t.readHeader(cs, layout)
	if first := t.firstBlock(); first != nil {
		if earlier, err := findTable(first, d, opts); err == nil {
			t, rows = earlier, first
			t.readHeader(cs, layout)
		}
	}
	t.noteEarlierRows(layout)
	for i, suffix := range t.suffixes {
		t.columns[i].Unit = cmp.Or(strings.Trim(cs.text(suffix.unit), ";"), t.columns[i].Unit)
	}
	for i, c := range t.columns {
		if cell := rows[len(rows)-1].at(i); c.Role == Text && len(cell) < 24 && decimalInText.Match(cell) {
			layout.note("column %d has cells such as %s, which are read as text and not as numbers", i+1, excerpt(cell))
		}
	}
	if rate, line := t.statedRate(cs); rate > 0 {
		layout.Rate, layout.RateSource = rate, fmt.Sprintf("line %d", line)
	}
	layout.Columns, layout.FirstLine = t.columns, rows[t.start].line
	layout.Encoding, layout.Separator, layout.Decimal = cs.name, separatorName(d.separator), string(rune(d.decimal))
	layout.Detail = fmt.Sprintf("%s, separator %q, decimal mark %q, data from line %d", cs.name, layout.Separator, layout.Decimal, layout.FirstLine)
	layout.spelled, t.columns[0].uptime = true, d.stamped
	c := &textCodec{dialect: d, charset: cs, suffixes: t.suffixes, clock: t.dateOrder(layout), compact: make([]compactForm, len(t.columns)),
		opts: opts, layout: layout, width: len(t.columns), headings: t.headings}
	if !opts.Released {
		c.clock.compact = dateAndTime
		c.compact = findCompactTimes(t.columns, slices.DeleteFunc(slices.Clone(rows[t.start:]), func(r row) bool {
			return r.comment || !slices.ContainsFunc(r.cells, startsAsNumber)
		}))
	}
	c.learnShape()
	c.learnHead(rows[:t.start], t.namesLine)
	return c, nil
}

func (t *textCodec) learnShape() {
	columns := t.layout.Columns
	for i, c := range slices.Backward(columns) {
		if c.Numeric || c.clock && (i > 0 || !t.stamped) {
			t.probe = i
		}
		if c.Numeric && t.needed == 0 {
			t.needed = i + 1
		}
	}
	t.lastIsNumeric = t.needed == t.width || columns[t.needed].Role == Empty && !columns[t.needed].Named
}

func (t *textCodec) learnHead(rows []row, namesLine int64) {
	t.head, t.headWords, t.names = make(map[string]AsideKind), make(map[string]bool), make(map[string]int)
	c, first := t.cursor(io.NewSectionReader(bytes.NewReader(nil), 0, 0), nil), count(t.stamped)
	for _, r := range rows {
		kind := Remark
		if slices.Contains(t.headings, r.line) {
			kind = Heading
		}
		c.line = r.text
		c.cells, _ = t.split(c.cells[:0], r.text)
		t.head[string(c.canonical(first))] = kind
		if word := r.at(first); len(word) > 0 && !t.isGap(word) && !isNumber(word, t.decimal) {
			t.headWords[string(word)] = true
		}
		for i := first; i < min(len(r.cells), t.width) && r.line == namesLine; i++ {
			if _, taken := t.names[string(r.cells[i])]; !taken && len(r.cells[i]) > 0 {
				t.names[string(r.cells[i])] = i
			}
		}
	}
}

// firstBlock returns the rows above the header, if they are a table with the same names.
func (t *table) firstBlock() []row {
	at := slices.IndexFunc(t.rows, func(r row) bool { return r.line == t.namesLine })
	if at < 0 || t.released {
		return nil
	}
	sorted := func(r row) [][]byte { return slices.SortedFunc(slices.Values(r.cells), bytes.Compare) }
	names := sorted(t.rows[at])
	if slices.ContainsFunc(t.rows[:max(at-4, 0)], func(r row) bool { return slices.EqualFunc(sorted(r), names, bytes.Equal) }) {
		return t.rows[:at]
	}
	return nil
}

// noteEarlierRows tells the user of a long run of numbers in what is taken for the preamble.
func (t *table) noteEarlierRows(layout *Layout) {
	run := 0
	for i, r := range t.rows[:t.start] {
		if r.comment || i == 0 || len(r.cells) != len(t.rows[i-1].cells) || !slices.ContainsFunc(r.cells, func(cell []byte) bool { return isNumber(cell, t.decimal) }) {
			run = 0
		} else if run++; run == 32 && !t.released {
			layout.note("the rows around line %d are not like those from line %d on, and are not read as data; --first-line and --last-line choose the rows", r.line, t.rows[t.start].line)
			return
		}
	}
}

// dateOrder reads 01/02/2024 in the order that keeps the rows closest together.
func (t *table) dateOrder(layout *Layout) clockReader {
	column := slices.IndexFunc(t.columns, func(c Column) bool { return c.clock })
	if column < 0 {
		return clockReader{}
	}
	travel := func(c clockReader) (sum float64) {
		previous := math.NaN()
		for _, r := range t.rows[t.start:] {
			if v, ok := c.parse(r.at(column)); ok {
				if !math.IsNaN(previous) {
					sum += math.Abs(v - previous)
				}
				previous = v
			}
		}
		return sum
	}
	dayFirst, monthFirst := travel(clockReader{}), travel(clockReader{monthFirst: true})
	if dayFirst != monthFirst {
		order := map[bool]string{false: "day", true: "month"}[monthFirst < dayFirst]
		layout.note("dates such as %s are read with the %s first; only the rate depends on it, and --rate sets that", excerpt(t.rows[t.start].at(column)), order)
	}
	return clockReader{monthFirst: monthFirst < dayFirst}
}
