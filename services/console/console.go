// Package console is the service that shows an operator the fleet on one page.
//
// While nobody looks it reads only the alarms and the notes. The page polls, so
// no connection holds any state.
package console

import (
	"context"
	"errors"
	"sync/atomic"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"
	"golang.org/x/sync/errgroup"

	"github.com/sigmark/sigmark/internal/gateway/evidence"
	"github.com/sigmark/sigmark/internal/gateway/incident"
	"github.com/sigmark/sigmark/internal/gateway/journal"
	"github.com/sigmark/sigmark/internal/gateway/modelstore"
	"github.com/sigmark/sigmark/internal/platform/bus"
	"github.com/sigmark/sigmark/internal/platform/service"
	"github.com/sigmark/sigmark/internal/sim/drill"
	"github.com/sigmark/sigmark/schemas"
)

// server holds what the handlers read.
type server struct {
	env       *service.Env
	guard     guard
	incidents *incident.Store
	notes     *incident.Notebook
	watcher   *watcher
	turns     chan struct{}
	models    *modelstore.Store
	drills    drill.Client
	ledger    drill.Ledger
	kept      atomic.Uint64 // incidents with evidence

	alarms   paced[*alarms]
	standing cached[standing]
	classes  cached[knownClasses]
	score    cached[drill.Scoreboard]
}

// Run serves the page on env.Console, which must come from [Listen], until ctx ends.
func Run(ctx context.Context, env *service.Env) error {
	listener, ok := env.Console.(*Listener)
	if !ok {
		return errors.New("the console has no listener")
	}
	s, err := newServer(env, listener.URL)
	if err != nil {
		return err
	}
	group, ctx := errgroup.WithContext(ctx)
	group.Go(func() error { return service.Serve(ctx, listener, s.guard.protect(s.routes())) })
	group.Go(func() error { return s.followAlarms(ctx) })
	group.Go(func() error { return s.watcher.run(ctx) })
	group.Go(func() error { return s.followNotes(ctx) })
	if env.Drill {
		group.Go(func() error { return s.drills.Follow(ctx, &s.ledger) })
	}
	return group.Wait()
}

func newServer(env *service.Env, publicURL string) (*server, error) {
	token, err := env.Dir.ConsoleToken()
	if err != nil {
		return nil, err
	}
	s := &server{
		env: env, incidents: incident.NewStore(), notes: incident.NewNotebook(env.Bus), watcher: newWatcher(env),
		turns: make(chan struct{}, maxReads), drills: drill.Client{Bus: env.Bus, Fleet: env.Fleet.Current},
	}
	if s.models, err = modelstore.NewStore(env); err != nil {
		return nil, err
	}
	with := promauto.With(prometheus.WrapRegistererWithPrefix("sigmark_console_", env.Metrics))
	with.NewGaugeFunc(prometheus.GaugeOpts{Name: "watched", Help: "1 while a page is open, and the console reads every verdict."}, func() float64 {
		if s.watcher.following.Load() {
			return 1
		}
		return 0
	})
	with.NewGaugeFunc(prometheus.GaugeOpts{Name: "moments", Help: "Incidents whose waveform is kept."}, func() float64 { return float64(s.kept.Load()) })
	refused := with.NewCounter(prometheus.CounterOpts{Name: "refused_requests_total", Help: "Requests refused for their token, host or origin."})
	s.guard, err = newGuard(token, publicURL, refused)
	return s, err
}

// followNotes keeps the notes, and the count of the evidence, current. The page tells of a fault.
func (s *server) followNotes(ctx context.Context) error {
	defer s.notes.Close()
	for ok := true; ok; ok = bus.Sleep(ctx, 5*time.Second) {
		_ = s.notes.Sync(ctx)
		if kept, err := evidence.Count(ctx, s.env.Bus); err == nil {
			s.kept.Store(kept)
		}
	}
	return nil
}

// followAlarms keeps the incidents.
func (s *server) followAlarms(ctx context.Context) error {
	auditor := journal.Auditor{Client: s.env.Bus, Partitions: s.env.Fleet.Current().Partitions}
	bus.Retry(ctx, s.env.Log, func() error {
		_, err := s.env.Bus.Open(ctx, bus.Alarms)
		return err
	})
	// The verifiers have the open incidents whose firing event the stream has dropped.
	held, err := journal.ReadOpenIncidents(ctx, s.env.Bus, auditor.Partitions)
	if err != nil && ctx.Err() == nil {
		s.env.Log.Warn("the verifiers' open incidents cannot be read, so only the stored alarms count", "err", err)
	}
	for _, data := range held.Open() {
		s.incidents.Add(data)
	}
	return s.env.Bus.Follow(ctx, bus.Alarms, bus.Selection{}, func(batch []bus.Message) error {
		for _, msg := range batch {
			alarm, err := schemas.ParseAlarm(msg.Data)
			if err != nil {
				s.env.Log.Warn("an alarm cannot be read", "seq", msg.Seq, "err", err)
				continue
			}
			s.incidents.Add(alarm.Data)
		}
		if len(batch) == 0 || batch[len(batch)-1].Pending == 0 {
			s.env.SetReady(true)
			for _, alarm := range auditor.Forgotten(ctx, s.incidents.Open) {
				s.incidents.Add(alarm.Data)
			}
		}
		return nil
	})
}
