package fleet_test

import (
	"testing"

	"github.com/sigmark/sigmark/internal/scheme/training"
	"github.com/sigmark/sigmark/internal/sim/vibration"
	"github.com/sigmark/sigmark/watermark"
)

// BenchmarkLSTMCost times checks of 800-sample windows, the paper's mean. The
// default lstm_cost is near the ratio of lstm-trained to lattice.
func BenchmarkLSTMCost(b *testing.B) {
	const window, devices = 800, 64
	samples := make([]float64, window*devices)
	vibration.NewVibration(1, 8000).Fill(samples)
	untrained := watermark.Params{Scheme: watermark.LSTM, Window: window, Chips: 10, BetaRatio: 0.5}
	trained := untrained
	var err error
	if trained.Model, _, err = training.Train(b.Context(), training.Signal{samples}, training.Options{Params: untrained, Steps: 300}); err != nil {
		b.Fatal(err)
	}
	for name, params := range map[string]watermark.Params{
		"lattice": {Scheme: watermark.Lattice, Window: window, Sensitivity: 0.006}, "lstm-version-0": untrained, "lstm-trained": trained,
	} {
		key, jobs := watermark.MasterKeyFromSeed(1).Device("dev", 1), make([]watermark.Job, devices)
		marker, err := watermark.NewMarker(key, params)
		if err != nil {
			b.Fatal(err)
		}
		checker, err := watermark.NewChecker(key, params)
		if err != nil {
			b.Fatal(err)
		}
		for i := range jobs {
			jobs[i] = watermark.Job{Checker: checker, Start: int64(i), Samples: append([]float64(nil), samples[i*window:][:window]...)}
			if err := marker.Mark(0, int64(i), jobs[i].Samples, nil); err != nil {
				b.Fatal(err)
			}
		}
		b.Run(name, func(b *testing.B) {
			for b.Loop() {
				watermark.CheckAll(jobs)
			}
			b.ReportMetric(float64(b.Elapsed().Nanoseconds())/float64(b.N*len(samples)), "ns/sample")
		})
	}
}
