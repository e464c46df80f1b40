package recording

import (
	"bytes"
	"encoding/json"
	"io"
	"strings"

	"github.com/sigmark/sigmark/internal/message"
)

// jsonLines reads a JSON document on each line, or a list with one on each line.
type jsonLines struct{ scanner message.Scanner }

func newJSONLines() syntax { return &jsonLines{message.Scanner{Format: message.JSON}} }

func isJSONLines(src *io.SectionReader, opts Options) bool {
	// However damaged, JSON is not to be split at its commas.
	lines, objects := bodyOf(src, opts), 0
	for _, r := range lines {
		objects += count(bytes.HasPrefix(bytes.TrimLeft(r.text, " \t[,"), []byte(`{"`)))
	}
	return objects*2 > len(lines) || mostLines(lines, newJSONLines(), func([]byte, []message.Value) bool { return true })
}

func openJSONLines(src *io.SectionReader, opts Options, layout *Layout) (codec, error) {
	return openKeyed(src, opts, layout, '.', newJSONLines)
}

func (j *jsonLines) scan(line []byte) []message.Value {
	clock, from := clockPrefix(line)
	text := bytes.TrimLeft(line[from:], " \t,")
	if len(text) == 0 || text[0] != '{' && text[0] != '[' {
		return nil
	}
	from, text = len(line)-len(text), bytes.TrimRight(text, " \t,")
	values, err := j.scanner.Scan(text)
	if err != nil && text[0] == '[' { // the list's first line
		from++
		values, err = j.scanner.Scan(text[1:])
	} else if err != nil && text[len(text)-1] == ']' { // or its last
		values, err = j.scanner.Scan(text[:len(text)-1])
	}
	if err != nil {
		return nil
	}
	for i := range values {
		values[i].Start += from
		values[i].End += from
	}
	if clock.to > 0 {
		values = append(values, message.Value{Name: []byte(".clock"), Start: clock.from, End: clock.to, Index: -1, Kind: message.Text})
	}
	return values
}

func (*jsonLines) unescape(text []byte) []byte {
	var plain string
	if bytes.IndexByte(text, '\\') < 0 || json.Unmarshal([]byte(`"`+string(text)+`"`), &plain) != nil {
		return text
	}
	return []byte(plain)
}

// lineProtocol reads InfluxDB's line protocol.
type lineProtocol struct{ scanner message.Scanner }

func newLineProtocol() syntax { return &lineProtocol{message.Scanner{Format: message.Line}} }

func isLineProtocol(src *io.SectionReader, opts Options) bool {
	// "a=1 b=2" and "04:00:00 a=1" would pass too, with an odd measurement.
	return mostLines(bodyOf(src, opts), newLineProtocol(), func(line []byte, values []message.Value) bool {
		measurement := values[0].Text(line)
		return len(measurement) > 0 && !startsAsNumber(measurement) && !bytes.ContainsAny(measurement, "=:[")
	})
}

func openLineProtocol(src *io.SectionReader, opts Options, layout *Layout) (codec, error) {
	return openKeyed(src, opts, layout, '.', newLineProtocol)
}

func (l *lineProtocol) scan(line []byte) []message.Value {
	values, _ := l.scanner.Scan(line) // a line that is not line protocol has none
	return values
}

var lineEscapes = strings.NewReplacer(`\ `, " ", `\,`, ",", `\=`, "=", `\"`, `"`, `\\`, `\`)

func (*lineProtocol) unescape(text []byte) []byte {
	if bytes.IndexByte(text, '\\') < 0 {
		return text
	}
	return []byte(lineEscapes.Replace(string(text)))
}
