package evidence

import (
	"context"

	"github.com/sigmark/sigmark/internal/platform/bus"
)

func (p pass) readPieces(context.Context, bus.Stream, []claim) error { return nil }
