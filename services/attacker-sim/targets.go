package attackersim

import (
	"context"
	"errors"
	"fmt"
	"hash/crc32"
	"time"

	"github.com/sigmark/sigmark/game"
	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/internal/gateway/plans"
	"github.com/sigmark/sigmark/internal/platform/bus"
	"github.com/sigmark/sigmark/internal/sim/drill"
	"github.com/sigmark/sigmark/internal/sim/targeting"
	"github.com/sigmark/sigmark/schemas"
)

const (
	// maxRoamers bounds the attackers that choose their devices: each may run a planner of its own.
	maxRoamers = 8
	// studiedEpochs is how far back a targetChooser reads the expired plans when it starts.
	studiedEpochs = 500
)

var errOver = errors.New("the attack is over")

// targetChooser is an attacker that chooses its devices. In each epoch it starts one
// ordinary attack on each of them. It sees a plan only once that has expired.
type targetChooser struct {
	*sim
	id      string
	fleet   *fleet.Fleet // that chooser was made for
	devices []game.Device
	chooser *targeting.Attacker
	joiner  plans.Joiner
	epoch   int64 // the last one attacked
}

func (s *sim) roam(ctx context.Context, id string) error {
	r := &targetChooser{sim: s, id: id}
	_, from, until := s.env.Fleet.Current().EpochAt(time.Now())
	read := bus.Selection{FromTime: from.Add(-studiedEpochs * until.Sub(from))}
	err := s.env.Bus.Follow(ctx, bus.ExpiredPlans, read, func(batch []bus.Message) error { return r.step(ctx, batch) })
	if err == nil {
		return nil
	}
	if e, ok := s.schedule.get(id); ok {
		if e.State = schemas.DrillEnded; !errors.Is(err, errOver) {
			e.State, e.Reason = schemas.DrillRefused, err.Error()
		}
		bus.Retry(ctx, s.env.Log, func() error { return s.tell(ctx, e.DrillTruth) })
	}
	return nil
}

func (r *targetChooser) step(ctx context.Context, batch []bus.Message) error {
	now := time.Now().UTC()
	e, ok := r.schedule.get(r.id)
	if !ok || e.stopped || !now.Before(e.Until) {
		return errOver
	}
	if err := r.enlist(e); err != nil {
		return err
	}
	for _, msg := range batch {
		if plan, _ := r.joiner.Add(msg); plan != nil {
			if err := r.see(plan); err != nil {
				return err
			}
		}
	}
	epoch, _, until := r.fleet.EpochAt(now)
	switch {
	case now.Before(e.From), epoch <= r.epoch:
	case len(batch) > 0 && batch[len(batch)-1].Pending > 0: // there is more to learn first
	case len(batch) == 0 && epoch == r.epoch+1: // the last plan is about to come
	default:
		if r.epoch = epoch; until.After(e.Until) {
			until = e.Until
		}
		r.strike(ctx, e, now, until)
	}
	return nil
}

// enlist makes the chooser, and makes it anew when the fleet has changed.
func (r *targetChooser) enlist(e entry) (err error) {
	f := r.env.Fleet.Current()
	if f == r.fleet {
		return nil
	}
	config, devices := f.Game()
	if e.Taps > 0 {
		config.Taps = e.Taps
	}
	r.fleet, r.devices = f, devices
	r.chooser, err = targeting.New(targeting.Kind(e.Attacker), config, devices, seedOf(e))
	return err
}

func seedOf(e entry) uint64 {
	if e.Seed != 0 {
		return uint64(e.Seed)
	}
	return uint64(crc32.ChecksumIEEE([]byte(e.ID)))
}

func (r *targetChooser) see(plan *plans.Plan) error {
	var coverage []float64
	if chance := plan.Chances(); chance != nil {
		coverage = make([]float64, len(r.devices))
		for i, d := range r.devices {
			coverage[i], _ = chance(d.ID)
		}
	}
	return r.chooser.See(plan.Drawn(r.devices), coverage)
}

func (r *targetChooser) strike(ctx context.Context, e entry, from, until time.Time) {
	for n, i := range r.chooser.Pick() {
		if r.schedule.size() >= drill.MaxAttacks {
			return
		}
		truth := schemas.DrillTruth{
			ID: fmt.Sprintf("%s-%d-%d", e.ID, r.epoch, n), Parent: e.ID, DrillAttack: e.DrillAttack,
			State: schemas.DrillScheduled, From: from, Until: until,
		}
		truth.Device, truth.Taps = r.devices[i].ID, 0
		if _, known := r.schedule.get(truth.ID); !known {
			bus.Retry(ctx, r.env.Log, func() error { return r.tell(ctx, truth) })
		}
	}
}
