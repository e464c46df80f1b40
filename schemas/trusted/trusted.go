// Package trusted encodes the archive's messages: authentic windows as Arrow
// record batches. It is apart from package schemas so that a device need not link Arrow.
//
// A message is a whole Arrow IPC stream with one uncompressed batch, so any Arrow
// library reads it alone, and all messages have the same schema. A row is a window:
//
//	device         utf8
//	channel        uint16
//	start          timestamp[ns, UTC]
//	scheme         uint8
//	key_version    uint32
//	model_version  uint32
//	float32, float64, int16, int32   lists of that type
//
// The samples are in the list that is named after their encoding, and the other three are null.
package trusted

import (
	"bytes"
	"errors"
	"fmt"
	"sync"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"
	"github.com/apache/arrow/go/v15/arrow/bitutil"
	"github.com/apache/arrow/go/v15/arrow/ipc"
	"github.com/apache/arrow/go/v15/arrow/memory"

	"github.com/sigmark/sigmark/schemas"
)

// ContentType is the media type of a message.
const ContentType = "application/vnd.apache.arrow.stream"

// MaxBytes is the size of the largest message. It leaves room for headers under a broker's default limit.
const MaxBytes = 1_000_000

const (
	fixedBytes  = 4096 // more than the schema, the batch's metadata and all padding take
	rowBytes    = 40   // more than a row takes beside its device id and its samples
	firstSample = 6    // the column of schemas.Float32; the other encodings follow in order
)

var schema = func() *arrow.Schema {
	fields := []arrow.Field{
		{Name: "device", Type: arrow.BinaryTypes.String},
		{Name: "channel", Type: arrow.PrimitiveTypes.Uint16},
		{Name: "start", Type: &arrow.TimestampType{Unit: arrow.Nanosecond, TimeZone: "UTC"}},
		{Name: "scheme", Type: arrow.PrimitiveTypes.Uint8},
		{Name: "key_version", Type: arrow.PrimitiveTypes.Uint32},
		{Name: "model_version", Type: arrow.PrimitiveTypes.Uint32},
	}
	p := arrow.PrimitiveTypes
	for i, sample := range []arrow.DataType{p.Float32, p.Float64, p.Int16, p.Int32} {
		fields = append(fields, arrow.Field{Name: encoding(firstSample + i).String(), Type: arrow.ListOf(sample), Nullable: true})
	}
	metadata := arrow.NewMetadata([]string{"sigmark.trusted.version"}, []string{"1"})
	return arrow.NewSchema(fields, &metadata)
}()

func encoding(column int) schemas.Encoding {
	return schemas.Float32 + schemas.Encoding(column-firstSample)
}

// Fit returns how many of the first windows fit in one message. Any window that a frame can carry fits alone.
func Fit(windows []schemas.Window) int {
	size := fixedBytes
	for i := range windows {
		if size += rowSize(&windows[i]); size > MaxBytes {
			return i
		}
	}
	return len(windows)
}

func rowSize(w *schemas.Window) int { return rowBytes + len(w.Device) + len(w.Samples.Data) }

func check(w *schemas.Window) error {
	s := w.Samples
	if s.Len() < 1 || s.Len() > schemas.MaxWindowSamples || len(s.Data) != s.Len()*s.Encoding.Size() {
		return fmt.Errorf("%d bytes are not 1 to %d samples of %s", len(s.Data), schemas.MaxWindowSamples, s.Encoding)
	}
	return schemas.CheckDeviceID(w.Device)
}

var scratchPool = sync.Pool{New: func() any { return new([]byte) }}

// Encode packs windows into one message. There must be at least one, and no more than [Fit] allows.
func Encode(windows []schemas.Window) ([]byte, error) {
	if len(windows) == 0 {
		return nil, errors.New("a batch needs a window")
	}
	if n := Fit(windows); n < len(windows) {
		return nil, fmt.Errorf("only %d of the %d windows fit in %d bytes", n, len(windows), MaxBytes)
	}
	builder := array.NewRecordBuilder(memory.DefaultAllocator, arrow.NewSchema(schema.Fields()[:firstSample], nil))
	defer builder.Release()
	builder.Reserve(len(windows))
	size := fixedBytes
	for i := range windows {
		w := &windows[i]
		if err := check(w); err != nil {
			return nil, fmt.Errorf("window %d: %w", i, err)
		}
		size += rowSize(w)
		builder.Field(0).(*array.StringBuilder).Append(w.Device)
		builder.Field(1).(*array.Uint16Builder).Append(w.Channel)
		builder.Field(2).(*array.TimestampBuilder).Append(arrow.Timestamp(w.Start))
		builder.Field(3).(*array.Uint8Builder).Append(w.Scheme)
		builder.Field(4).(*array.Uint32Builder).Append(w.KeyVersion)
		builder.Field(5).(*array.Uint32Builder).Append(w.ModelVersion)
	}

	scratch := scratchPool.Get().(*[]byte)
	defer scratchPool.Put(scratch)
	if len(*scratch) < size {
		*scratch = make([]byte, MaxBytes)
	}
	free := *scratch
	columns := make([]arrow.Array, schema.NumFields())
	for i := range columns {
		if i < firstSample {
			columns[i] = builder.Field(i).NewArray()
		} else {
			columns[i], free = sampleColumn(windows, i, free)
		}
	}
	message := bytes.NewBuffer(make([]byte, 0, size))
	writer := ipc.NewWriter(message, ipc.WithSchema(schema))
	if err := errors.Join(writer.Write(array.NewRecord(schema, columns, int64(len(windows)))), writer.Close()); err != nil {
		return nil, err
	}
	return message.Bytes(), nil
}

// sampleColumn gathers one encoding's samples at the start of free, and returns
// the rest of it. Samples are little-endian, as in Arrow, so they are copied as bytes.
func sampleColumn(windows []schemas.Window, column int, free []byte) (arrow.Array, []byte) {
	enc, listType := encoding(column), schema.Field(column).Type.(*arrow.ListType)
	offsets, valid := make([]int32, len(windows)+1), make([]byte, (len(windows)+7)/8)
	used, nulls := 0, len(windows)
	for i := range windows {
		if s := windows[i].Samples; s.Encoding == enc {
			used += copy(free[used:], s.Data)
			bitutil.SetBit(valid, i)
			nulls--
		}
		offsets[i+1] = int32(used / enc.Size())
	}
	values := array.NewData(listType.Elem(), used/enc.Size(), []*memory.Buffer{nil, memory.NewBufferBytes(free[:used:used])}, nil, 0, 0)
	buffers := []*memory.Buffer{memory.NewBufferBytes(valid), memory.NewBufferBytes(arrow.Int32Traits.CastToBytes(offsets))}
	return array.NewListData(array.NewData(listType, len(windows), buffers, []arrow.ArrayData{values}, nulls, 0)), free[(used+7)&^7:]
}
