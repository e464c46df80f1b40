package recording

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"
	"github.com/apache/arrow/go/v15/arrow/ipc"
	"github.com/apache/arrow/go/v15/arrow/memory"
	"github.com/sigmark/sigmark/internal/file/arrowfile"
)

const arrowMagic = "ARROW1"

// arrowCodec reads Arrow IPC, as a file or as a stream, one record batch at a time.
type arrowCodec struct {
	file bool
}

func openArrow(src *io.SectionReader, _ Options, layout *Layout) (_ codec, err error) {
	defer guarded("Arrow", &err)
	magic := make([]byte, len(arrowMagic))
	_, _ = src.ReadAt(magic, 0) // a short file fails below
	a := &arrowCodec{file: string(magic) == arrowMagic}
	if err := vetArrow(src, a.file); err != nil {
		return nil, fmt.Errorf("the Arrow data is damaged: %w", err)
	}
	c, err := a.cursor(src)
	if err != nil {
		return nil, err
	}
	layout.Detail = map[bool]string{true: "IPC file", false: "IPC stream"}[a.file]
	for _, field := range c.schema.Fields() {
		column := Column{Name: Printable(field.Name), Named: field.Name != "", Role: Text}
		if i := field.Metadata.FindKey("unit"); i >= 0 {
			column.Unit = Printable(field.Metadata.Values()[i])
		}
		switch id := field.Type.ID(); {
		case arrow.IsInteger(id):
			column.Resolution = integerResolution(field.Type.(arrow.FixedWidthDataType).BitWidth(), arrow.IsSignedInteger(id))
			column.Role, column.Numeric = Signal, true
		case id == arrow.FLOAT32 || id == arrow.FLOAT64:
			column.Resolution.FloatBits = field.Type.(arrow.FixedWidthDataType).BitWidth()
			column.Role, column.Numeric = Signal, true
		case id == arrow.TIMESTAMP || id == arrow.DURATION || id == arrow.TIME64 || id == arrow.TIME32 || id == arrow.DATE32 || id == arrow.DATE64:
			column.Role, column.clock = Time, true
		case id == arrow.BOOL:
			column.Role = Label
		case id != arrow.STRING && id != arrow.LARGE_STRING && id != arrow.DICTIONARY:
			layout.note("column %q has the type %s, which is not read; a signal is a column of integers or of 32- or 64-bit floats", column.Name, field.Type.Name())
		}
		layout.Columns = append(layout.Columns, column)
	}
	if !slices.ContainsFunc(layout.Columns, func(c Column) bool { return c.Numeric }) {
		return nil, errors.New("no column holds integers or 32- or 64-bit floats")
	}
	meta := c.schema.Metadata()
	for i, key := range meta.Keys() {
		if rate := rateIn(key, meta.Values()[i]); rate > 0 {
			layout.Rate, layout.RateSource = rate, "the schema's metadata"
		}
	}
	return a, nil
}

// arrowCursor walks over the rows of one batch after another.
type arrowCursor struct {
	*arrowCodec
	schema  *arrow.Schema
	read    func() (arrow.Record, error)
	leaving func(arrow.Record) error // if not nil, gets each batch when its rows are done

	batch  arrow.Record
	values []func(i int) float64 // by column; nil for one that holds no numbers
	at     int                   // the current row, in the batch
	damage error                 // met while a cell was read
}

func (a *arrowCodec) cursor(src *io.SectionReader) (_ *arrowCursor, err error) {
	defer guarded("Arrow", &err)
	c := &arrowCursor{arrowCodec: a}
	memory := ipc.WithAllocator(boundedAllocator{memory.NewGoAllocator()})
	if a.file {
		r, err := ipc.NewFileReader(src, memory)
		if err != nil {
			return nil, fmt.Errorf("the Arrow data is damaged: %w", err)
		}
		c.schema, c.read = r.Schema(), r.Read
		return c, nil
	}
	r, err := ipc.NewReader(bufio.NewReader(src), memory)
	if err != nil {
		return nil, fmt.Errorf("the Arrow data is damaged: %w", err)
	}
	c.schema, c.read = r.Schema(), r.Read
	return c, nil
}

