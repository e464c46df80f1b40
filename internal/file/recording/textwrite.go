package recording

import (
	"bufio"
	"bytes"
	"io"
	"slices"

	"golang.org/x/text/transform"
)

// patcher copies a text line by line, with some numbers spelled anew.
type patcher struct {
	out     *bufio.Writer
	encoder io.Closer
	patches []patch // to the current line
	spelled []byte
}

// patch replaces old, in the line, by new, in spelled.
type patch struct{ old, new span }

func newPatcher(dst io.Writer, cs charset) (*patcher, error) {
	if _, err := io.WriteString(dst, cs.bom); err != nil {
		return nil, err
	}
	p := new(patcher)
	if cs.wide != nil {
		encoder := transform.NewWriter(dst, cs.wide.NewEncoder())
		dst, p.encoder = encoder, encoder
	}
	p.out = bufio.NewWriterSize(dst, 128<<10)
	return p, nil
}

// replace puts v where the current line has the number was.
func (p *patcher) replace(old span, v float64, r *Resolution, was *number, decimal byte) (spelled []byte) {
	from := len(p.spelled)
	p.spelled = r.appendNumber(p.spelled, v, was, decimal)
	p.patches = append(p.patches, patch{old, span{from, len(p.spelled)}})
	return p.spelled[from:]
}

// quote puts the last replacement in quotes.
func (p *patcher) quote() {
	last := &p.patches[len(p.patches)-1].new
	p.spelled = append(slices.Insert(p.spelled, last.from, '"'), '"')
	last.to += 2
}

// copyLine writes a line with its patches. The writer keeps its first error.
func (p *patcher) copyLine(raw []byte) error {
	if len(p.patches) > 1 {
		slices.SortFunc(p.patches, func(a, b patch) int { return a.old.from - b.old.from })
	}
	line, copied := p.out.AvailableBuffer(), 0
	for _, e := range p.patches {
		line = realign(append(line, raw[copied:e.old.from]...), e.new.to-e.new.from-(e.old.to-e.old.from))
		line, copied = append(line, p.spelled[e.new.from:e.new.to]...), e.old.to
	}
	p.patches, p.spelled = p.patches[:0], p.spelled[:0]
	_, err := p.out.Write(append(line, raw[copied:]...))
	return err
}

// realign keeps a right-aligned cell's end in place when its number grows or
// shrinks. One space before a cell is taken as spacing, two or more as alignment.
func realign(line []byte, growth int) []byte {
	if growth == 0 {
		return line
	}
	pad := len(line) - len(bytes.TrimRight(line, " "))
	if pad < 2 {
		return line
	}
	for ; growth < 0; growth++ {
		line = append(line, ' ')
	}
	return line[:len(line)-min(growth, pad-1)]
}

func (p *patcher) close() error {
	if err := p.out.Flush(); err != nil || p.encoder == nil {
		return err
	}
	return p.encoder.Close()
}

// textEditor copies every byte but those of the replaced numbers.
type textEditor struct {
	*textCursor
	*patcher
}

func (t *textCodec) edit(src *io.SectionReader, dst io.Writer) (editor, error) {
	p, err := newPatcher(dst, t.charset)
	c := t.cursor(src, nil)
	c.passing = func(raw []byte) { _ = p.copyLine(raw) }
	return &textEditor{c, p}, err
}

func (e *textEditor) next() error {
	if err := e.copyLine(e.raw); err != nil {
		return err
	}
	return e.textCursor.next()
}

func (e *textEditor) set(column int, v float64, r *Resolution, was *number) error {
	old := e.cells[column]
	old.to = old.from + len(e.bare(column))
	spelled := e.replace(old, v, r, was, e.records.decimal)
	if e.records.separator == ',' && bytes.IndexByte(spelled, ',') >= 0 && !bytes.HasSuffix(bytes.TrimRight(e.raw[:old.from], " "), []byte{'"'}) {
		e.quote()
	}
	return nil
}
