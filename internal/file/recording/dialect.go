package recording

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"math"
	"slices"
	"strings"
)

const (
	headBytes = 2 << 20 // the layout is worked out from at most so much text
	headLines = 2000
	bodyLines = 300 // the last lines of that head, which are taken to be data
)

// row is a line of the head, split into cells.
type row struct {
	line    int64
	text    []byte
	cells   [][]byte
	comment bool
}

func (r row) at(column int) []byte {
	if column >= len(r.cells) {
		return nil
	}
	return r.cells[column]
}

// readHead returns the first lines of a text that are not blank.
func readHead(r io.Reader, d dialect, opts Options) ([]row, error) {
	var rows []row
	rs := newRecords(r, d)
	for size := 0; len(rows) < headLines && size < headBytes; {
		if err := rs.next(); errors.Is(err, io.EOF) || opts.LastLine > 0 && rs.number > opts.LastLine {
			break
		} else if err != nil {
			return nil, err
		}
		if rs.blank() || rs.number < opts.FirstLine-headLines/4 {
			continue
		}
		r := row{line: rs.number, text: bytes.Clone(rs.line), comment: rs.comment()}
		for _, c := range rs.cells[:min(len(rs.cells), maxColumns+1)] {
			r.cells = append(r.cells, r.text[c.from:c.to])
		}
		rows, size = append(rows, r), size+len(r.text)+3*len(r.cells)
	}
	return rows, nil
}

// body returns the rows that show what the data looks like. A preamble comes
// first, so they are the later half of those with the outline of the last few.
func body(rows []row, opts Options) []row {
	rows = slices.DeleteFunc(slices.Clone(rows), func(r row) bool {
		return r.comment || r.line < opts.FirstLine || !bytes.ContainsAny(r.text, "0123456789")
	})
	var votes [16]int
	for _, r := range rows[max(len(rows)/2, len(rows)-15):] {
		votes[outline(r.text)]++
	}
	usual := slices.Index(votes[:], slices.Max(votes[:]))
	rows = slices.DeleteFunc(rows, func(r row) bool { return outline(r.text) != usual })
	return rows[max(len(rows)/2, len(rows)-bodyLines):]
}

// outline has a bit for each of the likely separators in a line, and one for a letter at its start.
func outline(line []byte) (bits int) {
	for i, c := range []byte("\t;,") {
		if bytes.IndexByte(line, c) >= 0 {
			bits |= 1 << i
		}
	}
	if line = bytes.TrimLeft(line, "\" "); len(line) > 0 && (line[0]|0x20)-'a' < 26 {
		bits |= 8
	}
	return bits
}

var separatorNames = map[byte]string{'\t': "tab", blanks: "space", noSeparator: "none"}

func separatorName(c byte) string {
	if name, ok := separatorNames[c]; ok {
		return name
	}
	return string(rune(c))
}

// candidates lists the dialects that the options and a first line such as "sep=;" leave open.
func candidates(opts Options, first []byte) ([]dialect, error) {
	separators, decimals := []byte{'\t', ';', '|', ',', noSeparator, blanks}, []byte{'.', ','}
	name := strings.ToLower(opts.Separator)
	if declared, ok := bytes.CutPrefix(bytes.Trim(first, `"`), []byte("sep=")); ok && name == "" && len(declared) == 1 {
		name = string(declared)
	}
	if name != "" {
		c, ok := map[string]byte{"tab": '\t', `\t`: '\t', "space": blanks, "none": noSeparator, "comma": ',', "semicolon": ';'}[name]
		if !ok {
			if c = name[0]; len(name) != 1 || strings.ContainsAny(name, "0123456789.+-e\"\r\n") {
				return nil, fmt.Errorf("the separator must be one character that is no part of a number, or tab, space or none, not %q", name)
			}
		}
		separators = []byte{c}
	}
	switch opts.Decimal {
	case "":
	case ".", "point":
		decimals = []byte{'.'}
	case ",", "comma":
		decimals = []byte{','}
	default:
		return nil, fmt.Errorf("the decimal mark must be . or , and not %q", opts.Decimal)
	}
	var all []dialect
	for _, s := range separators {
		for _, d := range decimals {
			all = append(all, dialect{separator: s, decimal: d})
		}
	}
	return all, nil
}

// fit is how well a dialect explains the body.
type fit struct {
	dialect
	numbers, split int // cells that are numbers; rows with several cells
	unexplained    int // bytes in cells that are neither numbers nor times
}

func tryDialect(d dialect, rows []row) fit {
	f := fit{dialect: d}
	var cells []span
	var n number
	for _, r := range rows {
		if cells, _ = d.split(cells[:0], r.text); len(cells) > 1 {
			f.split++
		}
		for _, c := range cells {
			switch cell := d.withoutUnit(r.text[c.from:c.to]); {
			case n.parse(cell, d.decimal) && (n.group != " " || d.separator == ';' || d.separator == '\t' || c.from > 0 && r.text[c.from-1] == '"'):
				f.numbers++
			case !d.isClock(cell):
				f.unexplained += len(cell)
			}
		}
	}
	return f
}

// chooseDialect picks the separator and decimal mark that leave least of the
// body unexplained. lines are the head's lines, not yet split.
func chooseDialect(lines []row, opts Options, layout *Layout) (dialect, error) {
	stamped := !opts.Released && cutClockPrefixes(lines, opts)
	d, err := chooseMarks(lines, opts, layout)
	d.stamped, d.released = stamped, opts.Released
	return d, err
}

