package embedder

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"slices"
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
	// maxInFlight is how many frames of a partition may await their acknowledgement.
	maxInFlight = 8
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

func (f frame) message() *nats.Msg {
	return &nats.Msg{Subject: schemas.EmbedSubject(f.Partition), Data: f.Data}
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

// pop removes the oldest frames, up to limit.
func (o *outbox) pop(q *queue, limit int) (frames []frame) {
	q.mu.Lock()
	defer q.mu.Unlock()
	for len(q.frames) > 0 && len(frames) < limit {
		frames = append(frames, o.shift(q))
	}
	return frames
}

// unpop puts frames back at the head of their queue.
func (o *outbox) unpop(q *queue, frames []frame) {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.frames = slices.Insert(q.frames, 0, frames...)
	for _, f := range frames {
		q.bytes += len(f.Data)
		o.metrics.buffered.Add(float64(len(f.Data)))
	}
}

func (o *outbox) publish(ctx context.Context, q *queue) {
	for closing := false; ; {
		frames := o.pop(q, maxInFlight)
		if len(frames) == 0 {
			if closing {
				return
			}
			select {
			case <-q.wake:
			case <-o.closing:
				closing = true
			}
			continue
		}
		if !q.health.failing {
			frames = frames[o.sendTogether(ctx, frames):]
		}
		if len(frames) == 0 {
			continue
		}
		o.unpop(q, frames[1:])
		if !o.send(ctx, q, &frames[0]) {
			o.unpop(q, frames[:1])
			return
		}
	}
}

// sendTogether publishes frames without waiting for one another, so that a round trip
// does not limit a partition's rate. It returns how many of the first ones are settled.
// The others may be stored too, which their ids make harmless.
func (o *outbox) sendTogether(ctx context.Context, frames []frame) (settled int) {
	js, err := o.env.Bus.JetStream(bus.Field)
	// Around an election a cluster may lose one frame and store the next, out of order.
	if err != nil || len(frames) == 1 || js.Conn().ConnectedClusterName() != "" {
		return 0
	}
	var acks []jetstream.PubAckFuture
	for i := 0; i < len(frames) && !frames[i].expired() && js.Conn().IsConnected(); i++ {
		f := &frames[i]
		if f.Since.IsZero() {
			f.Since = time.Now()
		}
		ack, err := js.PublishMsgAsync(f.message(), jetstream.WithMsgID(f.ID), jetstream.WithRetryAttempts(0))
		if err != nil {
			break
		}
		acks = append(acks, ack)
	}
	for i, ack := range acks {
		select {
		case stored := <-ack.Ok():
			o.settle(frames[i], stored.Sequence)
		case err := <-ack.Err():
			o.env.Log.Debug("frames in flight go again, one at a time", "err", err)
			return i
		case <-ctx.Done():
			return i
		}
	}
	return len(acks)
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
		seq, err = o.env.Bus.Publish(ctx, bus.Field, f.message(), jetstream.WithMsgID(f.ID))
		if f.Since.IsZero() && !errors.Is(err, nats.ErrConnectionReconnecting) {
			f.Since = began
		}
		return q.health.note(o.metrics, err)
	})
	if settled {
		o.settle(*f, seq)
	}
	return settled
}

// settle is done with a frame that was stored, or given up if seq is 0.
func (o *outbox) settle(f frame, seq uint64) {
	if seq == 0 {
		o.dropFrame(f, "expired", fmt.Errorf("the broker did not acknowledge their frame within %v", maxAge))
	} else {
		o.metrics.published.Add(float64(f.Windows))
	}
	if o.settled != nil {
		o.settled(f, seq)
	}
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
