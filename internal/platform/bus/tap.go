package bus

import (
	"context"
	"strconv"
	"sync"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
)

// The server keeps each block of a stream that a consumer has read in memory for
// 10 s, and has no setting for that: a gigabyte at 100 MB/s. A block that nobody
// has read is reused at once. So a Reader that keeps up with a busy stream takes
// the copies that the stream republishes after storing them. Those may be lost, so
// at any doubt it goes back to a consumer, which has the last word.
const (
	// A stream is busy if it brings busyBytes within busyTime.
	busyBytes, busyTime = 1 << 20, time.Second
	// tapBytes and tapMessages bound what waits for a reader that has fallen behind.
	tapBytes, tapMessages = 16 << 20, 16 << 10
)

// tap is a subscription to the copies of a stream's newest messages.
type tap struct {
	conn       *nats.Conn
	sub        *nats.Subscription
	reconnects uint64
	arrived    chan struct{}
	// joined is set once the copies reach back to the reader's place.
	joined bool

	mu     sync.Mutex
	queue  []Message // with consecutive sequences
	bytes  int
	last   uint64    // of the newest copy
	heard  time.Time // when that came
	broken bool      // no more copies are taken
}

func openTap(conn *nats.Conn, s Stream) (*tap, error) {
	t := &tap{conn: conn, reconnects: conn.Stats().Reconnects, arrived: make(chan struct{}, 1), heard: time.Now()}
	var err error
	t.sub, err = conn.Subscribe(tapSubject(s), t.receive)
	return t, err
}

func tapSubject(s Stream) string { return LivePrefix + s.Name }

func (t *tap) close() { _ = t.sub.Unsubscribe() } // it fails only if the subscription is gone

func (t *tap) receive(copied *nats.Msg) {
	msg, ok := original(copied)
	t.mu.Lock()
	defer t.mu.Unlock()
	t.broken = t.broken || !ok || t.last != 0 && msg.Seq != t.last+1 || t.bytes > tapBytes || len(t.queue) == tapMessages
	if t.broken {
		_ = copied.Sub.Unsubscribe()
	} else {
		t.queue, t.bytes, t.last, t.heard = append(t.queue, msg), t.bytes+len(msg.Data), msg.Seq, time.Now()
	}
	select {
	case t.arrived <- struct{}{}:
	default:
	}
}

// original returns the stored message of which the server has made a copy.
//
// The server appends its headers to those of the publisher, who may be hostile, and
// may have ended the block early to hide them behind a sequence and time of its
// own. So every byte must be accounted for. Leaving out blanks and carriage returns
// saves too little in maxLines to make up for what is hidden.
func original(copied *nats.Msg) (msg Message, ok bool) {
	const maxLines = 16
	header, size := copied.Header, len(copied.Subject)+len(copied.Data)+len("NATS/1.0\r\n\r\n")
	for name, values := range header {
		if len(values) != 1 {
			return msg, false
		}
		size += len(name) + len(values[0]) + len(": \r\n")
	}
	if len(header) > maxLines || size != copied.Size() {
		return msg, false
	}
	take := func(name string) string {
		defer header.Del(name)
		return header.Get(name)
	}
	seq, seqErr := strconv.ParseUint(take(jetstream.SequenceHeader), 10, 64)
	stored, timeErr := time.Parse(time.RFC3339Nano, take(jetstream.TimeStampHeaer))
	stream, subject := take(jetstream.StreamHeader), take(jetstream.SubjectHeader)
	header.Del(jetstream.LastSequenceHeader)
	msg = Message{Subject: subject, Header: header, Data: copied.Data, Seq: seq, Time: stored.Local()}
	return msg, seqErr == nil && timeErr == nil && copied.Subject == tapSubject(Stream{Name: stream})
}

// take returns the waiting copies from the sequence next on. newest is the time of the message
// before that. alive is false if the tap will give no more.
func (t *tap) take(next uint64, newest time.Time, limit int) (batch []Message, alive bool) {
	// The stream may have lost messages while the connection was down.
	if !t.conn.IsConnected() || t.conn.Stats().Reconnects != t.reconnects {
		return nil, false
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	for size := 0; len(t.queue) > 0 && len(batch) < limit && size < batchBytes; {
		msg := t.queue[0]
		switch {
		case msg.Seq > next:
			return nil, !t.joined // the consumer fills the gap
		case msg.Seq == next:
			msg.Pending = uint64(len(t.queue) - 1)
			batch, size, next = append(batch, msg), size+len(msg.Data), next+1
		case msg.Time.After(newest):
			return nil, false // the stream has begun anew
		}
		t.queue[0] = Message{}
		t.queue, t.bytes, t.joined = t.queue[1:], t.bytes-len(msg.Data), true
	}
	if len(batch) > 0 && t.broken {
		batch[len(batch)-1].Pending++
	}
	// Only the consumer can tell a quiet stream from one whose last copies were lost.
	return batch, len(batch) > 0 || !t.broken && time.Since(t.heard) < busyTime
}

// listen is Next by way of the tap. If served is false, the consumer must be asked, and may wait for left.
func (r *Reader) listen(ctx context.Context, wait time.Duration) (batch []Message, left time.Duration, served bool) {
	for until := time.Now().Add(wait); r.tap != nil; wait = max(0, time.Until(until)) {
		batch, alive := r.tap.take(r.read.FromSeq, r.newest, r.read.MaxMessages)
		switch {
		case !alive:
			r.closeTap()
			continue
		case len(batch) > 0:
			r.drop() // the consumer's place is now behind
			last := batch[len(batch)-1]
			r.read.FromSeq, r.newest = last.Seq+1, last.Time
			return batch, 0, true
		case !r.tap.joined:
			return nil, wait, false
		case wait == 0:
			return nil, 0, true
		}
		select {
		case <-r.tap.arrived:
		case <-time.After(min(wait, busyTime)):
		case <-ctx.Done():
			return nil, 0, false
		}
	}
	return nil, wait, false
}

// gauge opens the tap once the consumer has caught up with a busy stream.
func (r *Reader) gauge(batch []Message) {
	if !r.read.Tap || r.tap != nil || len(batch) == 0 {
		return
	}
	if time.Since(r.gaugedAt) > busyTime {
		r.gauged, r.gaugedAt = 0, time.Now()
	}
	for _, msg := range batch {
		r.gauged += len(msg.Data)
	}
	if r.gauged < busyBytes || batch[len(batch)-1].Pending > 0 || r.consumer == nil {
		return
	}
	if t, err := openTap(r.conn, r.stream); err == nil { // or else the consumer goes on
		r.tap, r.gauged = t, 0
	}
}

func (r *Reader) closeTap() {
	if r.tap != nil {
		r.tap.close()
		r.tap = nil
	}
}
