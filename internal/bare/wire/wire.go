// Package wire is the message in which a watcher hands the samples of bare
// streams to the verifier, on embed.<p> beside the frames. It is little-endian:
//
//	"SMB"  version:u8  pieces:u16
//
// followed, for each piece, by
//
//	idLength:u8  id  channel:u16  samples:u32  values:f64...  times
//
// The times are Unix nanoseconds, as runs of equal steps from 0: each run is a
// signed varint step and an unsigned varint count.
package wire

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"math"

	"github.com/sigmark/sigmark/schemas"
)

const (
	magic       = "SMB"
	version     = 1
	headerBytes = len(magic) + 1 + 2

	// MaxPieces bounds the pieces of a message, and so the verdicts that it can give.
	MaxPieces = 64
	// MaxSamples bounds their samples together.
	MaxSamples = 8192
)

// Piece is some consecutive samples of one channel. Nothing in it is to be believed.
type Piece struct {
	Device  string
	Channel uint16
	Times   []int64
	Values  []float64
}

// Is reports whether a message of embed.<p> holds pieces, and not a frame.
func Is(data []byte) bool { return bytes.HasPrefix(data, []byte(magic)) }

// Encode packs pieces into one message. They must
// all belong to the partition on whose subject it is published.
func Encode(pieces []Piece) ([]byte, error) {
	if err := checkPieces(len(pieces)); err != nil {
		return nil, err
	}
	le := binary.LittleEndian
	data := le.AppendUint16(append([]byte(magic), version), uint16(len(pieces)))
	room := MaxSamples
	for i, p := range pieces {
		if err := errors.Join(schemas.CheckDeviceID(p.Device), checkSamples(uint64(len(p.Values)), &room)); err != nil {
			return nil, fmt.Errorf("piece %d: %w", i+1, err)
		}
		if len(p.Times) != len(p.Values) {
			return nil, fmt.Errorf("piece %d has %d times for %d values", i+1, len(p.Times), len(p.Values))
		}
		data = append(append(data, byte(len(p.Device))), p.Device...)
		data = le.AppendUint32(le.AppendUint16(data, p.Channel), uint32(len(p.Values)))
		for _, v := range p.Values {
			data = le.AppendUint64(data, math.Float64bits(v))
		}
		data = appendTimes(data, p.Times)
	}
	return data, nil
}

func appendTimes(data []byte, times []int64) []byte {
	for last := int64(0); len(times) > 0; {
		step, n := times[0]-last, 1
		for n < len(times) && times[n]-times[n-1] == step {
			n++
		}
		data = binary.AppendUvarint(binary.AppendVarint(data, step), uint64(n))
		last, times = times[n-1], times[n:]
	}
	return data
}

// Decode unpacks a message. With an error it also returns the whole pieces that came before the fault.
func Decode(data []byte) ([]Piece, error) { return new(Decoder).Decode(data) }

// Decoder decodes messages into memory that it uses again after [Decoder.Reset].
type Decoder struct {
	times  []int64
	values []float64
}

// Reset lets the decoder overwrite the pieces that it has returned.
func (d *Decoder) Reset() { d.times, d.values = d.times[:0], d.values[:0] }

// Decode is like the function [Decode].
func (d *Decoder) Decode(data []byte) ([]Piece, error) {
	if len(data) < headerBytes || !Is(data) {
		return nil, fmt.Errorf("the message does not start with %q, a version and a count of pieces", magic)
	}
	if v := data[len(magic)]; v != version {
		return nil, fmt.Errorf("the watcher's message has version %d, and this release reads version %d", v, version)
	}
	count := int(binary.LittleEndian.Uint16(data[len(magic)+1:]))
	if err := checkPieces(count); err != nil {
		return nil, err
	}
	pieces, rest, room := make([]Piece, 0, count), data[headerBytes:], MaxSamples
	for i := range count {
		var p Piece
		var err error
		if rest, err = d.piece(&p, rest, &room); err != nil {
			return pieces, fmt.Errorf("piece %d of %d: %w", i+1, count, err)
		}
		pieces = append(pieces, p)
	}
	if len(rest) > 0 {
		return pieces, fmt.Errorf("%d bytes follow the last piece", len(rest))
	}
	return pieces, nil
}

func (d *Decoder) piece(p *Piece, b []byte, room *int) (rest []byte, err error) {
	if len(b) == 0 || len(b) < 1+int(b[0])+6 {
		return nil, errors.New("the message ends inside its header")
	}
	le := binary.LittleEndian
	p.Device, b = string(b[1:1+int(b[0])]), b[1+int(b[0]):]
	p.Channel = le.Uint16(b)
	if err := errors.Join(schemas.CheckDeviceID(p.Device), checkSamples(uint64(le.Uint32(b[2:])), room)); err != nil {
		return nil, err
	}
	n, b := int(le.Uint32(b[2:])), b[6:]
	if len(b) < 8*n {
		return nil, fmt.Errorf("the message ends after %d of its %d values", len(b)/8, n)
	}
	p.Values, p.Times = take(&d.values, n), take(&d.times, n)
	for i := range p.Values {
		p.Values[i] = math.Float64frombits(le.Uint64(b[8*i:]))
	}
	return readTimes(p.Times, b[8*n:])
}

// take returns n more places of a buffer. A full one is replaced and not copied:
// the pieces that point into it keep it.
func take[T int64 | float64](buffer *[]T, n int) []T {
	used := len(*buffer)
	if used+n > cap(*buffer) {
		*buffer, used = make([]T, 0, max(n, 2*cap(*buffer))), 0
	}
	*buffer = (*buffer)[:used+n]
	return (*buffer)[used : used+n : used+n]
}

func readTimes(times []int64, b []byte) ([]byte, error) {
	for last := int64(0); len(times) > 0; {
		step, a := binary.Varint(b)
		n, c := binary.Uvarint(b[max(a, 0):])
		if a <= 0 || c <= 0 || n < 1 || n > uint64(len(times)) {
			return nil, errors.New("its times do not match its values")
		}
		for i := range times[:n] {
			last += step
			times[i] = last
		}
		times, b = times[n:], b[a+c:]
	}
	return b, nil
}

func checkPieces(count int) error {
	if count < 1 || count > MaxPieces {
		return fmt.Errorf("the message has %d pieces, and must have 1 to %d", count, MaxPieces)
	}
	return nil
}

// checkSamples takes a piece's samples from the room that is left in its message.
func checkSamples(count uint64, room *int) error {
	if count < 1 || count > uint64(*room) {
		return fmt.Errorf("it has %d samples, and a piece needs 1 while a message holds at most %d", count, MaxSamples)
	}
	*room -= int(count)
	return nil
}
