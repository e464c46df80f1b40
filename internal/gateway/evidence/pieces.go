package evidence

import (
	"cmp"
	"context"
	"slices"
	"strings"

	"github.com/sigmark/sigmark/internal/bare/wire"
	"github.com/sigmark/sigmark/internal/platform/bus"
	"github.com/sigmark/sigmark/schemas"
)

const (
	// withRepeats is added to the reason of a window from which the repeats could not be told apart.
	withRepeats    = "shown with samples that the path repeated"
	maxOpenRepeats = 64
)

// assembly is a bare stream's window whose samples are being collected from pieces.
type assembly struct {
	*Window
	values []float64
	times  []int64
}

// cutter cuts one channel's windows from its pieces.
type cutter struct {
	stretch *Stretch
	waiting []*Window   // by their first sample
	begun   []*assembly // likewise
}

type channelKey struct {
	device  string
	channel uint16
}

func comparePiece(p schemas.Place, seq uint64, index int) int {
	return cmp.Or(cmp.Compare(p.Seq, seq), cmp.Compare(p.Index, index))
}

func byFirstSample(a, b *Window) int {
	return cmp.Or(comparePiece(a.From, b.From.Seq, b.From.Index), cmp.Compare(a.From.Offset, b.From.Offset))
}

// readPieces gives bare windows their samples. One whose first piece is gone gets none.
func (p pass) readPieces(ctx context.Context, s bus.Stream, claims []claim) error {
	slices.SortStableFunc(claims, func(a, b claim) int { return byFirstSample(a.window, b.window) })
	first, last, cutters := claims[0].window.From.Seq, uint64(0), map[channelKey][]*cutter{}
	for _, c := range claims {
		key := channelKey{c.window.Device, c.window.Channel}
		i := slices.IndexFunc(cutters[key], func(other *cutter) bool { return other.stretch == c.stretch })
		if i < 0 {
			i, cutters[key] = len(cutters[key]), append(cutters[key], &cutter{stretch: c.stretch})
		}
		cutters[key][i].waiting, last = append(cutters[key][i].waiting, c.window), max(last, c.window.Seq)
	}
	var decoder wire.Decoder
	return p.scanRange(ctx, s, first, max(first, last), func(msg bus.Message) {
		if !wire.Is(msg.Data) {
			return
		}
		decoder.Reset()
		pieces, _ := decoder.Decode(msg.Data) // the pieces before a fault have verdicts too
		for index, piece := range pieces {
			for _, c := range cutters[channelKey{piece.Device, piece.Channel}] {
				c.cut(msg, index, piece)
			}
		}
	})
}

// cut shares a piece out. Samples that the path repeated have a verdict of their own,
// which lies inside a window. So whichever begins last has the first choice.
func (c *cutter) cut(msg bus.Message, index int, piece wire.Piece) {
	for ; len(c.waiting) > 0 && comparePiece(c.waiting[0].From, msg.Seq, index) <= 0; c.waiting = c.waiting[1:] {
		if w := c.waiting[0]; comparePiece(w.From, msg.Seq, index) == 0 {
			c.begun = append(c.begun, &assembly{Window: w})
		}
	}
	if len(c.begun) == 0 {
		return
	}
	taken := make([]bool, len(piece.Values))
	for i, a := range slices.Backward(c.begun) {
		toEnd := comparePiece(schemas.Place{Seq: a.Seq, Index: a.Index}, msg.Seq, index)
		if toEnd < 0 {
			c.begun = slices.Delete(c.begun, i, i+1)
			continue
		}
		from, want := 0, a.Samples
		if comparePiece(a.From, msg.Seq, index) == 0 {
			from = max(a.From.Offset, 0)
		}
		// A window that is full before its last piece holds repeats whose verdict does not say where they are.
		if a.Outcome != schemas.Duplicate && (toEnd > 0 || len(a.values) >= want) {
			want += schemas.MaxWindowSamples
		}
		for k := from; k < len(taken) && len(a.values) < want; k++ {
			if !taken[k] {
				taken[k], a.values, a.times = true, append(a.values, piece.Values[k]), append(a.times, piece.Times[k])
			}
		}
		if toEnd > 0 {
			continue
		}
		// The time tells the stream from one that reuses its sequences.
		if c.begun = slices.Delete(c.begun, i, i+1); len(a.values) >= a.Samples && (a.Outcome == schemas.Duplicate || !msg.Time.After(a.Received)) {
			if len(a.values) > a.Samples {
				a.Reason = strings.TrimPrefix(a.Reason+"; "+withRepeats, "; ")
			}
			c.stretch.give(a.Window, schemas.NewSamples(schemas.Float64, a.values), a.times)
		}
	}
}

// openRepeats returns the verdicts on repeats that may lie in a bare window which has yet to be judged.
func openRepeats(windows []Window) (repeats []Window) {
	judged := map[uint16]uint64{}
	for _, w := range windows {
		if w.Outcome != schemas.Duplicate {
			judged[w.Channel] = max(judged[w.Channel], w.Seq)
		}
	}
	for _, w := range windows {
		if w.Outcome == schemas.Duplicate && w.From.Seq != 0 && w.Seq >= judged[w.Channel] {
			repeats = append(repeats, Window{Verdict: w.Verdict, Stream: w.Stream})
		}
	}
	return repeats[max(0, len(repeats)-maxOpenRepeats):]
}
