package arrowfile

import (
	"bytes"
	"testing"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"
	"github.com/apache/arrow/go/v15/arrow/ipc"
	"github.com/apache/arrow/go/v15/arrow/memory"
)

func TestAFileReadsAsAFileAndAsAStream(t *testing.T) {
	must := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	schema := arrow.NewSchema([]arrow.Field{{Name: "x", Type: arrow.PrimitiveTypes.Int16}}, nil)
	for batches := range 3 {
		var out bytes.Buffer
		w, err := NewWriter(&out, schema)
		must(err)
		for range batches {
			builder := array.NewRecordBuilder(memory.DefaultAllocator, schema)
			builder.Field(0).(*array.Int16Builder).Append(7)
			must(w.Write(builder.NewRecord()))
		}
		must(w.Close())
		file, err := ipc.NewFileReader(bytes.NewReader(out.Bytes()))
		must(err)
		stream, err := ipc.NewReader(bytes.NewReader(out.Bytes()[8:]))
		must(err)
		streamed := 0
		for ; stream.Next(); streamed++ {
			if batch, err := file.Read(); err != nil || !array.RecordEqual(batch, stream.Record()) || batch.Column(0).String() != "[7]" {
				t.Errorf("batch %d is %v: %v", streamed, batch, err)
			}
		}
		if stream.Err() != nil || streamed != batches || file.NumRecords() != batches {
			t.Errorf("of %d batches, %d stream and the footer lists %d: %v", batches, streamed, file.NumRecords(), stream.Err())
		}
	}
}
