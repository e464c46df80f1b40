// Package plant simulates a bare stream: a sensor behind the real marker, and
// what a foreign path, honest or not, does to its samples.
package plant

import (
	"bytes"
	"cmp"
	"math"
	"slices"
	"strconv"
	"time"

	"github.com/sigmark/sigmark/internal/bare/lanes"
	"github.com/sigmark/sigmark/internal/bare/marker"
	"github.com/sigmark/sigmark/internal/bare/shelf"
	"github.com/sigmark/sigmark/internal/bare/start"
	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/internal/message"
	"github.com/sigmark/sigmark/internal/platform/report"
	"github.com/sigmark/sigmark/watermark"
)

// Stream is one channel's samples, with their times in Unix nanoseconds.
type Stream struct {
	Times  []int64
	Values []float64
}

// Even returns values that are taken at a rate from a time on.
func Even(values []float64, from time.Time, rate float64) Stream {
	s := Stream{Times: make([]int64, len(values)), Values: values}
	for i := range s.Times {
		s.Times[i] = from.UnixNano() + int64(math.Round(float64(i)/rate*1e9))
	}
	return s
}

// Len returns the number of samples.
func (s Stream) Len() int { return len(s.Values) }

// Slice returns a copy of some of the samples.
func (s Stream) Slice(from, to int) Stream {
	return Stream{slices.Clone(s.Times[from:to]), slices.Clone(s.Values[from:to])}
}

// Join returns the samples of the parts, one after another.
func Join(parts ...Stream) (all Stream) {
	for _, part := range parts {
		all.Times, all.Values = append(all.Times, part.Times...), append(all.Values, part.Values...)
	}
	return all
}

// Shifted returns a copy whose times are later by d.
func (s Stream) Shifted(d time.Duration) Stream {
	s = s.Slice(0, s.Len())
	for i := range s.Times {
		s.Times[i] += int64(d)
	}
	return s
}

// Edited returns a copy in which some of the values are changed.
func (s Stream) Edited(from, to int, edit func(float64) float64) Stream {
	s = s.Slice(0, s.Len())
	for i := from; i < to; i++ {
		s.Values[i] = edit(s.Values[i])
	}
	return s
}

// Without returns a copy that lacks some samples.
func (s Stream) Without(from, to int) Stream { return Join(s.Slice(0, from), s.Slice(to, s.Len())) }

// ClosedUp is Without, with the later times moved back to hide the gap.
func (s Stream) ClosedUp(from, to int) Stream {
	return Join(s.Slice(0, from), s.Slice(to, s.Len()).Shifted(time.Duration(s.Times[from]-s.Times[to])))
}

// Sensor marks the first channel of a bare device.
type Sensor struct {
	// Unmarked counts the samples that the marker has reported.
	Unmarked int

	config marker.Config
	marker *marker.Marker
	out    Stream
}

// NewSensor returns a sensor whose marker has never run.
func NewSensor(d fleet.Device, key watermark.Key) (*Sensor, error) {
	d.Channels, d.Bare = d.Channels[:1], &fleet.Bare{Messages: &message.Layout{
		Format: message.CSV, Separator: ",", Columns: []string{"t", "v"}, Time: "t", TimeFormat: message.Nanoseconds, Fields: []string{"v"},
	}}
	s := new(Sensor)
	s.config = marker.Config{Device: &d, Key: key, Lanes: new(memory), Emit: s.emit, Report: func(_ report.Kind, n int, _ error) { s.Unmarked += n }}
	return s, s.Reset()
}

// Use makes the sensor mark with the models on a shelf. What its marker held is lost.
func (s *Sensor) Use(models *shelf.Shelf) error {
	s.config.Models = models
	return s.Reset()
}

// Reset replaces the marker by one that remembers nothing but the lanes. What it held is lost.
func (s *Sensor) Reset() (err error) {
	s.marker, err = marker.New(s.config)
	return err
}

// Kill replaces the marker by one that carries on from its stored state.
func (s *Sensor) Kill(now time.Time) error {
	state, err := s.marker.State()
	if err = cmp.Or(err, s.Reset()); err != nil {
		return err
	}
	return s.marker.Restore(state, now)
}

func (s *Sensor) emit(msg []byte) {
	at, value, _ := bytes.Cut(msg, []byte(","))
	t, _ := strconv.ParseInt(string(at), 10, 64)
	v, _ := strconv.ParseFloat(string(value), 64)
	s.out.Times, s.out.Values = append(s.out.Times, t), append(s.out.Values, v)
}

// Mark returns the samples as they leave the marker, which ends its run after them.
func (s *Sensor) Mark(in Stream) Stream {
	s.Push(in)
	s.marker.Flush()
	out := s.out
	s.out = Stream{}
	return out
}

// Push hands samples to the marker. The next Mark returns them too.
func (s *Sensor) Push(in Stream) {
	var line []byte
	for i, at := range in.Times {
		line = strconv.AppendFloat(append(strconv.AppendInt(line[:0], at, 10), ','), in.Values[i], 'g', -1, 64)
		s.marker.Push(line, time.Unix(0, at))
	}
}

// memory reserves eras as a file of lanes does.
type memory []lanes.Lease

func (m *memory) Reserve(from, to int64) (lanes.Lease, error) {
	for lane := range start.Lanes {
		if !slices.ContainsFunc(*m, func(l lanes.Lease) bool { return l.Lane == lane && l.From < to && from < l.To }) {
			*m = append(*m, lanes.Lease{Lane: lane, From: from, To: to})
			return (*m)[len(*m)-1], nil
		}
	}
	return lanes.Lease{}, lanes.ErrTaken
}

func (*memory) Release(lanes.Lease) error { return nil }
