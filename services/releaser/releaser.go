// Package releaser is the service that hands verdicts, trusted windows and
// plans out of the gateway, to readers and to MQTT topics.
// All three show who is being checked, so each waits
// until its epoch has ended.
package releaser

import (
	"context"
	"slices"
	"strconv"
	"sync"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/internal/platform/bus"
	"github.com/sigmark/sigmark/internal/platform/service"
)

// route copies one stream to another.
type route struct {
	from, to bus.Stream
	subject  func(bus.Message) string
	wanted   func(*fleet.Fleet) bool
}

func routes() []route {
	released := func(msg bus.Message) string { return bus.ReleasePrefix + msg.Subject }
	return []route{
		{bus.Verdicts, bus.ReleasedVerdicts, released, func(f *fleet.Fleet) bool { return len(f.Readers) > 0 }},
		{bus.Trusted, bus.ReleasedTrusted, released, func(f *fleet.Fleet) bool {
			return slices.ContainsFunc(f.Readers, func(r fleet.Reader) bool { return r.Archive })
		}},
		{bus.Plans, bus.ExpiredPlans, func(bus.Message) string { return bus.ExpiredPlanSubject }, func(*fleet.Fleet) bool { return true }},
	}
}

type releaser struct {
	env      *service.Env
	released *prometheus.CounterVec
}

// Run releases messages until ctx ends.
func Run(ctx context.Context, env *service.Env) error {
	r := releaser{env, promauto.With(env.Metrics).NewCounterVec(prometheus.CounterOpts{
		Name: "sigmark_releaser_messages_total", Help: "Messages released after their epoch.",
	}, []string{"stream"})}
	bus.Retry(ctx, env.Log, func() error {
		_, err := env.Bus.Open(ctx, bus.Plans)
		return err
	})
	env.SetReady(true)
	var running sync.WaitGroup
	for _, route := range routes() {
		running.Go(func() {
			for ok := true; ok; ok = bus.Sleep(ctx, time.Second) {
				bus.Retry(ctx, env.Log.With("stream", route.from.Name), func() error { return r.copy(ctx, route) })
			}
		})
	}
	running.Go(func() { publishAll(ctx, env) })
	running.Wait()
	return nil
}

// copy resumes after the last message released, and runs while the route is wanted.
func (r releaser) copy(ctx context.Context, route route) error {
	if !route.wanted(r.env.Fleet.Current()) {
		return nil
	}
	stream, err := r.env.Bus.Open(ctx, route.to)
	if err != nil {
		return err
	}
	tip := stream.CachedInfo().State.LastSeq
	var last bus.Message
	if stream.CachedInfo().State.Msgs > 0 {
		var found bool
		if last, found, err = r.env.Bus.Get(ctx, route.to, tip); err != nil || !found {
			return err
		}
	}
	reader := r.env.Bus.NewReader(route.from, bus.Selection{FromSeq: last.Origin() + 1})
	defer reader.Close()
	gate := gate{env: r.env, plans: route.from == bus.Plans}
	for route.wanted(r.env.Fleet.Current()) {
		batch, err := reader.Next(ctx, time.Second)
		if err != nil {
			return err
		}
		for _, msg := range batch {
			if err := gate.wait(ctx, msg); err != nil {
				return err
			}
			copied := &nats.Msg{Subject: route.subject(msg), Data: msg.Data, Header: nats.Header{bus.OriginHeader: {strconv.FormatUint(msg.Seq, 10)}}}
			if tip, err = r.env.Bus.Publish(ctx, route.to.Account, copied, jetstream.WithExpectLastSequence(tip)); err != nil {
				return err
			}
			r.released.WithLabelValues(route.from.Name).Inc()
		}
	}
	return nil
}