func chooseMarks(lines []row, opts Options, layout *Layout) (dialect, error) {
	all, err := candidates(opts, lines[0].text)
	if err != nil {
		return dialect{}, err
	}
	rows := body(lines, opts)
	if len(rows) == 0 {
		return dialect{}, fmt.Errorf("no data rows: no line with a number follows line %d", max(lines[0].line, opts.FirstLine-1))
	}
	var fits []fit
	for _, d := range all {
		d.released = opts.Released
		f := tryDialect(d, rows)
		if d.separator != noSeparator && f.split*2 <= len(rows) && len(all) > 2 {
			continue
		}
		if d.separator == blanks && len(fits) > 0 && slices.ContainsFunc(fits, func(o fit) bool { return o.numbers > 0 && o.separator != noSeparator }) {
			f.unexplained *= 4 // spaces also stand inside text cells
		}
		fits = append(fits, f)
	}
	cost := func(f fit) int {
		if f.numbers == 0 {
			return math.MaxInt
		}
		return f.unexplained
	}
	best := slices.MinFunc(fits, func(a, b fit) int { return cost(a) - cost(b) })
	if best.separator == ',' {
		for _, f := range fits {
			if f.separator == noSeparator && f.numbers*10 >= len(rows)*9 {
				if whole, err := commaIsInNumber(lines, f.dialect, opts, layout); err != nil {
					return dialect{}, err
				} else if whole {
					best = f
				}
				break
			}
		}
	}
	if best.numbers > 0 && opts.Decimal == "" {
		return settleDecimal(best.dialect, lines, opts, layout)
	}
	return best.dialect, nil
}

// commaIsInNumber decides whether lines such as 12,5 hold one number or two.
func commaIsInNumber(lines []row, whole dialect, opts Options, layout *Layout) (bool, error) {
	start := slices.IndexFunc(lines, func(r row) bool {
		first, _, _ := bytes.Cut(r.text, []byte{','})
		return r.line >= opts.FirstLine && isNumber(bytes.TrimSpace(first), '.')
	})
	if start < 0 || opts.Decimal != "" && whole.decimal == ',' {
		return start >= 0, nil
	}
	if start > 0 && !lines[start-1].comment {
		names, _ := dialect{separator: ','}.split(nil, lines[start-1].text)
		return len(names) == 1, nil
	}
	// Three columns of three digits are far more usual than millions with two commas.
	if !opts.Released && bytes.Count(lines[start].text, []byte{','}) > 1 && !bytes.Contains(lines[start].text, []byte{'.'}) {
		return false, nil
	}
	if len(lines) > 1 && !opts.Released && string(lines[0].text) == "0,1" { // pandas' header, unless the numbers are as small
		if v, _ := leadingDigits(bytes.TrimLeft(lines[1].text, "-")); v >= 10 {
			return false, nil
		}
	}
	counts, previous := true, 0
	for i, r := range lines[start:] {
		left, right, found := bytes.Cut(bytes.TrimSpace(r.text), []byte{','})
		if !isNumber(bytes.TrimSpace(r.text), whole.decimal) {
			if found && isNumber(bytes.TrimSpace(right), '.') {
				return false, nil
			}
			continue
		}
		if !found || string(left) == "-0" || len(right) > 1 && right[0] == '0' && right[1]-'0' <= 9 {
			return true, nil
		}
		v, _ := leadingDigits(left)
		counts, previous = counts && (i == 0 || v > previous), v
	}
	if counts || opts.Decimal != "" {
		layout.note("lines such as %q are read as two columns; for one number, use --separator none", lines[start].text)
		return false, nil
	}
	return false, fmt.Errorf("line %d: %q could be one number or two columns; say which with --decimal , or --separator ,", lines[start].line, lines[start].text)
}

// settleDecimal looks for a number that can be read with one decimal mark only.
// 1,234 is not such a number.
func settleDecimal(d dialect, lines []row, opts Options, layout *Layout) (dialect, error) {
	var point, comma, plain int
	var doubtful []byte
	var at int64
	var cells []span
	from := body(lines, opts)[0].line
	for _, r := range slices.Backward(lines) {
		if r.comment || r.line < opts.FirstLine || r.line < from && point+comma > 0 {
			continue
		}
		cells, _ = d.split(cells[:0], r.text)
		for _, c := range cells {
			cell := d.withoutUnit(r.text[c.from:c.to])
			switch asPoint, asComma := isNumber(cell, '.'), isNumber(cell, ','); {
			case asPoint && asComma && bytes.ContainsAny(cell, ".,"):
				doubtful, at = cell, r.line
			case asPoint && asComma:
				plain++
			case asPoint:
				point++
			case asComma:
				comma++
			}
		}
	}
	d.decimal = '.'
	switch {
	case comma > point:
		d.decimal = ','
	case point > 0 || doubtful == nil:
	case bytes.Contains(doubtful, []byte{','}):
		return d, fmt.Errorf("line %d: the comma in %q could mark decimals or thousands; say which with --decimal , or --decimal .", at, doubtful) //nolint:revive,staticcheck // the point is the flag's value
	case d.separator == ';' && plain > 0:
		layout.note("line %d: the point in %q is read as a decimal point; if it marks thousands, use --decimal ,", at, doubtful)
	}
	return d, nil
}
