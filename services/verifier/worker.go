package verifier

import (
	"context"
	"fmt"
	"log/slog"
	"time"

	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/internal/gateway/journal"
	"github.com/sigmark/sigmark/internal/gateway/judge"
	"github.com/sigmark/sigmark/internal/platform/bus"
	"github.com/sigmark/sigmark/internal/platform/service"
	"github.com/sigmark/sigmark/schemas"
)

const (
	// batchWindows, with a frame's and a look-back's limits, keeps a batch within one message.
	batchWindows = 1024
	// pace is the least time between reads while the worker keeps up. A commit
	// costs about the same for one frame as for many.
	pace       = 40 * time.Millisecond
	idleWait   = 400 * time.Millisecond
	idleCommit = time.Second
	// surveyEvery is how often the core is told which frames the stream has dropped.
	surveyEvery = 10 * time.Second
)

// worker judges one partition: read a batch, call the core, commit.
type worker struct {
	*replica
	partition int
	log       *slog.Logger
	stream    bus.Stream
	fleet     *fleet.Fleet
	core      *judge.Partition
	checker   *timedChecker
	recaller  *recaller
	journal   *journal.Journal
	reader    *bus.Reader

	held      hold
	position  journal.Position
	absence   absence
	adrift    bool // the next frame's sequence cannot be foreseen
	committed time.Time
	surveyed  time.Time
	behind    bool
	unplanned bool
}

// first makes the worker's first commit, which fences out the previous owner.
func (w *worker) first(ctx context.Context) error {
	_, err := w.step(ctx, 0)
	if err != nil {
		w.reader.Close()
	}
	return err
}

func (w *worker) work(ctx context.Context) error {
	defer w.reader.Close()
	for {
		began := time.Now()
		waiting, err := w.step(ctx, w.held.patience(began, idleWait))
		if err != nil {
			return err
		}
		if !waiting && !bus.Sleep(ctx, pace-time.Since(began)) {
			return ctx.Err()
		}
	}
}

// step reads once, and reports whether more frames are waiting.
func (w *worker) step(ctx context.Context, wait time.Duration) (waiting bool, err error) {
	w.position.Broker = w.brokerID()
	msgs, err := w.reader.Next(ctx, wait)
	if err != nil {
		return false, err
	}
	// After the read, so that no frame is newer than the configuration that judges it.
	if current := w.env.Latest(ctx); current != w.fleet {
		if _, err := w.configure(ctx, current); err != nil {
			return false, err
		}
	}
	if time.Since(w.surveyed) > surveyEvery {
		if _, err := w.survey(ctx); err != nil {
			return false, err
		}
	}
	if len(msgs) == 0 {
		now, caughtUp, err := w.reader.CaughtUp(ctx)
		if err != nil {
			return false, err
		}
		if caughtUp {
			w.core.Tick(now)
		}
		return false, w.commit(ctx, schemas.Load{})
	}
	waiting = msgs[len(msgs)-1].Pending > 0
	for len(msgs) > 0 {
		taken, err := w.judge(msgs)
		if err != nil {
			return false, err
		}
		lag := max(0, time.Since(msgs[0].Time))
		if err := w.commit(ctx, schemas.Load{LagMS: milliseconds(lag), Pending: msgs[taken-1].Pending, Behind: lag > w.fleet.Verifier.Lateness}); err != nil {
			return false, err
		}
		msgs = msgs[taken:]
	}
	return waiting, nil
}

// configure gives the core a configuration that has just been read, and returns the broker's time.
func (w *worker) configure(ctx context.Context, f *fleet.Fleet) (time.Time, error) {
	now, err := w.survey(ctx)
	if err == nil {
		w.fleet = f
		w.core.Configure(now, f)
	}
	return now, err
}

// survey tells the core where the stream begins, and returns the broker's time.
func (w *worker) survey(ctx context.Context) (time.Time, error) {
	stream, err := w.env.Bus.Open(ctx, w.stream)
	if err != nil {
		return time.Time{}, err
	}
	w.core.FramesBeginAt(stream.CachedInfo().State.FirstSeq)
	w.surveyed = time.Now()
	return stream.CachedInfo().TimeStamp, nil
}

