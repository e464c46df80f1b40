package attackersim

import (
	"context"
	"fmt"
	"strconv"
	"strings"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/sigmark/sigmark/internal/platform/bus"
	"github.com/sigmark/sigmark/schemas"
)

const (
	// owedHeader lists, as "sequence.index" separated by commas, the windows
	// that have been read from embed and are still to be sent on.
	owedHeader = "Sigmark-Owed"
	// maxHeld bounds the windows that a partition's attacks hold back together,
	// so that owedHeader fits into a message beside the largest frame.
	maxHeld = 2000
)

// place is where a window stands in the embed stream.
type place struct {
	seq   uint64
	index int
}

// name tells a window from the others that are held.
type name struct {
	device  string
	channel uint16
	start   int64
}

func nameOf(w schemas.Window) name { return name{w.Device, w.Channel, w.Start} }

func formatPlaces(places []place) string {
	texts := make([]string, len(places))
	for i, p := range places {
		texts[i] = fmt.Sprintf("%d.%d", p.seq, p.index)
	}
	return strings.Join(texts, ",")
}

// parsePlaces skips what it cannot read.
func parsePlaces(text string) []place {
	var places []place
	for field := range strings.SplitSeq(text, ",") {
		seqText, indexText, _ := strings.Cut(field, ".")
		seq, errSeq := strconv.ParseUint(seqText, 10, 64)
		index, errIndex := strconv.ParseUint(indexText, 10, 16)
		if errSeq == nil && errIndex == nil {
			places = append(places, place{seq, int(index)})
		}
	}
	return places
}

// write stores one frame together with the relay's position. The expected
// sequence fences off a second attacker-sim, and an earlier write of unknown fate.
func (r *relay) write(ctx context.Context, frame []byte, owed []place) error {
	msg := nats.NewMsg(schemas.ReplayAttackSubject(r.partition))
	// An oversize frame is malformed whatever its tail, and must leave room for the headers.
	msg.Data = frame[:min(len(frame), schemas.MaxFrameBytes+1)]
	msg.Header.Set(bus.OriginHeader, strconv.FormatUint(r.origin, 10))
	if len(owed) > 0 {
		msg.Header.Set(owedHeader, formatPlaces(owed))
	}
	seq, err := r.env.Bus.Publish(ctx, bus.Link, msg, jetstream.WithExpectLastSequence(r.written))
	if err == nil {
		r.written = seq
	}
	return err
}

// send writes windows in as few frames as hold them.
func (r *relay) send(ctx context.Context, windows []schemas.Window) error {
	for len(windows) > 0 {
		const frameHeader = 16 // at most
		n, size := 0, frameHeader
		for ; n < min(len(windows), schemas.MaxFrameWindows); n++ {
			if size += windows[n].Size(); size > schemas.MaxFrameBytes && n > 0 {
				break
			}
		}
		frame, err := schemas.EncodeFrame(windows[:n])
		if err != nil {
			return err
		}
		for _, w := range windows[:n] {
			delete(r.places, nameOf(w))
		}
		windows = windows[n:]
		if err := r.write(ctx, frame, r.owed(windows)); err != nil {
			return err
		}
	}
	return nil
}

// owed returns the places of the held windows, and of those still to be written.
func (r *relay) owed(unsent []schemas.Window) []place {
	var places []place
	listed := map[place]bool{}
	for _, w := range append(r.held(), unsent...) {
		if p, ok := r.places[nameOf(w)]; ok && !listed[p] {
			places, listed[p] = append(places, p), true
		}
	}
	return places
}
