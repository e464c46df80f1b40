package recording

import (
	"bufio"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math"
	"strconv"
)

const (
	wavPCM        = 1
	wavFloat      = 3
	wavExtensible = 0xfffe
)

// wavCodec reads RIFF and RF64 WAVE files. Integer samples are given in counts.
type wavCodec struct {
	channels, width  int // width: bytes in a sample
	float            bool
	offset, rowCount int64
	lenient          bool
}

func openWAV(src *io.SectionReader, opts Options, layout *Layout) (*wavCodec, error) {
	var head [40]byte
	if _, err := src.ReadAt(head[:12], 0); err != nil || string(head[8:12]) != "WAVE" {
		return nil, errors.New("not a WAV file: it does not start with RIFF and WAVE")
	}
	w := &wavCodec{lenient: opts.Lenient}
	le := binary.LittleEndian
	size, largeSize := int64(0), int64(-1)
	for at, chunks := int64(12), 0; w.offset == 0 || w.channels == 0; chunks++ {
		if _, err := src.ReadAt(head[:8], at); err != nil || chunks > 10000 {
			return nil, errors.New("the WAV file is damaged: its fmt or data chunk is missing")
		}
		id, length := string(head[:4]), int64(le.Uint32(head[4:]))
		n, _ := src.ReadAt(head[:min(length, 40)], at+8) // a short chunk is caught below
		switch {
		case id == "ds64" && n >= 16:
			largeSize = int64(le.Uint64(head[8:]) & math.MaxInt64)
		case id == "fmt ":
			if err := w.readFormat(head[:n], layout); err != nil {
				return nil, err
			}
		case id == "data":
			w.offset, size = at+8, length
		}
		at += 8 + length + length%2
	}
	rest, rowBytes := src.Size()-w.offset, int64(w.channels*w.width)
	switch {
	case size == math.MaxUint32 && largeSize >= 0:
		size = largeSize
	case size == 0 && rest > 0, size >= 0x7fff0000 && size > rest: // written to a pipe
		size = rest - rest%rowBytes
		layout.note("the WAV header gives no length, so the samples are read to the end of the file")
	}
	if (size > rest || size%rowBytes != 0) && !opts.Lenient {
		return nil, fmt.Errorf("the WAV file is cut short: its header promises %d bytes of samples in rows of %d, and %d follow", size, rowBytes, min(size, rest))
	}
	w.rowCount = min(size, rest) / rowBytes
	return w, nil
}

func (w *wavCodec) readFormat(chunk []byte, layout *Layout) error {
	le := binary.LittleEndian
	if len(chunk) < 16 || le.Uint16(chunk) == wavExtensible && len(chunk) < 26 {
		return errors.New("the WAV file is damaged: its fmt chunk is too short")
	}
	tag, channels, rowBytes, bits := le.Uint16(chunk), int(le.Uint16(chunk[2:])), int(le.Uint16(chunk[12:])), int(le.Uint16(chunk[14:]))
	if tag == wavExtensible {
		if tag = le.Uint16(chunk[24:]); le.Uint16(chunk[18:]) > 0 {
			bits = int(le.Uint16(chunk[18:]))
		}
	}
	if tag != wavPCM && tag != wavFloat {
		return fmt.Errorf("the WAV file is compressed (format %#x); convert it to PCM or float", tag)
	}
	if channels == 0 || channels > maxColumns || rowBytes%channels != 0 {
		return fmt.Errorf("the WAV file is damaged: %d channels in rows of %d bytes", channels, rowBytes)
	}
	w.channels, w.width, w.float = channels, rowBytes/channels, tag == wavFloat
	if bits < 2 || bits > 8*w.width || w.float && w.width != 4 && w.width != 8 || !w.float && w.width > 4 {
		return fmt.Errorf("WAV samples of %d bits in %d bytes are not supported", bits, w.width)
	}
	column := Column{Numeric: true, Role: Signal, Resolution: Resolution{FloatBits: 8 * w.width}}
	layout.Detail = fmt.Sprintf("%d-bit float", 8*w.width)
	if !w.float {
		column.Unit, column.Resolution = "counts", integerResolution(8*w.width, true)
		column.Resolution.Unit = math.Ldexp(1, 8*w.width-bits) // the unused bits are the low ones
		column.Resolution.Max -= column.Resolution.Unit - 1
		layout.Detail = fmt.Sprintf("%d-bit PCM", bits)
	}
	layout.Columns = nil
	for i := range channels {
		column.Name = "channel " + strconv.Itoa(i+1)
		layout.Columns = append(layout.Columns, column)
	}
	if rate := le.Uint32(chunk[4:]); rate > 0 {
		layout.Rate, layout.RateSource = float64(rate), "the header"
	}
	return nil
}