func (a *arrowCodec) rows(src *io.SectionReader, aside asideFunc) (cursor, error) {
	c, err := a.cursor(src)
	if err != nil || aside == nil {
		return c, err
	}
	report := func(of string, meta arrow.Metadata) {
		for i, key := range meta.Keys() {
			aside.metadata(of, key, meta.Values()[i])
		}
	}
	report("", c.schema.Metadata())
	for _, field := range c.schema.Fields() {
		report(" of "+Printable(field.Name), field.Metadata)
	}
	return c, nil
}

// nextBatch moves to the next batch, which may be empty, or returns io.EOF.
func (c *arrowCursor) nextBatch() (err error) {
	defer guarded("Arrow", &err)
	if c.batch != nil && c.leaving != nil && c.batch.NumRows() > 0 {
		if err := c.leaving(c.batch); err != nil {
			return err
		}
	}
	c.batch, c.values, c.at = nil, c.values[:0], -1
	batch, err := c.read()
	if err == io.EOF { //nolint:errorlint // a wrapped io.EOF is a stream that was cut short
		return io.EOF
	} else if err != nil {
		return errors.New("the Arrow data is damaged: " + err.Error())
	}
	for _, column := range batch.Columns() {
		if int64(column.Len()) < batch.NumRows() || column.NullN() > 0 && len(column.NullBitmapBytes()) > 0 && len(column.NullBitmapBytes())*8 < column.Len() {
			return errors.New("the Arrow data is damaged: a column is shorter than its batch")
		}
		c.values = append(c.values, arrowValues(column))
	}
	c.batch = batch
	return nil
}

func (c *arrowCursor) next() error {
	for c.damage == nil && (c.batch == nil || int64(c.at)+1 >= c.batch.NumRows()) {
		if err := c.nextBatch(); err != nil {
			return err
		}
	}
	c.at++
	return c.damage
}

func (c *arrowCursor) number(column int, n *number) bool {
	defer guarded("Arrow", &c.damage)
	if c.values[column] == nil || c.batch.Column(column).IsNull(c.at) {
		return false
	}
	n.value = c.values[column](c.at)
	return finite(n.value)
}

func (c *arrowCursor) cell(column int, cell *Cell) {
	defer guarded("Arrow", &c.damage)
	*cell = Cell{}
	values, at := c.batch.Column(column), c.at
	if d, ok := values.(*array.Dictionary); ok && !d.IsNull(at) {
		values, at = d.Dictionary(), d.GetValueIndex(at)
	}
	if values.IsNull(at) {
		return
	}
	switch a := values.(type) {
	case *array.Int64:
		cell.setInt(a.Value(at))
	case *array.Uint64:
		cell.setUint(a.Value(at))
	case *array.Timestamp:
		t := a.DataType().(*arrow.TimestampType)
		cell.Kind, cell.at = Moment, momentOf(a.Value(at).ToTime(t.Unit), t.TimeZone != "")
	default:
		if id := a.DataType().ID(); at == c.at && c.values[column] != nil && (arrow.IsInteger(id) || arrow.IsFloating(id)) {
			cell.setFloat(c.values[column](at))
		} else {
			cell.setText([]byte(a.ValueStr(at)), '.', clockReader{})
		}
	}
}

func (c *arrowCursor) text(column int) string {
	defer guarded("Arrow", &c.damage)
	return Printable(c.batch.Column(column).ValueStr(c.at))
}

type arrowNumber interface {
	~int8 | ~int16 | ~int32 | ~int64 | ~uint8 | ~uint16 | ~uint32 | ~uint64 | ~float32 | ~float64
}

func scaled[T arrowNumber](values []T, scale float64) func(int) float64 {
	return func(i int) float64 { return float64(values[i]) * scale }
}

