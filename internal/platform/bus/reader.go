package bus

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"strconv"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
)

// Message is a stored message.
type Message struct {
	Subject string
	Header  nats.Header
	Data    []byte
	Seq     uint64
	Time    time.Time // when the broker stored it
	Pending uint64    // messages that were waiting behind it, if it came from a Reader
}

// Origin returns the value of OriginHeader, or 0.
func (m Message) Origin() uint64 {
	seq, _ := strconv.ParseUint(m.Header.Get(OriginHeader), 10, 64)
	return seq
}

// Selection says what a Reader reads. The zero value reads the whole stream.
type Selection struct {
	Subject string // a filter; may hold wildcards
	// At most one of these sets the start.
	FromSeq  uint64
	FromTime time.Time
	OnlyNew  bool
	// MaxMessages bounds a batch, beside its 4 MiB. Zero means 256.
	MaxMessages int
	// Tap spares the broker's memory while the reader keeps up with a busy stream of frames. It allows no Subject.
	Tap bool
}

const batchBytes = 4 << 20

// Reader delivers a stream's messages in order, each once, across restarts of
// the broker. It keeps its place in memory, because the broker loses
// acknowledgements when it is killed: a service that must resume stores the
// last Seq with its own output. If a stream has lost its newest messages, as in
// a power cut, sequences repeat. A Reader is not safe for concurrent use.
type Reader struct {
	client *Client
	stream Stream
	read   Selection
	place  *place

	newest    time.Time // of the last message delivered
	consumer  jetstream.Consumer
	conn      *nats.Conn
	inbox     string
	sub       *nats.Subscription
	arrivals  chan *nats.Msg
	delivered uint64 // by the present consumer
	pulls     int

	tap      *tap
	gauged   int // bytes pulled since gaugedAt
	gaugedAt time.Time
}

// NewReader returns a reader. It asks nothing of the broker until Next. Until it
// is closed, it counts as stalled if it leaves a message waiting for [StallAfter].
func (c *Client) NewReader(s Stream, read Selection) *Reader {
	r := c.newReader(s, read)
	c.watchReader(r.place)
	return r
}

func (c *Client) newReader(s Stream, read Selection) *Reader {
	read.MaxMessages = cmp.Or(read.MaxMessages, 256)
	at := &place{stream: s, subject: read.Subject, from: read.FromTime}
	if at.next.Store(read.FromSeq); read.OnlyNew {
		at.from = time.Now()
	}
	return &Reader{client: c, stream: s, read: read, place: at}
}

// Next returns the messages that are waiting. If there are none it waits up to
// wait for one, and may return none. After an error, call it again: nothing is skipped.
func (r *Reader) Next(ctx context.Context, wait time.Duration) ([]Message, error) {
	r.place.holding.Store(false)
	var err error
	batch, wait, served := r.listen(ctx, wait)
	if !served {
		batch, err = r.next(ctx, wait)
		r.gauge(batch)
	}
	r.place.holding.Store(len(batch) > 0)
	r.place.next.Store(r.read.FromSeq)
	return batch, err
}

func (r *Reader) next(ctx context.Context, wait time.Duration) ([]Message, error) {
	fresh := r.consumer == nil
	if fresh {
		if err := r.open(ctx); err != nil {
			return nil, fmt.Errorf("read %s: %w", r.stream.Name, explain(err))
		}
	}
	batch, err := r.pull(ctx, wait)
	// In a cluster, word of a new consumer may not have reached this node yet.
	for tries := 0; fresh && errors.Is(err, nats.ErrNoResponders) && tries < 10 && Sleep(ctx, 50*time.Millisecond); tries++ {
		batch, err = r.pull(ctx, wait)
	}
	if err == nil {
		return batch, nil
	}
	r.drop()
	switch {
	case len(batch) > 0:
		return batch, nil
	case !fresh && errors.Is(err, nats.ErrNoResponders): // the consumer expired, or the broker restarted
		return r.next(ctx, wait)
	default:
		return nil, fmt.Errorf("read %s: %w", r.stream.Name, explain(err))
	}
}

