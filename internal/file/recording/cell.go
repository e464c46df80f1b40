package recording

import (
	"bytes"
	"context"
	"encoding/binary"
	"fmt"
	"math"
	"regexp"
	"strconv"
	"time"
)

// CellKind says what a cell holds.
type CellKind byte

// The kinds of cell.
const (
	NoValue CellKind = iota // empty, null or NaN
	Number
	Moment // a date, a time of day, or both
	Words
)

// Cell is a parsed value. It is valid until the next row is read.
type Cell struct {
	Kind   CellKind
	Column int     // index of the column, or of the series that the cell belongs to
	Sample bool    // [File.Samples] gives this value for that column
	Value  float64 // of a Number
	Line   int64   // in a text or sheet, from 1; else 0

	whole int64  // a Number beyond 2^53, exactly; else 0
	at    moment // of a Moment
	words []byte // UTF-8; of a Moment, what could not be understood
}

// moment is a point in time. Without a date it counts from midnight.
type moment struct {
	seconds, nanos      int64
	dated, timed, zoned bool
}

func momentOf(t time.Time, zoned bool) moment {
	return moment{seconds: t.Unix(), nanos: int64(t.Nanosecond()), dated: true, timed: true, zoned: zoned}
}

func (m moment) float() float64 { return float64(m.seconds) + float64(m.nanos)/1e9 }

func (c *Cell) setFloat(v float64) {
	switch {
	case math.IsNaN(v):
		*c = Cell{}
	case math.IsInf(v, 0):
		c.setWords(strconv.AppendFloat(nil, v, 'g', -1, 64))
	default:
		*c = Cell{Kind: Number, Value: v}
	}
}

func (c *Cell) setInt(v int64) {
	if *c = (Cell{Kind: Number, Value: float64(v)}); v > 1<<53 || v < -1<<53 {
		c.whole = v
	}
}

func (c *Cell) setUint(v uint64) {
	if v > math.MaxInt64 {
		c.setWords(strconv.AppendUint(nil, v, 10))
	} else {
		c.setInt(int64(v))
	}
}

func (c *Cell) setNumber(n *number) {
	switch {
	case n.digits <= 15 || n.digits > 19 || n.place() != 0:
		c.setFloat(n.value)
	case n.value > 0:
		c.setUint(n.mantissa)
	case n.mantissa <= math.MaxInt64:
		c.setInt(-int64(n.mantissa))
	default:
		c.setFloat(n.value)
	}
}

// respelled lists the words that programs spell in several ways; nil stands for no value.
var respelled = map[string][]byte{
	"nan": nil, "-nan": nil, "na": nil, "n/a": nil, "#n/a": nil, "<na>": nil, "nat": nil, "null": nil,
	"true": []byte("true"), "false": []byte("false"),
	"inf": []byte("+Inf"), "+inf": []byte("+Inf"), "-inf": []byte("-Inf"),
}

func (c *Cell) setWords(text []byte) {
	var lower [5]byte
	if len(text) <= len(lower) {
		for i, b := range text {
			if lower[i] = b; b-'A' < 26 {
				lower[i] |= 0x20
			}
		}
		if plain, ok := respelled[string(lower[:len(text)])]; ok {
			text = plain
		}
	}
	if *c = (Cell{}); len(text) > 0 {
		c.Kind, c.words = Words, text
	}
}

// setText reads UTF-8 text as the number, time or words that it spells.
func (c *Cell) setText(text []byte, decimal byte, clock clockReader) {
	var n number
	if n.parse(text, decimal) {
		c.setNumber(&n)
	} else if len(text) == 0 || text[0]-'0' > 9 || !c.setClock(text, clock) {
		c.setWords(text)
	}
}

func (c *Cell) setClock(text []byte, clock clockReader) bool {
	at, rest, ok := clock.read(text)
	if ok {
		*c = Cell{Kind: Moment, at: at, words: rest}
	}
	return ok
}

// Append appends the value in a form that does not depend on its spelling or
// on the file's format, and that is no prefix of any other value's.
// Parameter files hold digests of it, so it never changes.
func (c *Cell) Append(dst []byte) []byte {
	be := binary.BigEndian
	switch {
	case c.Kind == NoValue:
		return append(dst, '-')
	case c.Kind == Number && c.whole != 0:
		return be.AppendUint64(append(dst, 'i'), uint64(c.whole))
	case c.Kind == Number && c.Value == 0: // of either sign
		return be.AppendUint64(append(dst, 'f'), 0)
	case c.Kind == Number:
		return be.AppendUint64(append(dst, 'f'), math.Float64bits(c.Value))
	case c.Kind == Words:
		return appendField(append(dst, 'w'), c.words)
	}
	tag := byte('t')
	if c.at.zoned {
		tag = 'z'
	}
	return appendField(be.AppendUint32(be.AppendUint64(append(dst, tag), uint64(c.at.seconds)), uint32(c.at.nanos)), c.words)
}

