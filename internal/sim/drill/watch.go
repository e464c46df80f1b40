package drill

import (
	"context"
	"fmt"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/sigmark/sigmark/internal/platform/bus"
	"github.com/sigmark/sigmark/schemas"
)

const watchEvery = 200 * time.Millisecond

// Scoreboard reads the score once. For since, see [Ledger.Score].
func (c Client) Scoreboard(ctx context.Context, since time.Time) (Scoreboard, error) {
	var ledger Ledger
	if err := c.load(ctx, &ledger); err != nil {
		return Scoreboard{}, err
	}
	return ledger.Score(c.Fleet(), since, time.Now()), nil
}

// Follow keeps the ledger up to date, from the stored messages on, until ctx ends.
func (c Client) Follow(ctx context.Context, ledger *Ledger) error {
	alarms, truths := ledger.reads()
	group, ctx := errgroup.WithContext(ctx)
	group.Go(func() error { return c.Bus.Follow(ctx, bus.Alarms, alarms, ledger.readAlarms) })
	group.Go(func() error { return c.Bus.Follow(ctx, bus.Drills, truths, ledger.readTruths) })
	return group.Wait()
}

// Watch calls show with the score, and again whenever an attack's state or outcome
// changes or a false incident fires, until show is done or ctx ends.
func (c Client) Watch(ctx context.Context, since time.Time, show func(Scoreboard) (done bool, err error)) error {
	var ledger Ledger
	if err := c.load(ctx, &ledger); err != nil {
		return err
	}
	ctx, cancel := context.WithCancel(ctx)
	group, ctx := errgroup.WithContext(ctx)
	group.Go(func() error { return c.Follow(ctx, &ledger) })
	group.Go(func() error {
		defer cancel()
		var shown *Scoreboard
		for ok := true; ok; ok = bus.Sleep(ctx, watchEvery) {
			if board := ledger.Score(c.Fleet(), since, time.Now()); shown == nil || !board.same(*shown) {
				if done, err := show(board); done || err != nil {
					return err
				}
				shown = &board
			}
		}
		return nil
	})
	return group.Wait()
}

// Wait returns the score of the attacks that Start returned, once they are over
// and no outcome is pending.
func (c Client) Wait(ctx context.Context, started []schemas.DrillTruth) (Scoreboard, error) {
	ids := map[string]bool{}
	since, end := time.Now(), time.Now()
	for _, a := range started {
		if ids[a.ID] = true; a.From.Before(since) {
			since = a.From
		}
		if last := a.Until.Add(Millis(a.DelayMS)); last.After(end) {
			end = last
		}
	}
	verifier := c.Fleet().Verifier
	limited, cancel := context.WithDeadline(ctx, end.Add(2*verifier.Lateness+verifier.Silence+2*time.Minute))
	defer cancel()
	var final *Scoreboard
	err := c.Watch(limited, since, func(board Scoreboard) (bool, error) {
		board.keep(func(id, parent string) bool { return ids[id] || ids[parent] })
		if board.Pending == 0 && !slices.ContainsFunc(board.Attacks, func(r Result) bool { return !r.State.Over() }) {
			final = &board
		}
		return final != nil, nil
	})
	switch {
	case final != nil:
		return *final, nil
	case err != nil:
		return Scoreboard{}, err
	case ctx.Err() != nil:
		return Scoreboard{}, fmt.Errorf(`%w: the attacks go on until "sigmark attack stop"`, context.Cause(ctx))
	default:
		return Scoreboard{}, fmt.Errorf("the attacks did not end: %w", ErrNoAttacker)
	}
}

// load reads the alarms first: an attack's truth is stored before any alarm that it causes.
func (c Client) load(ctx context.Context, ledger *Ledger) error {
	alarms, truths := ledger.reads()
	if err := c.Bus.Scan(ctx, bus.Alarms, alarms, ledger.readAlarms); err != nil {
		return err
	}
	return c.Bus.Scan(ctx, bus.Drills, truths, ledger.readTruths)
}

// reads says where in the two streams the ledger has got to.
func (l *Ledger) reads() (alarms, truths bus.Selection) {
	return bus.Selection{FromSeq: l.alarmSeq.Load() + 1}, bus.Selection{Subject: schemas.DrillTruthSubject, FromSeq: l.truthSeq.Load() + 1}
}

// readTruths skips what it cannot parse, as does readAlarms: a message of a
// later release must not hide the rest of the score.
func (l *Ledger) readTruths(batch []bus.Message) error {
	for _, msg := range batch {
		l.truthSeq.Store(msg.Seq)
		if truth, err := schemas.ParseDrillTruth(msg.Data); err == nil {
			l.AddTruth(truth)
		}
	}
	return nil
}

func (l *Ledger) readAlarms(batch []bus.Message) error {
	for _, msg := range batch {
		l.alarmSeq.Store(msg.Seq)
		if alarm, err := schemas.ParseAlarm(msg.Data); err == nil {
			l.AddAlarm(alarm.Data)
		}
	}
	return nil
}
