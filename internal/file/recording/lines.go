package recording

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
)

const (
	maxLine        = 1 << 20 // bytes
	maxObjectLines = 2000    // and one JSON object
	maxQuotedLines = 64      // lines that one quoted cell may run over

	blanks      = ' ' // as a separator: any run of spaces and tabs
	noSeparator = 0   // each line is one cell
)

// dialect is how a text file writes cells and numbers.
type dialect struct {
	separator, decimal byte
	stamped            bool // a serial monitor's clock stands before each line, and is its first cell
	keyed              bool // a quote never carries a record over to the next line, but a lone { does
	released           bool // see Options.Released
}

// span is where a cell's content lies in its line, without quotes and padding.
type span struct{ from, to int }

// split appends the cells of line to cells. open reports a quote that does not
// close; it then counts as an ordinary character.
func (d dialect) split(cells []span, line []byte) (_ []span, open bool) {
	i := 0
	if d.stamped {
		var clock span
		clock, i = clockPrefix(line)
		cells = append(cells, clock)
	}
	for ; ; i++ {
		for i < len(line) && d.pads(line[i]) {
			i++
		}
		if i == len(line) && d.separator == blanks {
			return cells, open
		}
		cell, closed := span{from: i}, -1
		if i < len(line) && line[i] == '"' {
			if closed = closingQuote(line, i+1); closed >= 0 {
				i = closed
			} else {
				open = true
			}
		}
		for i < len(line) && !d.ends(line[i]) {
			i++
		}
		cell.to = i
		if cell = d.trim(cell, line); closed >= 0 && cell.to == closed+1 {
			cell = d.trim(span{cell.from + 1, closed}, line)
		}
		if cells = append(cells, cell); i >= len(line) {
			return cells, open
		}
	}
}

func (d dialect) pads(c byte) bool {
	return c == ' ' || c == '\t' && d.separator != '\t' || c == 0x1a || c == 0 // the old end-of-file mark, and a logger's unused space
}

func (d dialect) ends(c byte) bool {
	return c == d.separator && c != noSeparator || c == '\t' && d.separator == blanks
}

func (d dialect) trim(s span, line []byte) span {
	const hardSpace = "\u00a0"
	for s.from < s.to {
		switch cell := line[s.from:s.to]; {
		case d.pads(cell[0]):
			s.from++
		case d.pads(cell[len(cell)-1]):
			s.to--
		case cell[0] == '\'' && len(cell) > 1 && cell[len(cell)-1] == '\'':
			s.from, s.to = s.from+1, s.to-1
		case cell[0] == hardSpace[0] && bytes.HasPrefix(cell, []byte(hardSpace)):
			s.from += len(hardSpace)
		case cell[len(cell)-1] == hardSpace[1] && bytes.HasSuffix(cell, []byte(hardSpace)):
			s.to -= len(hardSpace)
		default:
			return s
		}
	}
	return s
}

func closingQuote(line []byte, i int) int {
	for ; i < len(line); i++ {
		if line[i] == '"' {
			if i+1 == len(line) || line[i+1] != '"' {
				return i
			}
			i++
		}
	}
	return -1
}

// records reads a text as lines of cells. A line ends with LF, CR, or any
// number of CRs and then LF; a quoted cell may hold line ends.
type records struct {
	dialect
	scanner *bufio.Scanner
	unread  int64 // number of the next line

	number    int64  // of the current record's first line, from 1
	raw, line []byte // the record with and without its line end
	cells     []span
}

func newRecords(r io.Reader, d dialect) *records {
	rs := &records{dialect: d, scanner: bufio.NewScanner(r), unread: 1}
	rs.scanner.Buffer(make([]byte, 128<<10), maxLine)
	rs.scanner.Split(rs.cut)
	return rs
}

// next moves to the next record, or returns io.EOF.
func (rs *records) next() error {
	if rs.scanner.Scan() {
		return nil
	}
	switch err := rs.scanner.Err(); {
	case err == nil:
		return io.EOF
	case errors.Is(err, bufio.ErrTooLong):
		return fmt.Errorf("line %d is longer than %d bytes; a recording has one row of samples on each line", rs.unread, maxLine)
	default:
		return err
	}
}

