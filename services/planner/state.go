package planner

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"time"

	"github.com/sigmark/sigmark/internal/platform/bus"
	"github.com/sigmark/sigmark/schemas"
)

const stateVersion = 1

// state is what a planner stores.
type state struct {
	Version  int            `json:"version"`
	PlanSeq  uint64         `json:"plan_seq"` // the last plan that Game includes
	Observed time.Time      `json:"observed"` // the end of the last epoch that it has learned from
	Budget   float64        `json:"budget"`   // of the last plan
	Owed     map[string]int `json:"owed,omitempty"`
	Game     []byte         `json:"game"`
}

func parseState(data []byte) (state, error) {
	var s state
	if err := json.Unmarshal(data, &s); err != nil {
		return state{}, fmt.Errorf("%w: %w", errUnusable, err)
	}
	if s.Version != stateVersion {
		return state{}, fmt.Errorf("%w: it has version %d, and this release reads version %d", errUnusable, s.Version, stateVersion)
	}
	return s, nil
}

// recover loads the stored state, and returns the time to read verdicts from.
// State that cannot be used costs what was learned, but never stops planning.
func (p *planner) recover(ctx context.Context) (time.Time, error) {
	plans, err := p.Bus.Open(ctx, bus.Plans)
	if err != nil {
		return time.Time{}, err
	}
	store, err := openStore(ctx, p.Bus)
	if err != nil {
		return time.Time{}, err
	}
	var s state
	data, err := store.read(ctx)
	if data != nil {
		s, err = parseState(data)
	}
	if errors.Is(err, errUnusable) {
		p.Log.Error("starting without what was learned before", "err", err)
	} else if err != nil {
		return time.Time{}, err
	}
	now := plans.CachedInfo().TimeStamp
	from := latest(s.Observed, now.Add(-max(rereadTime, 2*p.Fleet.Current().Planner.Epoch)))
	if from.After(now) {
		from = now
	}
	p.seq, p.stored, p.evidence = s.PlanSeq, s.Game, newEvidence(from, s.Owed)
	p.auto.follow(schemas.Plan{Budget: s.Budget})
	return from, nil
}

// save stores the state if this planner made the last plan. Planning goes on if it fails.
func (p *planner) save(ctx context.Context) {
	if !p.leading || p.game == nil {
		return
	}
	p.saved, p.savedSeq = time.Now(), p.seq
	s := state{Version: stateVersion, PlanSeq: p.seq, Budget: p.auto.share, Game: p.game.Save()}
	s.Observed, s.Owed = p.evidence.state()
	if err := p.write(ctx, s); err != nil {
		p.metrics.saveFailures.Inc()
		p.Log.Warn("cannot store what was learned", "err", err)
	}
}

func (p *planner) write(ctx context.Context, s state) error {
	data, err := json.Marshal(s)
	if err != nil {
		return err
	}
	store, err := openStore(ctx, p.Bus)
	if err != nil {
		return err
	}
	return store.write(ctx, data)
}
