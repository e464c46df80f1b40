package message

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"math"
	"regexp"
	"slices"
	"strings"
	"time"
)

// Hints is what the user says of the messages, in place of a guess.
type Hints struct {
	Fields []string          // the channels' fields
	Time   string            // the time's field, or "none"
	Match  map[string]string // picks one device's records; a field whose text is * may vary
	Rate   float64
	Zone   string // of dates that name none
}

// Learned is what a sample of messages shows.
type Learned struct {
	Layout Layout
	// Rate is 0 if the messages do not show it.
	Rate     float64
	Channels []Series
	// Interval is the usual time between two messages, and Pause the longest between two samples.
	Interval, Pause time.Duration
	// Latest is the time that the last message states, and Local reports that it names no zone.
	Latest time.Time
	Local  bool
	// Skipped names the numeric fields that are not taken for signals, each with the reason.
	Skipped []string
	// Unread counts the messages that do not fit the layout.
	Unread int
}

// Series is the samples of one field, without its nulls.
type Series struct {
	Name     string
	Values   []float64
	Decimals int  // the most that one is written with
	Whole    bool // the format allows no fraction
	Unsigned bool
}

// Learn works out the layout of a device's messages from some of them: one a
// line, or for JSON also spread over lines.
func Learn(text []byte, hints Hints) (Learned, error) {
	layout := Layout{Format: Detect(text), Match: maps.Clone(hints.Match), Zone: hints.Zone}
	maps.DeleteFunc(layout.Match, func(_, text string) bool { return text == "*" })
	messages := split(text, layout.Format)
	if len(messages) == 0 {
		return Learned{}, errors.New("there is no message")
	}
	if layout.Format == CSV {
		messages = layout.learnColumns(messages)
	}
	fields := gather(layout, messages)
	if len(fields) == 0 {
		return Learned{}, fmt.Errorf("no message reads as %s, or none matches", layout.Format)
	}
	if err := layout.learnMatch(fields, hints.Match); err != nil {
		return Learned{}, err
	}
	if err := layout.learnTime(fields, hints.Time); err != nil {
		return Learned{}, err
	}
	learned := Learned{Layout: layout, Rate: hints.Rate}
	if i := slices.IndexFunc(fields, func(f *field) bool { return f.name == layout.Time }); i >= 0 && layout.TimeFormat == RFC3339 {
		here, _ := parseDate(fields[i].texts[0], time.UTC)
		there, _ := parseDate(fields[i].texts[0], time.FixedZone("", 3600))
		learned.Local = here != there
	}
	if err := learned.pickFields(fields, hints.Fields); err != nil {
		return Learned{}, err
	}
	return learned, learned.measure(messages)
}

// split cuts a file into its messages.
func split(text []byte, format Format) (messages [][]byte) {
	text = text[bomLength(text):]
	if format == JSON {
		for decoder := json.NewDecoder(bytes.NewReader(text)); ; {
			var raw json.RawMessage
			if err := decoder.Decode(&raw); errors.Is(err, io.EOF) {
				return messages
			} else if err != nil {
				break
			}
			messages = append(messages, raw)
		}
	}
	messages = nil
	for line := range bytes.Lines(text) {
		if plain := bytes.TrimSpace(line); len(plain) > 0 && plain[0] != '#' {
			messages = append(messages, bytes.TrimRight(line, "\r\n"))
		}
	}
	return messages
}

// learnColumns finds the separator and the header, and returns the lines without that.
func (l *Layout) learnColumns(lines [][]byte) [][]byte {
	row := bytes.TrimSpace(lines[len(lines)/2])
	if i := slices.IndexFunc([]byte("\t;|, "), func(c byte) bool { return bytes.IndexByte(row, c) >= 0 }); i >= 0 {
		l.Separator = strings.TrimPrefix("\t;|, "[i:i+1], ",")
	}
	scanner := l.scanner()
	cells, _ := scanner.Scan(lines[0])
	if slices.ContainsFunc(cells, func(v Value) bool { return v.Kind == Number }) {
		return lines
	}
	for _, cell := range cells {
		l.Columns = append(l.Columns, string(cell.Text(lines[0])))
	}
	return lines[1:]
}

// field is every value of one name.
type field struct {
	name  string
	kind  Kind
	texts [][]byte
	index []int
}

const (
	maxFields = 1024
	// An array that is never longer is one reading of several axes, not a batch.
	maxAxes = 4
)

// gather returns the fields of the records that match, in the order of their first values.
func gather(l Layout, messages [][]byte) (fields []*field) {
	l.Fields, l.Zone = []string{"\x00"}, ""
	d, err := NewDecoder(l, 1)
	if err != nil {
		return nil
	}
	byName, rows := map[string]*field{}, map[string]bool{}
	for _, msg := range messages {
		values, err := d.scanner.Scan(msg)
		if err != nil || d.survey(msg, values) != nil {
			continue
		}
		for i, v := range values {
			if v.Kind == Null || !d.ours(v.Record, false) {
				continue
			}
			f := byName[string(v.Name)]
			if f == nil {
				if len(fields) == maxFields {
					continue
				}
				f = &field{name: string(v.Name), kind: v.Kind}
				byName[f.name], fields = f, append(fields, f)
			}
			f.texts, f.index = append(f.texts, v.Text(msg)), append(f.index, v.Index)
			// One array right after another of its name is a row of a table.
			if v.Index == 0 && i > 0 && values[i-1].Index > 0 && bytes.Equal(values[i-1].Name, v.Name) && d.scanner.parents[v.Record] >= 0 && values[i-1].Index < 4*maxAxes {
				rows[f.name] = true
			}
		}
	}
	var parted []*field
	for _, f := range fields {
		parted = append(parted, f.axes(rows[f.name])...)
	}
	return parted
}