// judge takes as many of the messages as make one batch, and at least one.
func (w *worker) judge(msgs []bus.Message) (taken int, err error) {
	at, first := &w.position, msgs[0]
	switch {
	case w.adrift:
	case first.Seq <= at.Seq:
		w.rewound(first.Time)
	case first.Seq > at.Seq+1:
		w.core.Lost(first.Seq, first.Time, fmt.Sprintf("stream %s dropped %d frames before they were read; the verifier is too slow or storage.frames too small",
			w.stream.Name, first.Seq-at.Seq-1))
	}
	w.adrift = false
	judgedBefore := func(msg bus.Message) bool { return at.Skip > 0 && msg.Origin() <= at.Skip }
	var frames []judge.Frame
	for i, msg := range msgs {
		if msg.Seq != first.Seq+uint64(i) || judgedBefore(msg) != judgedBefore(first) {
			break
		}
		frames = append(frames, frameOf(msg))
	}
	if taken = len(frames); !judgedBefore(first) {
		at.Skip = 0
		w.recaller.begin()
		if taken, err = w.core.Judge(frames, batchWindows-2*len(w.held.out.Verdicts)); err != nil {
			return 0, err
		}
	}
	last := msgs[taken-1]
	at.Seq, at.Time = last.Seq, last.Time
	if w.env.Drill {
		at.Origin = max(at.Skip, last.Origin())
	} else {
		at.Origin = last.Seq
	}
	return taken, w.recaller.err
}

func (w *worker) commit(ctx context.Context, load schemas.Load) error {
	now := time.Now()
	if w.held.add(w.core.Take(), load); !w.held.ready(now, w.fleet.Device) && now.Sub(w.committed) < idleCommit {
		return nil
	}
	out, load := w.held.take(now)
	w.explainSilence(ctx, out.Alarms)
	load.CheckMS, load.CheckedSamples = w.checker.take()
	load.Cores = service.Cores()
	batch := &schemas.VerdictBatch{
		Version: schemas.VerdictVersion, Partition: w.partition, Verifier: w.name, Stream: w.stream.Name,
		Time: w.core.Time(), Unplanned: out.Unplanned, Verdicts: out.Verdicts, Amendments: out.Amendments,
		Totals: w.core.Counts(), Load: load,
	}
	if batch.Verdicts == nil {
		batch.Verdicts = []schemas.Verdict{}
	}
	// A commit that has begun is finished, so that a clean stop leaves nothing owed.
	if err := w.journal.Commit(context.WithoutCancel(ctx), w.core, w.position, batch, out); err != nil {
		return err
	}
	w.env.Bus.TellProgress(w.partition, w.position.Origin)
	w.metrics.observe(batch, out.Alarms)
	w.metrics.archived.Add(float64(len(out.Trusted)))
	if w.committed.IsZero() {
		w.metrics.setOpen(w.partition, w.core.Open())
	} else {
		w.metrics.followOpen(w.partition, out.Alarms)
	}
	w.committed = time.Now()
	w.report(batch, out.Alarms)
	return nil
}

// report logs what an operator should know.
func (w *worker) report(batch *schemas.VerdictBatch, alarms []schemas.Alarm) {
	for _, alarm := range alarms {
		w.log.Info(alarm.Data.Summary, "incident", alarm.Data.Incident, "kind", alarm.Data.Kind, "state", alarm.Data.State)
	}
	switch caughtUp := batch.Load.LagMS < milliseconds(w.fleet.Verifier.Lateness)/2; {
	case batch.Load.Behind && !w.behind:
		w.behind = true
		w.log.Warn("the verifier is behind, so alarms come late", "lag_ms", int(batch.Load.LagMS), "frames_waiting", batch.Load.Pending)
	case caughtUp && w.behind:
		w.behind = false
		w.log.Info("the verifier has caught up")
	}
	if len(batch.Verdicts) > 0 && batch.Unplanned != w.unplanned {
		if w.unplanned = batch.Unplanned; w.unplanned {
			w.log.Info("there is no valid plan, so every window is checked")
		} else {
			w.log.Info("following the plan")
		}
	}
}

func milliseconds(d time.Duration) float64 { return float64(d.Microseconds()) / 1000 }

// timedChecker measures what checking costs, for "budget: auto".
type timedChecker struct {
	judge.Checker
	spent   time.Duration
	samples uint64
}

func (c *timedChecker) Check(jobs []judge.Job) error {
	defer func(began time.Time) { c.spent += time.Since(began) }(time.Now())
	for i := range jobs {
		c.samples += uint64(jobs[i].Window.Samples.Len())
	}
	return c.Checker.Check(jobs)
}

func (c *timedChecker) take() (ms float64, samples uint64) {
	ms, samples, c.spent, c.samples = milliseconds(c.spent), c.samples, 0, 0
	return ms, samples
}
