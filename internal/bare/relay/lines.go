package relay

import (
	"bytes"
	"context"
	"errors"
	"io"
	"time"

	"github.com/sigmark/sigmark/internal/message"
)

const chunkBytes = 64 << 10

// Pipe gives a stage the lines of a stream, each with its line end.
type Pipe struct {
	Stage Stage
	// Overlong is given, in parts, a line that is too long to be a message.
	Overlong func(part []byte, first bool)
	// Settle is called whenever the stage may have emitted something. It may replace the stage.
	Settle func() error

	line     []byte
	overlong bool
}

// Run reads until the stream or ctx ends, and flushes the stage. After ctx has
// ended, one read of the stream may still be waiting.
func (p *Pipe) Run(ctx context.Context, stream io.Reader) error {
	type chunk struct {
		data []byte
		err  error
	}
	chunks, done := make(chan chunk), make(chan struct{})
	defer close(done)
	go func() {
		buffers := [2][]byte{make([]byte, chunkBytes), make([]byte, chunkBytes)}
		for i, err := 0, error(nil); err == nil; i ^= 1 {
			var n int
			n, err = stream.Read(buffers[i])
			select {
			case chunks <- chunk{buffers[i][:n], err}:
			case <-done:
				return
			}
		}
	}()
	ticker := time.NewTicker(tick)
	defer ticker.Stop()
	// Only whole ticks spent waiting count as idle, not time in which the output or the machine was stuck.
	for now, waited := time.Now(), false; ; {
		var c chunk
		select {
		case c = <-chunks:
			now, waited = time.Now(), false
			p.split(c.data, now)
		case <-ticker.C:
			if waited {
				now = now.Add(tick)
				p.Stage.Tick(now)
			}
			waited = true
		case <-ctx.Done():
			select {
			case c = <-chunks:
				p.split(c.data, time.Now())
			default:
			}
			c.err = io.EOF
		}
		if c.err != nil {
			return p.end(c.err)
		}
		if err := p.Settle(); err != nil {
			return err
		}
	}
}

func (p *Pipe) split(data []byte, now time.Time) {
	for part := range bytes.Lines(data) {
		whole := part[len(part)-1] == '\n'
		switch {
		case p.overlong:
			p.Overlong(part, false)
			p.overlong = !whole
		case len(p.line)+len(part) > message.MaxBytes:
			p.Stage.Flush()
			p.Overlong(append(p.line, part...), true)
			p.line, p.overlong = p.line[:0], !whole
		case !whole:
			p.line = append(p.line, part...)
		case len(p.line) > 0:
			p.line = append(p.line, part...)
			p.Stage.Push(p.line, now)
			p.line = p.line[:0]
		default:
			p.Stage.Push(part, now)
		}
	}
}

func (p *Pipe) end(cause error) error {
	if len(p.line) > 0 {
		p.Stage.Push(p.line, time.Now())
	}
	p.Stage.Flush()
	if errors.Is(cause, io.EOF) {
		cause = nil
	}
	return errors.Join(cause, p.Settle())
}
