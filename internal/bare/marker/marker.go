// Package marker marks the samples in a bare device's own messages. It holds each
// message until its samples are marked, and hands all on in their order, with no
// other byte changed. What it cannot mark, it hands on as it is, and reports.
//
// It does no I/O and has no clock of its own.
package marker

import (
	"errors"
	"fmt"
	"math"
	"time"

	"github.com/sigmark/sigmark/internal/bare/shelf"
	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/internal/marking"
	"github.com/sigmark/sigmark/internal/message"
	"github.com/sigmark/sigmark/internal/platform/report"
	"github.com/sigmark/sigmark/schemas"
	"github.com/sigmark/sigmark/watermark"
)

var (
	errNull  = errors.New("a message has no number in a sample's place")
	errWhole = errors.New(`a field holds whole numbers, so its channel needs "decimals: 0", and "floor: 0" if it is unsigned`)
)

// Config is what a Marker needs.
type Config struct {
	// Device is bare, and has a layout.
	Device *fleet.Device
	Key    watermark.Key
	Lanes  Lanes
	// Models has those of a scheme that learns. Nil marks with version 0.
	Models *shelf.Shelf
	// Emit is given each message, which it must not keep.
	Emit   func(msg []byte)
	Report func(kind report.Kind, count int, cause error)
}

// Marker marks one device's messages. It is not safe for concurrent use.
type Marker struct {
	Config
	decoder  *message.Decoder
	channels []channel
	queue    queue
	starts   starts
	pace     pace
	window   time.Duration
	span     time.Duration
	least    int // the length of the shortest window
	scratch  []float64
}

// channel holds the samples that wait for their window.
type channel struct {
	marker   *marking.Channel
	decimals int
	pending  []sample
	last     int64 // the time of its latest sample with a value
	count    count
}

type sample struct {
	in         *held
	start, end int
	time       int64
	value      float64
	kind       message.Kind
}

// New returns a marker that holds nothing.
func New(config Config) (*Marker, error) {
	d := config.Device
	if d.Bare == nil || d.Bare.Messages == nil {
		return nil, fmt.Errorf(`%s has no layout of messages: enrol a device with "--bare --input"`, d.ID)
	}
	decoder, err := message.NewDecoder(*d.Bare.Messages, d.Rate)
	if err != nil {
		return nil, err
	}
	m := &Marker{Config: config, decoder: decoder, pace: newPace(d), window: d.WindowDuration(), span: d.Span(), least: d.Least(), starts: starts{lanes: config.Lanes, era: d.Era()}}
	for c, ch := range d.Channels {
		m.channels = append(m.channels, channel{marker: marking.NewChannel(d, c, config.Key), decimals: -1})
		if ch.Decimals != nil {
			m.channels[c].decimals = *ch.Decimals
		} else if ch.Encoding == schemas.Int16 || ch.Encoding == schemas.Int32 {
			m.channels[c].decimals = 0
		}
	}
	return m, nil
}

// Push takes the next message, which it copies, and emits those that are ready.
func (m *Marker) Push(msg []byte, now time.Time) {
	samples, err := m.decoder.Decode(msg, now.UnixNano())
	if err != nil {
		m.Report(report.Malformed, 1, err)
	}
	h := m.queue.add(msg)
	if len(samples) > 0 && !m.repeats(h, &samples[0]) {
		m.take(h, samples, now)
	}
	if m.queue.release(m.Emit); m.queue.full() {
		m.Flush()
	}
}

// repeats reports that the sensor has sent this message before. It then goes on
// as it did then: marked anew, it would give one time two values.
func (m *Marker) repeats(h *held, first *message.Sample) bool {
	last := m.channels[first.Channel].last
	if !first.Stated || first.Time > last || first.Time == last && m.pace.ties {
		return false
	}
	if m.queue.repeat(h) {
		return true
	}
	m.pace.ties = m.pace.ties || first.Time == last
	return false
}

