// Package stack runs the broker and the services in one process.
package stack

import (
	"context"
	"fmt"
	"os"
	"slices"
	"sync"
	"time"

	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/internal/fleet/distribute"
	"github.com/sigmark/sigmark/internal/fleet/fleetdir"
	"github.com/sigmark/sigmark/internal/platform/broker"
	"github.com/sigmark/sigmark/internal/platform/bus"
	"github.com/sigmark/sigmark/internal/platform/service"
)

// Stack is a running pipeline.
type Stack struct {
	// Process has the broker's address.
	Process service.Process
	Broker  *broker.Broker
	Envs    []*service.Env

	failed context.Context
	fail   context.CancelCauseFunc
	stops  []func()
	byRole map[bus.Role]func()
}

// Start starts the broker and the services, and returns when all are ready.
// attacker-sim runs only in a drill, and the console only if it has a listener.
func Start(ctx context.Context, process service.Process, opts broker.Options) (*Stack, error) {
	// The services must reach this broker, whatever NATS_URL and the like say.
	process.Getenv = nil
	service.AllowForDisk()
	b, err := broker.Start(ctx, process.Dir, process.Fleet, opts, process.Log.With("service", bus.Broker))
	if err != nil {
		return nil, err
	}
	process.Address, process.InProcess = b.Address(), b.InProcess()
	s := &Stack{Process: process, Broker: b, byRole: map[bus.Role]func(){}}
	s.failed, s.fail = context.WithCancelCause(context.Background())
	s.stops = append(s.stops, b.Stop)
	s.run(bus.Broker, b.Run)
	s.run(bus.Operator, s.issueKeys)
	for _, svc := range slices.Backward(Services()) {
		if svc.Role == bus.AttackerSim && !process.Drill || svc.Role == bus.Console && process.Console == nil {
			continue
		}
		// Samples start to flow only when the rest can take them.
		if svc.Role == bus.Embedder && s.awaitReady(ctx) != nil {
			break
		}
		env := process.Env(svc.Role)
		s.Envs, s.stops = append(s.Envs, env), append(s.stops, env.Bus.Close)
		s.run(svc.Role, func(ctx context.Context) error { return svc.Run(ctx, env) })
	}
	if err := s.awaitReady(ctx); err != nil {
		s.Stop()
		return nil, err
	}
	return s, nil
}

func (s *Stack) run(role bus.Role, run func(context.Context) error) {
	ctx, cancel := context.WithCancel(context.Background())
	var running sync.WaitGroup
	running.Go(func() {
		if err := run(ctx); err != nil {
			s.fail(fmt.Errorf("%s: %w", role, err))
		}
	})
	s.byRole[role] = func() {
		cancel()
		running.Wait()
	}
	s.stops = append(s.stops, s.byRole[role])
}

// StopService stops one service, if it runs, and leaves the rest.
func (s *Stack) StopService(role bus.Role) {
	if stop := s.byRole[role]; stop != nil {
		stop()
	}
}

func (s *Stack) awaitReady(ctx context.Context) error {
	for slices.ContainsFunc(s.Envs, func(env *service.Env) bool { return !env.Ready() }) && s.failed.Err() == nil {
		if !bus.Sleep(ctx, 10*time.Millisecond) {
			return ctx.Err()
		}
	}
	return context.Cause(s.failed)
}

// issueKeys gives devices and readers that were added by hand their secrets, and keeps the other hosts informed.
func (s *Stack) issueKeys(ctx context.Context) error {
	operator := s.Process.Env(bus.Operator)
	defer operator.Bus.Close()
	var publishing sync.WaitGroup
	defer publishing.Wait()
	publishing.Go(func() { distribute.KeepPublished(ctx, operator.Dir, operator.Bus, operator.Log) })
	var issued *fleet.Fleet
	for ok := true; ok; ok = bus.Sleep(ctx, 250*time.Millisecond) {
		if f := s.Process.Fleet.Current(); f != issued {
			issued = f
			publisher := &distribute.Publisher{Context: ctx, Dir: operator.Dir, Bus: operator.Bus}
			if err := (fleetdir.Operator{Dir: operator.Dir, Publisher: publisher}).IssueIfEdited(); err != nil {
				s.Process.Log.Error("keys for the changed configuration were not issued", "err", err)
			}
		}
	}
	return nil
}

// Watch returns a context that also ends when a service fails, with that failure as its cause.
func (s *Stack) Watch(ctx context.Context) (context.Context, context.CancelFunc) {
	ctx, cancel := context.WithCancelCause(ctx)
	stop := context.AfterFunc(s.failed, func() { cancel(context.Cause(s.failed)) })
	return ctx, func() {
		stop()
		cancel(nil)
	}
}

// Err returns the failure of the first service that has failed, if any.
func (s *Stack) Err() error { return context.Cause(s.failed) }

// Stop stops the services and then the broker.
func (s *Stack) Stop() {
	for _, stop := range slices.Backward(s.stops) {
		stop()
	}
	s.stops = nil
}

// Temporary starts a stack for a new fleet in a directory of its own, on a free
// port. process needs only its Log, Metrics and Drill. Stop removes the directory.
func Temporary(ctx context.Context, process service.Process, f fleet.Fleet, files map[string][]byte) (s *Stack, err error) {
	dir, err := os.MkdirTemp("", "sigmark-")
	if err != nil {
		return nil, err
	}
	remove := func() { _ = os.RemoveAll(dir) }
	defer func() {
		if err != nil {
			remove()
		}
	}()
	process.Dir = fleetdir.Dir(dir)
	if err := process.Dir.Init(f, files); err != nil {
		return nil, err
	}
	if process.Fleet, err = fleet.Watch(process.Dir.FleetFile(), process.Log); err != nil {
		return nil, err
	}
	if s, err = Start(ctx, process, broker.Options{Port: broker.AnyPort}); err != nil {
		return nil, err
	}
	s.stops = slices.Insert(s.stops, 0, remove)
	return s, nil
}
