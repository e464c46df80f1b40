// Package message reads a sensor's own messages: JSON, Influx line protocol and
// CSV lines. It finds each value's name and bytes without copying the message,
// so that marking can change those bytes and no others.
//
// A [Scanner] lists the values of a message. A [Decoder] picks a device's samples
// from them by a [Layout], which [Learn] works out from examples.
package message

import (
	"bytes"
	"fmt"
)

// MaxBytes bounds a message.
const MaxBytes = 1 << 20

// ErrTooLong means that a message is longer than MaxBytes.
var ErrTooLong = fmt.Errorf("the message is longer than %d bytes", MaxBytes)

// Format is a syntax of messages.
type Format string

// The formats.
const (
	JSON Format = "json"
	Line Format = "line" // Influx line protocol
	CSV  Format = "csv"
)

// The names of the parts of a line of line protocol that have none of their own.
const (
	Measurement = "_measurement"
	LineTime    = "time"
)

// Kind is the type of a value.
type Kind uint8

// The kinds.
const (
	Number   Kind = iota + 1
	Integer       // line protocol's 12i, which must stay whole
	Unsigned      // line protocol's 12u
	Null          // JSON's null, NaN and Infinity, or an empty cell
	Text          // a string or a boolean
	Tag           // line protocol's measurement and tags, which name the series
	Stamp         // line protocol's timestamp
)

// Value is one value in a message.
type Value struct {
	// Name is a JSON value's path, as v.ax, in which arrays leave no trace; a
	// field's or tag's key; or a cell's column. Escapes are undone.
	Name []byte
	// Start and End bound its text in the message, without quotes or type suffix.
	Start, End int
	// Record numbers the line, or the object or array inside an array, that holds it.
	Record int
	// Index is its place in the JSON array that holds it directly, or -1.
	Index int
	Kind  Kind
}

// Text returns the value's bytes in the message that it came from.
func (v *Value) Text(msg []byte) []byte { return msg[v.Start:v.End] }

// Scanner lists the values of messages. It is not safe for concurrent use.
type Scanner struct {
	Format Format
	// Separator parts CSV cells, and is a comma if zero.
	Separator byte
	// Columns names CSV cells. Those beyond it are named by their number, from 1.
	Columns []string

	values  []Value
	parents []int  // of each record, or -1
	names   []byte // those that do not stand in the message as they are
	columns [][]byte
}

// Scan returns the values of a message in order. They are valid until the next
// call. A message may hold several lines, or several JSON documents.
func (s *Scanner) Scan(msg []byte) ([]Value, error) {
	if len(msg) > MaxBytes {
		return nil, ErrTooLong
	}
	s.values, s.parents, s.names = s.values[:0], s.parents[:0], s.names[:0]
	var err error
	switch s.Format {
	case JSON:
		err = s.scanJSON(msg)
	case Line:
		err = s.scanLines(msg)
	case CSV:
		err = s.scanCSV(msg)
	default:
		err = fmt.Errorf("unknown format %q: use json, line or csv", s.Format)
	}
	if err != nil {
		return nil, err
	}
	return s.values, nil
}

func (s *Scanner) newRecord(parent int) int {
	s.parents = append(s.parents, parent)
	return len(s.parents) - 1
}

func (s *Scanner) add(name []byte, start, end, record, index int, kind Kind) {
	s.values = append(s.values, Value{name, start, end, record, index, kind})
}

// bomLength returns the length of the byte order mark that starts msg, if any.
func bomLength(msg []byte) int {
	if len(msg) >= 3 && msg[0] == 0xef && msg[1] == 0xbb && msg[2] == 0xbf {
		return 3
	}
	return 0
}

// Detect returns the format of a message or a file's first lines. What is
// neither JSON nor line protocol is CSV.
func Detect(text []byte) Format {
	for line := range bytes.Lines(text[bomLength(text):]) {
		switch line = bytes.TrimSpace(line); {
		case len(line) == 0 || line[0] == '#':
			continue
		case line[0] == '{' || line[0] == '[':
			return JSON
		}
		if _, err := (&Scanner{Format: Line}).Scan(line); err == nil {
			return Line
		}
		break
	}
	return CSV
}
