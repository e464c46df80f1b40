package verifier

import (
	"context"
	"log/slog"
	"time"

	"github.com/sigmark/sigmark/internal/gateway/journal"
	"github.com/sigmark/sigmark/internal/gateway/judge"
	"github.com/sigmark/sigmark/internal/platform/bus"
	"github.com/sigmark/sigmark/schemas"
	"github.com/sigmark/sigmark/watermark"
)

// newWorker picks a partition up where its last commit left it.
func (r *replica) newWorker(ctx context.Context, partition int, log *slog.Logger) (*worker, error) {
	w := &worker{replica: r, partition: partition, log: log, stream: r.env.Frames(partition), fleet: r.env.Fleet.Current()}
	w.recaller = newRecaller(ctx, r.env.Bus, w.stream)
	w.checker = &timedChecker{Checker: judge.NewMarks(r.master, func(class string, version uint32, received time.Time) (*watermark.Model, bool, error) {
		return r.models.Lookup(ctx, class, version, received)
	})}
	w.core = judge.New(judge.Config{
		Partition: partition, Partitions: w.fleet.Partitions, Stream: w.stream.Name,
		Checker: w.checker, Planned: r.plans.Planned, Deadline: r.plans.Deadline, UpSince: w.upSince, Recall: w.recaller.recall,
		Key: r.master.Device, Models: r.shelf.Recent,
	})
	var err error
	if w.journal, err = journal.Load(ctx, r.env.Bus, partition, w.core); err != nil {
		return nil, err
	}
	now, err := w.configure(ctx, w.fleet)
	if err != nil {
		return nil, err
	}
	w.position = w.journal.Position
	w.noteAbsence(now)
	if w.journal.StateLost {
		if err := w.rebuild(ctx, now); err != nil {
			return nil, err
		}
	}
	if err := w.journal.Settle(ctx, func(refs []judge.Ref) ([]judge.Entry, error) {
		if w.position.Stream != w.stream.Name {
			return nil, nil
		}
		entries := w.core.Recover(refs)
		return entries, w.recaller.err
	}); err != nil {
		return nil, err
	}
	if err := w.rememberUnchecked(ctx); err != nil {
		return nil, err
	}
	read, err := w.findPlace(ctx)
	if err != nil {
		return nil, err
	}
	read.Tap = true
	w.reader = r.env.Bus.NewReader(w.stream, read)
	return w, nil
}

// rememberUnchecked lets look-back reach across the restart.
func (w *worker) rememberUnchecked(ctx context.Context) error {
	const reach = 10 * time.Second
	last := w.journal.Last
	if last == nil || last.Totals.Unchecked == 0 {
		return nil
	}
	return w.scanBatches(ctx, last.Time.Add(-reach), w.core.Remember)
}

// scanBatches reads the partition's commits from a time on.
func (w *worker) scanBatches(ctx context.Context, from time.Time, take func(*schemas.VerdictBatch)) error {
	read := bus.Selection{Subject: schemas.VerifySubject(w.partition), FromTime: from}
	return w.env.Bus.Scan(ctx, bus.Verdicts, read, func(msgs []bus.Message) error {
		for _, msg := range msgs {
			if batch, err := schemas.ParseVerdictBatch(msg.Data); err == nil {
				take(&batch)
			}
		}
		return nil
	})
}

// rebuild makes the replay state again from the verdicts, after its checkpoint was lost.
func (w *worker) rebuild(ctx context.Context, now time.Time) error {
	last := w.journal.Last
	if last == nil || last.Time.IsZero() {
		// No window was archived after the archive's last message.
		archived, found, err := w.env.Bus.Last(ctx, bus.Trusted, schemas.TrustedSubject(w.partition))
		if !found {
			archived.Time = now
		}
		w.core.StateLost(earlier(archived.Time, now))
		w.core.Rebuilt(earlier(archived.Time, now))
		return err
	}
	// The frames that wait were never seen, and must not count as copies.
	w.core.Totals = last.Totals
	w.core.StateLost(earlier(last.Time, now))
	if err := w.scanBatches(ctx, time.Time{}, w.core.Rebuild); err != nil {
		return err
	}
	verdicts, err := w.env.Bus.Open(ctx, bus.Verdicts)
	if err != nil {
		return err
	}
	var since time.Time
	if kept := verdicts.CachedInfo().State; kept.FirstSeq > 1 {
		since = earlier(kept.FirstTime, now)
	}
	w.core.Rebuilt(since)
	return nil
}

// earlier guards against a time that was stored while the broker's clock ran ahead.
func earlier(stored, now time.Time) time.Time {
	if stored.After(now) {
		return now
	}
	return stored
}

// findPlace says where to read on, and tells the core what has gone wrong meanwhile.
func (w *worker) findPlace(ctx context.Context) (bus.Selection, error) {
	stream, err := w.env.Bus.Open(ctx, w.stream)
	if err != nil {
		return bus.Selection{}, err
	}
	info, at := stream.CachedInfo(), &w.position
	switch {
	case at.Stream == "":
		at.Stream = w.stream.Name
	case at.Stream != w.stream.Name && w.env.Drill:
		w.core.ForgetSequences()
		*at = journal.Position{Stream: w.stream.Name, Seq: max(info.State.FirstSeq, 1) - 1, Origin: at.Origin, Skip: at.Origin}
	case at.Stream != w.stream.Name:
		w.core.ForgetSequences()
		*at = journal.Position{Stream: w.stream.Name, Seq: at.Origin, Origin: at.Origin}
	case !at.Time.IsZero():
		frame, found, err := w.env.Bus.Get(ctx, w.stream, at.Seq)
		if err != nil {
			return bus.Selection{}, err
		}
		if found && !frame.Time.Equal(at.Time) || info.State.LastSeq < at.Seq {
			w.rewound(info.TimeStamp)
			return bus.Selection{FromTime: at.Time.Add(time.Nanosecond)}, nil
		}
	}
	return bus.Selection{FromSeq: at.Seq + 1}, nil
}

// rewound handles a stream whose sequences have started again, as after a power cut.
func (w *worker) rewound(now time.Time) {
	w.core.ForgetSequences()
	w.core.Lost(0, now, "stream "+w.stream.Name+" has lost its newest frames, or was made anew")
	w.adrift, w.position.Origin, w.position.Skip = true, 0, 0
}
