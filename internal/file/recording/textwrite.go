package recording

import (
	"bufio"
	"bytes"
	"errors"
	"io"
	"slices"

	"golang.org/x/text/transform"
)

// textRewriter copies every byte but those of the replaced numbers.
type textRewriter struct {
	*textCursor
	targets []Column
	order   []int // indexes into targets, from left to right
	out     *bufio.Writer
	encoder io.Closer
	spelled []byte
}

func (t *textCodec) rewrite(src *io.SectionReader, dst io.Writer, columns []Column) (Rewriter, error) {
	if _, err := io.WriteString(dst, t.charset.bom); err != nil {
		return nil, err
	}
	w := &textRewriter{textCursor: t.cursor(src, nil), targets: columns}
	if t.charset.wide != nil {
		encoder := transform.NewWriter(dst, t.charset.wide.NewEncoder())
		dst, w.encoder = encoder, encoder
	}
	w.out = bufio.NewWriterSize(dst, 128<<10)
	w.skipped = func(raw []byte) { _, _ = w.out.Write(raw) } // the writer keeps its first error
	for i := range columns {
		w.order = append(w.order, i)
	}
	slices.SortFunc(w.order, func(a, b int) int { return columns[a].Index - columns[b].Index })
	return w, nil
}

func (w *textRewriter) Put(row []float64) error {
	if err := w.advance(); errors.Is(err, io.EOF) {
		return errChanged
	} else if err != nil {
		return err
	}
	line, copied := w.out.AvailableBuffer(), 0
	var was number
	for _, i := range w.order {
		column := &w.targets[i]
		if !was.parse(w.at(column.Index), w.records.decimal) {
			return errChanged
		}
		if was.value == row[i] {
			continue
		}
		cell := w.cells[column.Index]
		w.spelled = column.Resolution.appendNumber(w.spelled[:0], row[i], &was, w.records.decimal)
		line = append(line, w.raw[copied:cell.from]...)
		line = realign(line, len(w.spelled)-(cell.to-cell.from))
		if w.records.separator == ',' && bytes.IndexByte(w.spelled, ',') >= 0 && !bytes.HasSuffix(bytes.TrimRight(line, " "), []byte{'"'}) {
			line = append(append(append(line, '"'), w.spelled...), '"')
		} else {
			line = append(line, w.spelled...)
		}
		copied = cell.to
	}
	_, err := w.out.Write(append(line, w.raw[copied:]...))
	return err
}

// realign keeps a right-aligned cell's end in place when its number grows or
// shrinks. One space before a cell is taken as spacing, two or more as alignment.
func realign(line []byte, growth int) []byte {
	pad := len(line) - len(bytes.TrimRight(line, " "))
	if pad < 2 {
		return line
	}
	for ; growth < 0; growth++ {
		line = append(line, ' ')
	}
	return line[:len(line)-min(growth, pad-1)]
}

func (w *textRewriter) Finish() error {
	if err := w.advance(); err == nil {
		return errChanged
	} else if !errors.Is(err, io.EOF) {
		return err
	}
	if err := w.out.Flush(); err != nil || w.encoder == nil {
		return err
	}
	return w.encoder.Close()
}
