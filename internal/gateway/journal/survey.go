package journal

import (
	"context"

	"github.com/sigmark/sigmark/internal/gateway/judge"
	"github.com/sigmark/sigmark/internal/platform/bus"
	"github.com/sigmark/sigmark/schemas"
)

// View is a partition as of its last commit.
type View struct {
	// Last is that commit's batch, or nil if there is none.
	Last *schemas.VerdictBatch
	// Open holds the incidents that have fired and not resolved.
	Open []schemas.AlarmData
	// Heard reports whether any window of a device of this partition has ever arrived.
	Heard func(device string) bool
}

// Look reads a partition's last commit without taking the partition over.
func Look(ctx context.Context, client *bus.Client, partition int) (View, error) {
	core := new(judge.Summary)
	j, err := Load(ctx, client, partition, core)
	if err != nil {
		return View{}, err
	}
	return View{j.Last, core.Open(), core.Heard}, nil
}

// Survey is Look for those who need only the batch and the open incidents.
func Survey(ctx context.Context, client *bus.Client, partition int) (*schemas.VerdictBatch, []schemas.AlarmData, error) {
	view, err := Look(ctx, client, partition)
	return view.Last, view.Open, err
}