// arrowValues returns the reader of a numeric column, or of a column of times, in seconds; else nil.
func arrowValues(column arrow.Array) func(int) float64 {
	scale := 1.0
	if t, ok := column.DataType().(arrow.TemporalWithUnit); ok {
		scale = t.TimeUnit().Multiplier().Seconds()
	}
	data := column.Data()
	switch column.DataType().ID() {
	case arrow.INT8:
		return scaled(valuesOf[int8](data), scale)
	case arrow.INT16:
		return scaled(valuesOf[int16](data), scale)
	case arrow.INT32, arrow.TIME32:
		return scaled(valuesOf[int32](data), scale)
	case arrow.UINT8:
		return scaled(valuesOf[uint8](data), scale)
	case arrow.UINT16:
		return scaled(valuesOf[uint16](data), scale)
	case arrow.UINT32:
		return scaled(valuesOf[uint32](data), scale)
	case arrow.UINT64:
		return scaled(valuesOf[uint64](data), scale)
	case arrow.FLOAT32:
		return scaled(valuesOf[float32](data), scale)
	case arrow.FLOAT64:
		return scaled(valuesOf[float64](data), scale)
	case arrow.INT64, arrow.TIMESTAMP, arrow.DURATION, arrow.TIME64:
		return scaled(valuesOf[int64](data), scale)
	case arrow.DATE32:
		return scaled(valuesOf[int32](data), secondsPerDay)
	case arrow.DATE64:
		return scaled(valuesOf[int64](data), 1e-3)
	}
	return nil
}

// valuesOf returns a column's own memory as a slice.
func valuesOf[T arrow.FixedWidthType](data arrow.ArrayData) []T {
	if data.Len() == 0 {
		return nil
	}
	return arrow.GetData[T](data.Buffers()[1].Bytes())[data.Offset():][:data.Len()]
}

func setter[T interface {
	arrowNumber
	arrow.FixedWidthType
}](data arrow.ArrayData) func(int, float64) {
	values := valuesOf[T](data)
	return func(i int, v float64) { values[i] = T(v) }
}

var arrowSetters = map[arrow.Type]func(arrow.ArrayData) func(int, float64){
	arrow.INT8: setter[int8], arrow.INT16: setter[int16], arrow.INT32: setter[int32], arrow.INT64: setter[int64],
	arrow.UINT8: setter[uint8], arrow.UINT16: setter[uint16], arrow.UINT32: setter[uint32], arrow.UINT64: setter[uint64],
	arrow.FLOAT32: setter[float32], arrow.FLOAT64: setter[float64],
}

// arrowEditor changes each batch in memory, and writes it when its rows are done.
type arrowEditor struct {
	*arrowCursor
	setters map[int]func(int, float64) // into the current batch
	out     *bufio.Writer
	writer  interface {
		Write(arrow.Record) error
		Close() error
	}
}

func (a *arrowCodec) edit(src *io.SectionReader, dst io.Writer) (_ editor, err error) {
	defer guarded("Arrow", &err)
	c, err := a.cursor(src)
	if err != nil {
		return nil, err
	}
	e := &arrowEditor{arrowCursor: c, setters: make(map[int]func(int, float64)), out: bufio.NewWriter(dst)}
	c.leaving = func(batch arrow.Record) error {
		clear(e.setters)
		return e.writer.Write(batch)
	}
	if a.file {
		e.writer, err = arrowfile.NewWriter(e.out, c.schema)
		return e, err
	}
	e.writer = ipc.NewWriter(e.out, ipc.WithSchema(c.schema))
	return e, nil
}

func (e *arrowEditor) set(column int, v float64, _ *Resolution, _ *number) (err error) {
	defer guarded("Arrow", &err)
	set := e.setters[column]
	if set == nil {
		data := e.batch.Column(column).Data()
		set = arrowSetters[data.DataType().ID()](data)
		e.setters[column] = set
	}
	set(e.at, v)
	return nil
}

func (e *arrowEditor) close() (err error) {
	defer guarded("Arrow", &err)
	return errors.Join(e.writer.Close(), e.out.Flush())
}
