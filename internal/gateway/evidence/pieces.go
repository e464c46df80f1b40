package evidence

import (
	"cmp"
	"context"
	"slices"

	"github.com/sigmark/sigmark/internal/bare/wire"
	"github.com/sigmark/sigmark/internal/platform/bus"
	"github.com/sigmark/sigmark/schemas"
)

// assembly is a bare stream's window whose samples are being collected from pieces.
type assembly struct {
	claim
	values []float64
	times  []int64
}

type channelKey struct {
	device  string
	channel uint16
}

func comparePlace(p schemas.Place, seq uint64, index int) int {
	return cmp.Or(cmp.Compare(p.Seq, seq), cmp.Compare(p.Index, index))
}

// readPieces gives bare windows their samples. One whose pieces do not add up to
// what its verdict says, as when the stream has dropped the first, gets none.
func (p pass) readPieces(ctx context.Context, s bus.Stream, claims []claim) error {
	slices.SortStableFunc(claims, func(a, b claim) int { return comparePlace(a.window.From, b.window.From.Seq, b.window.From.Index) })
	first, last := claims[0].window.From.Seq, uint64(0)
	waiting, begun := map[channelKey][]claim{}, map[channelKey][]*assembly{}
	for _, c := range claims {
		key := channelKey{c.window.Device, c.window.Channel}
		waiting[key], last = append(waiting[key], c), max(last, c.window.Seq)
	}
	var decoder wire.Decoder
	return p.scanRange(ctx, s, first, max(first, last), func(msg bus.Message) {
		if !wire.Is(msg.Data) {
			return
		}
		decoder.Reset()
		pieces, _ := decoder.Decode(msg.Data) // the pieces before a fault have verdicts too
		for index, piece := range pieces {
			key := channelKey{piece.Device, piece.Channel}
			for ; len(waiting[key]) > 0 && comparePlace(waiting[key][0].window.From, msg.Seq, index) <= 0; waiting[key] = waiting[key][1:] {
				if c := waiting[key][0]; comparePlace(c.window.From, msg.Seq, index) == 0 {
					begun[key] = append(begun[key], &assembly{claim: c})
				}
			}
			if len(begun[key]) > 0 {
				begun[key] = slices.DeleteFunc(begun[key], func(a *assembly) bool { return a.take(msg, index, piece) })
			}
		}
	})
}

// take adds a piece's samples, and reports whether the window needs no more pieces.
func (a *assembly) take(msg bus.Message, index int, piece wire.Piece) bool {
	w, from := a.window, 0
	if comparePlace(w.From, msg.Seq, index) == 0 {
		from = min(max(w.From.Offset, 0), len(piece.Values))
	}
	to := min(from+max(w.Samples-len(a.values), 0), len(piece.Values))
	a.values, a.times = append(a.values, piece.Values[from:to]...), append(a.times, piece.Times[from:to]...)
	last := comparePlace(schemas.Place{Seq: w.Seq, Index: w.Index}, msg.Seq, index)
	// The time tells the stream from one that reuses its sequences.
	if last == 0 && len(a.values) == w.Samples && to > from && !msg.Time.After(w.Received) {
		a.stretch.give(w, schemas.NewSamples(schemas.Float64, a.values), a.times)
	}
	return last <= 0 || len(a.values) == w.Samples
}
