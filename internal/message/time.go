package message

import (
	"math"
	"time"
)

// TimeFormat is a way of writing a time.
type TimeFormat string

// The time formats. The numbers count from 1970, and may have a fraction.
const (
	Seconds      TimeFormat = "s"
	Milliseconds TimeFormat = "ms"
	Microseconds TimeFormat = "us"
	Nanoseconds  TimeFormat = "ns"
	RFC3339      TimeFormat = "rfc3339" // also with a space for the T, and without a zone
)

// unit returns the nanoseconds in one unit of a numeric format, or 0.
func (f TimeFormat) unit() int64 {
	switch f {
	case Seconds:
		return 1e9
	case Milliseconds:
		return 1e6
	case Microseconds:
		return 1e3
	case Nanoseconds:
		return 1
	default:
		return 0
	}
}

// Times lie from 1970 to the end of 2199, far from where nanoseconds overflow.
const (
	maxTime = 7258118400e9
	// A smaller number is a device's uptime or a counter, not a date.
	minDate = 946684800e9 // 2000
	maxDate = 4102444800e9
)

// Parse returns a time in Unix nanoseconds. zone is that of a date that names none.
func (f TimeFormat) Parse(text []byte, zone *time.Location) (int64, bool) {
	if f == RFC3339 {
		return parseDate(text, zone)
	}
	unit := f.unit()
	var whole uint64
	i := digitsEnd(text, 0)
	for _, c := range text[:i] {
		whole = whole*10 + uint64(c-'0')
	}
	if unit == 0 || i == 0 || i > 19 || whole >= maxTime/uint64(unit) {
		return 0, false
	}
	ns := int64(whole) * unit
	if at(text, i) == '.' {
		for i++; at(text, i)-'0' <= 9; i++ {
			unit /= 10
			ns += int64(text[i]-'0') * unit
		}
	}
	if i == len(text) {
		return ns, true
	}
	v, ok := ParseNumber(text) // with an exponent
	v = math.Round(v * float64(f.unit()))
	return int64(v), ok && v >= 0 && v < maxTime
}

var dateLayouts = []string{
	time.RFC3339, "2006-01-02T15:04:05", "2006-01-02 15:04:05", "2006-01-02 15:04:05Z07:00",
	"2006-01-02T15:04:05Z0700", "2006-01-02 15:04:05Z0700", "2006-01-02 15:04:05Z07",
}

func parseDate(text []byte, zone *time.Location) (int64, bool) {
	if len(text) < len("2006-01-02T15:04:05") || len(text) > 48 || text[4] != '-' {
		return 0, false
	}
	for _, layout := range dateLayouts {
		if t, err := time.ParseInLocation(layout, string(text), zone); err == nil {
			return t.UnixNano(), t.Unix() >= 0 && t.Unix() < maxTime/1e9
		}
	}
	return 0, false
}

// DetectTime returns the format in which text is a time in this century, if there is one.
func DetectTime(text []byte) (TimeFormat, bool) {
	for _, f := range []TimeFormat{Seconds, Milliseconds, Microseconds, Nanoseconds, RFC3339} {
		if ns, ok := f.Parse(text, time.UTC); ok && ns >= minDate && ns < maxDate {
			return f, true
		}
	}
	return "", false
}
