package verifier

import (
	"context"
	"hash/maphash"
	"slices"
	"sync"
	"time"

	"github.com/sigmark/sigmark/internal/platform/bus"
	"github.com/sigmark/sigmark/internal/platform/service"
	"github.com/sigmark/sigmark/schemas"
)

// keptPlans bounds the plans in memory. A backlog older than these is checked in full.
const keptPlans = 300

// plan keeps a set as sorted hashes, an eighth of the memory of a map. A
// collision only adds a device to it.
type plan struct {
	from, until time.Time
	devices     []uint64
}

// plans follows the planner. It is safe for concurrent use.
type plans struct {
	loaded chan struct{} // closed once the stored plans are read
	seed   maphash.Seed

	mu     sync.RWMutex
	recent []plan // as published
}

func newPlans() *plans { return &plans{loaded: make(chan struct{}), seed: maphash.MakeSeed()} }

func (p *plans) follow(ctx context.Context, env *service.Env) {
	var from uint64
	bus.Retry(ctx, env.Log, func() error {
		stream, err := env.Bus.Open(ctx, bus.Plans)
		if err == nil {
			from = max(stream.CachedInfo().State.LastSeq, keptPlans) - keptPlans + 1
		}
		return err
	})
	caughtUp := sync.OnceFunc(func() { close(p.loaded) })
	_ = env.Bus.Follow(ctx, bus.Plans, bus.Selection{FromSeq: from}, func(batch []bus.Message) error {
		for _, msg := range batch {
			if parsed, err := schemas.ParsePlan(msg.Data); err != nil {
				env.Log.Error("a plan is refused, so its epoch is checked in full", "seq", msg.Seq, "err", err)
			} else {
				p.add(parsed)
			}
		}
		if len(batch) == 0 || batch[len(batch)-1].Pending == 0 {
			caughtUp()
		}
		return nil
	})
}

func (p *plans) add(published schemas.Plan) {
	next := plan{published.From, published.Until, make([]uint64, len(published.Devices))}
	for i, id := range published.Devices {
		next.devices[i] = maphash.String(p.seed, id)
	}
	slices.Sort(next.devices)
	p.mu.Lock()
	defer p.mu.Unlock()
	p.recent = append(p.recent[max(0, len(p.recent)-keptPlans+1):], next)
}

// planned says whether a device is in the plan for a time, and whether there is one.
func (p *plans) planned(device string, at time.Time) (planned, known bool) {
	p.mu.RLock()
	defer p.mu.RUnlock()
	for i := len(p.recent) - 1; i >= 0; i-- {
		if candidate := &p.recent[i]; !at.Before(candidate.from) {
			if !at.Before(candidate.until) {
				break
			}
			_, planned = slices.BinarySearch(candidate.devices, maphash.String(p.seed, device))
			return planned, true
		}
	}
	return false, false
}
