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
	"github.com/apache/arrow/go/v15/arrow/memory"

	"github.com/sigmark/sigmark/internal/file/arrowfile"
	"github.com/sigmark/sigmark/schemas"
)

const timeColumn = "time"

type cell struct {
	value   float64
	present bool
}

type tableWriter interface {
	write(at int64, row []cell) error
	close() error
}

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
		if strings.IndexAny(strings.TrimLeft(c.Name, " "), "=+-@\t\r") == 0 {
			c.Name = "'" + c.Name
		}
		header = append(header, c.Name)
	}
	return t, csv.NewWriter(t.out).WriteAll([][]string{header})
}

func (t *csvTable) write(at int64, row []cell) error {
	t.line = time.Unix(0, at).UTC().AppendFormat(t.line[:0], "2006-01-02T15:04:05.000000000Z")
	for i, c := range row {
		t.line = append(t.line, ',')
		switch enc := t.columns[i].Encoding; {
		case !c.present:
		case enc == schemas.Float32 || enc == schemas.Float64:
			t.line = strconv.AppendFloat(t.line, c.value, 'g', -1, 8*enc.Size())
		default:
			t.line = strconv.AppendInt(t.line, int64(c.value), 10)
		}
	}
	t.line = append(t.line, '\n')
	_, err := t.out.Write(t.line)
	return err
}

func (t *csvTable) close() error { return t.out.Flush() }

type arrowTable struct {
	builder *array.RecordBuilder
	writer  *arrowfile.Writer
}

func newArrowTable(w io.Writer, l layout, columns []column) (*arrowTable, error) {
	p := arrow.PrimitiveTypes
	types := map[schemas.Encoding]arrow.DataType{schemas.Float32: p.Float32, schemas.Float64: p.Float64, schemas.Int16: p.Int16, schemas.Int32: p.Int32}
	fields := []arrow.Field{{Name: timeColumn, Type: &arrow.TimestampType{Unit: arrow.Nanosecond, TimeZone: "UTC"}}}
	for _, c := range columns {
		fields = append(fields, arrow.Field{Name: c.Name, Type: types[c.Encoding], Nullable: true})
	}
	metadata := arrow.NewMetadata(
		[]string{"sigmark.export.version", "device", "sample_rate"},
		[]string{"1", l.Device, strconv.FormatFloat(l.Rate, 'f', -1, 64)})
	schema := arrow.NewSchema(fields, &metadata)
	writer, err := arrowfile.NewWriter(w, schema)
	return &arrowTable{array.NewRecordBuilder(memory.DefaultAllocator, schema), writer}, err
}

func (t *arrowTable) write(at int64, row []cell) error {
	const batchCells = 1 << 18
	stamps := t.builder.Field(0).(*array.TimestampBuilder)
	stamps.Append(arrow.Timestamp(at))
	for i, c := range row {
		if !c.present {
			t.builder.Field(1 + i).AppendNull()
			continue
		}
		switch b := t.builder.Field(1 + i).(type) {
		case *array.Float32Builder:
			b.Append(float32(c.value))
		case *array.Float64Builder:
			b.Append(c.value)
		case *array.Int16Builder:
			b.Append(int16(c.value))
		case *array.Int32Builder:
			b.Append(int32(c.value))
		}
	}
	if stamps.Len()*(1+len(row)) < batchCells {
		return nil
	}
	return t.flush()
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
