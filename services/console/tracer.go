package console

import (
	"bytes"
	"context"
	"errors"
	"maps"
	"slices"
	"time"

	"github.com/sigmark/sigmark/internal/platform/bus"
	"github.com/sigmark/sigmark/internal/platform/service"
	"github.com/sigmark/sigmark/schemas"
)

const (
	// maxReads bounds the readings of the streams that run at once, and maxReadBytes each pass of one.
	maxReads     = 3
	maxReadBytes = 256 << 20
	// sparse is the share of a range's frames, as one in so many, below which they are fetched one by one.
	sparse = 16
)

var errEnough = errors.New("enough has been read")

// tracer fills traces from the streams. It keeps nothing.
type tracer struct {
	env   *service.Env
	turns chan struct{}
}

func newTracer(env *service.Env) *tracer { return &tracer{env, make(chan struct{}, maxReads)} }

func (r *tracer) inTurn(ctx context.Context, read func() error) error {
	select {
	case r.turns <- struct{}{}:
		defer func() { <-r.turns }()
		return read()
	case <-ctx.Done():
		return ctx.Err()
	}
}

// fill fills the traces of devices in one partition, in one pass over its verdicts and one over its frames.
func (r *tracer) fill(ctx context.Context, traces ...*trace) error {
	return r.inTurn(ctx, func() error {
		if err := r.readVerdicts(ctx, traces); err != nil {
			return err
		}
		return r.readSamples(ctx, traces)
	})
}

// scan hands messages to visit until it returns false. It marks the traces if it stops at maxReadBytes.
func (r *tracer) scan(ctx context.Context, s bus.Stream, read bus.Selection, traces []*trace, visit func(bus.Message) bool) error {
	size := 0
	err := r.env.Bus.Scan(ctx, s, read, func(batch []bus.Message) error {
		for _, msg := range batch {
			if size += len(msg.Data); !visit(msg) {
				return errEnough
			}
		}
		if size < maxReadBytes {
			return nil
		}
		for _, t := range traces {
			t.Truncated = true
		}
		return errEnough
	})
	if errors.Is(err, errEnough) {
		return nil
	}
	return err
}

func (r *tracer) readVerdicts(ctx context.Context, traces []*trace) error {
	first := traces[0]
	from, until, byDevice := first.from, first.until, map[string][]*trace{}
	for _, t := range traces {
		if until = later(until, t.until); t.from.Before(from) {
			from = t.from
		}
		byDevice[t.device.ID] = append(byDevice[t.device.ID], t)
	}
	var judged time.Time
	parse := func(msg bus.Message) {
		batch, err := schemas.ParseVerdictBatch(msg.Data)
		if err != nil {
			return
		}
		judged = batch.Time
		for i := range batch.Verdicts {
			for _, t := range byDevice[batch.Verdicts[i].Device] {
				t.add(batch.Stream, &batch.Verdicts[i])
			}
		}
		for i := range batch.Amendments {
			for _, t := range byDevice[batch.Amendments[i].Device] {
				t.amend(batch.Stream, &batch.Amendments[i])
			}
		}
	}
	// A batch is stored after its windows were received, so none before from matters.
	read := bus.Selection{Subject: schemas.VerifySubject(r.env.Fleet.Current().Partition(first.device.ID)), FromTime: from}
	var skipped *bus.Message
	err := r.scan(ctx, bus.Verdicts, read, traces, func(msg bus.Message) bool {
		// Parsing is most of the work, and most batches do not name a given device.
		if skipped = nil; len(byDevice) == 1 && msg.Time.Before(until) && !bytes.Contains(msg.Data, []byte(first.device.ID)) {
			skipped = &msg
			return true
		}
		parse(msg)
		return !judged.After(until)
	})
	if skipped != nil {
		parse(*skipped)
	}
	for _, t := range traces {
		t.Judged = min(max(t.From, millisOf(judged)), t.To)
	}
	return err
}

// claim is a window that waits for its samples.
type claim struct {
	trace  *trace
	window *window
}

func (r *tracer) readSamples(ctx context.Context, traces []*trace) error {
	// The stream changes when a drill begins or ends.
	claims := map[string]map[uint64][]claim{}
	for _, t := range traces {
		for i := range t.Windows {
			w := &t.Windows[i]
			if claims[w.stream] == nil {
				claims[w.stream] = map[uint64][]claim{}
			}
			claims[w.stream][w.Seq] = append(claims[w.stream][w.Seq], claim{t, w})
		}
	}
	var scratch []float64
	for name, bySeq := range claims {
		err := r.readFrames(ctx, bus.Stream{Account: bus.Link, Name: name}, slices.Sorted(maps.Keys(bySeq)), traces, func(msg bus.Message) {
			if len(bySeq[msg.Seq]) == 0 {
				return
			}
			windows, _ := schemas.DecodeFrame(msg.Data) // the windows before a fault have verdicts too
			for _, c := range bySeq[msg.Seq] {
				// The time tells the frame from one that reuses its sequence.
				if i := c.window.Index; i >= 0 && i < len(windows) && windows[i].Device == c.trace.device.ID && millisOf(msg.Time) == c.window.Received {
					scratch = windows[i].Samples.Floats(scratch)
					c.window.Points = thin(scratch, c.trace.points)
				}
			}
		})
		if err != nil {
			return err
		}
	}
	return nil
}

// readFrames visits at least those of the sorted sequences that the stream still holds.
func (r *tracer) readFrames(ctx context.Context, s bus.Stream, seqs []uint64, traces []*trace, visit func(bus.Message)) error {
	first, last := seqs[0], seqs[len(seqs)-1]
	if last-first < uint64(sparse*len(seqs)) {
		return r.scan(ctx, s, bus.Selection{FromSeq: first, MaxMessages: int(min(last-first+1, 256))}, traces, func(msg bus.Message) bool {
			visit(msg)
			return msg.Seq < last
		})
	}
	for _, seq := range seqs {
		msg, found, err := r.env.Bus.Get(ctx, s, seq)
		if err != nil {
			return err
		}
		if found {
			visit(msg)
		}
	}
	return nil
}

// fillFromEvidence fills a trace whose verdicts are gone from the frames alone.
func (r *tracer) fillFromEvidence(ctx context.Context, t *trace, evidence schemas.Evidence) error {
	var scratch []float64
	return r.inTurn(ctx, func() error {
		return r.scan(ctx, bus.Stream{Account: bus.Link, Name: evidence.Stream}, bus.Selection{FromTime: t.from}, []*trace{t}, func(msg bus.Message) bool {
			windows, _ := schemas.DecodeFrame(msg.Data)
			for i, w := range windows {
				if w.Device != t.device.ID {
					continue
				}
				before := len(t.Windows)
				t.add(evidence.Stream, &schemas.Verdict{
					Channel: w.Channel, Start: time.Unix(0, w.Start), Received: msg.Time, Outcome: noVerdict, Seq: msg.Seq, Index: i,
				})
				if len(t.Windows) > before {
					scratch = w.Samples.Floats(scratch)
					t.Windows[before].Points = thin(scratch, t.points)
				}
			}
			return !msg.Time.After(t.to)
		})
	})
}
