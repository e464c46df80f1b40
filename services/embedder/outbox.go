package embedder

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/sigmark/sigmark/internal/platform/bus"
	"github.com/sigmark/sigmark/internal/platform/service"
	"github.com/sigmark/sigmark/schemas"
)

const (
	// maxAge is how long a frame is kept for a broker that does not answer. The
	// broker must still remember its id, or a repeat would look like a replay.
	maxAge = bus.DedupWindow - 30*time.Second
	// frameBytes is where a frame is closed. Look-back fetches whole frames.
	frameBytes = 256 << 10
	flushTime  = 2 * time.Second
)

type frame struct {
	id      string
	data    []byte
	windows int
	queued  time.Time
}

// queue is one partition's frames, oldest first.
type queue struct {
	mu      sync.Mutex
	frames  []frame
	bytes   int
	wake    chan struct{}
	failing atomic.Bool
}

// outbox publishes each partition's frames in order, and holds them through an outage.
type outbox struct {
	env     *service.Env
	report  *reporter
	prefix  string // makes this process's message ids its own
	count   atomic.Uint64
	queues  []*queue
	closing chan struct{}
	abort   func()
	running sync.WaitGroup
}

func startOutbox(env *service.Env, report *reporter) *outbox {
	// Publishing outlives the service's context by flushTime.
	ctx, abort := context.WithCancel(context.Background())
	o := &outbox{env: env, report: report, prefix: rand.Text()[:12], closing: make(chan struct{}), abort: abort}
	for p := range env.Fleet.Current().Partitions {
		q := &queue{wake: make(chan struct{}, 1)}
		o.queues = append(o.queues, q)
		o.running.Go(func() { o.publish(ctx, p, q) })
	}
	return o
}

func (o *outbox) healthy() bool {
	for _, q := range o.queues {
		if q.failing.Load() {
			return false
		}
	}
	return true
}

// add packs windows into frames and queues them. A full queue drops its oldest.
func (o *outbox) add(partition int, windows []schemas.Window) {
	for len(windows) > 0 {
		n := schemas.FitFrame(windows, frameBytes)
		if data, err := schemas.EncodeFrame(windows[:n]); err != nil {
			o.report.dropped("unmarkable", n, err)
		} else {
			o.push(o.queues[partition], frame{o.prefix + strconv.FormatUint(o.count.Add(1), 36), data, n, time.Now()})
		}
		windows = windows[n:]
	}
}

func (o *outbox) push(q *queue, f frame) {
	buffer := o.env.Fleet.Current().Storage.Buffer
	q.mu.Lock()
	q.frames, q.bytes = append(q.frames, f), q.bytes+len(f.data)
	o.report.buffered.Add(float64(len(f.data)))
	for q.bytes > int(buffer)/len(o.queues) {
		o.report.dropped("buffer-full", o.shift(q).windows, fmt.Errorf("the broker takes no frames, and storage.buffer (%v) is full", buffer))
	}
	q.mu.Unlock()
	select {
	case q.wake <- struct{}{}:
	default:
	}
}

// shift removes the oldest frame. The caller holds the lock.
func (o *outbox) shift(q *queue) frame {
	f := q.frames[0]
	q.frames[0] = frame{}
	q.frames, q.bytes = q.frames[1:], q.bytes-len(f.data)
	o.report.buffered.Sub(float64(len(f.data)))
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

func (o *outbox) publish(ctx context.Context, partition int, q *queue) {
	for closing := false; ; {
		f, ok := o.pop(q)
		switch {
		case ok:
			o.send(ctx, partition, q, f)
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

func (o *outbox) send(ctx context.Context, partition int, q *queue, f frame) {
	expired := false
	sent := bus.Retry(ctx, o.env.Log, func() error {
		if expired = time.Since(f.queued) > maxAge; expired {
			return nil
		}
		_, err := o.env.Bus.Publish(ctx, bus.Field, &nats.Msg{Subject: schemas.EmbedSubject(partition), Data: f.data}, jetstream.WithMsgID(f.id))
		q.failing.Store(err != nil)
		return err
	})
	switch {
	case expired:
		o.report.dropped("expired", f.windows, fmt.Errorf("the broker has taken no frame for %v", maxAge))
	case !sent:
		o.report.dropped("stopped", f.windows, errors.New("the embedder is stopping, and the broker takes no frames"))
	default:
		o.report.published.Add(float64(f.windows))
	}
}

// close sends what is queued, for up to flushTime.
func (o *outbox) close() {
	close(o.closing)
	defer time.AfterFunc(flushTime, o.abort).Stop()
	o.running.Wait()
	o.abort()
	o.report.flush()
}
