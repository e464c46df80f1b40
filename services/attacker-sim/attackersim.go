// Package attackersim is the simulated attacker of a drill. It relays each
// partition's frames from embed to replay-attack, tampers with them on order,
// and publishes what it did as the ground truth. It holds no key.
//
// Its state is in the broker: the orders and the truth in the drill's stream,
// and its place in the headers of the last frame that it wrote. So it can be
// killed at any moment without losing or doubling a frame.
package attackersim

import (
	"context"
	"encoding/json"

	"github.com/nats-io/nats.go"
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"
	"golang.org/x/sync/errgroup"

	"github.com/sigmark/sigmark/internal/gateway/modelstore"
	"github.com/sigmark/sigmark/internal/platform/bus"
	"github.com/sigmark/sigmark/internal/platform/service"
	"github.com/sigmark/sigmark/schemas"
)

// sim is what the parts of the service share.
type sim struct {
	env      *service.Env
	schedule schedule
	models   *modelstore.Follower // public, and read only when an attack needs one
	frames   prometheus.Counter
	touched  prometheus.Counter
}

// Run relays frames and obeys orders until ctx ends.
func Run(ctx context.Context, env *service.Env) error {
	follower, err := modelstore.NewFollower(env)
	if err != nil {
		return err
	}
	metrics := promauto.With(env.Metrics)
	s := &sim{
		env:     env,
		models:  follower,
		frames:  metrics.NewCounter(prometheus.CounterOpts{Name: "sigmark_attacker_frames_total", Help: "Frames read from the link."}),
		touched: metrics.NewCounter(prometheus.CounterOpts{Name: "sigmark_attacker_windows_touched_total", Help: "Windows forged, altered, delayed or withheld."}),
	}
	metrics.NewGaugeFunc(prometheus.GaugeOpts{Name: "sigmark_attacker_attacks", Help: "Attacks that are scheduled or running."},
		func() float64 { return float64(s.schedule.size()) })

	// Attacks that were under way go on from the first frame.
	orderTaker := &orderTaker{sim: s}
	if !bus.Retry(ctx, env.Log, func() error { return orderTaker.recover(ctx) }) {
		return nil
	}
	group, ctx := errgroup.WithContext(ctx)
	group.Go(func() error { return orderTaker.run(ctx, group) })
	for p := range env.Fleet.Current().Partitions {
		group.Go(func() error {
			// After any fault a relay starts afresh from what the broker holds.
			bus.Retry(ctx, env.Log.With("partition", p), func() error { return (&relay{sim: s, partition: p}).run(ctx) })
			return nil
		})
	}
	env.SetReady(true)
	defer env.SetReady(false)
	return group.Wait()
}

// tell publishes the truth about an attack, and brings the schedule in line with it.
func (s *sim) tell(ctx context.Context, truth schemas.DrillTruth) error {
	truth.Version = schemas.DrillVersion
	data, err := json.Marshal(truth)
	if err != nil {
		return err
	}
	f := s.env.Fleet.Current()
	if truth.State == schemas.DrillScheduled {
		// Whoever has seen an attack accepted may rely on it for the very next frame.
		s.schedule.accepting.Lock()
		defer s.schedule.accepting.Unlock()
	}
	if _, err := s.env.Bus.Publish(ctx, bus.Drill, &nats.Msg{Subject: schemas.DrillTruthSubject, Data: data}); err != nil {
		return err
	}
	s.schedule.put(truth, f)
	return nil
}
