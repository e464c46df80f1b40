package recording

import (
	"bufio"
	"bytes"
	"cmp"
	"crypto/sha256"
	"errors"
	"fmt"
	"hash"
	"io"
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/xuri/excelize/v2"
)

// maxUnzipped bounds the XML in a workbook, which the library holds in memory several times over.
const maxUnzipped = 512 << 20

// xlsxCodec reads one sheet of a workbook by the rules for text: the sheet is
// copied to a temporary file, with a line for each row and tabs between the cells.
type xlsxCodec struct {
	*source
	text   *textCodec
	sheet  string
	beside []Aside // what else the workbook holds
}

// workbook is an open xlsx file.
type workbook struct {
	*excelize.File
	epoch   time.Time
	layouts map[int]string // by style: how its dates are written, or ""
}

func openWorkbook(src *io.SectionReader) (*workbook, error) {
	f, err := excelize.OpenReader(src, excelize.Options{RawCellValue: true, UnzipSizeLimit: maxUnzipped, UnzipXMLSizeLimit: maxUnzipped})
	if err == nil && f.SheetCount == 0 {
		err = errors.Join(errors.New("it has no sheet"), f.Close())
	}
	if err != nil {
		return nil, fmt.Errorf("this zip archive cannot be read as an xlsx workbook (%w); unpack it, or save the sheet as CSV", err)
	}
	w := &workbook{File: f, epoch: time.Date(1899, 12, 30, 0, 0, 0, 0, time.UTC), layouts: make(map[int]string)}
	if props, err := f.GetWorkbookProps(); err == nil && props.Date1904 != nil && *props.Date1904 {
		w.epoch = time.Date(1904, 1, 1, 0, 0, 0, 0, time.UTC)
	}
	return w, nil
}

func openXLSX(src *io.SectionReader, opts Options, layout *Layout) (_ codec, err error) {
	defer guarded("xlsx", &err)
	book, err := openWorkbook(src)
	if err != nil {
		return nil, err
	}
	defer book.Close()
	x := new(xlsxCodec)
	if x.sheet, err = book.chooseSheet(opts); err != nil {
		return nil, err
	}
	if x.source, err = temporary(); err != nil {
		return nil, err
	}
	if err := x.read(book, opts, layout); err != nil {
		return nil, errors.Join(fmt.Errorf("sheet %q: %w", Printable(x.sheet), err), x.Close())
	}
	return x, nil
}

func (x *xlsxCodec) read(book *workbook, opts Options, layout *Layout) error {
	report := asideFunc(func(a Aside) { x.beside = append(x.beside, a) })
	sheets := book.GetSheetList()
	if len(sheets) > 1 {
		layout.note("of %d sheets, %q is read; --sheet picks another", len(sheets), Printable(x.sheet))
		report.pair("the list of sheets", "sheets", strings.Join(sheets, "/"))
	}
	var own sheetCopy
	for _, name := range sheets {
		c, dst := sheetCopy{workbook: book, name: name, unseen: sha256.New()}, io.Writer(x.source)
		where := "the formulas and hidden cells"
		if name != x.sheet {
			dst, where = c.unseen, fmt.Sprintf("sheet %q", Printable(name))
		}
		if err := c.write(dst); err != nil && name == x.sheet {
			return err
		}
		if name == x.sheet {
			own = c
		}
		if name != x.sheet || c.hides {
			report(Aside{Kind: Remark, Where: where, Data: appendField(nil, c.unseen.Sum(nil)), Numbers: true})
		}
	}
	if opts.Separator, opts.Encoding = "tab", "utf-8"; own.fractions {
		opts.Decimal = "."
	}
	var err error
	if x.text, err = newTextCodec(x.section(), opts, layout); err != nil {
		return err
	}
	for i := range layout.Columns {
		layout.Columns[i].formula = slices.ContainsFunc(own.formulas[i], func(row int64) bool {
			return row >= layout.FirstLine && (opts.LastLine == 0 || row <= opts.LastLine)
		})
	}
	layout.Detail = fmt.Sprintf("sheet %q, data from row %d", Printable(x.sheet), layout.FirstLine)
	layout.Encoding, layout.Separator, layout.Decimal, layout.Choices.Sheet = "", "", "", x.sheet
	return nil
}