func (rs *records) cut(data []byte, atEOF bool) (int, []byte, error) {
	first, after, ok := lineEnd(data, 0, atEOF)
	if !ok || len(data) == 0 {
		return 0, nil, nil
	}
	end, lines := first, int64(1)
	var open bool
	rs.cells, open = rs.split(rs.cells[:0], data[:end])
	for next, n := after, int64(2); open && !rs.keyed && n <= maxQuotedLines && (next < len(data) || !atEOF); n++ {
		var stop int
		if stop, next, ok = lineEnd(data, next, atEOF); !ok {
			return 0, nil, nil
		}
		var cells []span
		if cells, open = rs.split(nil, data[:stop]); !open {
			// A stray quote must not swallow rows: the cell has to end with its closing quote.
			if wellQuoted(data, cells, first) {
				rs.cells, end, after, lines = cells, stop, next, n
			}
		}
	}
	if rs.keyed && string(bytes.Trim(data[:end], "[, \t")) == "{" {
		stop, n, settled := objectEnd(data)
		if stop > 0 {
			stop, next, ok := lineEnd(data, stop, atEOF)
			if settled = ok; ok {
				end, after, lines = stop, next, n
			}
		}
		if !settled && !atEOF {
			return 0, nil, nil
		}
	}
	rs.raw, rs.line = data[:after], data[:end]
	rs.number, rs.unread = rs.unread, rs.unread+lines
	return after, rs.raw, nil
}

// objectEnd finds the brace that closes the first one, and counts the lines up to
// it. end is 0 if it is not near; settled then says that more data would not help.
func objectEnd(data []byte) (end int, lines int64, settled bool) {
	depth, quoted := 0, false
	for i := 0; i < len(data); i++ {
		switch c := data[i]; {
		case lines == maxObjectLines || i > maxLine/2:
			return 0, 0, true
		case c == '\n':
			lines, quoted = lines+1, false
		case quoted && c == '\\':
			i++
		case c == '"':
			quoted = !quoted
		case !quoted && c == '{':
			depth++
		case !quoted && c == '}':
			if depth--; depth == 0 {
				return i, lines + 1, true
			}
		}
	}
	return 0, 0, false
}

// wellQuoted reports whether every cell that runs past offset lost its quotes in splitting.
func wellQuoted(data []byte, cells []span, offset int) bool {
	for _, c := range cells {
		if c.from <= offset && offset < c.to && data[c.from] == '"' {
			return false
		}
	}
	return true
}

// lineEnd finds the end of the line that starts at from, and the start of the next.
func lineEnd(data []byte, from int, atEOF bool) (end, next int, ok bool) {
	end = from
	for end < len(data) && data[end] != '\n' && data[end] != '\r' {
		end++
	}
	next = end
	for next < len(data) && data[next] == '\r' && next-end < 4 {
		next++
	}
	switch {
	case next < len(data) && data[next] == '\n':
		return end, next + 1, true
	case next == len(data) && !atEOF:
		return 0, 0, false
	}
	return end, min(end+1, len(data)), true
}

// at returns a cell of the current record, or nil beyond its end.
func (rs *records) at(column int) []byte {
	if column >= len(rs.cells) {
		return nil
	}
	return rs.line[rs.cells[column].from:rs.cells[column].to]
}

// blank reports a line with nothing in it but separators. A lone "" is a missing value.
func (rs *records) blank() bool {
	for _, c := range rs.cells {
		if c.from < c.to {
			return false
		}
	}
	return len(rs.cells) != 1 || !bytes.Contains(rs.line, []byte{'"'})
}

// comment reports a line that is marked as not being data.
func (rs *records) comment() bool {
	first := rs.at(0)
	if rs.stamped && len(first) == 0 {
		first = rs.at(1)
	}
	if len(first) == 0 || first[0]-'0' <= 9 {
		return false
	}
	if first[0] == '#' { // but not #N/A, nor a serial number such as #12
		return !missingValue.Match(first) && (len(first) == 1 || first[1]-'0' > 9)
	}
	if first[0] == ';' { // unless the line is still to be split there
		return rs.separator != noSeparator || len(first) > 1 && bytes.Count(first, first[:1]) == 1 && (first[1] == ' ' || (first[1]|0x20)-'a' < 26)
	}
	return first[0] == '%' || bytes.HasPrefix(first, []byte("//")) || bytes.HasPrefix(first, []byte("```"))
}

// Lines counts the lines of a text file. Of the options it uses the encoding.
func (f *File) Lines(ctx context.Context, opts Options) (int64, error) {
	cs, err := detectCharset(f.source.section(), opts.Encoding, new(Layout))
	if err != nil {
		return 0, f.wrap(err)
	}
	rs := newRecords(cs.reader(f.source.section()), dialect{separator: noSeparator})
	for err == nil {
		if err = rs.next(); rs.unread%4096 == 0 && ctx.Err() != nil {
			return 0, ctx.Err()
		}
	}
	if !errors.Is(err, io.EOF) {
		return 0, f.wrap(err)
	}
	return rs.unread - 1, nil
}
