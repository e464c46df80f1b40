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

// Look reads a partition's last commit without taking the partition over. Its cost
// follows the devices that have an incident or are unheard, not the size of the fleet.
func Look(ctx context.Context, client *bus.Client, partition int) (View, error) {
	summary := new(judge.Summary)
	j, err := loadChain(ctx, client, partition, summary, true)
	if err == nil && !summary.Covers(client.Fleet(), partition) { // its verifier has not yet taken up an edit
		summary = new(judge.Summary)
		j, err = Load(ctx, client, partition, summary)
	}
	if err != nil {
		return View{}, err
	}
	return View{j.Last, summary.Open(), summary.Heard}, nil
}

// Survey is Look for those who need only the batch and the open incidents.
func Survey(ctx context.Context, client *bus.Client, partition int) (*schemas.VerdictBatch, []schemas.AlarmData, error) {
	var summary judge.Summary
	j, err := loadChain(ctx, client, partition, &summary, true)
	if err != nil {
		return nil, nil, err
	}
	return j.Last, summary.Open(), nil
}
