package recording

import (
	"errors"
	"fmt"
	"io"
	"math/big"
	"slices"
	"strings"
	"time"

	"github.com/parquet-go/parquet-go"
	pq "github.com/parquet-go/parquet-go/format"
)

const (
	parquetBatch = 1 << 14 // values read at a time
	parquetGroup = 1 << 20 // values in a row group of the copy, which is held in memory
)

// parquetCodec reads Parquet. Each leaf of the schema is a column.
type parquetCodec struct {
	readers []func(parquet.Value, *Cell) // by column
	flat    bool                         // no column is a list
}

func openParquetFile(src *io.SectionReader) (*parquet.File, error) {
	f, err := parquet.OpenFile(src, src.Size(), parquet.SkipPageIndex(true), parquet.SkipBloomFilters(true))
	if err != nil {
		return nil, fmt.Errorf("the Parquet data is damaged or cut short: %w", err)
	}
	return f, nil
}

func openParquet(src *io.SectionReader, _ Options, layout *Layout) (_ codec, err error) {
	defer guarded("Parquet", &err)
	f, err := openParquetFile(src)
	if err != nil {
		return nil, err
	}
	p := &parquetCodec{flat: true}
	for _, path := range f.Schema().Columns() {
		leaf, _ := f.Schema().Lookup(path...)
		column := Column{Name: Printable(strings.Join(path, ".")), Named: true, Role: Text}
		p.readers = append(p.readers, parquetReader(leaf.Node.Type(), &column))
		if leaf.MaxRepetitionLevel > 0 {
			column, p.flat = Column{Name: column.Name, Named: true, Role: Text}, false
			layout.note("column %q holds lists, which are not read as samples", column.Name)
		}
		if m := unitInName.FindStringSubmatch(column.Name); m != nil {
			column.Unit = m[1] + m[2]
		}
		layout.Columns = append(layout.Columns, column)
	}
	if !slices.ContainsFunc(layout.Columns, func(c Column) bool { return c.Numeric }) {
		return nil, errors.New("no column holds integers or 32- or 64-bit floats")
	}
	layout.Detail = plural(int64(len(f.RowGroups())), "row group")
	for _, pair := range f.Metadata().KeyValueMetadata {
		if rate := rateIn(pair.Key, pair.Value); rate > 0 {
			layout.Rate, layout.RateSource = rate, "the metadata"
		}
	}
	return p, nil
}

// parquetReader sets a column's role from its type, and returns the reader of its values.
func parquetReader(t parquet.Type, c *Column) func(parquet.Value, *Cell) {
	var logical pq.LogicalTypeValue
	if t.LogicalType() != nil {
		logical = t.LogicalType().Value
	}
	whole := func(v parquet.Value) int64 {
		if v.Kind() == parquet.Int32 {
			return int64(v.Int32())
		}
		return v.Int64()
	}
	signal := func(r Resolution) { c.Role, c.Numeric, c.Resolution = Signal, true, r }
	clock := func(unit time.Duration, at moment) func(parquet.Value, *Cell) {
		c.Role, c.clock = Time, true
		return func(v parquet.Value, cell *Cell) {
			when := time.Unix(whole(v)*int64(unit/time.Second), 0)
			if perSecond := int64(time.Second / unit); perSecond > 0 {
				when = time.Unix(whole(v)/perSecond, whole(v)%perSecond*int64(unit))
			}
			*cell = Cell{Kind: Moment, at: moment{when.Unix(), int64(when.Nanosecond()), at.dated, at.timed, at.zoned}}
		}
	}
	switch l := logical.(type) {
	case *pq.TimestampType:
		return clock(l.Unit.Value.Duration(), moment{dated: true, timed: true, zoned: l.IsAdjustedToUTC})
	case *pq.TimeType:
		return clock(l.Unit.Value.Duration(), moment{timed: true})
	case *pq.DateType:
		return clock(24*time.Hour, moment{dated: true})
	case *pq.DecimalType:
		return func(v parquet.Value, cell *Cell) {
			digits := big.NewInt(whole(v))
			if b := v.Bytes(); v.Kind() >= parquet.ByteArray && len(b) > 0 {
				if digits.SetBytes(b); b[0] >= 0x80 {
					digits.Sub(digits, new(big.Int).Lsh(big.NewInt(1), uint(8*len(b))))
				}
			}
			cell.setText(fmt.Appendf(nil, "%de%d", digits, -l.Scale), '.', clockReader{})
		}
	case *pq.IntType:
		if signal(integerResolution(int(l.BitWidth), l.IsSigned)); !l.IsSigned {
			return func(v parquet.Value, cell *Cell) {
				if v.Kind() == parquet.Int32 {
					cell.setUint(uint64(v.Uint32()))
				} else {
					cell.setUint(v.Uint64())
				}
			}
		}
	}
	switch t.Kind() {
	case parquet.Int32, parquet.Int64:
		if logical == nil {
			signal(integerResolution(t.Length(), true))
		}
		return func(v parquet.Value, cell *Cell) { cell.setInt(whole(v)) }
	case parquet.Float:
		signal(Resolution{FloatBits: 32})
		return func(v parquet.Value, cell *Cell) { cell.setFloat(float64(v.Float())) }
	case parquet.Double:
		signal(Resolution{FloatBits: 64})
		return func(v parquet.Value, cell *Cell) { cell.setFloat(v.Double()) }
	case parquet.Int96: // Spark's and Impala's time: nanoseconds, and a Julian day
		c.Role, c.clock = Time, true
		return func(v parquet.Value, cell *Cell) {
			const unixDay = 2440588
			w := v.Int96()
			*cell = Cell{Kind: Moment, at: momentOf(time.Unix((int64(w[2])-unixDay)*secondsPerDay, int64(w[1])<<32|int64(w[0])), false)}
		}
	case parquet.Boolean:
		c.Role = Label
		return func(v parquet.Value, cell *Cell) { cell.setWords([]byte(v.String())) }
	}
	return func(v parquet.Value, cell *Cell) { cell.setText(v.ByteArray(), '.', clockReader{}) }
}

