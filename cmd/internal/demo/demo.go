// Package demo runs the whole pipeline with a drill, and keeps the score.
package demo

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"log/slog"
	"sync"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"golang.org/x/sync/errgroup"

	"github.com/sigmark/sigmark/cmd/internal/stack"
	"github.com/sigmark/sigmark/internal/file/recording"
	"github.com/sigmark/sigmark/internal/gateway/modelstore"
	"github.com/sigmark/sigmark/internal/gateway/status"
	"github.com/sigmark/sigmark/internal/platform/bus"
	"github.com/sigmark/sigmark/internal/platform/service"
	"github.com/sigmark/sigmark/internal/sim/drill"
	"github.com/sigmark/sigmark/schemas"
	"github.com/sigmark/sigmark/watermark"
)

// Options describe a demo.
type Options struct {
	Recording *recording.Recording // nil for the generator
	Rate      float64              // of the generator
	Scheme    watermark.Scheme     // 0 for lattice and lstm side by side
	Devices   int
	Duration  time.Duration
	// Events gets a line for each thing that happens.
	Events io.Writer
	Log    *slog.Logger
}

// Result is the score of a demo.
type Result struct {
	Windows     uint64         `json:"windows"`
	Verdicts    schemas.Counts `json:"verdicts"`
	FalseAlarms int            `json:"false_alarms"`
	Attacks     []Attack       `json:"attacks"`
	Promotions  int            `json:"promotions"`

	board drill.Scoreboard
}

// Attack is one attack of the drill.
type Attack struct {
	Kind     string `json:"kind"`
	Device   string `json:"device"`
	Scheme   string `json:"scheme"`
	Detected bool   `json:"detected"`
	// DelayMS runs from the first window touched to the alarm. It is null for an attack that was missed.
	DelayMS *float64 `json:"delay_ms"`
}

// WriteText prints the scoreboard.
func (r Result) WriteText(w io.Writer) error {
	fmt.Fprintf(w, "\n%d windows: %s\n\n", r.Windows, status.CountsLine(r.Verdicts))
	return r.board.WriteText(w)
}

// Run runs a demo. If ctx ends early, it returns the score so far.
func Run(ctx context.Context, opts Options) (Result, error) {
	config, files, err := newFleet(opts)
	if err != nil {
		return Result{}, err
	}
	s, err := stack.Temporary(ctx, service.Process{Log: opts.Log, Metrics: prometheus.NewRegistry(), Drill: true}, config, files)
	if err != nil {
		return Result{}, err
	}
	defer s.Stop()
	ctx, cancel := s.Watch(ctx)
	defer cancel()
	env := s.Process.Env(bus.Operator)
	defer env.Bus.Close()
	store, err := modelstore.NewStore(env)
	if err != nil {
		return Result{}, err
	}
	f, began := env.Fleet.Current(), time.Now()
	for _, warning := range f.Warnings() {
		opts.Log.Warn(warning)
	}
	fmt.Fprintf(opts.Events, "%s\n\n", describe(f, opts))

	var bare errgroup.Group
	if f.Device(bareID) != nil {
		bare.Go(func() error { return playBare(ctx, s.Process) })
	}
	drills := drill.Client{Bus: env.Bus, Fleet: env.Fleet.Current}
	started, err := drills.Start(ctx, newDrill(f, opts.Duration)...)
	if err != nil {
		return Result{}, cmp.Or(s.Err(), err)
	}
	n := narrator{out: opts.Events, began: began}
	var narrating sync.WaitGroup
	narrating.Go(func() { n.alarms(ctx, env.Bus) })
	narrating.Go(func() { n.attacks(ctx, started) })
	narrating.Go(func() { n.promotions(ctx, store) })
	if bus.Sleep(ctx, opts.Duration-time.Since(began)) {
		_, _ = drills.Wait(ctx, started) // the scoreboard below reports what this would
	}
	cancel()
	narrating.Wait()
	if err := cmp.Or(s.Err(), bare.Wait()); err != nil {
		return Result{}, err
	}
	result, err := score(context.WithoutCancel(ctx), env, drills, began)
	result.Promotions = n.promoted
	return result, err
}

func score(ctx context.Context, env *service.Env, drills drill.Client, since time.Time) (Result, error) {
	board, err := drills.Scoreboard(ctx, since)
	if err != nil {
		return Result{}, err
	}
	state, err := status.Read(ctx, env)
	result := Result{Windows: state.Windows, Verdicts: state.Verdicts, FalseAlarms: len(board.FalseIncidents), Attacks: []Attack{}, board: board}
	for _, a := range board.Attacks {
		attack := Attack{Kind: a.Kind, Device: a.Device, Scheme: a.Scheme, Detected: a.Detected}
		if a.Detected {
			attack.DelayMS = &a.DetectionMS
		}
		result.Attacks = append(result.Attacks, attack)
	}
	return result, err
}
