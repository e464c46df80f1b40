package planner

import (
	"math"
	"time"

	"github.com/sigmark/sigmark/game"
	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/schemas"
)

// An automatic budget aims at the share with which the busiest verifier spends
// busyTarget of its cores' time on checks. That cannot see what else the cores
// have to do, so a lag past the limit cuts the budget too.
const (
	busyTarget = 0.7
	firstShare = 0.25
	// leastShare bounds how far a flood of frames can push checking down.
	leastShare = 0.02

	lagCut = 0.7
	// The budget may double in an epoch, but it creeps for a while after a cut.
	quickGrowth, slowGrowth = 2, 1.03
	slowEpochs              = 60
	// Smaller changes are noise, and not worth solving the game again.
	leastChange = 0.02

	maxVerifiers = 256
)

// lagLimit is the lag at which a verifier counts as falling behind.
func lagLimit(f *fleet.Fleet) time.Duration { return f.Verifier.Lateness / 10 }

// load sums up the verifiers' reports over a stretch of time.
type load struct {
	busy      map[string]float64 // seconds of checking for each core, by verifier
	lag       map[int]float64    // the latest, in seconds, by partition
	unplanned bool               // windows were checked outside any plan
	since     time.Time          // when the first report was stored
}

func (l *load) add(batch schemas.VerdictBatch, stored time.Time) {
	if l.busy == nil {
		l.busy, l.lag, l.since = map[string]float64{}, map[int]float64{}, stored
	}
	if len(l.busy) > maxVerifiers || len(l.lag) > maxVerifiers {
		return
	}
	l.busy[batch.Verifier] += batch.Load.CheckMS / 1000 / float64(max(1, batch.Load.Cores))
	l.lag[batch.Partition] = batch.Load.LagMS / 1000
	l.unplanned = l.unplanned || batch.Unplanned
}

// autoBudget finds the budget for "budget: auto". The zero value is ready.
type autoBudget struct {
	share float64
	// spent is by the last two plans, under which the reported load arose.
	spent    [2]float64
	lag      float64
	slowFor  int
	adjusted time.Time
}

// follow takes up a plan's budget, whoever published it. That also carries the
// budget over a restart.
func (a *autoBudget) follow(plan schemas.Plan) {
	if plan.Budget > 0 && plan.Budget <= 1 {
		a.share, a.spent = plan.Budget, [2]float64{a.spent[1], plan.Spent}
	}
}

// adjust moves the share by the load since its last call.
func (a *autoBudget) adjust(l load, now time.Time, limit time.Duration) {
	elapsed := now.Sub(a.adjusted).Seconds()
	// Reports from before the last call are a backlog, not this stretch's work.
	usable := !a.adjusted.IsZero() && !l.unplanned && a.adjusted.Sub(l.since).Seconds() < elapsed/2
	a.adjusted = now
	if l.busy == nil {
		return
	}
	var busy, lag float64
	for _, seconds := range l.busy {
		busy = max(busy, seconds/elapsed)
	}
	for _, seconds := range l.lag {
		lag = max(lag, seconds)
	}
	next, growth := a.share, float64(quickGrowth)
	if a.slowFor > 0 {
		a.slowFor, growth = a.slowFor-1, slowGrowth
	}
	switch spent := 0.75*a.spent[0] + 0.25*a.spent[1]; {
	case lag > limit.Seconds() && lag >= a.lag:
		next, a.slowFor = a.share*lagCut, slowEpochs
	case lag > limit.Seconds(): // it is catching up
	case usable && busy > 0 && a.spent[0] > 0:
		next = min(1, a.share*growth, max(a.share*lagCut, spent*busyTarget/busy))
	}
	if a.lag = lag; next == 1 || math.Abs(next/a.share-1) > leastChange {
		a.share = next
	}
}

// affordable raises the share to what the fleet needs at least, which is its
// dearest device and any max_blind that is set, and returns it.
func (a *autoBudget) affordable(config game.Config, devices []game.Device) float64 {
	if a.share == 0 {
		a.share = firstShare
	}
	for config.Budget = max(a.share, leastShare); config.Budget < 1 && config.Check(devices) != nil; {
		config.Budget = min(1, config.Budget*1.05)
	}
	a.share = config.Budget
	return a.share
}
