package archive

import (
	"bufio"
	"encoding/csv"
	"errors"
	"io"
	"strconv"
	"strings"
	"time"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"
	"github.com/apache/arrow/go/v15/arrow/ipc"
	"github.com/apache/arrow/go/v15/arrow/memory"

	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/schemas"
)

const timeColumn = "time"

type csvTable struct {
	out     *bufio.Writer
	columns []column
	line    []byte
}

func newCSVTable(w io.Writer, columns []column) (*csvTable, error) {
	t := &csvTable{out: bufio.NewWriter(w), columns: columns}
	header := []string{timeColumn}
	for _, c := range columns {
		// A spreadsheet would run such a name as a formula.
		if strings.IndexAny(strings.TrimLeft(c.name, " "), "=+-@\t\r") == 0 {
			c.name = "'" + c.name
		}
		header = append(header, c.name)
	}
	return t, csv.NewWriter(t.out).WriteAll([][]string{header})
}

func (t *csvTable) write(times []int64, values [][]float64) error {
	for row, at := range times {
		t.line = time.Unix(0, at).UTC().AppendFormat(t.line[:0], "2006-01-02T15:04:05.000000000Z")
		for c, v := range values {
			t.line = append(t.line, ',')
			switch enc := t.columns[c].encoding; {
			case row >= len(v):
			case enc == schemas.Float32 || enc == schemas.Float64:
				t.line = strconv.AppendFloat(t.line, v[row], 'g', -1, 8*enc.Size())
			default:
				t.line = strconv.AppendInt(t.line, int64(v[row]), 10)
			}
		}
		t.line = append(t.line, '\n')
		if _, err := t.out.Write(t.line); err != nil {
			return err
		}
	}
	return nil
}

func (t *csvTable) close() error { return t.out.Flush() }

type arrowTable struct {
	builder *array.RecordBuilder
	writer  *ipc.FileWriter
}

func newArrowTable(w io.Writer, device *fleet.Device, columns []column) (*arrowTable, error) {
	p := arrow.PrimitiveTypes
	types := map[schemas.Encoding]arrow.DataType{schemas.Float32: p.Float32, schemas.Float64: p.Float64, schemas.Int16: p.Int16, schemas.Int32: p.Int32}
	fields := []arrow.Field{{Name: timeColumn, Type: &arrow.TimestampType{Unit: arrow.Nanosecond, TimeZone: "UTC"}}}
	for _, c := range columns {
		fields = append(fields, arrow.Field{Name: c.name, Type: types[c.encoding], Nullable: true})
	}
	metadata := arrow.NewMetadata(
		[]string{"sigmark.export.version", "device", "sample_rate"},
		[]string{"1", device.ID, strconv.FormatFloat(device.Rate, 'f', -1, 64)})
	schema := arrow.NewSchema(fields, &metadata)
	writer, err := ipc.NewFileWriter(&appender{Writer: w}, ipc.WithSchema(schema))
	return &arrowTable{array.NewRecordBuilder(memory.DefaultAllocator, schema), writer}, err
}

func (t *arrowTable) write(times []int64, values [][]float64) error {
	const batchCells = 1 << 18
	stamps := t.builder.Field(0).(*array.TimestampBuilder)
	for _, at := range times {
		stamps.Append(arrow.Timestamp(at))
	}
	for c, v := range values {
		switch b := t.builder.Field(1 + c).(type) {
		case *array.Float32Builder:
			appendAll(b.Append, v)
		case *array.Float64Builder:
			appendAll(b.Append, v)
		case *array.Int16Builder:
			appendAll(b.Append, v)
		case *array.Int32Builder:
			appendAll(b.Append, v)
		}
		t.builder.Field(1 + c).AppendNulls(len(times) - len(v))
	}
	if stamps.Len()*(1+len(values)) < batchCells {
		return nil
	}
	return t.flush()
}

func appendAll[T float32 | float64 | int16 | int32](add func(T), values []float64) {
	for _, v := range values {
		add(T(v))
	}
}

func (t *arrowTable) flush() error {
	batch := t.builder.NewRecord()
	defer batch.Release()
	if batch.NumRows() == 0 {
		return nil
	}
	return t.writer.Write(batch)
}

func (t *arrowTable) close() error { return errors.Join(t.flush(), t.writer.Close()) }

// appender answers the one seek that Arrow's file writer makes, for its own position, so that it can write to a pipe.
type appender struct {
	io.Writer
	written int64
}

func (a *appender) Write(p []byte) (n int, err error) {
	n, err = a.Writer.Write(p)
	a.written += int64(n)
	return n, err
}

func (a *appender) Seek(offset int64, whence int) (int64, error) {
	if whence == io.SeekCurrent && offset == 0 {
		return a.written, nil
	}
	return 0, errors.ErrUnsupported
}
