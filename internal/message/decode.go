package message

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"
	"time"
)

// ErrNoSamples means that a message of the device has none of its fields.
var ErrNoSamples = errors.New("the message has none of the device's fields")

// Sample is one reading in a message.
type Sample struct {
	Channel int
	// Time is in Unix nanoseconds: as stated, or else counted back from the message's arrival.
	Time int64
	// Value is NaN for a null, or a word in the place of a number.
	Value float64
	// Start and End bound its text in the message.
	Start, End int
	Kind       Kind
	// Stated reports that the message gave the time.
	Stated bool
}

// Decoder finds one device's samples in messages. It is not safe for concurrent use.
type Decoder struct {
	// Lenient is for a path that may be hostile. Decode then returns, beside its
	// error, every sample that a collector might still take from the message.
	Lenient bool

	layout  Layout
	scanner Scanner
	period  float64 // in nanoseconds
	zone    *time.Location
	time    selector
	fields  []selector
	match   []condition

	records []record
	times   []stated
	picks   []pick
	samples []Sample
	last    []int // for each channel, the record of its last value outside an array
}

type condition struct {
	selector
	text string
}

// record is what a line or an object says of the samples in it, and below it.
type record struct {
	asked   uint64 // a bit for each condition whose field it has
	other   bool   // it belongs to another device
	times   int
	first   int // its first time, in times
	lastOwn int // its last one
}

// stated is a time, in a list of its record's.
type stated struct{ value, next int }

// pick is a value that is a sample.
type pick struct {
	value, channel int
	owner          int // the record whose times apply, or -1
}

// NewDecoder returns a decoder for a device that takes rate samples a second.
func NewDecoder(l Layout, rate float64) (*Decoder, error) {
	if err := l.Check(); err != nil {
		return nil, err
	}
	if !(rate > 0) {
		return nil, fmt.Errorf("rate is %v, and must be positive", rate)
	}
	d := &Decoder{layout: l, scanner: l.scanner(), period: 1e9 / rate, time: selectorOf(l.Time), last: make([]int, len(l.Fields))}
	d.zone, _ = time.LoadLocation(l.Zone)
	for _, field := range l.Fields {
		d.fields = append(d.fields, selectorOf(field))
	}
	for field, text := range l.Match {
		d.match = append(d.match, condition{selectorOf(field), text})
	}
	return d, nil
}

// Decode returns the device's samples in the order of their bytes. They are valid
// until the next call. A message of another device, a header or an empty line
// has none, and is no error.
func (d *Decoder) Decode(msg []byte, arrived int64) ([]Sample, error) {
	values, err := d.scanner.Scan(msg)
	if err != nil {
		return nil, err
	}
	fault := d.survey(msg, values)
	d.samples = d.samples[:0]
	kept := d.picks[:0]
	for _, p := range d.picks {
		v := &values[p.value]
		if !d.ours(v.Record, d.Lenient && d.layout.Format == JSON) {
			continue
		}
		for p.owner = v.Record; p.owner >= 0 && d.records[p.owner].times == 0; {
			p.owner = d.scanner.parents[p.owner]
		}
		value, ok := ParseNumber(v.Text(msg))
		if !ok {
			value = math.NaN()
		}
		kept = append(kept, p)
		d.samples = append(d.samples, Sample{Channel: p.channel, Value: value, Start: v.Start, End: v.End, Kind: v.Kind})
	}
	if d.picks = kept; len(kept) == 0 && fault == nil {
		if slices.ContainsFunc(values, func(v Value) bool { return d.ours(v.Record, false) }) {
			return nil, ErrNoSamples
		}
		return nil, nil
	}
	for channel := range d.fields {
		fault = cmp.Or(fault, d.date(msg, values, channel, arrived))
	}
	if fault != nil && !d.Lenient {
		return nil, fault
	}
	return d.samples, fault
}