func (m *Marker) take(h *held, samples []message.Sample, now time.Time) {
	m.pace.hear(samples, now)
	nulls := 0
	for i := range samples {
		s := &samples[i]
		ch := &m.channels[s.Channel]
		if gap := m.pace.step(s); gap == long || gap == brief && len(ch.pending) >= m.least {
			m.end(ch)
		}
		if math.IsNaN(s.Value) {
			nulls++
			continue
		}
		if m.outlasts(ch, s.Time) {
			m.end(ch)
		}
		h.waiting++
		ch.pending, ch.last = append(ch.pending, sample{h, s.Start, s.End, s.Time, s.Value, s.Kind}), s.Time
		if len(ch.pending) >= m.Device.Window+m.least {
			m.mark(ch, m.Device.Window)
		}
	}
	if nulls > 0 {
		m.Report(report.Null, nulls, errNull)
	}
	// A channel that has stopped must not hold up the others.
	for c, latest := 0, samples[len(samples)-1].Time; c < len(m.channels); c++ {
		if ch := &m.channels[c]; latest-ch.last > int64(max(2*m.window, m.pace.long)) {
			m.end(ch)
		}
	}
}

// outlasts reports that a sample would make a window so long that the verifier takes
// its times for moved. A run that cannot be marked yet may use some of the tolerance.
func (m *Marker) outlasts(ch *channel, at int64) bool {
	limit := m.span
	if len(ch.pending) < m.least {
		limit += m.Device.Tolerance() / 2
	}
	return len(ch.pending) > 0 && at-ch.pending[0].time > int64(limit)
}

// Tick ends the runs if the device has fallen idle. Call it only while no message is waiting to be pushed.
func (m *Marker) Tick(now time.Time) {
	for c := range m.channels {
		if ch := &m.channels[c]; len(ch.pending) > 0 && m.pace.idle(now, len(ch.pending) >= m.least) {
			m.end(ch)
		}
	}
	m.queue.release(m.Emit)
}

// Flush ends the runs, and emits every message.
func (m *Marker) Flush() {
	for c := range m.channels {
		m.end(&m.channels[c])
	}
	m.queue.release(m.Emit)
}

// Pause ends the runs that can be marked, and keeps the others for a successor.
func (m *Marker) Pause() {
	for c := range m.channels {
		if ch := &m.channels[c]; len(ch.pending) >= m.least {
			m.end(ch)
		}
	}
	m.queue.release(m.Emit)
}

// Close frees the eras that were reserved and not used. It emits nothing.
func (m *Marker) Close() error { return m.starts.release() }

// end ends a channel's run.
func (m *Marker) end(ch *channel) {
	for len(ch.pending) >= m.Device.Window+m.least {
		m.mark(ch, m.Device.Window)
	}
	if n := len(ch.pending); n >= m.least {
		m.mark(ch, n)
	} else if n > 0 {
		m.pass(ch, n, report.Short, fmt.Errorf("a run ended with fewer than %d samples", m.least))
	}
}

// mark marks a channel's first n samples as one window.
func (m *Marker) mark(ch *channel, n int) {
	m.scratch = m.scratch[:0]
	for i := range n {
		m.scratch = append(m.scratch, ch.pending[i].value)
	}
	start, err := m.starts.next(&ch.count, ch.pending[0].time, m.pace.heard)
	if err == nil {
		_, err = ch.marker.Mark(start, m.scratch, m.model())
	}
	for i := 0; i < n && err == nil; i++ {
		if kind := ch.pending[i].kind; (kind == message.Integer || kind == message.Unsigned) && ch.decimals != 0 || kind == message.Unsigned && m.scratch[i] < 0 {
			err = errWhole
		}
	}
	if err != nil {
		m.pass(ch, n, report.Unmarked, err)
		return
	}
	for i, value := range m.scratch {
		s := &ch.pending[i]
		s.in.edits = append(s.in.edits, message.Edit{Start: s.start, End: s.end, Value: value, Decimals: ch.decimals})
	}
	ch.drop(n)
}

func (m *Marker) model() *watermark.Model {
	if m.Models == nil {
		return nil
	}
	return m.Models.Current(m.Device)
}

// pass lets a channel's first n samples go unmarked.
func (m *Marker) pass(ch *channel, n int, kind report.Kind, cause error) {
	m.Report(kind, n, cause)
	ch.count.Windows, ch.count.Unbroken = 0, false
	ch.drop(n)
}

func (ch *channel) drop(n int) {
	for i := range n {
		ch.pending[i].in.waiting--
	}
	ch.pending = ch.pending[:copy(ch.pending, ch.pending[n:])]
}
