package marker

import (
	"bytes"
	"slices"

	"github.com/sigmark/sigmark/internal/message"
)

const (
	// maxHeld bounds the bytes of the messages that wait, each with heldBytes for its upkeep.
	maxHeld   = 8 << 20
	heldBytes = 160
	// A repeat is known among the last maxRecent messages, or maxRecentBytes of those emitted.
	maxRecent      = 128
	maxRecentBytes = 1 << 20
	// maxReused bounds a buffer that is kept for the next message.
	maxReused = 256
)

// held is a message, and the marks made in it so far.
type held struct {
	data    []byte
	edits   []message.Edit
	waiting int   // samples
	like    *held // the message that it repeats, if that was still waiting
}

// queue is the latest messages: first those that have been emitted, and then those that wait.
type queue struct {
	all                    []*held
	emitted                int
	heldBytes, recentBytes int
	free                   []*held
	out                    []byte
}

func (q *queue) add(msg []byte) *held {
	var h *held
	if last := len(q.free) - 1; last >= 0 {
		h, q.free = q.free[last], q.free[:last]
	} else {
		h = new(held)
	}
	*h = held{data: append(h.data[:0], msg...), edits: h.edits[:0]}
	q.all, q.heldBytes = append(q.all, h), q.heldBytes+len(msg)+heldBytes
	return h
}

func (q *queue) full() bool { return q.heldBytes > maxHeld }

// repeat reports that the newest message equals a recent one, and gives it that one's marks.
func (q *queue) repeat(h *held) bool {
	for i := max(0, len(q.all)-1-maxRecent); i < len(q.all)-1; i++ {
		if first := q.all[i]; bytes.Equal(first.data, h.data) {
			if i < q.emitted {
				h.edits = append(h.edits, first.edits...)
			} else {
				h.like = first
			}
			return true
		}
	}
	return false
}

// release emits the messages that wait for nothing, up to the first that does.
func (q *queue) release(emit func([]byte)) {
	from := q.emitted
	for ; q.emitted < len(q.all) && q.all[q.emitted].waiting == 0; q.emitted++ {
		h := q.all[q.emitted]
		h.settle()
		slices.SortFunc(h.edits, func(a, b message.Edit) int { return a.Start - b.Start })
		q.out = message.Rewrite(q.out[:0], h.data, h.edits)
		emit(q.out)
		q.heldBytes, q.recentBytes = q.heldBytes-len(h.data)-heldBytes, q.recentBytes+len(h.data)
	}
	if q.emitted == from {
		return
	}
	// A message that is about to be reused must not be any other's model.
	for _, h := range q.all[q.emitted:] {
		if h.like != nil && h.like.waiting == 0 && h.like.like == nil {
			h.settle()
		}
	}
	old := 0
	for ; q.emitted-old > maxRecent || q.recentBytes > maxRecentBytes; old++ {
		h := q.all[old]
		if q.recentBytes -= len(h.data); cap(h.data) <= maxReused {
			q.free = append(q.free, h)
		}
	}
	q.all, q.emitted = slices.Delete(q.all, 0, old), q.emitted-old
}

// settle gives a repeat the marks of the message that it repeats.
func (h *held) settle() {
	if h.like != nil {
		h.edits, h.like = append(h.edits, h.like.edits...), nil
	}
}