type parquetCursor struct {
	*parquetCodec
	file    *parquet.File
	groups  []parquet.RowGroup // those still to come
	group   parquet.Rows
	leaving func(batch []parquet.Row, endsGroup bool) error // if not nil, gets each batch when its rows are done

	batch  []parquet.Row
	at     int
	ended  bool              // the batch is the last of its group
	values [][]parquet.Value // by column, where some are lists
	parsed Cell
}

func (p *parquetCodec) cursor(src *io.SectionReader) (_ *parquetCursor, err error) {
	defer guarded("Parquet", &err)
	f, err := openParquetFile(src)
	if err != nil {
		return nil, err
	}
	return &parquetCursor{parquetCodec: p, file: f, groups: f.RowGroups(), ended: true,
		batch: make([]parquet.Row, 0, max(parquetBatch/len(p.readers), 1)), values: make([][]parquet.Value, len(p.readers))}, nil
}

func (p *parquetCodec) rows(src *io.SectionReader, aside asideFunc) (cursor, error) {
	c, err := p.cursor(src)
	if err == nil && aside != nil {
		pairs := slices.SortedStableFunc(slices.Values(c.file.Metadata().KeyValueMetadata), func(a, b pq.KeyValue) int { return strings.Compare(a.Key, b.Key) })
		for _, pair := range pairs {
			aside.metadata("", pair.Key, pair.Value)
		}
	}
	return c, err
}

func (c *parquetCursor) next() error {
	for c.at++; c.at >= len(c.batch); c.at = 0 {
		if err := c.nextBatch(); err != nil {
			return err
		}
	}
	row := c.batch[c.at]
	if c.flat && len(row) != len(c.readers) {
		return errors.New("the Parquet data is damaged: its columns differ in length")
	}
	if !c.flat {
		clear(c.values)
		row.Range(func(column int, values []parquet.Value) bool {
			c.values[column] = values
			return true
		})
	}
	return nil
}

func (c *parquetCursor) nextBatch() (err error) {
	defer guarded("Parquet", &err)
	if c.leaving != nil {
		if err := c.leaving(c.batch, c.ended); err != nil {
			return err
		}
	}
	if c.batch = c.batch[:0]; c.ended {
		if c.group != nil {
			_ = c.group.Close() // it was only read
		}
		if c.group = nil; len(c.groups) == 0 {
			return io.EOF
		}
		c.group, c.groups = c.groups[0].Rows(), c.groups[1:]
	}
	n, err := c.group.ReadRows(c.batch[:cap(c.batch)])
	if c.batch, c.ended = c.batch[:n], err == io.EOF; err != nil && !c.ended { //nolint:errorlint // a wrapped io.EOF is a file that was cut short
		return errors.New("the Parquet data is damaged: " + err.Error())
	} else if n == 0 && !c.ended {
		return errors.New("the Parquet data is damaged: a row group does not end")
	}
	return nil
}

func (c *parquetCursor) valuesOf(column int) []parquet.Value {
	if c.flat {
		return c.batch[c.at][column : column+1]
	}
	return c.values[column]
}

func (c *parquetCursor) cell(column int, cell *Cell) {
	values := c.valuesOf(column)
	var list []byte
	*cell = Cell{}
	for _, v := range values {
		if *cell = (Cell{}); !v.IsNull() {
			c.readers[column](v, cell)
		}
		if len(values) > 1 {
			list = cell.Append(append(list, byte(v.RepetitionLevel())))
		}
	}
	if list != nil {
		*cell = Cell{Kind: Words, words: list}
	}
}

func (c *parquetCursor) number(column int, n *number) bool {
	c.cell(column, &c.parsed)
	if n.value = c.parsed.Value; c.parsed.Kind == Moment {
		n.value = c.parsed.at.float()
	}
	return c.parsed.Kind == Number || c.parsed.Kind == Moment
}

func (c *parquetCursor) text(column int) string {
	c.cell(column, &c.parsed)
	return c.parsed.String()
}
