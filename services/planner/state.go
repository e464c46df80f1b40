package planner

import (
	"bytes"
	"compress/zlib"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/internal/platform/bus"
	"github.com/sigmark/sigmark/schemas"
)

const (
	stateVersion = 1
	// packedVersion is that of a state whose Game is a zlib stream. Fleets whose plans come in parts have it.
	packedVersion = 2
	// maxGameBytes has room for the largest fleet, with the longest ids, and a network.
	maxGameBytes = fleet.MaxDevices*(schemas.MaxDeviceID+32) + 16<<20
)

// saveEvery returns how often the state is stored: every 5 s, and less often
// above 100,000 devices. The plans in between are the record of its changes.
func saveEvery(f *fleet.Fleet) time.Duration {
	return min(max(5*time.Second, time.Duration(len(f.Active()))*50*time.Microsecond), 30*time.Second)
}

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
	switch s.Version {
	case stateVersion:
		return s, nil
	case packedVersion:
		r, err := zlib.NewReader(bytes.NewReader(s.Game))
		if err == nil {
			s.Game, err = io.ReadAll(io.LimitReader(r, maxGameBytes))
		}
		if err != nil {
			return state{}, fmt.Errorf("%w: %w", errUnusable, err)
		}
		return s, nil
	default:
		return state{}, fmt.Errorf("%w: it has version %d, and this release reads up to version %d", errUnusable, s.Version, packedVersion)
	}
}

func (s state) encode() ([]byte, error) {
	if s.Version == packedVersion {
		var packed bytes.Buffer
		w, _ := zlib.NewWriterLevel(&packed, zlib.BestSpeed) // the level is valid
		_, err := w.Write(s.Game)
		if err := errors.Join(err, w.Close()); err != nil {
			return nil, err
		}
		s.Game = packed.Bytes()
	}
	return json.Marshal(s)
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
	f := p.Fleet.Current()
	from := latest(s.Observed, now.Add(-max(saveEvery(f)+rereadTime, 2*f.Planner.Epoch)))
	if from.After(now) {
		from = now
	}
	p.seq, p.stored, p.evidence = s.PlanSeq, s.Game, newEvidence(from, s.Owed)
	p.auto.follow(schemas.Plan{Budget: s.Budget})
	return from, nil
}

// saveBehind stores the state without holding up the next plan, unless the last write is still under way.
func (p *planner) saveBehind(ctx context.Context) {
	select {
	case p.saving <- struct{}{}:
		write := p.snapshot()
		go func() {
			write(ctx)
			<-p.saving
		}()
	default:
	}
}

// snapshot returns what stores the state as it is now, if this planner made the
// last plan. Planning goes on if that fails.
func (p *planner) snapshot() func(context.Context) {
	if !p.leading || p.game == nil {
		return func(context.Context) {}
	}
	p.saved, p.savedSeq = time.Now(), p.seq
	s := state{Version: stateVersion, PlanSeq: p.seq, Budget: p.auto.share, Game: p.game.Save()}
	if s.Observed, s.Owed = p.evidence.state(); p.writer.InParts() {
		s.Version = packedVersion
	}
	return func(ctx context.Context) {
		if err := p.write(ctx, s); err != nil && !errors.Is(err, context.Canceled) {
			p.metrics.saveFailures.Inc()
			p.Log.Warn("cannot store what was learned", "err", err)
		}
	}
}

func (p *planner) write(ctx context.Context, s state) error {
	data, err := s.encode()
	if err != nil {
		return err
	}
	store, err := openStore(ctx, p.Bus)
	if err != nil {
		return err
	}
	return store.write(ctx, data)
}
