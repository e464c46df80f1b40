package bench

import (
	"context"
	"crypto/rand"
	"time"

	"github.com/nats-io/nats.go"
	"golang.org/x/sync/errgroup"

	"github.com/sigmark/sigmark/internal/platform/bus"
	"github.com/sigmark/sigmark/internal/platform/service"
	"github.com/sigmark/sigmark/schemas"
)

// baseline sends the fleet's sample bytes through the same streams at the same
// rate and in frames of the same size, and reads them back. Nothing is marked,
// checked or archived.
func baseline(ctx context.Context, process service.Process, samplesPerSecond float64, duration time.Duration) (Usage, error) {
	partitions := process.Fleet.Current().Partitions
	perTick := int(samplesPerSecond*tick.Seconds()) * schemas.Float32.Size() / partitions
	perPartition := int(duration/tick) * (perTick/frameBytes + 1)
	payload := make([]byte, perTick/(perTick/frameBytes+1))
	_, _ = rand.Read(payload)
	field, link := process.Env(bus.Embedder).Bus, process.Env(bus.Verifier).Bus
	defer field.Close()
	defer link.Close()

	group, ctx := errgroup.WithContext(ctx)
	taken := make([][]time.Duration, partitions)
	began, cpuBefore := time.Now(), cpuTime()
	due := func(i int) time.Time { return began.Add(duration * time.Duration(i) / time.Duration(perPartition)) }
	for p := range partitions {
		stream, err := link.Open(ctx, bus.Embed(p))
		if err != nil {
			return Usage{}, err
		}
		group.Go(func() error {
			for i := 0; i < perPartition && bus.Sleep(ctx, time.Until(due(i))); i++ {
				if _, err := field.Publish(ctx, bus.Field, &nats.Msg{Subject: schemas.EmbedSubject(p), Data: payload}); err != nil {
					return err
				}
			}
			return nil
		})
		group.Go(func() error {
			reader := link.NewReader(bus.Embed(p), bus.Selection{FromSeq: stream.CachedInfo().State.LastSeq + 1})
			defer reader.Close()
			for len(taken[p]) < perPartition {
				batch, err := reader.Next(ctx, time.Second)
				if err != nil {
					return err
				}
				for range batch {
					taken[p] = append(taken[p], time.Since(due(len(taken[p]))))
				}
			}
			return nil
		})
	}
	err := group.Wait()
	all := new(delays)
	for _, partition := range taken {
		for _, d := range partition {
			all.add(d)
		}
	}
	return Usage{all.quantile(0.5), all.quantile(0.99), (cpuTime() - cpuBefore).Seconds() / time.Since(began).Seconds()}, err
}
