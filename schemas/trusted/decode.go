package trusted

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"strings"
	"sync"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"
	"github.com/apache/arrow/go/v15/arrow/ipc"
	"github.com/apache/arrow/go/v15/arrow/memory"
	flatbuffers "github.com/google/flatbuffers/go"

	"github.com/sigmark/sigmark/schemas"
)

// The Arrow library believes the sizes that a message claims, and allocates them.
// So it is shown only the schema that this package writes, then one batch whose
// frame has been checked, and it gets a bounded allocator.

const continuation = "\xff\xff\xff\xff"

var (
	endOfStream = []byte(continuation + "\x00\x00\x00\x00")

	// preamble is the schema message. The golden file shows if a new Arrow library changes it.
	preamble = sync.OnceValue(func() []byte {
		var empty bytes.Buffer
		_ = ipc.NewWriter(&empty, ipc.WithSchema(schema)).Close() // writing to memory cannot fail
		return bytes.TrimSuffix(empty.Bytes(), endOfStream)
	})
)

// Decode unpacks a message that [Encode] made. It is safe on any input.
func Decode(message []byte) (windows []schemas.Window, err error) {
	defer func() {
		if fault := recover(); fault != nil {
			err = fmt.Errorf("%v", fault)
		}
		if err != nil {
			windows, err = nil, fmt.Errorf("not a batch of the archive: %w", err)
		}
	}()
	if err := checkFrame(message); err != nil {
		return nil, err
	}
	reader, err := ipc.NewReader(bytes.NewReader(message), ipc.WithAllocator(&budget{2*len(message) + fixedBytes}))
	if err != nil {
		return nil, err
	}
	defer reader.Release()
	if !reader.Next() {
		return nil, errors.Join(errors.New("its batch is unreadable"), reader.Err())
	}
	batch := reader.Record()
	if batch.NumRows() < 1 || batch.NumRows() > int64(len(message)/(rowBytes-2)) {
		return nil, fmt.Errorf("it claims %d rows", batch.NumRows())
	}
	windows = make([]schemas.Window, batch.NumRows())
	room := len(message)
	for i := range windows {
		if windows[i], err = row(batch, i); err != nil {
			return nil, fmt.Errorf("row %d: %w", i, err)
		}
		if room -= len(windows[i].Samples.Data); room < 0 {
			return nil, errors.New("its rows overlap")
		}
	}
	return windows, nil
}

func checkFrame(message []byte) error {
	if len(message) > MaxBytes {
		return fmt.Errorf("it has %d bytes, and the limit is %d", len(message), MaxBytes)
	}
	rest, ok := bytes.CutPrefix(message, preamble())
	if !ok {
		return errors.New("it does not start with version 1 of the schema")
	}
	rest, ok = bytes.CutSuffix(rest, endOfStream)
	if !ok || len(rest) < 8 || string(rest[:4]) != continuation || uint64(binary.LittleEndian.Uint32(rest[4:])) > uint64(len(rest)-8) {
		return errors.New("it is cut short")
	}
	// The places of fields in the tables of Arrow's Message.fbs.
	const headerType, header, bodyLength, compression, recordBatch = 6, 8, 10, 10, 3
	metadata := rest[8:][:binary.LittleEndian.Uint32(rest[4:])]
	table := flatbuffers.Table{Bytes: metadata, Pos: flatbuffers.GetUOffsetT(metadata)}
	var batch flatbuffers.Table
	table.Union(&batch, flatbuffers.UOffsetT(table.Offset(header)))
	if table.GetByteSlot(headerType, 0) != recordBatch || batch.Offset(compression) != 0 ||
		table.GetInt64Slot(bodyLength, 0) != int64(len(rest)-8-len(metadata)) {
		return errors.New("it is not one uncompressed record batch")
	}
	return nil
}

func row(batch arrow.Record, i int) (schemas.Window, error) {
	w := schemas.Window{
		Channel:      batch.Column(1).(*array.Uint16).Value(i),
		Start:        int64(batch.Column(2).(*array.Timestamp).Value(i)),
		Scheme:       batch.Column(3).(*array.Uint8).Value(i),
		KeyVersion:   batch.Column(4).(*array.Uint32).Value(i),
		ModelVersion: batch.Column(5).(*array.Uint32).Value(i),
		Device:       batch.Column(0).(*array.String).Value(i),
	}
	for column := firstSample; column < schema.NumFields(); column++ {
		list := batch.Column(column).(*array.List)
		if list.IsNull(i) {
			continue
		}
		if w.Samples.Encoding != 0 {
			return w, errors.New("it has samples in two encodings")
		}
		from, to := list.ValueOffsets(i)
		size, data := int64(encoding(column).Size()), list.ListValues().Data().Buffers()[1].Bytes()
		w.Samples = schemas.Samples{Encoding: encoding(column), Data: data[:len(data):len(data)][from*size : to*size : to*size]}
	}
	if err := check(&w); err != nil {
		return w, err
	}
	w.Device = strings.Clone(w.Device) // or a kept id would keep the whole column
	return w, nil
}

// budget is an allocator that panics when it is used up. Its memory outlives Release.
type budget struct{ left int }

func (b *budget) Allocate(size int) []byte {
	if size < 0 || size > b.left {
		panic("it claims more data than it holds")
	}
	b.left -= size
	return memory.NewGoAllocator().Allocate(size)
}

func (b *budget) Reallocate(size int, old []byte) []byte {
	grown := b.Allocate(size)
	copy(grown, old)
	return grown
}

func (b *budget) Free([]byte) {}
