package embedder

import (
	"cmp"
	"context"
	"errors"
	"io/fs"
	"path/filepath"
	"slices"
	"time"

	"github.com/sigmark/sigmark/internal/fleet/fleetdir"
	"github.com/sigmark/sigmark/internal/platform/bus"
	"github.com/sigmark/sigmark/internal/platform/report"
	"github.com/sigmark/sigmark/schemas"
)

// generationLeap puts a new ledger beyond any copy of a lost one.
const generationLeap = 1 << 32

// restore reads the state, and fences off every start that may have been used
// and that it does not account for. It sets e.starts and e.live, unless ctx ends first.
func (e *embedder) restore(ctx context.Context) error {
	dir, err := e.env.Dir.State(bus.Embedder)
	if err != nil {
		return err
	}
	e.starts = &starts{path: filepath.Join(dir, "starts.json"), log: e.env.Log}
	var file startsFile
	if err := fleetdir.ReadJSON(e.starts.path, &file); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	ledger, err := readLedger(filepath.Join(dir, "ledger"))
	if err != nil {
		return err
	}
	w := &witness{env: e.env}
	var (
		told   testimony
		unsure bool
	)
	if !bus.Retry(ctx, e.env.Log.With("effect", "marking waits for the broker"), func() (err error) {
		if _, err := e.env.Bus.Open(ctx, bus.RawSamples); err != nil {
			return err
		}
		if told, err = w.hear(ctx); err == nil && told.Generation+ledger.generation == 0 && file.Version == 0 {
			unsure, err = e.mayHaveRun(ctx, w)
		}
		return err
	}) {
		return nil
	}

	// The ledger is lost, or is the one that replaced it before the witness was told.
	if told.Unlisted && (told.Generation > ledger.generation || ledger.generation >= told.Generation+generationLeap) {
		w.former.Anyone = true
	}
	e.starts.highest = file.Used
	now, everyone := time.Now().UnixNano(), func(string) bool { return true }
	switch {
	case unsure:
		e.fence(ledger, everyone, now, "there is no state, and no witness that the embedder is new")
	case told.Generation > ledger.generation:
		lost := errors.New("the embedder's state is lost, or is an old copy")
		e.fence(ledger, w.former.knows, max(now, told.Used, file.Used), lost.Error())
		e.unprotected("", report.Lost, told.InHand, lost)
		e.refuse("", report.Dropped, told.Spooled, lost)
		ledger.cursor = cursor{Seq: told.RawSeq, Time: told.RawTime}
		ledger.generation = told.Generation + generationLeap
	case file.Version == 0 && ledger.generation > 0:
		e.starts.highest = max(now, told.Used)
	case file.Version != 0 && (!file.Ledger || ledger.generation == 0):
		e.fence(ledger, everyone, file.Used, "")
		if ledger.cursor = (cursor{Time: time.Unix(0, file.Used)}); file.Clean && file.RawSeq > 0 {
			ledger.cursor = cursor{Seq: file.RawSeq}
		}
	}
	if ahead := time.Duration(e.starts.highest - now); ahead > 2*reserveAhead {
		e.env.Log.Warn("the clock is behind start times that are already used, so marking waits for it", "wait", ahead.Round(time.Second))
	}

	ledger.unsent = e.sendable(ledger.unsent)
	ledger.generation++
	spools := filepath.Join(dir, "backlog")
	if err := errors.Join(ledger.rewrite(), tidySpools(spools, ledger.accounts)); err != nil {
		return err
	}
	if err := e.starts.reserve(); err != nil {
		ledger.close()
		return err
	}
	e.live = newLive(e, ledger, w, spools)
	return nil
}

// sendable prepares the frames that a stop left unsent. It takes out the windows
// whose key has been withdrawn since, which the verifier would call forged.
func (e *embedder) sendable(unsent []frame) (frames []frame) {
	f, now := e.env.Fleet.Current(), time.Now()
	for _, old := range unsent {
		windows, _ := schemas.DecodeFrame(old.Data)
		windows = slices.DeleteFunc(windows, func(w schemas.Window) bool {
			d := f.Device(w.Device)
			if d != nil && d.Active() && (w.KeyVersion == d.KeyVersion || w.KeyVersion == d.KeyVersion-1 && now.Add(flushTime).Before(d.OldKeyUntil)) {
				return false
			}
			e.metrics.drops.WithLabelValues("expired").Inc()
			e.unprotected(w.Device, report.Lost, w.Samples.Len(), errors.New("their key was withdrawn before they could be sent"))
			return true
		})
		if data, err := schemas.EncodeFrame(windows); err == nil {
			frames = append(frames, frame{old.ID, old.Partition, data, len(windows), cmp.Or(old.Since, now)})
		}
	}
	return frames
}

// mayHaveRun is asked when there is neither state nor testimony. That proves a
// first start only if a witness can be kept, and has been for as long as raw messages have.
func (e *embedder) mayHaveRun(ctx context.Context, w *witness) (bool, error) {
	raw, err := e.env.Bus.Open(ctx, bus.RawSamples)
	if err != nil {
		return false, err
	}
	reports, err := e.env.Bus.Open(ctx, bus.Reports)
	if noStream(err) {
		return true, nil
	} else if err != nil {
		return false, err
	}
	if state := raw.CachedInfo().State; state.Msgs > 0 && state.FirstTime.Before(reports.CachedInfo().Created) {
		return true, nil
	}
	for range 3 {
		if err = w.store(ctx, testimony{Version: 1}); err == nil || ctx.Err() != nil || !e.env.Bus.Connected() {
			return false, err
		}
	}
	return true, nil
}

// fence bars the starts up to a time for the devices that may have used them.
// What they had waiting may have been sent since, and is given up.
func (e *embedder) fence(l *ledger, used func(id string) bool, until int64, why string) {
	if why != "" {
		e.env.Log.Warn(why+", so samples from before this time are refused", "time", time.Unix(0, until).UTC())
	}
	for _, d := range e.env.Fleet.Current().Devices {
		if _, known := l.accounts[d.ID]; !known && !l.plain[d.ID] && used(d.ID) {
			l.accounts[d.ID] = account{ID: d.ID}
		}
	}
	cause := errors.New("they were in an old copy of the embedder's state")
	for _, a := range l.all() {
		e.giveUp(&a, until, cause)
		l.put(a)
	}
	for _, f := range l.unsent {
		e.dropFrame(f, "expired", cause)
	}
	l.unsent, e.starts.highest = nil, max(e.starts.highest, until)
}
