package embedder

import (
	"context"
	"errors"
	"hash/maphash"
	"strings"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/internal/platform/bus"
	"github.com/sigmark/sigmark/internal/platform/report"
	"github.com/sigmark/sigmark/schemas"
)

const (
	rawBatch = 2048 // messages
	rawWait  = 200 * time.Millisecond
)

// rawInput reads raw.<device>, on which sensors publish over NATS or MQTT.
type rawInput struct {
	*feed
	ids messageIDs
	// ahead holds how far the devices had come that a crash left ahead of the cursor.
	ahead map[string]cursor
}

func newRawInput(e *embedder) input {
	r := &rawInput{
		feed: &feed{live: e.live, parse: schemas.ParseRawWithGaps, where: "raw message %d"},
		ids:  messageIDs{seed: maphash.MakeSeed()}, ahead: map[string]cursor{},
	}
	for id, a := range e.live.accounts {
		if a.Read.Seq > e.live.cursor.Seq {
			r.ahead[id] = a.Read
		}
	}
	return r
}

func (*rawInput) serves(d *fleet.Device) bool { return framed(d, fleet.Raw) }

func (r *rawInput) run(ctx context.Context) error {
	// Only this goroutine changes the cursor.
	at := r.cursor
	var from bus.Selection
	if !bus.Retry(ctx, r.env.Log, func() (err error) {
		from, err = r.resume(ctx, at)
		return err
	}) {
		return nil
	}
	from.MaxMessages = rawBatch
	reader := r.env.Bus.NewReader(bus.RawSamples, from)
	defer reader.Close()
	for expected := from.FromSeq; ; {
		var (
			batch []bus.Message
			asked time.Time
		)
		if !bus.Retry(ctx, r.env.Log, func() (err error) {
			asked = time.Now()
			batch, err = reader.Next(ctx, rawWait)
			return err
		}) {
			return nil
		}
		messages, bytes, pending := make([]delivery, 0, len(batch)), 0, false
		for _, msg := range batch {
			if expected > 0 && msg.Seq > expected {
				r.refuse("", report.Dropped, int(msg.Seq-expected), errors.New("the broker's raw stream was full before the embedder read them"))
			}
			expected, at.Seq, at.Time, bytes, pending = msg.Seq+1, msg.Seq, msg.Time, bytes+len(msg.Data), msg.Pending > 0
			if msg.Header.Get(jetstream.MsgIDHeader) != "" {
				at.LastID = msg.Time
			}
			m := delivery{strings.TrimPrefix(msg.Subject, schemas.RawSubject("")), msg.Seq, msg.Time, msg.Data}
			if !r.ids.repeats(msg) && !r.ahead[m.device].covers(m) {
				messages = append(messages, m)
			}
		}
		r.refresh() // after the read, so that no message is newer than the configuration
		r.deliver(messages, func() { r.cursor, r.behind = at, pending && (len(batch) == rawBatch || bytes > 1<<20) })
		if !pending {
			r.caughtUp(asked)
		}
	}
}

// resume returns where to read on, and recalls the ids of the messages just before that.
func (r *rawInput) resume(ctx context.Context, at cursor) (bus.Selection, error) {
	byTime := bus.Selection{}
	if !at.Time.IsZero() {
		byTime.FromTime = at.Time.Add(time.Nanosecond)
	}
	if at.Seq == 0 {
		return byTime, nil
	}
	stream, err := r.env.Bus.Open(ctx, bus.RawSamples)
	if err != nil {
		return byTime, err
	}
	last, found, err := r.env.Bus.Get(ctx, bus.RawSamples, at.Seq)
	if err != nil {
		return byTime, err
	}
	if !at.Time.IsZero() && (stream.CachedInfo().State.LastSeq < at.Seq || found && !last.Time.Equal(at.Time)) {
		return byTime, nil // the stream has lost its newest messages, or was made anew
	}
	if found && at.Time.Sub(at.LastID) < bus.DedupWindow {
		reached := errors.New("the cursor is reached")
		err = r.env.Bus.Scan(ctx, bus.RawSamples, bus.Selection{FromTime: at.Time.Add(-bus.DedupWindow), MaxMessages: rawBatch}, func(batch []bus.Message) error {
			for _, msg := range batch {
				if msg.Seq > at.Seq {
					return reached
				}
				r.ids.repeats(msg)
			}
			return nil
		})
		if errors.Is(err, reached) {
			err = nil
		}
	}
	return bus.Selection{FromSeq: at.Seq + 1}, err
}

// messageIDs drops a message that a sensor sends again under the same
// Nats-Msg-Id. The broker would also drop another sensor's, so it is told not to.
type messageIDs struct {
	seed         maphash.Seed
	fresh, stale map[uint64]int64 // when each was first seen
	renewed      time.Time
}

func (ids *messageIDs) repeats(msg bus.Message) bool {
	const maxIDs = 1 << 18
	id := msg.Header.Get(jetstream.MsgIDHeader)
	if id == "" {
		return false
	}
	sum := maphash.String(ids.seed, msg.Subject+" "+id)
	if seen := max(ids.fresh[sum], ids.stale[sum]); seen != 0 && msg.Time.Sub(time.Unix(0, seen)).Abs() < bus.DedupWindow {
		return true
	}
	if ids.fresh == nil || len(ids.fresh) >= maxIDs || msg.Time.Sub(ids.renewed).Abs() > bus.DedupWindow {
		ids.fresh, ids.stale, ids.renewed = map[uint64]int64{}, ids.fresh, msg.Time
	}
	ids.fresh[sum] = msg.Time.UnixNano()
	return false
}
