package planner

import (
	"context"
	"maps"
	"time"

	"github.com/sigmark/sigmark/game"
	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/internal/platform/bus"
	"github.com/sigmark/sigmark/internal/sim/attack"
	"github.com/sigmark/sigmark/schemas"
)

const maxAttacks = 50_000

// readsTruth reports whether the fleet asks for the paper's game of complete information.
func readsTruth(f *fleet.Fleet) bool {
	return f.Planner.GroundTruth && f.Planner.Strategy == game.Fictitious
}

// followTruth reads the drill's ground truth, from the moment that the fleet asks for it.
func (p *planner) followTruth(ctx context.Context) {
	for !readsTruth(p.Fleet.Current()) {
		if !bus.Sleep(ctx, time.Second) {
			return
		}
	}
	// Follow fails only if its handler does.
	_ = p.Bus.Follow(ctx, bus.Drills, bus.Selection{Subject: schemas.DrillTruthSubject}, func(batch []bus.Message) error {
		for _, msg := range batch {
			if truth, err := schemas.ParseDrillTruth(msg.Data); err == nil {
				p.evidence.addTruth(truth)
			}
		}
		return nil
	})
}

func (e *evidence) addTruth(t schemas.DrillTruth) {
	e.mu.Lock()
	defer e.mu.Unlock()
	delete(e.attacks, t.ID)
	harmful := t.Device != "" && t.State != schemas.DrillRefused && !attack.Kind(t.Kind).Harmless()
	if harmful && t.Until.After(e.closed) && len(e.attacks) < maxAttacks {
		e.attacks[t.ID] = t
	}
}

// reveal completes an epoch's outcomes with the ground truth. Devices that
// verdicts show attacked stay so.
func (e *evidence) reveal(outcomes []game.Outcome, devices []*fleet.Device, from, until time.Time) {
	attacked := map[string]bool{}
	for _, t := range e.attacks {
		if t.From.Before(until) && t.Until.After(from) {
			attacked[t.Device] = true
		}
	}
	for i, d := range devices {
		if outcomes[i] = max(outcomes[i], game.Clean); attacked[d.ID] {
			outcomes[i] = game.Attacked
		}
	}
}

func (e *evidence) forgetEndedAttacks() {
	maps.DeleteFunc(e.attacks, func(_ string, t schemas.DrillTruth) bool { return !t.Until.After(e.closed) })
}