// axes returns a field for each place of an array that is a row or a vector, or else f.
func (f *field) axes(row bool) []*field {
	width := slices.Max(f.index) + 1
	if slices.Min(f.index) < 0 || width < 2 || width > maxAxes && !row {
		return []*field{f}
	}
	if _, isTime := DetectTime(f.texts[0]); isTime && !row {
		if _, both := DetectTime(f.texts[min(1, len(f.texts)-1)]); both {
			return []*field{f}
		}
	}
	parts := make([]*field, width)
	for i := range parts {
		parts[i] = &field{name: fmt.Sprintf("%s[%d]", f.name, i), kind: f.kind}
	}
	for i, text := range f.texts {
		parts[f.index[i]].texts = append(parts[f.index[i]].texts, text)
	}
	return slices.DeleteFunc(parts, func(p *field) bool { return len(p.texts) == 0 })
}

// distinct returns up to limit of the field's different texts, sorted.
func (f *field) distinct(limit int) []string {
	seen := map[string]bool{}
	for _, text := range f.texts {
		if seen[string(text)] = true; len(seen) == limit {
			break
		}
	}
	return slices.Sorted(maps.Keys(seen))
}

var (
	deviceName = regexp.MustCompile(`(?i)(^|\.)((device|dev|sensor|node|asset|machine)[_-]?(id|name|eui)?|serial|mac|tag)$`)
	looseName  = regexp.MustCompile(`(?i)(^|\.)(id|name)$`)
	timeName   = regexp.MustCompile(`(?i)time|stamp|date|epoch|(^|[._])(ts?|at)($|[._\[])`)
	codeName   = regexp.MustCompile(`(?i)(^|[._])(id|seq|sequence|status|state|code|quality|flags?|crc|checksum|rssi|snr|lat|latitude|lon|lng|longitude|uptime|millis|micros)$`)
)

// learnMatch takes the tags, and the fields that name a device, for conditions.
func (l *Layout) learnMatch(fields []*field, given map[string]string) error {
	match := map[string]string{}
	maps.Copy(match, l.Match)
	for _, f := range fields {
		texts := f.distinct(32)
		names := deviceName.MatchString(f.name) || looseName.MatchString(f.name) && len(texts) < min(32, len(f.texts)/2)
		_, numeric := ParseNumber(f.texts[0])
		switch {
		case given[f.name] == "*", f.kind != Tag && (!names || numeric && len(texts) == 32):
		case len(texts) == 1:
			match[f.name] = texts[0]
		default:
			return fmt.Errorf("the messages are of several devices, as %s is %q and %q: pick one, as with --match %[1]s=%[2]s, or let it vary with --match '%[1]s=*'", f.name, texts[0], texts[1])
		}
	}
	if len(match) > 0 {
		l.Match = match
	}
	return nil
}

// learnTime takes the field that holds dates; of several, the one with a time's name.
func (l *Layout) learnTime(fields []*field, named string) error {
	if named == "none" {
		return nil
	}
	best := 0
	for _, f := range fields {
		format, ok := DetectTime(f.texts[0])
		if last, _ := DetectTime(f.texts[len(f.texts)-1]); !ok || last != format || f.kind == Tag || named != "" && f.name != named {
			continue
		}
		score := 0
		if f.kind == Stamp || f.name == named || format == RFC3339 || timeName.MatchString(f.name) {
			score += 2
		}
		if len(f.distinct(2)) == 2 && slices.IsSortedFunc(f.numbers(), func(a, b float64) int { return int(math.Copysign(1, a-b)) }) {
			score++
		}
		if score > best {
			best, l.Time, l.TimeFormat = score, f.name, format
		}
	}
	if named != "" && l.Time == "" {
		return fmt.Errorf("the field %q holds no dates: they must be RFC 3339, or count from 1970", named)
	}
	return nil
}

func (f *field) numbers() (values []float64) {
	for _, text := range f.texts {
		if v, ok := ParseNumber(text); ok {
			values = append(values, v)
		}
	}
	return values
}

// pickFields takes the named fields, or else those that look like signals.
func (l *Learned) pickFields(fields []*field, named []string) error {
	var numeric []string
	for _, f := range fields {
		values := f.numbers()
		if _, matched := l.Layout.Match[f.name]; matched || f.name == l.Layout.Time || f.kind == Tag || f.kind == Stamp || 2*len(values) <= len(f.texts) {
			continue
		}
		numeric = append(numeric, f.name)
		if reason := f.notSignal(values); reason == "" {
			l.Layout.Fields = append(l.Layout.Fields, f.name)
		} else if len(named) == 0 {
			l.Skipped = append(l.Skipped, fmt.Sprintf("%s (%s)", f.name, reason))
		}
	}
	if len(named) > 0 {
		l.Layout.Fields = named
	}
	if len(l.Layout.Fields) == 0 {
		return fmt.Errorf("no field looks like a signal: name one with --columns (the numeric fields: %q)", numeric)
	}
	return nil
}

// notSignal says why a field should stay as it is, or nothing.
func (f *field) notSignal(values []float64) string {
	whole := !slices.ContainsFunc(values, func(v float64) bool { return v != math.Trunc(v) })
	falls := 0
	for i := 1; i < len(values); i++ {
		if values[i] < values[i-1] {
			falls++
		}
	}
	switch levels := len(f.distinct(9)); {
	case levels == 1:
		return "constant"
	case codeName.MatchString(f.name), whole && levels < 9 && len(values) > 4*levels:
		return "a code or position"
	case falls <= len(values)/100:
		return "a counter or clock"
	default:
		return ""
	}
}
