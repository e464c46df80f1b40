package journal

import (
	"context"

	"github.com/sigmark/sigmark/internal/gateway/judge"
	"github.com/sigmark/sigmark/internal/platform/bus"
	"github.com/sigmark/sigmark/schemas"
)

// Survey reads a partition's last commit without taking the partition over. It
// returns the commit's batch, or nil if there is none, and the open incidents.
func Survey(ctx context.Context, client *bus.Client, partition int) (*schemas.VerdictBatch, []schemas.AlarmData, error) {
	core := judge.New(judge.Config{})
	j, err := Load(ctx, client, partition, core)
	if err != nil {
		return nil, nil, err
	}
	return j.Last, core.Open(), nil
}
