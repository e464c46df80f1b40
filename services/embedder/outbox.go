package embedder

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/sigmark/sigmark/internal/platform/bus"
	"github.com/sigmark/sigmark/internal/platform/report"
	"github.com/sigmark/sigmark/schemas"
)

const (
	// maxAge is how long a frame is sent again to a broker that does not answer. The
	// broker must still remember its id, or a repeat would look like a replay.
	maxAge = bus.DedupWindow - 30*time.Second
	// frameBytes is where a frame is closed. Look-back fetches whole frames.
	frameBytes = 256 << 10
	flushTime  = 2 * time.Second
)

// frame is a message for the broker. The ledger stores it with gob.
type frame struct {
	ID        string
	Partition int
	Data      []byte
	Windows   int
	// Since is when the frame began to age: no copy can have reached the broker
	// before then. It is zero if none can have yet.
	Since time.Time
}

func (f frame) expired() bool {
	age := time.Since(f.Since)
	return !f.Since.IsZero() && (age > maxAge || age < -time.Second)
}

// pack puts a partition's windows into frames.
func (e *embedder) pack(partition int, windows []schemas.Window) (frames []frame) {
	for len(windows) > 0 {
		n := schemas.FitFrame(windows, frameBytes)
		if data, err := schemas.EncodeFrame(windows[:n]); err == nil {
			frames = append(frames, frame{rand.Text(), partition, data, n, time.Now()})
		} else {
			e.metrics.drops.WithLabelValues("unmarkable").Add(float64(n))
			for _, w := range windows[:n] {
				e.unprotected(w.Device, report.Unmarked, w.Samples.Len(), err)
			}
		}
		windows = windows[n:]
	}
	return frames
}

// queue is one partition's frames, oldest first.
type queue struct {
	mu     sync.Mutex
	frames []frame
	bytes  int
	wake   chan struct{}
	health health
}

// outbox publishes each partition's frames in order, and holds them through an outage.
type outbox struct {
	*embedder
	// settled, if set, is told of each frame that is stored, or given up with sequence 0.
	settled func(f frame, seq uint64)
	queues  []*queue
	closing chan struct{}
	abort   func()
	running sync.WaitGroup
}

func (e *embedder) startOutbox(settled func(frame, uint64)) *outbox {
	// Publishing outlives the service's context by flushTime.
	ctx, abort := context.WithCancel(context.Background())
	o := &outbox{embedder: e, settled: settled, closing: make(chan struct{}), abort: abort}
	for range e.env.Fleet.Current().Partitions {
		q := &queue{wake: make(chan struct{}, 1)}
		o.queues = append(o.queues, q)
		o.running.Go(func() { o.publish(ctx, q) })
	}
	return o
}

func (o *outbox) push(f frame) {
	q := o.queues[f.Partition]
	q.mu.Lock()
	q.frames, q.bytes = append(q.frames, f), q.bytes+len(f.Data)
	o.metrics.buffered.Add(float64(len(f.Data)))
	q.mu.Unlock()
	select {
	case q.wake <- struct{}{}:
	default:
	}
}

// trim drops the oldest frames of a partition that has more than its share of the buffer.
func (o *outbox) trim(partition int) {
	q, buffer := o.queues[partition], o.env.Fleet.Current().Storage.Buffer
	q.mu.Lock()
	defer q.mu.Unlock()
	for q.bytes > int(buffer)/len(o.queues) {
		o.dropFrame(o.shift(q), "buffer-full", fmt.Errorf("the broker takes no frames, and storage.buffer (%v) is full", buffer))
	}
}

// shift removes the oldest frame. The caller holds the lock.
func (o *outbox) shift(q *queue) frame {
	f := q.frames[0]
	q.frames[0] = frame{}
	q.frames, q.bytes = q.frames[1:], q.bytes-len(f.Data)
	o.metrics.buffered.Sub(float64(len(f.Data)))
	return f
}

func (o *outbox) pop(q *queue) (frame, bool) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if len(q.frames) == 0 {
		return frame{}, false
	}
	return o.shift(q), true
}

func (o *outbox) publish(ctx context.Context, q *queue) {
	for closing := false; ; {
		f, ok := o.pop(q)
		switch {
		case ok && !o.send(ctx, q, &f):
			q.mu.Lock()
			q.frames = append([]frame{f}, q.frames...)
			q.mu.Unlock()
			return
		case ok:
		case closing:
			return
		default:
			select {
			case <-q.wake:
			case <-o.closing:
				closing = true
			}
		}
	}
}

// send reports whether the frame was settled before ctx ended.
func (o *outbox) send(ctx context.Context, q *queue, f *frame) bool {
	var seq uint64
	settled := bus.Retry(ctx, o.env.Log, func() (err error) {
		if f.expired() {
			return nil
		}
		began := time.Now()
		if _, err := o.env.Bus.JetStream(bus.Field); err != nil {
			return q.health.note(o.metrics, err)
		}
		seq, err = o.env.Bus.Publish(ctx, bus.Field, &nats.Msg{Subject: schemas.EmbedSubject(f.Partition), Data: f.Data}, jetstream.WithMsgID(f.ID))
		if f.Since.IsZero() && !errors.Is(err, nats.ErrConnectionReconnecting) {
			f.Since = began
		}
		return q.health.note(o.metrics, err)
	})
	switch {
	case !settled:
		return false
	case seq == 0:
		o.dropFrame(*f, "expired", fmt.Errorf("the broker did not acknowledge their frame within %v", maxAge))
	default:
		o.metrics.published.Add(float64(f.Windows))
	}
	if o.settled != nil {
		o.settled(*f, seq)
	}
	return true
}

// close sends what is queued, for up to flushTime, and returns the rest.
func (o *outbox) close() (unsent []frame) {
	close(o.closing)
	defer time.AfterFunc(flushTime, o.abort).Stop()
	o.running.Wait()
	o.abort()
	for _, q := range o.queues {
		unsent = append(unsent, q.frames...)
	}
	return unsent
}
