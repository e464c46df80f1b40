package attackersim

import (
	"context"
	"slices"

	"github.com/sigmark/sigmark/internal/bare/wire"
	"github.com/sigmark/sigmark/internal/platform/bus"
)

// carryPieces takes a watcher's message across. One that no attack touches keeps its bytes.
func (r *relay) carryPieces(ctx context.Context, msg bus.Message) error {
	pieces, err := wire.Decode(msg.Data)
	if err != nil {
		return r.write(ctx, msg.Data, r.owed(nil)) // for the verifier to refuse
	}
	same := true
	for _, p := range r.plays {
		if !msg.Time.Before(p.Until) {
			continue
		}
		before := p.attacker.Touched()
		for i, piece := range pieces {
			pieces[i] = p.attacker.StepPiece(piece)
			same = same && slices.Equal(pieces[i].Values, piece.Values)
		}
		if err := r.account(ctx, p, msg.Time, p.attacker.Touched()-before); err != nil {
			return err
		}
	}
	if !same {
		if pieces = slices.DeleteFunc(pieces, func(p wire.Piece) bool { return len(p.Values) == 0 }); len(pieces) == 0 {
			return nil
		}
		if msg.Data, err = wire.Encode(pieces); err != nil {
			return err
		}
	}
	return r.write(ctx, msg.Data, r.owed(nil))
}
