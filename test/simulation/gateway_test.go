package simulation_test

import (
	"slices"
	"time"

	"github.com/sigmark/sigmark/internal/gateway/judge"
	"github.com/sigmark/sigmark/internal/gateway/plans"
	"github.com/sigmark/sigmark/schemas"
)

const epoch = time.Second

// gateway stands for the broker's streams, and for the loops of the planner and the verifier.
type gateway struct {
	w        *world
	frames   []judge.Frame
	parcels  [][]*parcel // of each frame
	judged   int
	storedAt time.Time // of the last, in true time

	plans       plans.Recent
	published   []schemas.Plan
	share       float64
	maxBlind    int
	plannedAt   time.Time
	plannerBack time.Time
	drawn       map[string]int // the number of the plan that last picked a device

	core        *judge.Partition // nil while the verifier is down
	back        time.Time
	stale       bool // fleet.yaml has changed
	checkpoints [][]byte
	stateLost   bool
	batches     []schemas.VerdictBatch
	sameBroker  bool
}

func newGateway(w *world) *gateway {
	g := &gateway{w: w, share: pick(w, 1, 0.5, 0.5, 0.1), maxBlind: pick(w, 0, 2, 4, 10), drawn: map[string]int{}}
	w.tell("plans pick %v of the devices, with max_blind %d", g.share, g.maxBlind)
	return g
}

// plan draws at random within max_blind. The verifier's promises must hold under any such plans.
func (g *gateway) plan() {
	w, now := g.w, g.w.clock()
	from := now.Truncate(epoch)
	if n := len(g.published); n > 0 && !g.plannedAt.After(now.Add(2*time.Second)) && g.published[n-1].Until.After(now) {
		from = g.published[n-1].Until
	}
	if w.now.Before(g.plannerBack) || from.Sub(now) > epoch*3/4 {
		return
	}
	plan := schemas.Plan{From: from, Until: from.Add(epoch), Strategy: "adaptive", MaxBlind: g.maxBlind, Coverage: map[string]float64{}}
	for _, s := range w.sensors {
		id, n := s.config.ID, len(g.published)
		// The peace at the end checks everything, so that incidents can resolve in it.
		if plan.Coverage[id] = g.share; w.chance(g.share) || g.maxBlind > 0 && n-g.drawn[id] >= g.maxBlind || w.now.Sub(origin) > eventful+leastPeace {
			plan.Devices, g.drawn[id] = append(plan.Devices, id), n
		}
	}
	g.published, g.plannedAt = append(g.published, plan), now
	g.plans.Add(plan, now)
}

// checks is what an attacker who counts epochs can know.
func (g *gateway) checks(id string) bool {
	planned, known := g.plans.Planned(id, g.w.clock())
	return planned || !known
}

func (g *gateway) store(parcels []*parcel) {
	var windows []schemas.Window
	for _, p := range parcels {
		windows = append(windows, p.window)
	}
	g.frames = append(g.frames, judge.Frame{Seq: uint64(len(g.frames) + 1), Received: g.w.clock(), Data: must(schemas.EncodeFrame(windows))})
	g.parcels, g.storedAt = append(g.parcels, parcels), g.w.now
}

func (g *gateway) checkpoint() {
	keep := len(g.checkpoints)
	if keep > 0 && g.w.chance(0.2) {
		keep /= 3
	}
	data, reach, err := g.core.Checkpoint(keep)
	g.checkpoints = append(g.checkpoints, must(data, err))[len(g.checkpoints)+1-reach:]
}

func (g *gateway) stop(downtime time.Duration) {
	if g.core != nil {
		g.w.tell("the verifier stops for %v", downtime)
		g.checkpoint()
		g.core, g.back, g.sameBroker = nil, g.w.now.Add(downtime), true
	}
}

func (g *gateway) loseCheckpoints() {
	if g.stop(0); len(g.checkpoints) > 0 {
		g.w.tell("the checkpoints are lost")
		g.checkpoints, g.stateLost = nil, true
	}
}

func (g *gateway) resume() {
	now := g.w.clock()
	var last schemas.VerdictBatch
	if n := len(g.batches); n > 0 {
		last = g.batches[n-1]
	}
	sameBroker := g.sameBroker
	g.core = judge.New(judge.Config{
		Partitions: 1, Checker: judge.NewMarks(master, nil), Planned: g.plans.Planned, Deadline: g.plans.Deadline,
		Recall: func(seq uint64) (judge.Frame, bool) { return g.frames[seq-1], true },
		UpSince: func(at time.Time) time.Time {
			if sameBroker && at.Before(now.Add(2*time.Second)) {
				return last.Time
			}
			return g.plans.UpSince(at)
		},
	})
	for _, data := range g.checkpoints {
		must(0, g.core.Restore(data))
	}
	g.configure()
	if g.stateLost {
		g.w.model.stateLost()
		g.core.Totals, g.stateLost = last.Totals, false
		g.core.StateLost(slices.MinFunc([]time.Time{last.Time, now}, time.Time.Compare))
		g.eachBatch(time.Time{}, g.core.Rebuild)
		g.core.Rebuilt(time.Time{})
	}
	g.eachBatch(last.Time.Add(-10*time.Second), g.core.Remember)
}

// eachBatch reads as a stream does: from the first message that is not older than from.
func (g *gateway) eachBatch(from time.Time, take func(*schemas.VerdictBatch)) {
	first := slices.IndexFunc(g.batches, func(b schemas.VerdictBatch) bool { return !b.Time.Before(from) })
	for i := first; first >= 0 && i < len(g.batches); i++ {
		take(&g.batches[i])
	}
}

func (g *gateway) configure() {
	g.core.SetFleetAt(g.w.clock(), g.w.bounds, g.w.entries())
	g.stale = false
	g.w.model.configured()
}

func (g *gateway) verify() {
	if g.core == nil {
		if g.w.now.Before(g.back) {
			return
		}
		g.resume()
	}
	if g.stale {
		g.configure()
	}
	for g.judged < len(g.frames) {
		g.judged += must(g.core.Judge(g.frames[g.judged:], pick(g.w, 1, 20, 1024)))
		g.commit()
	}
	// A busy stream gets no ticks.
	if !g.storedAt.Equal(g.w.now) {
		g.core.Tick(g.w.clock())
		g.commit()
	}
	g.w.model.caughtUp()
}

func (g *gateway) commit() {
	out := g.core.Take()
	g.batches = append(g.batches, schemas.VerdictBatch{Time: g.core.Time(), Verdicts: out.Verdicts, Amendments: out.Amendments, Totals: g.core.Counts()})
	if g.w.now.Sub(origin) < eventful && g.w.chance(0.01) {
		g.checkpoint()
	}
	g.w.model.observe(out)
}
