package recording

import (
	"context"
	"errors"
	"io"
	"math"
	"slices"
)

// A pick is where one channel's samples are found.
type pick struct {
	channel, source int
	series          string    // the key of its rows; "" for all rows
	missing         []float64 // values that stand for a gap
}

func (p *pick) isCode(v float64) bool { return len(p.missing) > 0 && slices.Contains(p.missing, v) }

// read reports whether the current row has a sample.
func (p *pick) read(c cursor, n *number) bool { return c.number(p.source, n) && !p.isCode(n.value) }

func (f *File) picks(columns []int) []pick {
	picks := make([]pick, len(columns))
	for i, index := range columns {
		c := &f.Columns[index]
		picks[i] = pick{i, c.Source, c.key, c.Missing}
	}
	return picks
}

// A picker tells which channels a row belongs to.
type picker struct {
	keys     []int // the columns that name a row's series
	always   []pick
	bySeries map[string][]pick
	key      []byte
	cell     Cell
	both     []pick
}

func (f *File) newPicker(picks []pick) *picker {
	p := &picker{keys: f.keys, bySeries: make(map[string][]pick)}
	for _, one := range picks {
		if one.series == "" {
			p.always = append(p.always, one)
		} else {
			p.bySeries[one.series] = append(p.bySeries[one.series], one)
		}
	}
	return p
}

func (p *picker) of(c cursor) []pick {
	if len(p.bySeries) == 0 {
		return p.always
	}
	p.both = append(append(p.both[:0], p.always...), p.bySeries[string(p.keyOf(c))]...)
	return p.both
}

func (p *picker) keyOf(c cursor) []byte {
	p.key = p.key[:0]
	for _, column := range p.keys {
		c.cell(column, &p.cell)
		p.key = p.cell.Append(p.key)
	}
	return p.key
}

// each calls visit at every data row. An error from visit is returned as it is.
func (f *File) each(ctx context.Context, aside asideFunc, visit func(cursor) error) error {
	c, err := f.codec.rows(f.source.watched(f.Progress), aside)
	if err != nil {
		return f.wrap(err)
	}
	for n := 0; ; n++ {
		if n%4096 == 0 && ctx.Err() != nil {
			return ctx.Err()
		}
		if err := c.next(); err == io.EOF { //nolint:errorlint // a wrapped io.EOF is a file that was cut short
			return nil
		} else if err != nil {
			return f.wrap(err)
		}
		if err := visit(c); err != nil {
			return err
		}
	}
}

// Samples calls visit with each sample of the given columns, in the file's order
// and without the gaps. channel is the column's place in columns. An error from
// visit ends the scan and is returned as it is.
func (f *File) Samples(ctx context.Context, columns []int, visit func(channel int, row int64, v float64) error) error {
	picker, row := f.newPicker(f.picks(columns)), int64(-1)
	var n number
	return f.each(ctx, nil, func(c cursor) error {
		row++
		picks := picker.of(c)
		for i := range picks {
			if p := &picks[i]; p.read(c, &n) {
				if err := visit(p.channel, row, n.value); err != nil {
					return err
				}
			}
		}
		return nil
	})
}

// Scan is [File.Samples] a row at a time, with NaN where a column has no sample. The slice is reused.
func (f *File) Scan(ctx context.Context, columns []int, visit func(row []float64) error) error {
	picker, row := f.newPicker(f.picks(columns)), make([]float64, len(columns))
	var n number
	return f.each(ctx, nil, func(c cursor) error {
		for i := range row {
			row[i] = math.NaN()
		}
		picks := picker.of(c)
		for i := range picks {
			if p := &picks[i]; p.read(c, &n) {
				row[p.channel] = n.value
			}
		}
		return visit(row)
	})
}

// Cells returns one column of the given data rows, as the file spells it.
func (f *File) Cells(ctx context.Context, column int, rows []int64) (map[int64]string, error) {
	rows = slices.Compact(slices.Sorted(slices.Values(rows)))
	cells := make(map[int64]string, len(rows))
	var n int64
	err := f.each(ctx, nil, func(c cursor) error {
		if len(rows) == 0 {
			return io.EOF
		}
		if rows[0] == n {
			cells[n], rows = c.text(f.Columns[column].Source), rows[1:]
		}
		n++
		return nil
	})
	if errors.Is(err, io.EOF) {
		err = nil
	}
	return cells, err
}
