// Package bench measures the real services under a simulated fleet, on
// file-backed JetStream, beside a bare publish and consume of the same bytes.
package bench

import (
	"cmp"
	"context"
	"fmt"
	"io/fs"
	"log/slog"
	"math"
	"path/filepath"
	"sync"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/sigmark/sigmark/cmd/internal/stack"
	"github.com/sigmark/sigmark/game"
	"github.com/sigmark/sigmark/internal/file/recording"
	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/internal/fleet/enrol"
	"github.com/sigmark/sigmark/internal/platform/bus"
	"github.com/sigmark/sigmark/internal/platform/service"
	"github.com/sigmark/sigmark/watermark"
)

// drainTime is how long the verifier may go without progress after the embedder has stopped.
const drainTime = 10 * time.Second

// Options describe the fleet: Devices with rates evenly spaced from MinRate to MaxRate.
type Options struct {
	Devices          int
	MinRate, MaxRate float64
	Window           time.Duration
	Scheme           watermark.Scheme
	Budget           game.Budget
	// Model, for lstm, has networks trained first, which the embedder takes up within a second. Without it version 0 runs.
	Model bool
	// Premarked marks every window before the clock starts, as if the devices had
	// processors of their own, and so measures the gateway alone.
	Premarked bool
	Duration  time.Duration
	Log       *slog.Logger
}

// Usage is what a run cost, and how long its messages took.
type Usage struct {
	MedianMS float64 `json:"median_ms"`
	P99MS    float64 `json:"p99_ms"`
	Cores    float64 `json:"cpu_cores"`
}

// Result is a measurement.
type Result struct {
	Kernels        []KernelResult `json:"kernels"`
	VerifyOverHMAC float64        `json:"verify_over_hmac"` // at 1,024 samples

	Devices   int     `json:"devices"`
	Scheme    string  `json:"scheme"`
	Premarked bool    `json:"premarked"`
	Seconds   float64 `json:"seconds"`
	CPUs      int     `json:"cpus"`
	Offered   float64 `json:"offered_samples_per_second"`
	Achieved  float64 `json:"samples_per_second"` // that got a verdict
	// Usage has the delay from a window's end until its verdict is stored.
	Usage
	Windows uint64 `json:"windows"`
	// Lost counts the windows that were due and got no verdict.
	Lost     uint64 `json:"lost"`
	Archived uint64 `json:"archived"`
	Failed   uint64 `json:"failed"` // genuine windows with another verdict than authentic or unchecked
	Alarms   uint64 `json:"alarms"`
	// Checked is the share of the samples that was checked, in the run's second half.
	Checked       float64 `json:"checked"`
	PeakMemoryMiB float64 `json:"peak_memory_mib"`
	PeakDiskMiB   float64 `json:"peak_disk_mib"`
	// Bare has the delay from publishing a message to consuming it.
	Bare Usage `json:"bare_jetstream"`
}

// played is what the devices play. Generating their signals as they go would
// cost more than marking them, and is no work of a real embedder.
func played() *recording.Recording { return enrol.Generated(enrol.DefaultRate, 1) }

func newFleet(opts Options) (f fleet.Fleet, offered float64, err error) {
	rec := played()
	f = fleet.Default()
	f.Planner.Budget, f.Trainer.Every = opts.Budget, 0
	if opts.Premarked {
		f.Verifier.Silence = time.Hour // the devices send nothing while their windows are being marked
	}
	f.Devices = make([]fleet.Device, 0, opts.Devices)
	byWindow := map[int]fleet.Device{}
	for n := range opts.Devices {
		rate := opts.MinRate + (opts.MaxRate-opts.MinRate)*float64(n)/float64(max(opts.Devices-1, 1))
		window := int(math.Round(rate * opts.Window.Seconds()))
		like, known := byWindow[window]
		if !known {
			if like, err = enrol.Calibrated(rec, opts.Scheme, window); err != nil {
				return f, 0, err
			}
			like = enrol.Simulated(1, like, !opts.Premarked) // once, so that the devices share their channels
			byWindow[window] = like
		}
		like.Rate = float64(window) / opts.Window.Seconds()
		device := like
		if device.ID = enrol.Simulated(n+1, like, false).ID; opts.Premarked {
			device.Source = fleet.Self
		}
		f.Devices, offered = append(f.Devices, device), offered+like.Rate
	}
	return f, offered, nil
}

