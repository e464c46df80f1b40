package verifier

import (
	"context"
	"time"

	"github.com/sigmark/sigmark/internal/gateway/judge"
	"github.com/sigmark/sigmark/internal/platform/bus"
)

const (
	recallCacheBytes = 16 << 20
	// lookBackTime bounds how long one batch waits for earlier frames.
	lookBackTime = time.Second
)

// recaller fetches earlier frames for the core, one batch at a time.
type recaller struct {
	get      func(seq uint64) (bus.Message, bool, error)
	deadline time.Time // zero for none
	cache    map[uint64]judge.Frame
	cached   int
	// err is the broker's fault, if any. The batch must then be judged again.
	err error
}

func newRecaller(ctx context.Context, client *bus.Client, stream bus.Stream) *recaller {
	return &recaller{
		get:   func(seq uint64) (bus.Message, bool, error) { return client.Get(ctx, stream, seq) },
		cache: map[uint64]judge.Frame{},
	}
}

// begin starts a batch.
func (r *recaller) begin() {
	clear(r.cache)
	r.cached, r.deadline = 0, time.Now().Add(lookBackTime)
}

func (r *recaller) recall(seq uint64) (judge.Frame, bool) {
	if frame, ok := r.cache[seq]; ok {
		return frame, true
	}
	if r.err != nil || !r.deadline.IsZero() && time.Now().After(r.deadline) {
		return judge.Frame{}, false
	}
	msg, found, err := r.get(seq)
	r.err = err
	if found && r.cached < recallCacheBytes {
		r.cache[seq], r.cached = frameOf(msg), r.cached+len(msg.Data)
	}
	return frameOf(msg), found
}

func frameOf(msg bus.Message) judge.Frame {
	return judge.Frame{Seq: msg.Seq, Received: msg.Time, Data: msg.Data}
}
