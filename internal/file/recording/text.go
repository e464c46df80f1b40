package recording

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"math"
	"regexp"
	"slices"
	"strings"
)

// textCodec reads delimited text.
type textCodec struct {
	dialect
	charset  charset
	clock    clockReader
	suffixes map[int][]byte
	opts     Options
	layout   *Layout
}

func openText(src *io.SectionReader, opts Options, layout *Layout) (*textCodec, error) {
	if opts.FirstLine < 0 || opts.LastLine < 0 || opts.LastLine > 0 && opts.LastLine < opts.FirstLine {
		return nil, errors.New("lines are numbered from 1, and --last-line cannot come before --first-line")
	}
	cs, err := detectCharset(src, opts.Encoding, layout)
	if err != nil {
		return nil, err
	}
	lines, err := readHead(cs.reader(src), dialect{separator: noSeparator}, opts)
	if err != nil {
		return nil, err
	}
	if len(lines) == 0 {
		return nil, errors.New("no data rows: every line is blank")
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
	for i, suffix := range t.suffixes {
		t.columns[i].Unit = cmp.Or(strings.Trim(cs.text(suffix), ";"), t.columns[i].Unit)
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
	return &textCodec{dialect: d, charset: cs, suffixes: t.suffixes, clock: t.dateOrder(layout), opts: opts, layout: layout}, nil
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

// textCursor walks over the data rows, and hands all other lines to skipped.
type textCursor struct {
	*textCodec
	*records
	columns []int
	styles  []style // if not nil, gathers each column's style
	skipped func(raw []byte)

	needed       int   // cells up to the last numeric column
	gap          int64 // first blank line or comment since the last row
	gapNoted     bool
	footer       int64 // first line after the last row that is neither
	footerText   []byte
	summaryError error // set while the last row looks like a spreadsheet's totals
}

func (t *textCodec) cursor(src *io.SectionReader, columns []int) *textCursor {
	c := &textCursor{textCodec: t, records: newRecords(t.charset.reader(src), t.dialect), columns: columns, skipped: func([]byte) {}}
	for i, column := range t.layout.Columns {
		if column.Numeric {
			c.needed = i + 1
		}
	}
	return c
}

func (t *textCodec) rows(src *io.SectionReader, columns []int) (cursor, error) {
	return t.cursor(src, columns), nil
}

// advance moves to the next data row.
func (c *textCursor) advance() error {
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
		c.dropUnits()
		switch {
		case c.number < c.layout.FirstLine, c.opts.LastLine > 0 && c.number > c.opts.LastLine:
		case c.blank() || c.comment():
			if c.gap == 0 {
				c.gap = c.number
			}
		case len(c.cells) < c.needed && c.wordsOnly():
			if c.footer == 0 {
				c.footer, c.footerText = c.number, bytes.Clone(c.line)
			}
		case c.footer > 0 && c.opts.Lenient:
			c.layout.note("lines without a number stand between the data rows, and are not counted")
			c.footer = 0
			return nil
		case c.footer > 0:
			return fmt.Errorf("line %d: %s stands between data rows; remove it, or choose the rows with --first-line and --last-line", c.footer, excerpt(c.footerText))
		default:
			if c.gap > 0 && !c.gapNoted {
				c.layout.note("line %d is blank or a comment and is not counted as a row, nor is any later such line", c.gap)
				c.gapNoted = true
			}
			return nil
		}
		c.skipped(c.raw)
	}
}

func (c *textCursor) dropUnits() {
	if len(c.suffixes) == 0 {
		return
	}
	for i, suffix := range c.suffixes {
		if bytes.HasSuffix(c.at(i), suffix) {
			c.cells[i].to -= len(suffix)
		}
	}
}

func (c *textCursor) wordsOnly() bool {
	for i := range c.cells {
		if cell := c.at(i); isNumber(cell, c.records.decimal) || isClock(cell) || missingValue.Match(cell) {
			return false
		}
	}
	return true
}

var summaryLabel = regexp.MustCompile(`(?i)^((grand |sub)?totals?|sum|summe|gesamt|average|mean):?$`)

func (c *textCursor) next(row []float64) error {
	if err := c.advance(); err != nil {
		return err
	}
	width := len(c.layout.Columns)
	// A number too many means that the row's values may sit in the wrong columns.
	shifted := len(c.cells) > c.needed && (c.needed == width || c.layout.Columns[c.needed].Role == Empty && !c.layout.Columns[c.needed].Named) && isNumber(c.at(c.needed), c.records.decimal)
	if shifted && !c.opts.Lenient && len(c.opts.Columns) == 0 {
		return fmt.Errorf("line %d has a number in column %d, where the other rows have none: %s", c.number, c.needed+1, excerpt(c.line))
	}
	var n number
	for i, column := range c.columns {
		var ok bool
		if c.layout.Columns[column].clock {
			row[i], ok = c.clock.parse(c.at(column))
		} else if ok = n.parse(c.at(column), c.records.decimal); ok {
			if row[i] = n.value; c.styles != nil {
				c.styles[i].observe(&n)
			}
		}
		if !ok {
			if !c.opts.Lenient {
				return c.badCell(column)
			}
			row[i] = math.NaN()
		}
	}
	if c.styles != nil {
		c.surveyOthers()
	}
	return nil
}

// surveyOthers looks at the cells of the row that are not read as numbers.
func (c *textCursor) surveyOthers() {
	c.summaryError = nil
	for i := range c.layout.Columns {
		column, cell := &c.layout.Columns[i], c.at(i)
		switch {
		case column.Numeric || len(cell) == 0:
		case column.Role == Empty && (cell[0]-'0' <= 9 || !missingValue.Match(cell)):
			column.Role = Sparse
		case i < 2 && len(cell) <= 12 && cell[0] > '9' && !c.opts.Lenient && c.opts.LastLine == 0 && c.number > c.layout.FirstLine && summaryLabel.Match(cell):
			c.summaryError = fmt.Errorf("line %d, %s, looks like a summary and not a sample; remove it, or use --last-line %d", c.number, excerpt(cell), c.number-1)
		}
	}
}

func (c *textCursor) badCell(column int) error {
	cell, col := c.at(column), c.layout.Columns[column]
	cause, advice := excerpt(cell)+" is not a number", "mend the value"
	switch other := '.' + ',' - c.records.decimal; {
	case column >= len(c.cells):
		cause = fmt.Sprintf("the value is missing: the line ends after column %d", len(c.cells))
	case len(cell) == 0:
		cause = "the value is missing"
	case col.clock:
		cause = excerpt(cell) + " is not a date or time"
	case isNumber(cell, other):
		cause += fmt.Sprintf(" with the decimal mark %q of the other rows", string(rune(c.records.decimal)))
	case bracketed.Match(cell):
		advice = "write negative numbers with a leading minus"
	}
	if col.clock {
		advice += ", or use --time none"
	} else if c.needed > 1 {
		advice += ", or choose other --columns"
	}
	line := c.number
	if line == c.layout.FirstLine {
		advice += fmt.Sprintf("; if this line is a heading, use --first-line %d", line+1)
	} else if c.advance() != nil {
		advice += fmt.Sprintf("; if the data ends before this line, use --last-line %d", line-1)
	}
	return fmt.Errorf("line %d, %s: %s; %s", line, col, cause, advice)
}

func (c *textCursor) cell(column int) string { return c.charset.text(c.at(column)) }
