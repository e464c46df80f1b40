package recording

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"math"
	"reflect"

	"github.com/parquet-go/parquet-go"
	"github.com/parquet-go/parquet-go/encoding"
)

// plainNode is a node of a schema, with encodings that every program reads. The
// library would otherwise take one of those that the file lists, which may not fit the values.
type plainNode struct{ parquet.Node }

func (n plainNode) Encoding() encoding.Encoding {
	switch {
	case !n.Leaf():
		return nil
	case n.Type().Kind() == parquet.ByteArray:
		return &parquet.RLEDictionary
	}
	return &parquet.Plain
}

func (n plainNode) Fields() (fields []parquet.Field) {
	for _, f := range n.Node.Fields() {
		fields = append(fields, plainField{plainNode{f}, f})
	}
	return fields
}

type plainField struct {
	plainNode
	field parquet.Field
}

func (f plainField) Name() string                           { return f.field.Name() }
func (f plainField) Value(base reflect.Value) reflect.Value { return f.field.Value(base) }

// parquetEditor writes the rows again under the same schema, compression and metadata.
type parquetEditor struct {
	*parquetCursor
	out    *bufio.Writer
	writer *parquet.GenericWriter[any] // of rows, whatever their schema
}

func (p *parquetCodec) edit(src *io.SectionReader, dst io.Writer) (_ editor, err error) {
	defer guarded("Parquet", &err)
	c, err := p.cursor(src)
	if err != nil {
		return nil, err
	}
	options := []parquet.WriterOption{parquet.NewSchema(c.file.Schema().Name(), plainNode{c.file.Root()}), parquet.DictionaryMaxBytes(1 << 20),
		parquet.MaxRowsPerRowGroup(int64(max(parquetGroup/len(p.readers), 1024))), parquet.DataPageVersion(1)}
	for _, pair := range c.file.Metadata().KeyValueMetadata {
		options = append(options, parquet.KeyValueMetadata(pair.Key, pair.Value))
	}
	e := &parquetEditor{parquetCursor: c, out: bufio.NewWriter(dst)}
	e.writer = parquet.NewGenericWriter[any](e.out, options...)
	c.leaving = func(batch []parquet.Row, endsGroup bool) error {
		if _, err := e.writer.WriteRows(batch); err != nil || !endsGroup {
			return err
		}
		return e.writer.Flush()
	}
	return e, nil
}

func (e *parquetEditor) set(column int, v float64, r *Resolution, _ *number) error {
	old := &e.valuesOf(column)[0]
	value := parquet.DoubleValue(v)
	switch old.Kind() {
	case parquet.Float:
		value = parquet.FloatValue(float32(v))
	case parquet.Int32:
		value = parquet.Int32Value(int32(int64(v))) // an unsigned one keeps its bits
	case parquet.Int64:
		value = parquet.Int64Value(int64(v))
	}
	if r.Unit > 0 && v != math.Trunc(v) {
		return fmt.Errorf("%v does not fit a column of integers", v)
	}
	*old = value.Level(old.RepetitionLevel(), old.DefinitionLevel(), old.Column())
	return nil
}

func (e *parquetEditor) close() (err error) {
	defer guarded("Parquet", &err)
	return errors.Join(e.writer.Close(), e.out.Flush())
}