// CaughtUp reports whether every stored message has been delivered, and the
// broker's time when that was so.
func (r *Reader) CaughtUp(ctx context.Context) (at time.Time, caughtUp bool, err error) {
	if r.consumer == nil && r.tap == nil {
		return time.Time{}, false, nil
	}
	// The consumer may sit on a replica that lags, so the leader has the last word.
	stream, err := r.client.Open(ctx, r.stream)
	if err != nil {
		return time.Time{}, false, err
	}
	info := stream.CachedInfo()
	if caughtUp = r.past(info.State); caughtUp || r.read.Subject == "" {
		return info.TimeStamp, caughtUp, nil
	}
	filtered, err := r.consumer.Info(ctx)
	if err != nil {
		r.drop()
		return time.Time{}, false, fmt.Errorf("read %s: %w", r.stream.Name, explain(err))
	}
	return filtered.TimeStamp, filtered.NumPending == 0 && filtered.Delivered.Consumer == r.delivered, nil
}

// past reports that the reader has left all of a stream's messages behind.
func (r *Reader) past(state jetstream.StreamState) bool {
	return state.Msgs == 0 || r.read.FromSeq > state.LastSeq
}

// Close releases the reader's consumer.
func (r *Reader) Close() {
	r.client.forgetReader(r.place)
	r.closeTap()
	r.drop()
}

func (r *Reader) open(ctx context.Context) error {
	js, err := r.client.JetStream(r.stream.Account)
	if err != nil {
		return err
	}
	if err := r.checkPlace(ctx); err != nil {
		return err
	}
	config := jetstream.ConsumerConfig{
		FilterSubject:     r.read.Subject,
		AckPolicy:         jetstream.AckNonePolicy,
		MemoryStorage:     true,
		Replicas:          1,
		InactiveThreshold: 30 * time.Second,
	}
	switch {
	case r.read.FromSeq > 0:
		config.DeliverPolicy, config.OptStartSeq = jetstream.DeliverByStartSequencePolicy, r.read.FromSeq
	case !r.read.FromTime.IsZero():
		config.DeliverPolicy, config.OptStartTime = jetstream.DeliverByStartTimePolicy, &r.read.FromTime
	case r.read.OnlyNew:
		config.DeliverPolicy = jetstream.DeliverNewPolicy
	}
	var consumer jetstream.Consumer
	err = Persist(ctx, func() (err error) {
		consumer, err = createConsumer(ctx, js, r.stream.Name, config)
		return err
	})
	if err != nil {
		return err
	}
	r.conn, r.inbox = js.Conn(), js.Conn().NewInbox()
	// A synchronous subscription would turn a stored message with a "Status: 503"
	// header into an error, again and again. The spare room is for statuses.
	r.arrivals = make(chan *nats.Msg, r.read.MaxMessages+4)
	if r.sub, err = r.conn.ChanSubscribe(r.inbox+".*", r.arrivals); err != nil {
		return err
	}
	r.consumer, r.delivered = consumer, 0
	if r.read.FromSeq == 0 {
		r.read.FromSeq = consumer.CachedInfo().Delivered.Stream + 1
	}
	return nil
}

// checkPlace moves a reader back if the stream no longer has its place. The
// broker would let it wait there, and skip what comes until then.
func (r *Reader) checkPlace(ctx context.Context) error {
	if r.read.FromSeq <= 1 {
		return nil
	}
	stream, err := r.client.Open(ctx, r.stream)
	if err != nil {
		return err
	}
	last := stream.CachedInfo().State.LastSeq
	gone := r.read.FromSeq > last+1
	if !gone && !r.newest.IsZero() {
		previous, found, err := r.client.Get(ctx, r.stream, r.read.FromSeq-1)
		if err != nil {
			return err
		}
		gone = found && previous.Time.After(r.newest)
	}
	if !gone {
		return nil
	}
	r.closeTap()
	r.client.opts.Log.Warn("a stream has lost its newest messages, or was made anew", "stream", r.stream.Name, "read", r.read.FromSeq-1)
	if r.read.FromSeq = last + 1; !r.newest.IsZero() {
		r.read.FromSeq, r.read.FromTime = 0, r.newest.Add(time.Nanosecond)
	}
	return nil
}

