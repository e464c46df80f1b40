package message

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"
	_ "time/tzdata" // the image and Windows have no zone files
)

const maxConditions = 32

// Layout says where a device's samples stand in its messages. A field is named
// as a [Value] is; acc[1] is the second number of each array acc.
type Layout struct {
	Format Format `yaml:"format"`
	// Separator and Columns are those of CSV lines.
	Separator string   `yaml:"separator,omitempty"`
	Columns   []string `yaml:"columns,omitempty,flow"`
	// Match tells the device's lines or objects from those of others: these fields have these texts.
	Match map[string]string `yaml:"match,omitempty,flow"`
	// Time is the field that states the time. Without it, a message's last sample is as old as the message.
	Time       string     `yaml:"time,omitempty"`
	TimeFormat TimeFormat `yaml:"time_format,omitempty"`
	// TimeOf says which sample a batch's one time belongs to: "first", the default, or "last".
	TimeOf string `yaml:"time_of,omitempty"`
	// Zone is that of dates that name none, as Europe/Oslo. The default is UTC.
	Zone string `yaml:"zone,omitempty"`
	// Fields holds each channel's field.
	Fields []string `yaml:"fields,flow"`
}

// Check reports the first setting that cannot work.
func (l Layout) Check() error {
	switch {
	case l.Format != JSON && l.Format != Line && l.Format != CSV:
		return fmt.Errorf("unknown format %q: use json, line or csv", l.Format)
	case l.Format != CSV && (l.Separator != "" || len(l.Columns) > 0):
		return fmt.Errorf("separator and columns belong to the format csv, not to %s", l.Format)
	case len(l.Separator) > 1 || strings.ContainsAny(l.Separator, "0123456789.+-eE\"\r\n"):
		return fmt.Errorf("separator is %q, and must be one character that no number has", l.Separator)
	case l.Time != "" && l.TimeFormat != RFC3339 && l.TimeFormat.unit() == 0:
		return fmt.Errorf("time_format is %q, and must be s, ms, us, ns or rfc3339", l.TimeFormat)
	case l.TimeOf != "" && l.TimeOf != "first" && l.TimeOf != "last":
		return fmt.Errorf("time_of is %q, and must be first or last", l.TimeOf)
	case len(l.Match) > maxConditions:
		return fmt.Errorf("match has %d fields, and the limit is %d", len(l.Match), maxConditions)
	case len(l.Fields) == 0:
		return errors.New("fields must name the field of each channel")
	}
	if _, err := time.LoadLocation(l.Zone); err != nil {
		return fmt.Errorf("zone: %w", err)
	}
	for i, name := range l.Fields {
		_, matched := l.Match[name]
		if name == l.Time && name != "" || matched || slices.Contains(l.Fields[:i], name) {
			return fmt.Errorf("field %q is named twice", name)
		}
	}
	return nil
}

func (l Layout) scanner() Scanner {
	s := Scanner{Format: l.Format, Columns: l.Columns}
	if l.Separator != "" {
		s.Separator = l.Separator[0]
	}
	return s
}

// selector picks the values of one field.
type selector struct {
	name  string
	index int // in the array, or -1 for every one
	whole string
}

func selectorOf(field string) selector {
	if open := strings.LastIndexByte(field, '['); open >= 0 && strings.HasSuffix(field, "]") {
		if index, err := strconv.ParseUint(field[open+1:len(field)-1], 10, 16); err == nil {
			return selector{field[:open], int(index), field}
		}
	}
	return selector{field, -1, field}
}

func (s *selector) picks(v *Value) bool {
	if s.index >= 0 && v.Index >= 0 {
		return v.Index == s.index && string(v.Name) == s.name
	}
	return string(v.Name) == s.whole
}
