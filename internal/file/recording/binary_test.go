package recording

import (
	"bytes"
	"encoding/binary"
	"math"
	"slices"
	"strings"
	"testing"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"
	"github.com/apache/arrow/go/v15/arrow/ipc"
	"github.com/apache/arrow/go/v15/arrow/memory"
	"github.com/sigmark/sigmark/internal/file/arrowfile"
)

func pack(values ...any) string {
	var b bytes.Buffer
	for _, v := range values {
		if s, ok := v.(string); ok {
			b.WriteString(s)
		} else if err := binary.Write(&b, binary.LittleEndian, v); err != nil {
			panic(err)
		}
	}
	return b.String()
}

func chunk(id, content string) string {
	return pack(id, uint32(len(content)), content, strings.Repeat("\x00", len(content)%2))
}

// wav returns a file of two channels at 8 kHz, with chunks around its samples.
func wav(tag, width, bits uint16, extensible bool, samples string) string {
	format := pack(uint16(2), uint32(8000), 16000*uint32(width), 2*width, 8*width)
	if format = pack(tag, format); extensible {
		format = pack(uint16(wavExtensible), format[2:], uint16(22), bits, uint32(3), tag, "\x00\x00\x00\x00\x10\x00\x80\x00\x00\xaa\x00\x38\x9b\x71")
	}
	return chunk("RIFF", "WAVE"+chunk("JUNK", "odd")+chunk("fmt ", format)+chunk("data", samples)+chunk("LIST", "INFO"))
}

var pcm16 = wav(wavPCM, 2, 16, false, pack([]int16{-32768, 5, 32767, -5}))

var wavForms = []struct {
	name, file   string
	first, after []float64 // channel 1, and the same after three steps are added
}{
	{"8 bits", wav(wavPCM, 1, 8, false, "\x00\x80\xff\x7f"), []float64{-128, 127}, []float64{-125, 127}},
	{"16 bits", pcm16, []float64{-32768, 32767}, []float64{-32765, 32767}},
	{"24 bits", wav(wavPCM, 3, 24, true, "\xfe\xff\xff\x00\x00\x00\xfe\xff\x7f\x01\x00\x00"), []float64{-2, 8388606}, []float64{1, 8388607}},
	{"32 bits", wav(wavPCM, 4, 32, false, pack([]int32{-70000, 1, math.MaxInt32, 2})), []float64{-70000, math.MaxInt32}, []float64{-69997, math.MaxInt32}},
	{"24 bits in 32", wav(wavPCM, 4, 24, true, pack([]int32{-256, 0, 0x7fffff00, 256})), []float64{-256, 0x7fffff00}, []float64{512, 0x7fffff00}},
	{"float", wav(wavFloat, 4, 32, true, pack([]float32{1, 0, -1.5, 0.5})), []float64{1, -1.5}, []float64{1 + 3*0x1p-23, -1.5 + 3*0x1p-23}},
	{"double", wav(wavFloat, 8, 64, false, pack([]float64{1, 0, -1.5, 0.5})), []float64{1, -1.5}, []float64{1 + 3*0x1p-52, -1.5 + 3*0x1p-52}},
	{"RF64", pack("RF64\xff\xff\xff\xffWAVE", chunk("ds64", pack([]uint64{0, 8, 2}, uint32(0))), strings.Replace(pcm16[12:], "data\x08\x00\x00\x00", "data\xff\xff\xff\xff", 1)), []float64{-32768, 32767}, []float64{-32765, 32767}},
	{"from a pipe", strings.Replace(pcm16[:len(pcm16)-12], "data\x08\x00\x00\x00", "data\xff\xff\xff\xff", 1), []float64{-32768, 32767}, []float64{-32765, 32767}},
}

func threeSteps(c Column, v float64) float64 { return v + 3*c.Step() }

func TestWAV(t *testing.T) {
	for _, form := range wavForms {
		t.Run(form.name, func(t *testing.T) {
			path := save(t, form.file)
			rec, err := Load(path, Options{})
			if err != nil || rec.Rate != 8000 || len(rec.Channels) != 2 || !slices.Equal(rec.Channels[0].Samples, form.first) {
				t.Fatalf("got %+v, %v", rec, err)
			}
			changed, _, err := rewrite(t, path, Options{}, threeSteps)
			if err != nil || len(changed) != len(form.file) {
				t.Fatalf("%d bytes became %d: %v", len(form.file), len(changed), err)
			}
			if rec, err = Load(save(t, changed), Options{}); err != nil || !slices.Equal(rec.Channels[0].Samples, form.after) {
				t.Errorf("got %+v, %v; want %v", rec, err, form.after)
			}
		})
	}
}