// chooseSheet returns the sheet that the options name, or else the one with most numbers in its first rows.
func (w *workbook) chooseSheet(opts Options) (string, error) {
	sheets := w.GetSheetList()
	switch {
	case opts.Choices != nil && slices.Contains(sheets, opts.Choices.Sheet):
		return opts.Choices.Sheet, nil
	case slices.Contains(sheets, opts.Sheet):
		return opts.Sheet, nil
	case opts.Sheet != "":
		return "", fmt.Errorf("--sheet: no sheet %q; there are %.200q", opts.Sheet, sheets)
	case len(sheets) == 1:
		return sheets[0], nil
	}
	best, most := "", -1
	for _, name := range sheets {
		numbers := 0
		_ = w.eachRow(name, func(row int, cells []string, _ bool) error { // a chart has no rows
			for _, cell := range cells {
				numbers += count(isNumber([]byte(cell), '.'))
			}
			if row >= headLines {
				return io.EOF
			}
			return nil
		})
		if numbers > most {
			best, most = name, numbers
		}
	}
	return best, nil
}

func (w *workbook) eachRow(sheet string, visit func(row int, cells []string, hidden bool) error) error {
	rows, err := w.Rows(sheet)
	if err != nil {
		return err
	}
	for row := 1; err == nil && rows.Next(); row++ {
		var cells []string
		hidden := rows.GetRowOpts().Hidden
		if cells, err = rows.Columns(excelize.Options{RawCellValue: true}); err == nil {
			err = visit(row, cells, hidden)
		}
	}
	return cmp.Or(err, rows.Error(), rows.Close())
}

// sheetCopy writes a sheet as text.
type sheetCopy struct {
	*workbook
	name      string
	unseen    hash.Hash // of what the text does not show
	hides     bool      // there is any
	fractions bool
	formulas  map[int][]int64 // by column: their rows
}

var cellBreaks = strings.NewReplacer("\t", " ", "\r", " ", "\n", " ", `"`, `""`)

func (c *sheetCopy) write(dst io.Writer) error {
	c.formulas = make(map[int][]int64)
	out, width := bufio.NewWriter(dst), 0
	hide := func(what, where string) {
		c.hides = true
		_, _ = c.unseen.Write(appendField(appendField(nil, []byte(what)), []byte(where))) // a hash takes anything
	}
	err := c.eachRow(c.name, func(row int, cells []string, hidden bool) error {
		if width = max(width, len(cells)); hidden {
			hide("hidden row", strconv.Itoa(row))
		}
		for i, text := range cells {
			name, err := excelize.CoordinatesToCellName(i+1, row)
			if err != nil {
				return err
			}
			if formula, _ := c.GetCellFormula(c.name, name); formula != "" {
				c.formulas[i] = append(c.formulas[i], int64(row))
				hide("="+formula, name)
			}
			if cells[i] = cellBreaks.Replace(c.spell(name, text)); strings.Contains(cells[i], `"`) {
				cells[i] = `"` + cells[i] + `"`
			}
		}
		for len(cells) > 0 && len(cells) < width { // a row's empty end is not stored
			cells = append(cells, "")
		}
		_, err := out.WriteString(strings.Join(cells, "\t") + "\n")
		return err
	})
	for i := range width {
		name, _ := excelize.ColumnNumberToName(i + 1) // its cells had names
		if visible, err := c.GetColVisible(c.name, name); err == nil && !visible {
			hide("hidden column", name)
		}
	}
	return cmp.Or(err, out.Flush())
}

