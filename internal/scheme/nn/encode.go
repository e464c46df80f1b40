package nn

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"
)

// A layer is stored as its two sizes (uint32) and its weights (float32), all
// little-endian. The file around it supplies a version and a checksum.

// maxSize bounds each size of a stored layer.
const maxSize = 1 << 14

var errShort = errors.New("the layer is cut short")

// Append appends the layer's encoding to b.
func (l *LSTM) Append(b []byte) []byte {
	b = appendSizes(b, l.inputs, l.hidden)
	for weights := range l.weights {
		b = AppendFloats(b, weights)
	}
	return b
}

// Append appends the layer's encoding to b.
func (d *Dense) Append(b []byte) []byte {
	return AppendFloats(appendSizes(b, d.Inputs(), d.Outputs()), d.w.Value.Data)
}

// ParseLSTM reads a layer from the start of b, and returns what follows it.
func ParseLSTM(b []byte) (*LSTM, []byte, error) {
	inputs, hidden, b, err := parseSizes(b)
	if err != nil {
		return nil, nil, err
	}
	if len(b)/16/hidden < 1+inputs+hidden {
		return nil, nil, errShort
	}
	l := emptyLSTM(inputs, hidden)
	for weights := range l.weights {
		if b, err = ParseFloats(weights, b); err != nil {
			return nil, nil, err
		}
	}
	return l, b, nil
}

// ParseDense reads a layer from the start of b, and returns what follows it.
func ParseDense(b []byte) (*Dense, []byte, error) {
	inputs, outputs, b, err := parseSizes(b)
	if err != nil {
		return nil, nil, err
	}
	if len(b)/4/outputs < 1+inputs {
		return nil, nil, errShort
	}
	d := &Dense{w: Param{Value: NewMat(1+inputs, outputs)}}
	if b, err = ParseFloats(d.w.Value.Data, b); err != nil {
		return nil, nil, err
	}
	return d, b, nil
}

// AppendFloats appends weights to b.
func AppendFloats(b []byte, weights []float32) []byte {
	for _, w := range weights {
		b = binary.LittleEndian.AppendUint32(b, math.Float32bits(w))
	}
	return b
}

// ParseFloats fills weights from the start of b, and returns what follows. It
// refuses weights so large that a pass could overflow.
func ParseFloats(weights []float32, b []byte) ([]byte, error) {
	if len(b) < 4*len(weights) {
		return nil, errShort
	}
	for i := range weights {
		w := math.Float32frombits(binary.LittleEndian.Uint32(b[4*i:]))
		if !(w >= -1e6 && w <= 1e6) {
			return nil, fmt.Errorf("a weight of %v is out of range", w)
		}
		weights[i] = w
	}
	return b[4*len(weights):], nil
}

func appendSizes(b []byte, first, second int) []byte {
	return binary.LittleEndian.AppendUint32(binary.LittleEndian.AppendUint32(b, uint32(first)), uint32(second))
}

func parseSizes(b []byte) (first, second int, rest []byte, err error) {
	if len(b) < 8 {
		return 0, 0, nil, errShort
	}
	m, n := binary.LittleEndian.Uint32(b), binary.LittleEndian.Uint32(b[4:])
	if m < 1 || m > maxSize || n < 1 || n > maxSize {
		return 0, 0, nil, fmt.Errorf("a layer of %d by %d is out of range", m, n)
	}
	return int(m), int(n), b[8:], nil
}
