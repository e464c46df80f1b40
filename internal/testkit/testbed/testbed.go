// Package testbed gives a test a fleet directory and a real broker on loopback.
package testbed

import (
	"context"
	"fmt"
	"log/slog"
	"sync"
	"testing"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/internal/fleet/fleetdir"
	"github.com/sigmark/sigmark/internal/platform/broker"
	"github.com/sigmark/sigmark/internal/platform/bus"
	"github.com/sigmark/sigmark/internal/platform/service"
	"github.com/sigmark/sigmark/watermark"
)

// Patience is how long Eventually waits. It is generous, for loaded machines.
const Patience = 90 * time.Second

// Fleet returns a fleet of n simulated lattice devices, dev-0001 and so on, at
// 1 kHz with windows of 100 samples, on two partitions, with one reader.
func Fleet(n int) fleet.Fleet {
	f := fleet.Default()
	f.Partitions = 2
	f.Readers = []fleet.Reader{{Name: "reader", Archive: true}}
	for i := range n {
		f.Devices = append(f.Devices, fleet.Device{
			ID: fmt.Sprintf("dev-%04d", i+1), Source: fleet.Generator, Rate: 1000, Scheme: watermark.Lattice, Window: 100,
			Channels: []fleet.Channel{{Sensitivity: 0.006}},
		})
	}
	return f
}

// Bed is a running broker with its streams. Set Drill or Stdin before starting services.
type Bed struct {
	service.Process
	Broker *broker.Broker
	// StopBroker stops the broker; StartBroker brings it back on the same port.
	StopBroker func()

	tb   testing.TB
	opts broker.Options
}

// New initialises a directory for f and starts its broker. All is cleaned up with the test.
func New(tb testing.TB, f fleet.Fleet) *Bed {
	tb.Helper()
	return NewWith(tb, f, broker.Options{})
}

// NewWith is New with the broker's options. The port is chosen freely.
func NewWith(tb testing.TB, f fleet.Fleet, opts broker.Options) *Bed {
	tb.Helper()
	opts.Port = broker.AnyPort
	b := &Bed{tb: tb, opts: opts}
	b.Dir, b.Log = fleetdir.Dir(tb.TempDir()), slog.New(slog.NewTextHandler(tb.Output(), nil))
	if err := b.Dir.Init(f, nil); err != nil {
		tb.Fatal(err)
	}
	var err error
	if b.Fleet, err = fleet.Watch(b.Dir.FleetFile(), b.Log); err != nil {
		tb.Fatal(err)
	}
	b.StartBroker()
	b.Address = b.Broker.Address()
	withdraw, err := b.Dir.Announce(fleetdir.Running{Address: b.Address})
	if err != nil {
		tb.Fatal(err)
	}
	tb.Cleanup(func() {
		withdraw()
		b.StopBroker()
	})
	return b
}

// StartBroker starts the broker again after StopBroker.
func (b *Bed) StartBroker() {
	b.tb.Helper()
	started, err := broker.Start(b.tb.Context(), b.Dir, b.Fleet, b.opts, b.Log.With("service", bus.Broker))
	if err != nil {
		b.tb.Fatal(err)
	}
	b.Broker, b.opts.Port = started, started.Port()
	stop := b.background(bus.Broker, started.Run)
	b.StopBroker = sync.OnceFunc(func() {
		stop()
		started.Stop()
	})
}

// Env returns a role's environment, with a metrics registry of its own (a *prometheus.Registry).
func (b *Bed) Env(role bus.Role) *service.Env {
	process := b.Process
	process.Metrics = prometheus.NewRegistry()
	env := process.Env(role)
	b.tb.Cleanup(env.Bus.Close)
	return env
}

// Client returns a role's client. The operator's can read and write all but raw samples.
func (b *Bed) Client(role bus.Role) *bus.Client { return b.Env(role).Bus }

// Start runs a service, waits until it is ready, and returns the function that
// stops it. The test fails if the service returns an error.
func (b *Bed) Start(role bus.Role, run service.Run) (stop func()) {
	b.tb.Helper()
	return b.StartEnv(b.Env(role), run)
}

// StartEnv is Start with an environment that the test keeps or has changed.
func (b *Bed) StartEnv(env *service.Env, run service.Run) (stop func()) {
	b.tb.Helper()
	stop = b.background(env.Role, func(ctx context.Context) error { return run(ctx, env) })
	b.tb.Cleanup(stop)
	Eventually(b.tb, string(env.Role)+" to be ready", env.Ready)
	return stop
}

func (b *Bed) background(role bus.Role, run func(context.Context) error) (stop func()) {
	ctx, cancel := context.WithCancel(context.Background())
	var running sync.WaitGroup
	running.Go(func() {
		if err := run(ctx); err != nil {
			b.tb.Errorf("%s: %v", role, err)
		}
	})
	return func() {
		cancel()
		running.Wait()
	}
}

// Stored returns what a stream holds on a subject, or on all if that is empty.
func Stored(tb testing.TB, client *bus.Client, s bus.Stream, subject string) []bus.Message {
	tb.Helper()
	var all []bus.Message
	var err error
	for range 10 {
		all = nil
		err = client.Scan(tb.Context(), s, bus.Selection{Subject: subject}, func(batch []bus.Message) error {
			all = append(all, batch...)
			return nil
		})
		if err == nil {
			return all
		}
		time.Sleep(500 * time.Millisecond)
	}
	tb.Fatal(err)
	return nil
}

// Parsed returns what a stream holds, decoded by parse.
func Parsed[T any](tb testing.TB, client *bus.Client, s bus.Stream, parse func([]byte) (T, error)) []T {
	tb.Helper()
	var all []T
	for _, msg := range Stored(tb, client, s, "") {
		value, err := parse(msg.Data)
		if err != nil {
			tb.Fatalf("%s #%d: %v", s.Name, msg.Seq, err)
		}
		all = append(all, value)
	}
	return all
}

// Eventually waits until done holds. It fails the test after Patience, or at
// once if the test has already failed.
func Eventually(tb testing.TB, what string, done func() bool) {
	tb.Helper()
	pause := 5 * time.Millisecond
	for deadline := time.Now().Add(Patience); !done(); pause = min(2*pause, 200*time.Millisecond) {
		if tb.Failed() || time.Now().After(deadline) {
			tb.Fatalf("gave up waiting for %s", what)
		}
		time.Sleep(pause)
	}
}
