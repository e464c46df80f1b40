package recording

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"math"
	"slices"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/ipc"
	"github.com/apache/arrow/go/v15/arrow/memory"
)

const arrowMagic = "ARROW1"

// arrowCodec reads Arrow IPC, as a file or as a stream, one record batch at a time.
type arrowCodec struct {
	file    bool
	lenient bool
	layout  *Layout
}

// guarded turns the panics with which the Arrow library meets damaged input into an error.
func guarded(err *error) {
	if r := recover(); r != nil {
		*err = fmt.Errorf("the Arrow data is damaged: %v", r)
	}
}

func openArrow(src *io.SectionReader, opts Options, layout *Layout) (_ *arrowCodec, err error) {
	defer guarded(&err)
	magic := make([]byte, len(arrowMagic))
	_, _ = src.ReadAt(magic, 0) // a short file fails below
	a := &arrowCodec{file: string(magic) == arrowMagic, lenient: opts.Lenient, layout: layout}
	if err := vetArrow(src, a.file); err != nil {
		return nil, fmt.Errorf("the Arrow data is damaged: %w", err)
	}
	c, err := a.cursor(src, nil)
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
		case id == arrow.TIMESTAMP || id == arrow.DURATION || id == arrow.TIME64 || id == arrow.TIME32:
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
	columns []int

	batch  arrow.Record
	values []func(i int) float64
	at     int // the current row, in the batch
	row    int64
}

func (a *arrowCodec) cursor(src *io.SectionReader, columns []int) (_ *arrowCursor, err error) {
	defer guarded(&err)
	c := &arrowCursor{arrowCodec: a, columns: columns}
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

func (a *arrowCodec) rows(src *io.SectionReader, columns []int) (cursor, error) {
	return a.cursor(src, columns)
}

// nextBatch moves to the next batch, which may be empty, or returns io.EOF.
func (c *arrowCursor) nextBatch() (err error) {
	defer guarded(&err)
	c.batch, c.values, c.at = nil, c.values[:0], -1
	batch, err := c.read()
	if err == io.EOF { //nolint:errorlint // a wrapped io.EOF is a stream that was cut short
		return io.EOF
	} else if err != nil {
		return errors.New("the Arrow data is damaged: " + err.Error())
	}
	for _, column := range c.columns {
		c.values = append(c.values, arrowValues(batch.Column(column)))
	}
	c.batch = batch
	return nil
}

func (c *arrowCursor) next(row []float64) (err error) {
	defer guarded(&err)
	for c.batch == nil || int64(c.at)+1 >= c.batch.NumRows() {
		if err := c.nextBatch(); err != nil {
			return err
		}
	}
	c.at++
	for i, column := range c.columns {
		null := c.batch.Column(column).IsNull(c.at)
		if row[i] = c.values[i](c.at); null {
			row[i] = math.NaN()
		}
		if !finite(row[i]) && !c.lenient {
			cause := fmt.Sprint("the value is ", row[i])
			if null {
				cause = "the value is missing"
			}
			return fmt.Errorf("row %d, %s: %s; mend it, or choose other --columns", c.row, c.layout.Columns[column], cause)
		}
	}
	c.row++
	return nil
}

func (c *arrowCursor) cell(column int) string {
	var err error
	defer guarded(&err) // a label that cannot be read stays empty
	return Printable(c.batch.Column(column).ValueStr(c.at))
}

type arrowNumber interface {
	~int8 | ~int16 | ~int32 | ~int64 | ~uint8 | ~uint16 | ~uint32 | ~uint64 | ~float32 | ~float64
}

func scaled[T arrowNumber](values []T, scale float64) func(int) float64 {
	return func(i int) float64 { return float64(values[i]) * scale }
}

// arrowValues returns the reader of a numeric column, or of a column of times, in seconds.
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
	}
	return scaled(valuesOf[int64](data), scale)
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

// arrowRewriter changes each batch in memory and writes it when its last row is set.
type arrowRewriter struct {
	*arrowCursor
	targets []int
	set     []func(int, float64)
	out     *bufio.Writer
	writer  interface {
		Write(arrow.Record) error
		Close() error
	}
}

func (a *arrowCodec) rewrite(src *io.SectionReader, dst io.Writer, columns []Column) (_ Rewriter, err error) {
	defer guarded(&err)
	c, err := a.cursor(src, nil)
	if err != nil {
		return nil, err
	}
	w := &arrowRewriter{arrowCursor: c, targets: Indexes(columns), out: bufio.NewWriter(dst)}
	if a.file {
		w.writer, err = ipc.NewFileWriter(&teller{Writer: w.out}, ipc.WithSchema(c.schema))
		return w, err
	}
	w.writer = ipc.NewWriter(w.out, ipc.WithSchema(c.schema))
	return w, nil
}

func (w *arrowRewriter) Put(row []float64) (err error) {
	defer guarded(&err)
	if err := w.next(nil); errors.Is(err, io.EOF) {
		return errChanged
	} else if err != nil {
		return err
	}
	if w.at == 0 {
		w.set = w.set[:0]
		for _, column := range w.targets {
			data := w.batch.Column(column).Data()
			w.set = append(w.set, arrowSetters[data.DataType().ID()](data))
		}
	}
	for i, set := range w.set {
		set(w.at, row[i])
	}
	if int64(w.at)+1 == w.batch.NumRows() {
		return w.writer.Write(w.batch)
	}
	return nil
}

func (w *arrowRewriter) Finish() (err error) {
	defer guarded(&err)
	if err := w.next(nil); err == nil {
		return errChanged
	} else if !errors.Is(err, io.EOF) {
		return err
	}
	return errors.Join(w.writer.Close(), w.out.Flush())
}

// teller lets the Arrow file writer ask for its position, which is all that it seeks for.
type teller struct {
	io.Writer
	position int64
}

func (t *teller) Write(p []byte) (int, error) {
	n, err := t.Writer.Write(p)
	t.position += int64(n)
	return n, err
}

func (t *teller) Seek(offset int64, whence int) (int64, error) {
	if offset != 0 || whence != io.SeekCurrent {
		return 0, errors.New("the output cannot seek")
	}
	return t.position, nil
}
