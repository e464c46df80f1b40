package recording

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"

	"github.com/apache/arrow/go/v15/arrow/memory"
	flatbuffers "github.com/google/flatbuffers/go"
)

// The Arrow library allocates whatever a file's lengths and counts ask for, and
// running out of memory cannot be recovered from. This file bounds them first.

const (
	maxArrowMetadata = 16 << 20
	maxArrowBatch    = 1 << 30
)

// Field numbers and message types of the Arrow format's flatbuffers.
const (
	messageType, messageHeader, messageBodyLength   = 1, 2, 3
	footerSchema, footerDictionaries, footerBatches = 1, 2, 3
	schemaFields, schemaMetadata                    = 1, 2
	fieldChildren, fieldMetadata                    = 5, 6
	dictionaryData, batchVariadicCounts             = 1, 4

	schemaMessage, dictionaryMessage, batchMessage = 1, 2, 3
)

type boundedAllocator struct{ memory.Allocator }

func (a boundedAllocator) Allocate(size int) []byte {
	return a.Allocator.Allocate(boundedSize(size))
}

func (a boundedAllocator) Reallocate(size int, b []byte) []byte {
	return a.Allocator.Reallocate(boundedSize(size), b)
}

func boundedSize(size int) int {
	if size > maxArrowBatch {
		panic(fmt.Sprintf("a buffer claims %d bytes", size))
	}
	return size
}

// flatTable reads a flatbuffer. It panics on offsets out of range.
type flatTable struct{ flatbuffers.Table }

func flatRoot(buf []byte) flatTable {
	return flatTable{flatbuffers.Table{Bytes: buf, Pos: flatbuffers.GetUOffsetT(buf)}}
}

func slot(field int) flatbuffers.VOffsetT { return flatbuffers.VOffsetT(4 + 2*field) }

func (t flatTable) at(pos flatbuffers.UOffsetT) flatTable {
	return flatTable{flatbuffers.Table{Bytes: t.Bytes, Pos: t.Indirect(pos)}}
}

func (t flatTable) child(field int) flatTable {
	offset := t.Offset(slot(field))
	if offset == 0 {
		panic("a required part is missing")
	}
	return t.at(t.Pos + flatbuffers.UOffsetT(offset))
}

// vector returns where each element of a vector starts.
func (t flatTable) vector(field, size int) []flatbuffers.UOffsetT {
	offset := flatbuffers.UOffsetT(t.Offset(slot(field)))
	if offset == 0 {
		return nil
	}
	if t.VectorLen(offset) > len(t.Bytes)/size {
		panic("a list is longer than the data")
	}
	elements := make([]flatbuffers.UOffsetT, t.VectorLen(offset))
	for i := range elements {
		elements[i] = t.Vector(offset) + flatbuffers.UOffsetT(i*size)
	}
	return elements
}

// vetFields spends budget on every field and every piece of metadata below t.
func (t flatTable) vetFields(children, metadata int, budget *int) {
	fields := t.vector(children, 4)
	if *budget -= 16*len(fields) + len(t.vector(metadata, 4)); *budget < 0 {
		panic(fmt.Sprintf("more than %d columns", maxColumns))
	}
	for _, field := range fields {
		t.at(field).vetFields(fieldChildren, fieldMetadata, budget)
	}
}

func (t flatTable) vetSchema() {
	budget := 16 * maxColumns
	t.vetFields(schemaFields, schemaMetadata, &budget)
}

func readPart(src *io.SectionReader, at, length int64) ([]byte, error) {
	if length < 0 || length > maxArrowMetadata || at < 0 || at > src.Size()-length {
		return nil, errors.New("it is cut short")
	}
	buf := make([]byte, length)
	_, err := src.ReadAt(buf, at)
	return buf, err
}

// vetMessage checks the message at an offset, and returns where its body starts and ends; 0 at the end mark.
func vetMessage(src *io.SectionReader, at int64) (body, end int64, err error) {
	prefix, err := readPart(src, at, 4)
	if err == nil && string(prefix) == "\xff\xff\xff\xff" {
		at += 4
		prefix, err = readPart(src, at, 4)
	}
	if err != nil || binary.LittleEndian.Uint32(prefix) == 0 {
		return 0, 0, err
	}
	meta, err := readPart(src, at+4, int64(binary.LittleEndian.Uint32(prefix)))
	if err != nil {
		return 0, 0, err
	}
	message := flatRoot(meta)
	body, length := at+4+int64(len(meta)), message.GetInt64Slot(slot(messageBodyLength), 0)
	if length < 0 || length > src.Size()-body {
		return 0, 0, errors.New("it is cut short")
	}
	if length > maxArrowBatch {
		return 0, 0, fmt.Errorf("a record batch has %d bytes; write batches of at most 1 GiB", length)
	}
	switch header := message.child(messageHeader); message.GetByteSlot(slot(messageType), 0) {
	case schemaMessage:
		header.vetSchema()
	case dictionaryMessage:
		header = header.child(dictionaryData)
		fallthrough
	case batchMessage:
		for _, count := range header.vector(batchVariadicCounts, 8) {
			if header.GetUint64(count) > uint64(len(meta)) {
				return 0, 0, errors.New("a column claims more buffers than there are")
			}
		}
	default:
		return 0, 0, errors.New("a message is of an unknown type")
	}
	return body, body + length, nil
}

// vetArrow checks every length and count of an Arrow file or stream. It may panic.
func vetArrow(src *io.SectionReader, file bool) error {
	if !file {
		for at := int64(0); at < src.Size(); {
			_, end, err := vetMessage(src, at)
			if err != nil || end == 0 {
				return err
			}
			at = end
		}
		return nil
	}
	tail := int64(4 + len(arrowMagic))
	trailer, err := readPart(src, src.Size()-tail, tail)
	if err != nil || string(trailer[4:]) != arrowMagic {
		return errors.New("it is cut short")
	}
	length := int64(binary.LittleEndian.Uint32(trailer))
	buf, err := readPart(src, src.Size()-tail-length, length)
	if err != nil {
		return err
	}
	footer := flatRoot(buf)
	footer.child(footerSchema).vetSchema()
	for _, block := range append(footer.vector(footerDictionaries, 24), footer.vector(footerBatches, 24)...) {
		at := footer.GetInt64(block)
		body, end, err := vetMessage(src, at)
		if err != nil {
			return err
		}
		if body != at+int64(footer.GetInt32(block+8)) || end != body+footer.GetInt64(block+16) {
			return errors.New("its footer does not match its batches")
		}
	}
	return nil
}
