// Package watch gathers a bare device's samples from its marked messages, for the verifier.
package watch

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"math"
	"time"

	"github.com/sigmark/sigmark/internal/bare/relay"
	"github.com/sigmark/sigmark/internal/bare/wire"
	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/internal/message"
	"github.com/sigmark/sigmark/internal/platform/bus"
	"github.com/sigmark/sigmark/internal/platform/report"
)

const (
	// Samples are gathered until they fill a message, or the first has waited for linger.
	linger = 50 * time.Millisecond
	// lastTry is how long a pipe that is told to stop still tries to reach the gateway.
	lastTry = 2 * time.Second
)

var errNull = errors.New("a watched message has no number in a sample's place")

// Report is told what does not reach the verifier as it should.
type Report func(kind report.Kind, count int, cause error)

// Watcher is a [relay.Stage] whose outputs are messages for the verifier. It
// emits all that it holds at once, and has no state beyond that.
type Watcher struct {
	device  *fleet.Device
	decoder *message.Decoder
	emit    func([]byte)
	report  Report

	pieces []wire.Piece // one for each channel
	count  int
	since  time.Time
}

// New returns the watcher of a bare device.
func New(d *fleet.Device, emit func([]byte), report Report) (*Watcher, error) {
	layout := d.Bare.WatchedLayout()
	if layout == nil {
		return nil, fmt.Errorf(`%s has no layout of messages: enrol a device with "--bare --input"`, d.ID)
	}
	decoder, err := message.NewDecoder(*layout, d.Rate)
	if err != nil {
		return nil, err
	}
	decoder.Lenient = true
	w := &Watcher{device: d, decoder: decoder, emit: emit, report: report}
	for c := range d.Channels {
		w.pieces = append(w.pieces, wire.Piece{Device: d.ID, Channel: uint16(c)})
	}
	return w, nil
}

// Push takes the samples of a message.
func (w *Watcher) Push(msg []byte, arrived time.Time) {
	samples, err := w.decoder.Decode(msg, arrived.UnixNano())
	if err != nil {
		w.report(report.Malformed, 1, fmt.Errorf("on the watched path: %w", err))
	}
	// A message stays whole if it can, so that a repeat of it looks the same.
	if w.count+len(samples) > wire.MaxSamples {
		w.Flush()
	}
	if w.count == 0 {
		w.since = arrived
	}
	nulls := 0
	for _, s := range samples {
		if math.IsNaN(s.Value) {
			nulls++
			continue
		}
		p := &w.pieces[s.Channel]
		value := max(-math.MaxFloat64, min(math.MaxFloat64, w.device.Channels[s.Channel].Undo(s.Value)))
		p.Times, p.Values = append(p.Times, s.Time), append(p.Values, value)
		if w.count++; w.count == wire.MaxSamples {
			w.Flush()
		}
	}
	if nulls > 0 {
		w.report(report.Null, nulls, errNull)
	}
	if arrived.Sub(w.since).Abs() >= linger {
		w.Flush()
	}
}

// Flush emits the samples that it holds.
func (w *Watcher) Flush() {
	if w.count == 0 {
		return
	}
	var pieces []wire.Piece
	for c, p := range w.pieces {
		if len(p.Values) > 0 {
			pieces = append(pieces, p)
		}
		w.pieces[c].Times, w.pieces[c].Values = p.Times[:0], p.Values[:0]
	}
	if data, err := wire.Encode(pieces); err != nil {
		w.report(report.Lost, w.count, err)
	} else {
		w.emit(data)
	}
	w.count = 0
}

// Tick flushes.
func (w *Watcher) Tick(time.Time) { w.Flush() }

// Pause flushes.
func (w *Watcher) Pause() { w.Flush() }

// State flushes, and so has nothing to return.
func (w *Watcher) State() ([]byte, error) {
	w.Flush()
	return nil, nil
}

// Restore does nothing.
func (*Watcher) Restore([]byte, time.Time) error { return nil }

// Close does nothing.
func (*Watcher) Close() error { return nil }

// Pipe hands the samples in a stream's lines to the gateway, until the stream or ctx ends.
func Pipe(ctx context.Context, stream io.Reader, d *fleet.Device, gateway relay.Sink, log *slog.Logger, tell Report) error {
	var outputs [][]byte
	w, err := New(d, func(data []byte) { outputs = append(outputs, data) }, tell)
	if err != nil {
		return err
	}
	sending, stop := context.WithCancel(context.WithoutCancel(ctx))
	defer stop()
	defer context.AfterFunc(ctx, func() { time.AfterFunc(lastTry, stop) })()
	name, sent := rand.Text(), 0
	pipe := relay.Pipe{Stage: w}
	pipe.Overlong = func(_ []byte, first bool) {
		if first {
			tell(report.Malformed, 1, message.ErrTooLong)
		}
	}
	pipe.Settle = func() error {
		if !bus.Retry(sending, log, func() error {
			n, err := gateway.Send(sending, outputs, func(i int) string { return fmt.Sprint(name, "-", sent+i) })
			outputs, sent = outputs[n:], sent+n
			return err
		}) {
			return errors.New("stopped before the gateway had taken the last samples")
		}
		return nil
	}
	return pipe.Run(ctx, stream)
}