func appendField(dst, field []byte) []byte {
	return append(binary.AppendUvarint(dst, uint64(len(field))), field...)
}

// String returns the value in one line of printable text.
func (c *Cell) String() string {
	switch {
	case c.Kind == Number && c.whole != 0:
		return strconv.FormatInt(c.whole, 10)
	case c.Kind == Number:
		return strconv.FormatFloat(c.Value, 'f', -1, 64)
	case c.Kind != Moment:
		return Printable(string(c.words))
	}
	layout := "2006-01-02 15:04:05.999999999"
	if !c.at.dated {
		layout = layout[11:]
	} else if c.at.zoned {
		layout = time.RFC3339Nano
	}
	return time.Unix(c.at.seconds, c.at.nanos).UTC().Format(layout)
}

// AsideKind says what stands beside the data rows.
type AsideKind string

// The kinds of aside.
const (
	Heading  AsideKind = "heading"  // a row that holds only the columns' names, or only their units
	Remark   AsideKind = "remark"   // any other text: preamble, comments, skipped rows, extra cells, other sheets
	Metadata AsideKind = "metadata" // the header fields and chunks of a binary file
)

// Aside is content of a file that is in no cell of a data row.
type Aside struct {
	Kind  AsideKind
	Row   int64  // the data rows before it
	Where string // such as "line 7", for a message
	Data  []byte // in a form like that of [Cell.Append]; valid during the call
	// Numbers reports that it could be taken for data.
	Numbers bool
	// Stray reports that it stands among the data rows or after them, and is no comment or heading.
	Stray bool
}

// asideFunc takes an aside, and fills in its row.
type asideFunc func(Aside)

// pair reports a key and its value.
func (aside asideFunc) pair(where, key, value string) {
	aside(Aside{Kind: Metadata, Where: where, Data: appendField(appendField(nil, []byte(key)), []byte(value))})
}

// writerVersion matches what pandas stores of the programs that wrote a table.
var writerVersion = regexp.MustCompile(`"(pandas_)?version": ?"[^"]*"`)

// metadata reports an entry of a table's metadata, without what saving it again would change.
func (aside asideFunc) metadata(of, key, value string) {
	if key == "pandas" {
		value = writerVersion.ReplaceAllString(value, "")
	}
	if key != "ARROW:schema" { // the same schema and metadata once more
		aside.pair(fmt.Sprintf("the metadata %q%s", Printable(key), of), key, value)
	}
}

// Walk goes through all that a surveyed file holds, in order. visit gets each
// data row, with a cell for each of the file's own columns; the slice is reused.
// aside, which may be nil, gets everything else but blank lines.
func (f *File) Walk(ctx context.Context, visit func(row int64, cells []Cell) error, aside func(Aside) error) error {
	var rows int64
	var failed error
	var report asideFunc
	if aside != nil {
		report = func(a Aside) {
			if a.Row = rows; failed == nil {
				failed = aside(a)
			}
		}
	}
	var numeric []int
	for _, c := range f.Columns {
		if c.Numeric && c.Role != Shared {
			numeric = append(numeric, c.Index)
		}
	}
	picker := f.newPicker(f.picks(numeric))
	cells := make([]Cell, f.width())
	err := f.each(ctx, report, func(c cursor) error {
		if failed != nil {
			return failed
		}
		var line int64
		if text, ok := c.(interface{ lineNumber() int64 }); ok {
			line = text.lineNumber()
		}
		for i := range cells {
			c.cell(i, &cells[i])
			cells[i].Column, cells[i].Line = i, line
		}
		for _, p := range picker.of(c) {
			cell := &cells[p.source]
			cell.Column, cell.Sample = numeric[p.channel], cell.Kind == Number && !p.isCode(cell.Value)
		}
		rows++
		return visit(rows-1, cells)
	})
	if err != nil {
		return err
	}
	return failed
}

// unquote undoes the doubling of quotes in a cell.
func unquote(cell []byte) []byte {
	if bytes.IndexByte(cell, '"') < 0 {
		return cell
	}
	return bytes.ReplaceAll(cell, []byte(`""`), []byte(`"`))
}