// spell returns a cell's value as text: a number with the fewest digits, and a date in the ISO form.
func (c *sheetCopy) spell(cell, raw string) string {
	v, err := strconv.ParseFloat(raw, 64)
	if err != nil || !finite(v) {
		return raw
	}
	switch kind, _ := c.GetCellType(c.name, cell); kind {
	case excelize.CellTypeBool:
		return strconv.FormatBool(v != 0)
	case excelize.CellTypeSharedString, excelize.CellTypeInlineString:
		return raw
	}
	style, _ := c.GetCellStyle(c.name, cell)
	if layout := c.dateLayout(style); layout != "" && v >= 0 && v < 200_000 {
		days := math.Floor(v)
		if days == 0 {
			layout = "15:04:05.999"
		} else if v != days {
			layout = fullTime
		}
		return c.epoch.AddDate(0, 0, int(days)).Add(time.Duration(math.Round((v-days)*secondsPerDay*1e3)) * time.Millisecond).Format(layout)
	}
	c.fractions = c.fractions || v != math.Trunc(v)
	if size := math.Abs(v); size >= 1e21 || size < 1e-9 {
		return strconv.FormatFloat(v, 'g', -1, 64)
	}
	return strconv.FormatFloat(v, 'f', -1, 64)
}

const fullTime = "2006-01-02 15:04:05.999"

// formatLiterals matches the parts of a number format that stand for themselves.
var formatLiterals = regexp.MustCompile(`"[^"]*"|\[[^\]]*\]|[\\_*].|(?i:general)`)

// dateLayout returns how to write a cell of that style, if the style shows it as a date or time.
func (w *workbook) dateLayout(style int) string {
	layout, known := w.layouts[style]
	if known {
		return layout
	}
	if s, err := w.GetStyle(style); err == nil {
		code := ""
		if s.CustomNumFmt != nil {
			code = strings.ToLower(formatLiterals.ReplaceAllString(*s.CustomNumFmt, ""))
		}
		switch id := s.NumFmt; {
		case strings.ContainsAny(code, "hs") || code == "" && (id >= 18 && id <= 22 || id >= 45 && id <= 47):
			layout = fullTime
		case strings.ContainsAny(code, "yd") || code == "" && (id >= 14 && id <= 17 || id >= 27 && id <= 36 || id >= 50 && id <= 58):
			layout = time.DateOnly
		}
	}
	w.layouts[style] = layout
	return layout
}

func (x *xlsxCodec) rows(_ *io.SectionReader, aside asideFunc) (cursor, error) {
	for i := 0; aside != nil && i < len(x.beside); i++ {
		aside(x.beside[i])
	}
	return x.text.cursor(x.section(), aside), nil
}

type xlsxEditor struct {
	*textCursor
	book  *workbook
	sheet string
	dst   io.Writer
}

func (x *xlsxCodec) edit(src *io.SectionReader, dst io.Writer) (editor, error) {
	book, err := openWorkbook(src)
	return &xlsxEditor{x.text.cursor(x.section(), nil), book, x.sheet, dst}, err
}

func (e *xlsxEditor) set(column int, v float64, r *Resolution, was *number) error {
	place := column
	if e.order != nil {
		place = e.order[column]
	}
	cell, err := excelize.CoordinatesToCellName(place+1, int(e.records.number))
	if err != nil {
		return err
	}
	if formula, _ := e.book.GetCellFormula(e.sheet, cell); formula != "" {
		return fmt.Errorf("cell %s holds a formula, which a mark would replace; paste its values, or choose other --columns", cell)
	}
	if kind, _ := e.book.GetCellType(e.sheet, cell); kind == excelize.CellTypeSharedString || kind == excelize.CellTypeInlineString {
		text, _ := e.book.GetCellValue(e.sheet, cell)
		return e.book.SetCellStr(e.sheet, cell, string(bytes.Replace([]byte(text), e.bare(column), r.appendNumber(nil, v, was, e.records.decimal), 1)))
	}
	return e.book.SetCellDefault(e.sheet, cell, strconv.FormatFloat(v, 'f', -1, 64)) // SetCellFloat would cut it to 15 digits
}

func (e *xlsxEditor) close() error {
	return errors.Join(e.book.Write(e.dst), e.book.Close())
}