// survey notes the values that are samples or times, and the records of other devices.
func (d *Decoder) survey(msg []byte, values []Value) (fault error) {
	d.records = append(d.records[:0], make([]record, len(d.scanner.parents))...)
	d.times, d.picks = d.times[:0], d.picks[:0]
	for c := range d.last {
		d.last[c] = -1
	}
	for i := range values {
		v := &values[i]
		r := &d.records[v.Record]
		for bit := range d.match {
			if c := &d.match[bit]; c.picks(v) {
				if r.other = r.other || string(v.Text(msg)) != c.text; r.asked&(1<<bit) != 0 {
					fault, r.other = twice(c.whole), false
				}
				r.asked |= 1 << bit
			}
		}
		if d.layout.Time != "" && d.time.picks(v) && (d.layout.Format != Line || (v.Kind == Stamp) == (d.layout.Time == LineTime)) {
			if r.times++; r.times == 1 {
				r.first = len(d.times)
			} else if v.Index < 0 {
				fault = twice(d.layout.Time)
			} else {
				d.times[r.lastOwn].next = len(d.times)
			}
			r.lastOwn, d.times = len(d.times), append(d.times, stated{value: i})
			continue
		}
		for c := range d.fields {
			if v.Kind == Tag || v.Kind == Stamp || !d.fields[c].picks(v) {
				continue
			}
			if v.Index < 0 {
				// A collector would keep one of the two, and which is anybody's guess.
				if d.last[c] == v.Record {
					fault = twice(d.fields[c].whole)
				}
				d.last[c] = v.Record
			}
			if d.layout.Format == CSV && v.Kind == Text && string(v.Text(msg)) == string(v.Name) {
				r.other = true // a header
			}
			d.picks = append(d.picks, pick{value: i, channel: c})
			break
		}
	}
	return fault
}

func twice(field string) error { return fmt.Errorf("the field %q stands twice in one record", field) }

// ours reports that a record, with those that hold it, breaks no
// condition and, unless it may be nameless, meets them all.
func (d *Decoder) ours(index int, nameless bool) bool {
	var met uint64
	for ; index >= 0; index = d.scanner.parents[index] {
		if d.records[index].other {
			return false
		}
		met |= d.records[index].asked
	}
	return nameless || met == 1<<len(d.match)-1
}

// date gives a channel's samples their times, a batch at once: those that share their record's times.
func (d *Decoder) date(msg []byte, values []Value, channel int, arrived int64) (fault error) {
	for from := 0; from < len(d.picks); {
		if d.picks[from].channel != channel {
			from++
			continue
		}
		owner, to, count := d.picks[from].owner, from, 0
		for ; to < len(d.picks) && (d.picks[to].channel != channel || d.picks[to].owner == owner); to++ {
			if d.picks[to].channel == channel {
				count++
			}
		}
		base, back, times, next := arrived, count-1, 0, 0
		if owner >= 0 {
			times, next = d.records[owner].times, d.records[owner].first
			if d.layout.TimeOf != "last" {
				back = 0
			}
		}
		switch {
		case times > 1 && times != count:
			fault, times = errors.New("the message has more or fewer times than samples"), 1
		case times == 0 && d.layout.Time != "":
			fault = fmt.Errorf("the message has no time in the field %q", d.layout.Time)
		}
		for k := 0; from < to; from++ {
			if d.picks[from].channel != channel {
				continue
			}
			if k < times {
				var ok bool
				if base, ok = d.layout.TimeFormat.Parse(values[d.times[next].value].Text(msg), d.zone); !ok {
					base, fault = arrived, fmt.Errorf("the field %q is not a time in the format %s", d.layout.Time, d.layout.TimeFormat)
				}
				next = d.times[next].next
			}
			s := &d.samples[from]
			if s.Time, s.Stated = base, times > 0; times <= 1 && k != back {
				s.Time += int64(math.Round(max(-1e18, min(1e18, float64(k-back)*d.period))))
			}
			k++
		}
	}
	return fault
}
