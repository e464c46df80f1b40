package attackersim

import (
	"context"
	"math"
	"slices"
	"time"

	"github.com/sigmark/sigmark/internal/bare/wire"
	"github.com/sigmark/sigmark/internal/platform/bus"
	"github.com/sigmark/sigmark/schemas"
)

// relay carries one partition's frames. While no attack is under way it does not decode them.
type relay struct {
	*sim
	partition int
	origin    uint64         // the last sequence read from embed
	written   uint64         // the last sequence of replay-attack
	plays     []*play        // the attacks under way, earliest first
	places    map[name]place // of the windows that are read and not yet written
}

// run returns nil when ctx ends, and otherwise at the first fault.
func (r *relay) run(ctx context.Context) error {
	if err := r.recover(ctx); err != nil {
		return err
	}
	reader := r.env.Bus.NewReader(bus.Embed(r.partition), bus.Selection{FromSeq: r.origin + 1, Tap: true})
	defer reader.Close()
	for ctx.Err() == nil {
		r.env.Bus.TellProgress(r.partition, r.origin)
		batch, err := reader.Next(ctx, time.Second)
		if err != nil {
			return err
		}
		for _, msg := range batch {
			if err := r.carry(ctx, msg); err != nil {
				return err
			}
		}
		if len(batch) > 0 || len(r.schedule.of(r.partition)) == 0 {
			continue
		}
		// Attacks end on a silent link too.
		now, caughtUp, err := reader.CaughtUp(ctx)
		if err == nil && caughtUp {
			err = r.advance(ctx, bus.Message{Time: now})
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// recover finds the relay's place from its last frame, and takes back the windows that it still owed.
func (r *relay) recover(ctx context.Context) error {
	stream, err := r.env.Bus.Open(ctx, bus.ReplayAttack(r.partition))
	if err != nil {
		return err
	}
	r.places, r.written = map[name]place{}, stream.CachedInfo().State.LastSeq
	if stream.CachedInfo().State.Msgs == 0 {
		return nil
	}
	last, found, err := r.env.Bus.Get(ctx, bus.ReplayAttack(r.partition), r.written)
	if err != nil {
		return err
	}
	if !found {
		return errLagging
	}
	r.origin = last.Origin()
	owed, err := r.fetch(ctx, parsePlaces(last.Header.Get(owedHeader)))
	if err != nil || len(owed) == 0 {
		return err
	}
	if err := r.begin(ctx, last); err != nil {
		return err
	}
	return r.send(ctx, slices.DeleteFunc(owed, func(w schemas.Window) bool {
		i := slices.IndexFunc(r.plays, func(p *play) bool { return p.Device == w.Device && p.holds() })
		if i >= 0 {
			r.plays[i].attacker.Resume(w)
		}
		return i >= 0
	}))
}

// fetch reads windows again. Those that the stream has dropped since are gone.
func (r *relay) fetch(ctx context.Context, places []place) ([]schemas.Window, error) {
	var windows, frame []schemas.Window
	var seq uint64
	for _, p := range places {
		if p.seq != seq {
			msg, _, err := r.env.Bus.Get(ctx, bus.Embed(r.partition), p.seq)
			if err != nil {
				return nil, err
			}
			seq = p.seq
			frame, _ = schemas.DecodeFrame(msg.Data)
		}
		if p.index < len(frame) {
			windows = append(windows, frame[p.index])
			r.places[nameOf(frame[p.index])] = p
		}
	}
	return windows, nil
}

// carry takes one frame across.
func (r *relay) carry(ctx context.Context, msg bus.Message) error {
	r.frames.Inc()
	if msg.Seq > r.origin+1 && r.origin > 0 {
		r.env.Log.Warn("the stream dropped frames before they were relayed", "partition", r.partition, "frames", msg.Seq-r.origin-1)
	}
	if err := r.advance(ctx, msg); err != nil {
		return err
	}
	r.origin = msg.Seq
	if len(r.plays) == 0 {
		return r.write(ctx, msg.Data, nil)
	}
	if wire.Is(msg.Data) {
		return r.carryPieces(ctx, msg)
	}
	windows, err := schemas.DecodeFrame(msg.Data)
	if err != nil {
		return r.write(ctx, msg.Data, r.owed(nil)) // for the verifier to refuse
	}
	for i, w := range windows {
		r.places[nameOf(w)] = place{msg.Seq, i}
	}
	for _, p := range r.plays {
		if windows, err = r.tamper(ctx, p, msg.Time, windows); err != nil {
			return err
		}
	}
	if len(r.held()) > maxHeld {
		for _, p := range r.plays {
			windows = append(windows, p.release(math.MaxInt64)...)
		}
	}
	if err := r.send(ctx, windows); err != nil {
		return err
	}
	r.forgetDropped()
	return nil
}

// forgetDropped keeps only the places of held windows.
func (r *relay) forgetDropped() {
	places := map[name]place{}
	for _, w := range r.held() {
		if p, ok := r.places[nameOf(w)]; ok {
			places[nameOf(w)] = p
		}
	}
	r.places = places
}

func (r *relay) held() []schemas.Window {
	var windows []schemas.Window
	for _, p := range r.plays {
		windows = append(windows, p.attacker.Held()...)
	}
	return windows
}
