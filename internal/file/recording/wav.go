package recording

import (
	"bufio"
	"bytes"
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math"
	"strconv"
	"strings"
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
	format           []byte // the fields that say what the samples mean
	formatAt         int64
	stated           int64 // the header's length of the samples, if that is not theirs; else -1
}

func openWAV(src *io.SectionReader, opts Options, layout *Layout) (codec, error) {
	var head [40]byte
	if _, err := src.ReadAt(head[:12], 0); err != nil || string(head[8:12]) != "WAVE" {
		return nil, errors.New("not a WAV file: it does not start with RIFF and WAVE")
	}
	w := &wavCodec{stated: -1}
	le := binary.LittleEndian
	size, largeSize, riffEnd := int64(0), int64(-1), 8+int64(le.Uint32(head[4:]))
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
			w.formatAt = at
			if err := w.readFormat(head[:n], layout); err != nil {
				return nil, err
			}
		case id == "data":
			w.offset, size = at+8, length
		}
		at += 8 + length + length%2
	}
	rest, rowBytes := src.Size()-w.offset, int64(w.channels*w.width)
	if size == math.MaxUint32 && largeSize >= 0 {
		size = largeSize
	}
	stated := size
	switch {
	case size == 0 && rest > 0, size >= 0x7fff0000 && size > rest: // written to a pipe
		size = rest - rest%rowBytes
		layout.note("the WAV header gives no length, so the samples are read to the end of the file")
	case opts.Released:
	case size > rest:
		layout.note("the WAV file is cut short: its header promises %d bytes of samples, and the %d that follow are read", size, rest)
	case rest-size >= rowBytes+size%2 && samplesFollow(src, w.offset+size):
		layout.note("the WAV header's length is stale: it gives %d rows, and all %d in the file are read; other programs may stop early", size/rowBytes, rest/rowBytes)
		size = rest
	}
	w.rowCount = min(size, rest) / rowBytes
	if length := w.rowCount * rowBytes; stated != length {
		w.stated = stated
	} else if riffEnd < w.offset+length && largeSize < 0 { // some programs stop there
		w.stated = max(riffEnd-w.offset, 0)
	}
	return w, nil
}

// chunkAt returns the name and length of the chunk at that offset, if it could be one.
func chunkAt(src *io.SectionReader, at int64) (id string, length int64, ok bool) {
	var head [8]byte
	if _, err := src.ReadAt(head[:], at); err != nil {
		return "", 0, false
	}
	id, length = string(head[:4]), int64(binary.LittleEndian.Uint32(head[4:]))
	return id, length, at+8+length <= src.Size()+1 && !strings.ContainsFunc(id, func(r rune) bool { return r < ' ' || r > '~' })
}

// samplesFollow reports that what follows the stated end of the samples is no chunk, tag or padding.
func samplesFollow(src *io.SectionReader, end int64) bool {
	for _, at := range []int64{end + end%2, end} {
		if _, _, ok := chunkAt(src, at); ok {
			return false
		}
	}
	head := make([]byte, 64<<10)
	n, _ := src.ReadAt(head, end)
	known := startsWith("ID3", "TAG", "LIST", "id3 ", "APETAGEX")(io.NewSectionReader(src, end+end%2, 16), Options{})
	return !known && (n == len(head) || len(bytes.Trim(head[:n], "\x00")) > 0)
}

// report hands over the header's fields, and every chunk in the stretch but the format and the samples.
func (w *wavCodec) report(src *io.SectionReader, from, to int64, aside asideFunc) error {
	piece := make([]byte, 64<<10)
	for at := from; at < to; {
		id, length, ok := chunkAt(src, at)
		start, where := at+8, "the "+strconv.Quote(id)+" chunk"
		if !ok || start+length > to {
			id, start, length, where = "", at, to-at, "the bytes after the samples"
		}
		own := at == w.formatAt || id == "ds64"
		for done := int64(0); !own && (done < length || done == 0); done += int64(len(piece)) {
			n, err := src.ReadAt(piece[:min(length-done, int64(len(piece)))], start+done)
			if err != nil && !errors.Is(err, io.EOF) {
				return err
			}
			aside(Aside{Kind: Metadata, Where: where, Data: appendField(appendField(nil, []byte(id)), piece[:n]), Numbers: id == "data"})
		}
		at = start + length + length%2
	}
	return nil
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
	w.format = fmt.Appendf(nil, "%d channels, %d Hz, %d bytes a second, %d of %d bits in %d bytes, format %d", channels, le.Uint32(chunk[4:]), le.Uint32(chunk[8:]), bits, le.Uint16(chunk[14:]), w.width, tag)
	column := Column{Numeric: true, Role: Signal, audio: true, Resolution: Resolution{FloatBits: 8 * w.width}}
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
	aside         asideFunc
	row           int64 // rows handed out
	buffer, ahead []byte
	rowBytes      []byte
}

func (w *wavCodec) cursor(src *io.SectionReader, aside asideFunc) *wavCursor {
	rowBytes := w.channels * w.width
	return &wavCursor{wavCodec: w, src: src, aside: aside, buffer: make([]byte, (128<<10)/rowBytes*rowBytes)}
}

func (w *wavCodec) rows(src *io.SectionReader, aside asideFunc) (cursor, error) {
	if aside == nil {
		return w.cursor(src, nil), nil
	}
	aside.pair("the WAV format", "format", string(w.format))
	if w.stated >= 0 {
		// Other programs read only so far, so it decides which samples they show.
		aside(Aside{Kind: Metadata, Where: "the WAV header's length", Data: appendField(nil, strconv.AppendInt(nil, w.stated, 10)), Numbers: true})
	}
	return w.cursor(src, aside), w.report(src, 12, w.offset-8, aside)
}

// end returns the offset at which the samples end.
func (w *wavCodec) end() int64 { return w.offset + w.rowCount*int64(w.channels*w.width) }

func (c *wavCursor) next() error {
	if c.row == c.rowCount {
		if c.aside != nil {
			return cmp.Or(c.report(c.src, c.end()+c.end()%2, c.src.Size(), c.aside), io.EOF)
		}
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
	c.row++
	return nil
}

func (c *wavCursor) number(column int, n *number) bool {
	n.value = c.decode(c.rowBytes[column*c.width:])
	return finite(n.value)
}

func (c *wavCursor) cell(column int, cell *Cell) {
	cell.setFloat(c.decode(c.rowBytes[column*c.width:]))
}

func (c *wavCursor) text(column int) string {
	return strconv.FormatFloat(c.decode(c.rowBytes[column*c.width:]), 'g', -1, 64)
}

func finite(v float64) bool { return v-v == 0 }

type wavEditor struct {
	*wavCursor
	out *bufio.Writer
}

func (w *wavCodec) edit(src *io.SectionReader, dst io.Writer) (editor, error) {
	out := bufio.NewWriterSize(dst, 128<<10)
	_, err := io.Copy(out, io.NewSectionReader(src, 0, w.offset))
	return &wavEditor{w.cursor(src, nil), out}, err
}

func (e *wavEditor) next() error {
	if _, err := e.out.Write(e.rowBytes); err != nil {
		return err
	}
	return e.wavCursor.next()
}

func (e *wavEditor) set(column int, v float64, _ *Resolution, _ *number) error {
	e.encode(e.rowBytes[column*e.width:], v)
	return nil
}

func (e *wavEditor) close() error {
	if _, err := io.Copy(e.out, io.NewSectionReader(e.src, e.end(), e.src.Size()-e.end())); err != nil {
		return err
	}
	return e.out.Flush()
}