func (r *Reader) drop() {
	if r.consumer == nil {
		return
	}
	// Both are courtesies: the broker removes an idle consumer by itself.
	_ = r.sub.Unsubscribe()
	_ = r.conn.PublishRequest(r.api("DELETE"), r.inbox+".gone", nil)
	r.consumer = nil
}

func (r *Reader) api(verb string) string {
	return jetstream.DefaultAPIPrefix + "CONSUMER." + verb + "." + r.stream.Name + "." + r.consumer.CachedInfo().Name
}

// errTooLarge means that the next message alone is more than a batch may hold.
var errTooLarge = errors.New("a message is larger than a batch")

// pull returns a batch, or by itself a message that no batch has room for.
func (r *Reader) pull(ctx context.Context, wait time.Duration) ([]Message, error) {
	batch, err := r.request(ctx, wait, r.read.MaxMessages, batchBytes)
	switch {
	case !errors.Is(err, errTooLarge):
		return batch, err
	case len(batch) > 0:
		return batch, nil
	default:
		return r.request(ctx, requestTimeout, 1, math.MaxInt32)
	}
}

// request sends the request itself, because the library's fetches cannot combine
// the three things needed: a bound in bytes, a wait for the first message, and
// no wait for the rest.
func (r *Reader) request(ctx context.Context, wait time.Duration, messages, bytes int) ([]Message, error) {
	r.pulls++
	reply := r.inbox + "." + strconv.Itoa(r.pulls)
	request := fmt.Appendf(nil, `{"batch":%d,"max_bytes":%d,"no_wait":true,"expires":%d}`, messages, bytes, wait)
	if err := r.conn.PublishRequest(r.api("MSG.NEXT"), reply, request); err != nil {
		return nil, nats.ErrConnectionReconnecting
	}
	ctx, cancel := context.WithTimeout(ctx, wait+requestTimeout/2)
	defer cancel()
	var batch []Message
	for size := 0; len(batch) < messages && size < bytes; {
		var msg *nats.Msg
		select {
		case msg = <-r.arrivals:
		case <-ctx.Done():
			return batch, ctx.Err()
		}
		// Only the broker's own status messages lack a reply subject. A stored
		// message can carry any header that its publisher chose.
		if msg.Reply == "" {
			if msg.Subject != reply {
				continue
			}
			return batch, pullStatus(msg)
		}
		meta, err := msg.Metadata()
		if err != nil {
			return batch, err
		}
		if meta.Sequence.Consumer != r.delivered+1 {
			return batch, errors.New("a delivery went missing")
		}
		r.delivered, r.read.FromSeq, r.newest, size = r.delivered+1, meta.Sequence.Stream+1, meta.Timestamp, size+msg.Size()
		batch = append(batch, Message{msg.Subject, msg.Header, msg.Data, meta.Sequence.Stream, meta.Timestamp, meta.NumPending})
	}
	return batch, nil
}

// pullStatus returns nil for the statuses that end a pull in the normal way.
func pullStatus(msg *nats.Msg) error {
	status, description := msg.Header.Get("Status"), msg.Header.Get("Description")
	if status == "404" || status == "408" || description == "Batch Completed" {
		return nil
	}
	if description == "Message Size Exceeds MaxBytes" {
		return errTooLarge
	}
	if status == "503" {
		return nats.ErrNoResponders
	}
	return fmt.Errorf("the broker answered %s %s", status, description)
}
