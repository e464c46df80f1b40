package trainer

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/internal/gateway/modelstore"
	"github.com/sigmark/sigmark/internal/platform/bus"
	"github.com/sigmark/sigmark/internal/platform/service"
	"github.com/sigmark/sigmark/internal/scheme/training"
	"github.com/sigmark/sigmark/watermark"
)

const (
	// classesAtOnce share one reading of the archive. With fleet.MaxTrainingSamples it bounds the samples in memory to 64 MiB.
	classesAtOnce = 16
	// contestBits is the size of a contest, in bits for each model.
	contestBits = 20_000
)

// Request says what to train.
type Request struct {
	Classes []string // all that have an lstm device, if empty
	// Steps and Hidden replace the fleet's settings unless they are 0.
	Steps, Hidden int
	// Progress, unless nil, is called after each step.
	Progress func(class string, done, total int)

	scheduled bool // keep to the fleet's share of a core, and leave held classes alone
}

// Result says how the training of a class ended.
type Result string

// The results.
const (
	Promoted Result = "promoted"
	Rejected Result = "rejected" // the candidate was no better
	Waiting  Result = "waiting"  // there is too little data, or the class is held
	Failed   Result = "failed"
)

// Outcome is the end of one class's training.
type Outcome struct {
	Class   string `json:"class"`
	Result  Result `json:"result"`
	Current uint32 `json:"current"`          // the class's version afterwards
	Reason  string `json:"reason,omitempty"` // for Waiting and Failed
	// The rest is set for Promoted and Rejected.
	*modelstore.Contest
	Curve []training.Point `json:"curve,omitempty"`
}

// trainable leaves out bare devices, which keep their models in files.
func trainable(d *fleet.Device) bool { return d.Traits().Learns && d.Bare == nil }

func classNames(f *fleet.Fleet) (names []string) {
	for _, d := range f.Active() {
		if trainable(d) {
			names = append(names, d.ModelClass())
		}
	}
	slices.Sort(names)
	return slices.Compact(names)
}

// Train trains classes one after another, on one core, and reports each outcome.
// It is safe to run beside the service: of two candidates for a class, one is promoted at most.
func Train(ctx context.Context, env *service.Env, req Request, report func(Outcome)) error {
	store, err := modelstore.NewSigningStore(env)
	if err != nil {
		return err
	}
	f := env.Fleet.Current()
	known, names := classNames(f), slices.Compact(slices.Sorted(slices.Values(req.Classes)))
	if len(known) == 0 {
		return errors.New("the fleet has no device with scheme lstm, so there is nothing to train")
	}
	for _, name := range names {
		if _, ok := slices.BinarySearch(known, name); !ok {
			return fmt.Errorf(`no lstm device is in class %q ("sigmark models" lists the classes)`, name)
		}
	}
	if len(names) == 0 {
		names = known
	}
	r := round{Request: req, store: store, settings: f.Trainer, rested: time.Now()}
	for group := range slices.Chunk(names, classesAtOnce) {
		sets, err := gather(ctx, env, f, group, func() { r.pace(ctx) })
		if err != nil {
			return err
		}
		for _, name := range group {
			outcome, err := r.train(ctx, name, sets[name])
			if ctx.Err() != nil {
				return ctx.Err()
			}
			if err != nil {
				outcome.Result, outcome.Reason = Failed, err.Error()
			}
			report(outcome)
		}
	}
	return nil
}

type round struct {
	Request
	store    *modelstore.Store
	settings fleet.Trainer
	rested   time.Time
}

// pace rests in proportion to the time worked. That is time on the clock, so on a
// busy machine the trainer yields more than its share.
func (r *round) pace(ctx context.Context) {
	if worked := time.Since(r.rested); r.scheduled && worked > 10*time.Millisecond {
		bus.Sleep(ctx, time.Duration(float64(worked)*(1/r.settings.CPU-1)))
		r.rested = time.Now()
	}
}

func (r *round) train(ctx context.Context, name string, set *dataset) (Outcome, error) {
	class, err := r.store.Class(ctx, name)
	out := Outcome{Class: name, Result: Waiting, Current: class.Current}
	if err != nil {
		return out, err
	}
	if class.Held && r.scheduled {
		out.Reason = "the class was rolled back, and is held"
		return out, nil
	}
	if need := max(r.settings.MinSamples, minWindows*set.params.Window); set.samples() < need {
		out.Reason = fmt.Sprintf("the archive holds %d of the %d samples needed", set.samples(), need)
		if class.Current == 0 && r.settings.Paths[name].Impulses > 0 {
			out.Reason += `; version 0 fails behind impulses, so start the class with "sigmark models import"`
		}
		return out, nil
	}
	rival, _, err := r.store.Load(ctx, class, class.Current)
	if errors.Is(err, modelstore.ErrRefused) || err == nil && rival.Chips() != set.params.Chips {
		rival, err = nil, nil // the devices cannot use it either, and are on version 0
	}
	if err != nil {
		return out, err
	}

	// Without a setting the class keeps its model's path, or a model that cannot bear it would win on a clean one.
	stated, ok := r.settings.Paths[name]
	if !ok {
		stated = training.PathOf(rival)
	}
	path, err := set.inUnits(stated)
	if err != nil {
		return out, err
	}
	with := func(m *watermark.Model) watermark.Params {
		p := set.params
		p.Model = m
		return p
	}
	early, late := set.split()
	if err := training.Scrub(slices.Concat(early, late), with(rival), func() { r.pace(ctx) }); err != nil {
		return out, err
	}
	seed := rand.Uint64()
	candidate, curve, err := training.Train(ctx, early, training.Options{
		Params: set.params, Path: path, Version: class.NextVersion(), Seed: seed,
		Hidden: cmp.Or(r.Hidden, r.settings.Hidden), Steps: cmp.Or(r.Steps, r.settings.Steps),
		Progress: func(done, total int) {
			if r.pace(ctx); r.Progress != nil {
				r.Progress(name, done, total)
			}
		},
	})
	if err != nil {
		return out, err
	}
	score := func(m *watermark.Model) (training.Score, error) {
		defer r.pace(ctx)
		return training.Evaluate(ctx, late, with(m), path, contestBits, seed)
	}
	contest := modelstore.Contest{TrainedOn: len(early), HeldOut: len(late), Rival: class.Current, Path: stated}
	if contest.Score, err = score(candidate); err != nil {
		return out, err
	}
	if contest.RivalScore, err = score(rival); err != nil {
		return out, err
	}
	out.Contest, out.Curve = &contest, curve
	var wins bool
	if wins, contest.Decided = contest.Score.Beats(contest.RivalScore); !wins {
		out.Result = Rejected
		return out, r.store.Reject(ctx, name, contest)
	}
	if err := r.store.Promote(ctx, name, candidate, curve, contest); err != nil {
		return out, err
	}
	out.Result, out.Current = Promoted, candidate.Version()
	return out, nil
}
