// Package archive reads the stream of authentic windows, and exports it to files.
package archive

import (
	"context"
	"maps"
	"slices"
	"time"

	"github.com/sigmark/sigmark/internal/platform/bus"
	"github.com/sigmark/sigmark/internal/platform/service"
	"github.com/sigmark/sigmark/schemas"
	"github.com/sigmark/sigmark/schemas/trusted"
)

// Query selects windows.
type Query struct {
	Devices []string
	// StoredSince, unless it is zero, skips the messages that the broker stored before.
	StoredSince time.Time
}

// Scan hands visit the archived windows of the devices, each device's in the
// order in which they were stored. It reads one partition after another, each up to
// what was its end when it got there. A message that cannot be decoded is logged and skipped.
func Scan(ctx context.Context, env *service.Env, q Query, visit func(schemas.Window) error) error {
	f, wanted, partitions := env.Fleet.Current(), map[string]bool{}, map[int]bool{}
	for _, id := range q.Devices {
		wanted[id], partitions[f.Partition(id)] = true, true
	}
	for _, p := range slices.Sorted(maps.Keys(partitions)) {
		read := bus.Selection{Subject: schemas.TrustedSubject(p), FromTime: q.StoredSince}
		err := env.Bus.Scan(ctx, bus.Trusted, read, func(batch []bus.Message) error {
			for _, msg := range batch {
				windows, err := trusted.Decode(msg.Data)
				if err != nil {
					env.Log.Warn("skipping a message of the archive", "sequence", msg.Seq, "err", err)
				}
				for _, w := range windows {
					if !wanted[w.Device] {
						continue
					}
					if err := visit(w); err != nil {
						return err
					}
				}
			}
			return ctx.Err()
		})
		if err != nil {
			return err
		}
	}
	return nil
}