func TestBadWAV(t *testing.T) {
	for want, file := range map[string]string{
		"chunk is missing": pcm16[:30],
		"compressed":       wav(7, 1, 8, false, "abcd"),
		"not supported":    wav(wavFloat, 2, 16, false, "abcd"),
	} {
		if _, err := Load(save(t, file), Options{}); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

// teller tells the Arrow library where it is, which is all that it seeks for.
type teller struct{ *bytes.Buffer }

func (t teller) Seek(int64, int) (int64, error) { return int64(t.Len()), nil }

// arrowFile returns two batches of the same rows.
func arrowFile(file bool, rows string, options ...ipc.Option) string {
	meta := arrow.MetadataFrom(map[string]string{"site": "north"})
	schema := arrow.NewSchema([]arrow.Field{
		{Name: "at", Type: arrow.FixedWidthTypes.Timestamp_ms},
		{Name: "x", Type: arrow.PrimitiveTypes.Float32, Nullable: true},
		{Name: "remark", Type: &arrow.DictionaryType{IndexType: arrow.PrimitiveTypes.Int8, ValueType: arrow.BinaryTypes.String}},
		{Name: "y", Type: arrow.PrimitiveTypes.Uint8},
	}, &meta)
	batch, _, err := array.RecordFromJSON(memory.DefaultAllocator, schema, strings.NewReader(rows))
	if err != nil {
		panic(err)
	}
	var out bytes.Buffer
	options = append(options, ipc.WithSchema(schema))
	var w interface {
		Write(arrow.Record) error
		Close() error
	} = ipc.NewWriter(&out, options...)
	if file && len(options) > 1 {
		w = must(ipc.NewFileWriter(teller{&out}, options...))
	} else if file {
		w = must(arrowfile.NewWriter(&out, schema))
	}
	for _, err := range []error{w.Write(batch), w.Write(batch), w.Close()} {
		if err != nil {
			panic(err)
		}
	}
	return out.String()
}

const arrowRows = `[{"at":0,"x":1.5,"remark":"a","y":7},{"at":20,"x":-2,"remark":"b","y":254},{"at":40,"x":4,"remark":"a","y":9}]`

func TestArrow(t *testing.T) {
	const raised = `[{"at":0,"x":4.5,"remark":"a","y":10},{"at":20,"x":1,"remark":"b","y":255},{"at":40,"x":7,"remark":"a","y":12}]`
	for _, file := range []bool{false, true} {
		for _, options := range [][]ipc.Option{nil, {ipc.WithZstd()}, {ipc.WithLZ4()}} {
			path := save(t, arrowFile(file, arrowRows, options...))
			rec, err := Load(path, Options{})
			if err != nil || rec.Rate != 50 || len(rec.Channels) != 2 || !slices.Equal(rec.Channels[0].Samples, []float64{1.5, -2, 4, 1.5, -2, 4}) {
				t.Fatalf("got %+v, %v", rec, err)
			}
			got, _, err := rewrite(t, path, Options{}, func(_ Column, v float64) float64 { return v + 3 })
			if err != nil || got != arrowFile(file, raised) {
				t.Errorf("file %v: the copy is not the same table with other values: %v", file, err)
			}
		}
	}
}

func TestBadArrow(t *testing.T) {
	stream, file := arrowFile(false, arrowRows), arrowFile(true, arrowRows)
	for _, c := range []struct{ file, want string }{
		{stream[:len(stream)-20], "cut short"},
		{file[:len(file)-1], "cut short"},
		{"\xff\xff\xff\xff\xff\xff\xff\x7f", "cut short"},
	} {
		if _, err := Load(save(t, c.file), Options{}); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("got %v, want %q", err, c.want)
		}
	}
}

func FuzzWAV(f *testing.F) {
	for _, form := range wavForms {
		f.Add([]byte(form.file))
	}
	f.Fuzz(checkRoundTrip)
}

func FuzzArrow(f *testing.F) {
	f.Add([]byte(arrowFile(false, arrowRows)))
	f.Add([]byte(arrowFile(true, arrowRows)))
	f.Add([]byte(arrowFile(false, arrowRows, ipc.WithLZ4())))
	f.Fuzz(checkRoundTrip)
}
