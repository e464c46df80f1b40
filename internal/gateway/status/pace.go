package status

import (
	"context"
	"fmt"
	"time"

	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/internal/platform/bus"
	"github.com/sigmark/sigmark/schemas"
)

// Pace says whether the gateway keeps up. The zero value does not know.
type Pace struct{ Behind, Partitions int }

// ReadPace counts the partitions whose verifier is behind or down.
func ReadPace(ctx context.Context, client *bus.Client, f *fleet.Fleet) (Pace, error) {
	verdicts, err := client.Open(ctx, bus.Verdicts)
	if err != nil {
		return Pace{}, err
	}
	pace := Pace{Partitions: f.Partitions}
	for p := range f.Partitions {
		msg, _, err := client.Last(ctx, bus.Verdicts, schemas.VerifySubject(p))
		if err != nil {
			return Pace{}, err
		}
		if last, err := schemas.ParseVerdictBatch(msg.Data); err != nil || behind(&last, verdicts.CachedInfo().TimeStamp) {
			pace.Behind++
		}
	}
	return pace, nil
}

func behind(last *schemas.VerdictBatch, now time.Time) bool {
	return last.Load.Behind || now.Sub(last.Time) > stale
}

// String tells people where to look for the cause of a crowd.
func (p Pace) String() string {
	switch {
	case p.Partitions == 0:
		return "Whether the gateway itself is behind is not known."
	case p.Behind > 0:
		return fmt.Sprintf("The gateway itself is behind on %d of %d partitions, so look there first.", p.Behind, p.Partitions)
	default:
		return "The gateway is keeping up, so look at the sensors, their network or the embedder."
	}
}
