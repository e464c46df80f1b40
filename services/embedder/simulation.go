package embedder

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/sigmark/sigmark/internal/agenda"
	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/internal/marking"
	"github.com/sigmark/sigmark/internal/platform/bus"
	"github.com/sigmark/sigmark/schemas"
)

const (
	// windowsPerTick lets a device catch up without holding up the others.
	windowsPerTick = 64
	// relayPatience is how long a drill's devices wait for attacker-sim.
	relayPatience = 2 * time.Minute
)

// simulator plays generated and recorded signals in real time. They can be made
// again, so they need no ledger, and a full buffer drops the oldest.
type simulator struct {
	*embedder
	library *library
	failed  []string // devices that could not be set up

	mu     sync.Mutex
	shards []shard
	byID   map[string]*simulation
}

// shard is the devices of one partition. Shards are marked side by side.
type shard struct {
	fresh   []*simulation             // not yet on the agenda
	due     agenda.Agenda[simulation] // by the end of the next window
	scratch []float64                 // one window for all, so that a large fleet's stay in cache
}

// simulation is one device.
type simulation struct {
	*marker
	signals []filler
	timer   agenda.Timer
	start   int64 // of the next window; 0 before the first
}

func newSimulator(e *embedder) input { return &simulator{embedder: e, library: newLibrary(e.env.Dir)} }

func (*simulator) serves(d *fleet.Device) bool { return framed(d, fleet.Generator, fleet.Playback) }

func (s *simulator) changeDevices(touched []string, devices []keyed) (err error) {
	f, sims := s.env.Fleet.Current(), make([]*simulation, 0, len(devices))
	s.library.reset()
	s.failed = nil
	for _, d := range devices {
		sim := &simulation{marker: newMarker(d)}
		if old := s.byID[d.config.ID]; old != nil && sameSignals(old.config, d.config) {
			sim.signals = old.signals
		} else if signals, failure := s.library.signals(d.config); failure == nil {
			sim.signals = signals
		} else {
			err, s.failed = cmp.Or(err, fmt.Errorf("device %s: %w", d.config.ID, failure)), append(s.failed, d.config.ID)
			continue
		}
		sims = append(sims, sim)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.shards == nil {
		s.shards, s.byID = make([]shard, f.Partitions), make(map[string]*simulation, len(sims))
	}
	for _, sim := range sims {
		if old := s.byID[sim.config.ID]; old != nil {
			sim.start = old.start
		}
	}
	for _, id := range touched {
		if old := s.byID[id]; old != nil {
			s.shards[f.Partition(id)].due.Cancel(&old.timer)
			delete(s.byID, id)
		}
	}
	for p := range s.shards {
		s.shards[p].fresh = slices.DeleteFunc(s.shards[p].fresh, func(sim *simulation) bool { return s.byID[sim.config.ID] != sim })
	}
	for _, sim := range sims {
		shard := &s.shards[f.Partition(sim.config.ID)]
		shard.fresh, s.byID[sim.config.ID] = append(shard.fresh, sim), sim
	}
	return err
}

func sameSignals(a, b *fleet.Device) bool {
	return a.Source == b.Source && a.Recording == b.Recording && a.Rate == b.Rate &&
		slices.EqualFunc(a.Channels, b.Channels, func(a, b fleet.Channel) bool { return a.Column == b.Column })
}

func (s *simulator) run(ctx context.Context) error {
	s.awaitLink(ctx)
	outbox := s.startOutbox(nil)
	ticker := time.NewTicker(tick)
	defer ticker.Stop()
	for {
		select {
		case <-ticker.C:
			s.markDue(outbox)
		case <-ctx.Done():
			for _, f := range outbox.close() {
				s.dropFrame(f, "stopped", errors.New("the embedder stopped while the broker took no frames"))
			}
			return nil
		}
	}
}

// awaitLink returns once a frame would get through to the verifier's stream.
// Windows made before then would only be late.
func (s *simulator) awaitLink(ctx context.Context) {
	bus.Retry(ctx, s.env.Log, func() error {
		_, err := s.env.Bus.JetStream(bus.Field)
		return err
	})
	if !s.env.Drill {
		return
	}
	ctx, relaying := context.WithTimeout(ctx, relayPatience)
	defer relaying()
	partitions, heard := s.env.Fleet.Current().Partitions, map[int]bool{}
	stop, err := s.env.Bus.HearProgress(bus.AttackerSim, func(partition int, _ uint64) {
		if heard[partition] = true; len(heard) >= partitions {
			relaying()
		}
	})
	if err != nil {
		return
	}
	defer stop()
	if bus.Sleep(ctx, 5*time.Second) {
		s.env.Log.Info("this is a drill, so the simulated devices wait for attacker-sim")
	}
	<-ctx.Done()
}

// markDue marks the windows that are complete, and queues their frames.
func (s *simulator) markDue(outbox *outbox) {
	s.mu.Lock()
	defer s.mu.Unlock()
	now, used := s.starts.limit(), s.starts.use(0)
	var marking sync.WaitGroup
	for p := range s.shards {
		marking.Go(func() {
			for _, f := range s.pack(p, s.markShard(&s.shards[p], now, used)) {
				outbox.push(f)
				outbox.trim(p)
			}
		})
	}
	marking.Wait()
}

func (s *simulator) markShard(sh *shard, now, used int64) (marked []schemas.Window) {
	var highest int64
	due := sh.fresh
	for sim := sh.due.Next(now); sim != nil; sim = sh.due.Next(now) {
		due = append(due, sim)
	}
	sh.fresh = nil
	for _, sim := range due {
		duration := int64(sim.config.WindowDuration())
		if sim.start == 0 { // each device has its own phase, as real ones do
			if sim.start = now - int64(seedOf(sim.config.ID)%uint64(duration)); sim.start <= used {
				sim.start += ((used-sim.start)/duration + 1) * duration
			}
		}
		if now-sim.start-duration > int64(maxAge) { // the host was suspended, or its clock stepped
			sim.start = now - duration
		}
		sh.scratch = slices.Grow(sh.scratch[:0], sim.config.Window)[:sim.config.Window]
		for n := 0; n < windowsPerTick && sim.start+duration <= now; n++ {
			for c, signal := range sim.signals {
				signal.Fill(sh.scratch)
				marked = s.mark(marked, sim.marker, marking.Window{Channel: c, Start: sim.start, Samples: sh.scratch})
			}
			highest, sim.start = max(highest, sim.start), sim.start+duration
		}
		sh.due.Set(&sim.timer, sim, sim.start+duration)
	}
	s.starts.use(highest)
	return marked
}
