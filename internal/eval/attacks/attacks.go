// Package attacks measures every scheme against every simulated attack and
// harmless change. Windows are marked, tampered with and judged by the same code
// as in a live pipeline, so an attack counts as detected only if the verifier
// raises an alarm.
package attacks

import (
	"context"
	"errors"
	"fmt"
	"math"
	"runtime"
	"slices"
	"strings"
	"sync"

	"golang.org/x/sync/errgroup"

	"github.com/sigmark/sigmark/internal/file/recording"
	"github.com/sigmark/sigmark/internal/sim/vibration"
)

const (
	// DefaultTrials keeps a run to some seconds.
	DefaultTrials = 100
	// DefaultWindow is the paper's.
	DefaultWindow = 100
	maxTrials     = 1_000_000
	minWindows    = 4 // in a recording
)

// Options say what to measure. The zero value measures everything, on generated vibration.
type Options struct {
	Signal      recording.Channel
	Trials      int
	Window      int
	Sensitivity float64 // of lattice; 0 takes calibrate's
	Seed        uint64
	// Attacks and Schemes narrow the run to some rows and columns.
	Attacks, Schemes []string
	// Train adds lstm with networks trained on the first half of the signal. All
	// trials then use the second half.
	Train bool
	// Progress, unless nil, is called after each trial.
	Progress func(done, total int64)
}

// Run plays the trials. One seed gives one report, on any number of cores.
func Run(ctx context.Context, opts Options) (*Report, error) {
	if err := opts.settle(); err != nil {
		return nil, err
	}
	cases, err := choose("attack", allCases(), opts.Attacks, func(c testCase) string { return c.name })
	if err != nil {
		return nil, err
	}
	bench, err := newBench(ctx, opts)
	if err != nil {
		return nil, err
	}

	var (
		mu     sync.Mutex
		done   int64
		totals = make([]schemeTally, len(bench.schemes))
	)
	group, groupCtx := errgroup.WithContext(ctx)
	group.SetLimit(runtime.GOMAXPROCS(0))
	for trial := 0; trial < opts.Trials && groupCtx.Err() == nil; trial++ {
		group.Go(func() error {
			for i := range bench.schemes {
				if bench.schemes[i].device.Bare != nil && len(opts.Schemes) == 0 && trial >= bareTrials {
					continue
				}
				tally, err := bench.trial(&bench.schemes[i], cases, uint64(trial))
				if err != nil {
					return fmt.Errorf("%s: %w", bench.schemes[i].name, err)
				}
				mu.Lock()
				totals[i].add(tally)
				mu.Unlock()
			}
			mu.Lock()
			defer mu.Unlock()
			if done++; opts.Progress != nil {
				opts.Progress(done, int64(opts.Trials))
			}
			return nil
		})
	}
	if err := errors.Join(group.Wait(), ctx.Err()); err != nil {
		return nil, err
	}
	return newReport(opts, bench, cases, totals), nil
}

func (o *Options) settle() error {
	if o.Trials == 0 {
		o.Trials = DefaultTrials
	}
	if o.Window == 0 {
		o.Window = DefaultWindow
	}
	if o.Signal.Samples == nil {
		o.Signal = recording.Channel{Name: "generated vibration", Samples: vibration.NewVibration(o.Seed, 1000).Take(200_000)}
	}
	need := minWindows * o.Window
	if o.Train {
		need *= 2
	}
	switch {
	case o.Trials < 1 || o.Trials > maxTrials:
		return fmt.Errorf("trials is %d: it must be from 1 to %d", o.Trials, maxTrials)
	case o.Window < minWindow || o.Window > maxWindow:
		return fmt.Errorf("window is %d samples: it must be from %d to %d", o.Window, minWindow, maxWindow)
	case !(o.Sensitivity >= 0) || math.IsInf(o.Sensitivity, 0):
		return fmt.Errorf("sensitivity is %v: it must be a positive number", o.Sensitivity)
	case len(o.Signal.Samples) < need:
		return fmt.Errorf("the recording has %d samples, and windows of %d need at least %d", len(o.Signal.Samples), o.Window, need)
	case slices.Min(o.Signal.Samples) == slices.Max(o.Signal.Samples):
		return fmt.Errorf("channel %q is constant, so there is nothing to measure", o.Signal.Name)
	}
	return nil
}

// choose returns the items that are named, in their own order, or all if none is.
func choose[T any](what string, items []T, wanted []string, nameOf func(T) string) ([]T, error) {
	var names []string
	for _, item := range items {
		names = append(names, nameOf(item))
	}
	for _, name := range wanted {
		if !slices.Contains(names, name) {
			return nil, fmt.Errorf("unknown %s %q: use %s", what, name, strings.Join(names, ", "))
		}
	}
	return slices.DeleteFunc(items, func(item T) bool { return len(wanted) > 0 && !slices.Contains(wanted, nameOf(item)) }), nil
}