func (w *wavCodec) decode(b []byte) float64 {
	le := binary.LittleEndian
	switch {
	case w.width == 1:
		return float64(b[0]) - 128
	case w.width == 2:
		return float64(int16(le.Uint16(b)))
	case w.width == 3:
		return float64(int32(b[0]) | int32(b[1])<<8 | int32(int8(b[2]))<<16)
	case w.width == 8:
		return math.Float64frombits(le.Uint64(b))
	case w.float:
		return float64(math.Float32frombits(le.Uint32(b)))
	}
	return float64(int32(le.Uint32(b)))
}

func (w *wavCodec) encode(b []byte, v float64) {
	var bits uint64
	switch {
	case w.width == 1:
		bits = uint64(v + 128)
	case w.width == 8:
		bits = math.Float64bits(v)
	case w.float:
		bits = uint64(math.Float32bits(float32(v)))
	default:
		bits = uint64(int64(v))
	}
	for i := range w.width {
		b[i] = byte(bits >> (8 * i))
	}
}

// wavCursor reads the rows in blocks.
type wavCursor struct {
	*wavCodec
	src           *io.SectionReader
	columns       []int
	row           int64 // rows handed out
	buffer, ahead []byte
	rowBytes      []byte
}

func (w *wavCodec) cursor(src *io.SectionReader, columns []int) *wavCursor {
	rowBytes := w.channels * w.width
	return &wavCursor{wavCodec: w, src: src, columns: columns, buffer: make([]byte, (128<<10)/rowBytes*rowBytes)}
}

func (w *wavCodec) rows(src *io.SectionReader, columns []int) (cursor, error) {
	return w.cursor(src, columns), nil
}

func (c *wavCursor) next(row []float64) error {
	if c.row == c.rowCount {
		return io.EOF
	}
	size := c.channels * c.width
	if len(c.ahead) == 0 {
		c.ahead = c.buffer[:min(int64(len(c.buffer)), (c.rowCount-c.row)*int64(size))]
		if n, err := c.src.ReadAt(c.ahead, c.offset+c.row*int64(size)); n < len(c.ahead) {
			if errors.Is(err, io.EOF) {
				return errChanged
			}
			return err
		}
	}
	c.rowBytes, c.ahead = c.ahead[:size], c.ahead[size:]
	for i, column := range c.columns {
		if row[i] = c.decode(c.rowBytes[column*c.width:]); c.float && !c.lenient && !finite(row[i]) {
			return fmt.Errorf("row %d, channel %d: the sample is %v", c.row, column+1, row[i])
		}
	}
	c.row++
	return nil
}

func (c *wavCursor) cell(column int) string {
	return strconv.FormatFloat(c.decode(c.rowBytes[column*c.width:]), 'g', -1, 64)
}

func finite(v float64) bool { return v-v == 0 }

type wavRewriter struct {
	*wavCursor
	targets []int
	out     *bufio.Writer
}

func (w *wavCodec) rewrite(src *io.SectionReader, dst io.Writer, columns []Column) (Rewriter, error) {
	out := bufio.NewWriterSize(dst, 128<<10)
	_, err := io.Copy(out, io.NewSectionReader(src, 0, w.offset))
	return &wavRewriter{wavCursor: w.cursor(src, nil), targets: Indexes(columns), out: out}, err
}

func (w *wavRewriter) Put(row []float64) error {
	if err := w.next(nil); errors.Is(err, io.EOF) {
		return errChanged
	} else if err != nil {
		return err
	}
	for i, column := range w.targets {
		w.encode(w.rowBytes[column*w.width:], row[i])
	}
	_, err := w.out.Write(w.rowBytes)
	return err
}

func (w *wavRewriter) Finish() error {
	if w.row != w.rowCount {
		return errChanged
	}
	end := w.offset + w.rowCount*int64(w.channels*w.width)
	if _, err := io.Copy(w.out, io.NewSectionReader(w.src, end, w.src.Size()-end)); err != nil {
		return err
	}
	return w.out.Flush()
}
