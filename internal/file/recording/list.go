package recording

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
)

// maxListBytes bounds a list, which is held in memory.
const maxListBytes = 256 << 20

// List is a table of words and numbers, such as an inventory.
type List struct {
	// Header is nil if no row is one. Rows then holds every row.
	Header []string
	Rows   []ListRow
	// Unit is what the numbers of rows count: "line" in text, and "row" in a workbook.
	Unit  string
	Notes []string

	decimal byte // 0 while it is open
	usual   byte // the mark that the separator suggests, or 0
}

// ListRow is a row that is neither empty nor a comment.
type ListRow struct {
	Number int64
	Cells  []string
}

// ReadList reads delimited text or a workbook. Its header is the first row that
// isHeader accepts, and what stands above that is passed over. Of the options it uses
// Sheet, Separator, Decimal, Encoding and LastLine.
func (f *File) ReadList(opts Options, isHeader func(cells []string) bool) (*List, error) {
	list := &List{Unit: "line"}
	kind, err := findFormat(f.source.section(), Options{})
	switch {
	case err != nil:
	case f.source.size > maxListBytes:
		err = fmt.Errorf("it is larger than %d MiB", maxListBytes>>20)
	case kind.name == "xlsx":
		err = list.readWorkbook(f.source.section(), opts, isHeader)
	default:
		err = list.readText(f.source.section(), opts, isHeader)
	}
	if err != nil {
		return nil, f.wrap(err)
	}
	if at := slices.IndexFunc(list.Rows[:min(len(list.Rows), headLines)], func(r ListRow) bool { return isHeader(r.Cells) }); at >= 0 {
		// An export may repeat its header on each page.
		list.Header = list.Rows[at].Cells
		list.Rows = slices.DeleteFunc(list.Rows[at+1:], func(r ListRow) bool { return slices.Equal(r.Cells, list.Header) })
	}
	if opts.LastLine > 0 {
		list.Rows = slices.DeleteFunc(list.Rows, func(r ListRow) bool { return r.Number > opts.LastLine })
	}
	return list, nil
}

func (l *List) add(number int64, cells []string) {
	for len(cells) > 0 && cells[len(cells)-1] == "" {
		cells = cells[:len(cells)-1]
	}
	if len(cells) > 0 {
		l.Rows = append(l.Rows, ListRow{number, cells})
	}
}

func (l *List) readWorkbook(src *io.SectionReader, opts Options, isHeader func([]string) bool) (err error) {
	defer guarded("xlsx", &err)
	book, err := openWorkbook(src)
	if err != nil {
		return err
	}
	defer book.Close()
	l.Unit, l.usual = "row", '.'
	sheets, hidden := book.GetSheetList(), 0
	read := func(sheet string, upTo int) error {
		l.Rows, hidden = nil, 0
		return book.eachRow(sheet, func(row int, cells []string, unseen bool) error {
			for i := range cells {
				cells[i] = listCell(cells[i])
			}
			if l.add(int64(row), cells); row == upTo {
				return io.EOF
			}
			hidden += count(unseen && len(cells) > 0)
			return nil
		})
	}
	if opts.Sheet == "" && len(sheets) > 1 {
		fit := slices.DeleteFunc(slices.Clone(sheets), func(sheet string) bool {
			_ = read(sheet, headLines) // a chart has no rows
			return !slices.ContainsFunc(l.Rows, func(r ListRow) bool { return isHeader(r.Cells) })
		})
		if len(fit) != 1 {
			return fmt.Errorf("say with --sheet which of the sheets %.200q is the list", sheets)
		}
		opts.Sheet, l.Notes = fit[0], append(l.Notes, fmt.Sprintf("of %d sheets, %q is read", len(sheets), Printable(fit[0])))
	}
	sheet, err := book.chooseSheet(opts)
	if err == nil {
		err = read(sheet, 0)
	}
	if hidden > 0 {
		l.Notes = append(l.Notes, fmt.Sprintf("%d hidden rows are read too", hidden))
	}
	return err
}

