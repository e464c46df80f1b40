package recording

import (
	"encoding/binary"
	"fmt"
	"io"
	"math"
)

// queuedSamples is about how many samples all queues together keep in memory.
const queuedSamples = 1 << 20

// queues holds each channel's samples until their rows are written. A channel
// that is far ahead, because another has a long gap, overflows into a temporary file.
type queues struct {
	channels []queue
	block    int   // samples that go to the file at a time
	length   int64 // over all channels
	overflow *source
	buffer   []byte
}

// queue is front, then the blocks in the file, then back.
type queue struct {
	front, back []float64
	taken       int     // of front
	blocks      []int64 // offsets
}

func newQueues(channels int) *queues {
	return &queues{channels: make([]queue, channels), block: max(queuedSamples/2/max(channels, 1), 128)}
}

func (qs *queues) push(channel int, samples []float64) (err error) {
	q := &qs.channels[channel]
	qs.length += int64(len(samples))
	for len(samples) > 0 {
		if len(q.back) == qs.block {
			if err := qs.spill(q); err != nil {
				return fmt.Errorf("keeping samples in a temporary file: %w", err)
			}
		}
		n := min(len(samples), qs.block-len(q.back))
		q.back, samples = append(q.back, samples[:n]...), samples[n:]
	}
	return nil
}

func (qs *queues) spill(q *queue) (err error) {
	if qs.overflow == nil {
		if qs.overflow, err = temporary(); err != nil {
			return err
		}
	}
	qs.buffer = qs.buffer[:0]
	for _, v := range q.back {
		qs.buffer = binary.LittleEndian.AppendUint64(qs.buffer, math.Float64bits(v))
	}
	q.blocks, q.back = append(q.blocks, qs.overflow.size), q.back[:0]
	_, err = qs.overflow.Write(qs.buffer)
	return err
}

func (qs *queues) pop(channel int) (v float64, ok bool, err error) {
	q := &qs.channels[channel]
	if q.taken == len(q.front) {
		switch q.front, q.taken = q.front[:0], 0; {
		case len(q.blocks) > 0:
			if _, err := io.ReadFull(io.NewSectionReader(qs.overflow.file, q.blocks[0], int64(len(qs.buffer))), qs.buffer); err != nil {
				return 0, false, fmt.Errorf("reading samples back from a temporary file: %w", err)
			}
			for i := range qs.block {
				q.front = append(q.front, math.Float64frombits(binary.LittleEndian.Uint64(qs.buffer[8*i:])))
			}
			q.blocks = q.blocks[1:]
		case len(q.back) == 0:
			return 0, false, nil
		default:
			q.front, q.back = q.back, q.front
		}
	}
	q.taken++
	qs.length--
	return q.front[q.taken-1], true, nil
}

// Close removes the temporary file.
func (qs *queues) Close() error {
	overflow := qs.overflow
	if qs.overflow = nil; overflow == nil {
		return nil
	}
	return overflow.Close()
}
