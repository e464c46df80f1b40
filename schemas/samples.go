package schemas

import (
	"encoding/binary"
	"fmt"
	"math"
	"slices"
)

// Encoding says how a sample is stored. All encodings are little-endian.
type Encoding uint8

// The encodings. Their numbers appear in frames.
const (
	Float32 Encoding = 1
	Float64 Encoding = 2
	Int16   Encoding = 3
	Int32   Encoding = 4
)

var encodings = [...]struct {
	name string
	size int
}{Float32: {"float32", 4}, Float64: {"float64", 8}, Int16: {"int16", 2}, Int32: {"int32", 4}}

// Size returns the bytes in one sample, or 0 for an unknown encoding.
func (e Encoding) Size() int {
	if int(e) >= len(encodings) {
		return 0
	}
	return encodings[e].size
}

func (e Encoding) String() string {
	if e.Size() == 0 {
		return fmt.Sprintf("encoding %d", uint8(e))
	}
	return encodings[e].name
}

// MarshalText returns the encoding's name.
func (e Encoding) MarshalText() ([]byte, error) { return []byte(e.String()), nil }

// UnmarshalText reads an encoding's name.
func (e *Encoding) UnmarshalText(text []byte) error {
	for known := Float32; known <= Int32; known++ {
		if known.String() == string(text) {
			*e = known
			return nil
		}
	}
	return fmt.Errorf("unknown encoding %q: use float32, float64, int16 or int32", text)
}

// Samples is a run of samples in the form that they have in a frame.
type Samples struct {
	Encoding Encoding
	Data     []byte
}

// NewSamples encodes values. The integer encodings round to the nearest value
// that they can hold, and store NaN as 0. An unknown encoding gives no samples.
func NewSamples(enc Encoding, values []float64) Samples {
	data := make([]byte, len(values)*enc.Size())
	le := binary.LittleEndian
	switch enc {
	case Float32:
		for i, v := range values {
			le.PutUint32(data[4*i:4*i+4], math.Float32bits(float32(v)))
		}
	case Float64:
		for i, v := range values {
			le.PutUint64(data[8*i:8*i+8], math.Float64bits(v))
		}
	case Int16:
		for i, v := range values {
			le.PutUint16(data[2*i:2*i+2], uint16(saturate(v, math.MinInt16, math.MaxInt16)))
		}
	case Int32:
		for i, v := range values {
			le.PutUint32(data[4*i:4*i+4], uint32(saturate(v, math.MinInt32, math.MaxInt32)))
		}
	}
	return Samples{Encoding: enc, Data: data}
}

func saturate(v, lo, hi float64) int32 {
	if math.IsNaN(v) {
		return 0
	}
	return int32(math.Round(min(max(v, lo), hi)))
}

// Len returns the number of samples.
func (s Samples) Len() int {
	if s.Encoding.Size() == 0 {
		return 0
	}
	return len(s.Data) / s.Encoding.Size()
}

// Floats decodes the samples. It overwrites dst from its start, grows it if
// needed, and returns it with length Len. dst may be nil.
func (s Samples) Floats(dst []float64) []float64 {
	dst = slices.Grow(dst[:0], s.Len())[:s.Len()]
	le, data := binary.LittleEndian, s.Data
	switch s.Encoding {
	case Float32:
		for i := range dst {
			dst[i] = float64(math.Float32frombits(le.Uint32(data[4*i : 4*i+4])))
		}
	case Float64:
		for i := range dst {
			dst[i] = math.Float64frombits(le.Uint64(data[8*i : 8*i+8]))
		}
	case Int16:
		for i := range dst {
			dst[i] = float64(int16(le.Uint16(data[2*i : 2*i+2])))
		}
	case Int32:
		for i := range dst {
			dst[i] = float64(int32(le.Uint32(data[4*i : 4*i+4])))
		}
	}
	return dst
}