func (l *List) readText(src *io.SectionReader, opts Options, isHeader func([]string) bool) error {
	cs, err := detectCharset(src, opts.Encoding, new(Layout))
	if err != nil {
		return err
	}
	read := func(d dialect, upTo int64) error {
		l.Rows = nil
		rs := newRecords(cs.reader(src), d)
		for upTo == 0 || rs.number < upTo {
			if err := rs.next(); errors.Is(err, io.EOF) {
				break
			} else if err != nil {
				return err
			}
			cells := make([]string, len(rs.cells))
			for i := range cells {
				cells[i] = listCell(string(unquote(cs.utf8(rs.at(i)))))
			}
			// A first column may be headed "#".
			if (!rs.comment() || isHeader(cells)) && (rs.number > 1 || !bytes.HasPrefix(bytes.Trim(rs.line, `"`), []byte("sep="))) {
				l.add(rs.number, cells)
			}
		}
		return nil
	}
	first := newRecords(cs.reader(src), dialect{})
	_ = first.next() // a failure comes again below
	dialects, err := candidates(opts, first.line)
	if err != nil {
		return err
	}
	if opts.Decimal != "" {
		l.decimal = dialects[0].decimal
	}
	// The separator is that which gives the header the most cells, or else the first row.
	best, most := dialects[0], 0
	for _, d := range slices.CompactFunc(dialects, func(a, b dialect) bool { return a.separator == b.separator }) {
		if d.separator == blanks && most > 0 || read(d, headLines) != nil || len(l.Rows) == 0 {
			continue
		}
		if at := slices.IndexFunc(l.Rows, func(r ListRow) bool { return isHeader(r.Cells) }); at >= 0 && len(l.Rows[at].Cells) > most {
			best, most = d, len(l.Rows[at].Cells)
		}
	}
	if most <= 1 && len(dialects) > 2 && first.line != nil {
		// One column, whose rows a spreadsheet may pad with separators.
		for _, separator := range []byte(";,\t") {
			if read(dialect{separator: separator}, headLines) == nil && len(l.Rows) > 0 && slices.ContainsFunc(l.Rows, func(r ListRow) bool { return isHeader(r.Cells) }) == (most == 1) &&
				!slices.ContainsFunc(l.Rows, func(r ListRow) bool { return strings.ContainsAny(r.Cells[len(r.Cells)-1], ";,") }) {
				best = dialect{separator: separator}
				break
			}
		}
	}
	if best.separator == ',' {
		l.usual = '.'
	}
	return read(best, 0)
}

// listCell takes away padding, and the ="007" by which a spreadsheet is told to keep leading zeros.
func listCell(cell string) string {
	cell = strings.Trim(strings.TrimSpace(cell), "\u200b\ufeff")
	if inner, ok := strings.CutPrefix(cell, `="`); ok && strings.HasSuffix(inner, `"`) {
		return inner[:len(inner)-1]
	}
	return cell
}

// LearnDecimal settles the decimal mark, unless it is settled, from a cell that only one mark explains.
func (l *List) LearnDecimal(cell string) {
	if l.decimal != 0 || l.Unit == "row" {
		return
	}
	switch point, comma := isNumber([]byte(cell), '.'), isNumber([]byte(cell), ','); {
	case point && !comma:
		l.decimal = '.'
	case comma && !point:
		l.decimal = ','
	}
}

// Number reads a cell. One such as 1,000 is refused while nothing shows what its mark means.
func (l *List) Number(cell string) (float64, error) {
	var point, comma number
	isPoint, isComma := l.decimal != ',' && point.parse([]byte(cell), '.'), l.decimal != '.' && comma.parse([]byte(cell), ',')
	switch {
	case isPoint && (!isComma || point.value == comma.value || l.usual == '.' && !strings.Contains(cell, ",")):
		return point.value, nil
	case isPoint:
		return 0, fmt.Errorf("%q may be %v or %v: give --decimal point or --decimal comma", cell, point.value, comma.value)
	case isComma:
		return comma.value, nil
	case isNumber([]byte(cell), '.') || isNumber([]byte(cell), ','):
		return 0, fmt.Errorf("%q does not have the table's decimal mark, which is %q", cell, cmp.Or(l.decimal, '.'))
	default:
		return 0, fmt.Errorf("%q is not a number", Printable(cell))
	}
}