// Run measures the kernels, then the pipeline, then the bare broker.
func Run(ctx context.Context, opts Options) (Result, error) {
	config, offered, err := newFleet(opts)
	if err != nil {
		return Result{}, err
	}
	r := Result{Devices: opts.Devices, Scheme: opts.Scheme.String(), CPUs: service.Cores(), Offered: offered}
	r.Kernels = Kernels(min(opts.Duration/4, 3*time.Second/2))
	for _, k := range r.Kernels {
		if k.Length == 1024 {
			r.VerifyOverHMAC = k.VerifyOverHMAC()
		}
	}
	var model *watermark.Model
	if opts.Model {
		if model, err = train(ctx, &config.Devices[0]); err != nil {
			return r, err
		}
	}
	metrics := prometheus.NewRegistry()
	_, files := enrol.Source(played(), 0)
	s, err := stack.Temporary(ctx, service.Process{Log: opts.Log, Metrics: metrics}, config, files)
	if err != nil {
		return r, err
	}
	defer s.Stop()
	config.Devices = nil // the stack has read its own copy
	ctx, cancel := s.Watch(ctx)
	defer cancel()
	if model != nil {
		if err := promote(ctx, s.Process, s.Process.Fleet.Current().Devices[0].ModelClass(), model); err != nil {
			return r, err
		}
	}
	// stopSending returns how many windows were acknowledged, and how many were marked.
	stopSending := func() (sent, marked uint64) {
		s.StopService(bus.Embedder)
		sent = counter(metrics, "sigmark_embedder_windows_total")
		return sent, sent + counter(metrics, "sigmark_embedder_dropped_windows_total")
	}
	if r.Premarked = opts.Premarked; r.Premarked {
		if stopSending, err = playPremarked(ctx, s.Process, model, opts.Duration); err != nil {
			return r, err
		}
	}
	if err := r.measure(ctx, s, metrics, opts.Duration, stopSending); err != nil {
		return r, cmp.Or(s.Err(), err)
	}
	for _, svc := range stack.Services() {
		s.StopService(svc.Role)
	}
	r.Bare, err = baseline(ctx, s.Process, offered, min(opts.Duration/2, 10*time.Second))
	return r, err
}

func (r *Result) measure(ctx context.Context, s *stack.Stack, metrics prometheus.Gatherer, duration time.Duration, stopSending func() (sent, marked uint64)) error {
	client := s.Process.Env(bus.Operator).Bus
	defer client.Close()
	began, cpuBefore := time.Now(), cpuTime()
	t := newTally(s.Process.Fleet.Current(), began.Add(duration/2))
	following, stop := context.WithCancel(ctx)
	var follower sync.WaitGroup
	defer follower.Wait()
	defer stop()
	follower.Go(func() { _ = client.Follow(following, bus.Verdicts, bus.Selection{}, t.add) })

	for left := duration; left > 0 && bus.Sleep(ctx, min(left, time.Second)); left = duration - time.Since(began) {
		r.PeakDiskMiB = max(r.PeakDiskMiB, float64(diskUse(string(s.Process.Dir)))/(1<<20))
	}
	ended := time.Now()
	sent, marked := stopSending()
	for seen, at := t.count(), time.Now(); seen < sent && time.Since(at) < drainTime && bus.Sleep(ctx, 10*time.Millisecond); {
		if now := t.count(); now > seen {
			seen, at = now, time.Now()
		}
	}
	s.StopService(bus.Verifier)
	if err := ctx.Err(); err != nil {
		return err
	}
	r.Seconds = ended.Sub(began).Seconds()
	r.Cores, r.PeakMemoryMiB = (cpuTime()-cpuBefore).Seconds()/time.Since(began).Seconds(), peakMemory()/(1<<20)
	t.fill(r, began, ended)
	// Windows after a device's last verdict leave no gap, so the sender's own count finds those.
	r.Lost = max(r.Lost, marked-min(marked, r.Windows))
	r.Archived, r.Alarms = counter(metrics, "sigmark_verifier_archived_windows_total"), counter(metrics, "sigmark_verifier_alarms_total")
	return nil
}

// counter adds up all series of a counter.
func counter(metrics prometheus.Gatherer, name string) uint64 {
	families, _ := metrics.Gather() // what could be gathered is returned with the error
	var sum float64
	for _, family := range families {
		if family.GetName() == name {
			for _, series := range family.GetMetric() {
				sum += series.GetCounter().GetValue()
			}
		}
	}
	return uint64(sum)
}

func diskUse(dir string) (size int64) {
	_ = filepath.WalkDir(dir, func(_ string, entry fs.DirEntry, _ error) error {
		// The broker deletes files all the time, so a missing one is no fault.
		if entry != nil {
			if info, err := entry.Info(); err == nil {
				size += info.Size()
			}
		}
		return nil
	})
	return size
}

// Check reports why the options describe no fleet.
func (o Options) Check() error {
	switch {
	case o.Duration < time.Second || o.Duration > 24*time.Hour:
		return fmt.Errorf("--duration is %v, and must be 1s to 24h", o.Duration)
	case !(o.MinRate > 0 && o.MinRate <= o.MaxRate) || math.IsInf(o.MaxRate, 0):
		return fmt.Errorf("the rates run from %v to %v, and must be positive and rising", o.MinRate, o.MaxRate)
	case o.Premarked && float64(o.Devices)*(o.MinRate+o.MaxRate)/2*o.Duration.Seconds() > maxPremarkedSamples:
		return fmt.Errorf("--premarked holds the run in memory, up to %.0g samples: shorten --duration", maxPremarkedSamples)
	case o.MinRate*o.Window.Seconds() < watermark.MinLatticeWindow:
		return fmt.Errorf("a window of %v at %v Hz has fewer than %d samples", o.Window, o.MinRate, watermark.MinLatticeWindow)
	}
	return enrol.CheckCount(o.Devices, 1)
}
