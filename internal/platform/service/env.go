// Package service holds what every service is given, and its health and metrics endpoint.
package service

import (
	"context"
	"io"
	"log/slog"
	"net"
	"sync/atomic"

	"github.com/nats-io/nats.go"
	"github.com/prometheus/client_golang/prometheus"

	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/internal/fleet/fleetdir"
	"github.com/sigmark/sigmark/internal/platform/bus"
)

// Run is a service. It works until ctx ends and then returns nil. It rides out
// bad input and faults of the broker, and returns an error only for what no
// retry can mend, such as a missing key.
type Run func(ctx context.Context, env *Env) error

// Process is what the services of one process share.
type Process struct {
	Dir     fleetdir.Dir
	Fleet   *fleet.Watcher
	Address bus.Address
	Log     *slog.Logger
	// Metrics takes names like sigmark_<service>_..., and no label per device.
	Metrics prometheus.Registerer
	// Drill is set when attacker-sim stands between embedder and verifier.
	Drill bool
	// Stdin feeds the device whose source is a pipe. It may be nil.
	Stdin io.Reader
	// Console is where the console listens.
	Console net.Listener
	// Getenv, if set, gives the NATS_* variables.
	Getenv func(string) string
	// InProcess, if set, is a broker to reach in place of Address.
	InProcess nats.InProcessConnProvider
}

// Env is what one service is given. It reads only its own role's secrets from Dir.
type Env struct {
	Process
	Role bus.Role
	Bus  *bus.Client
	// CatchUp, if set, brings Dir up to the published configuration.
	CatchUp func(context.Context)

	ready atomic.Bool
	lack  atomic.Pointer[string]
}

// Env returns the environment of a role. Close its Bus when done.
func (p Process) Env(role bus.Role) *Env {
	p.Log = p.Log.With("service", role)
	return &Env{Process: p, Role: role, Bus: bus.NewClient(bus.Options{
		Address: p.Address, Role: role, Credentials: p.Dir.Secrets(role),
		Fleet: p.Fleet.Current, Log: p.Log, Getenv: p.Getenv, InProcess: p.InProcess,
	})}
}

// Latest returns a configuration that is at least as new as any that a host had at the time of the call.
func (e *Env) Latest(ctx context.Context) *fleet.Fleet {
	if e.CatchUp != nil {
		e.CatchUp(ctx)
	}
	return e.Fleet.Current()
}

// SetLack says what must be copied to the service's host, or with "" that nothing must.
func (e *Env) SetLack(what string) { e.lack.Store(&what) }

// Lack returns what SetLack said.
func (e *Env) Lack() string {
	if what := e.lack.Load(); what != nil {
		return *what
	}
	return ""
}

// SetReady says whether the service is doing its work.
func (e *Env) SetReady(ready bool) { e.ready.Store(ready) }

// Ready reports that the service is doing its work, can reach the broker, and has no stalled reader.
func (e *Env) Ready() bool { return e.ready.Load() && e.Bus.Connected() && len(e.Bus.Stalls()) == 0 }

// Frames returns the stream that verifiers read for a partition.
func (p Process) Frames(partition int) bus.Stream {
	if p.Drill {
		return bus.ReplayAttack(partition)
	}
	return bus.Embed(partition)
}
