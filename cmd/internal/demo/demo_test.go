package demo_test

import (
	"log/slog"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/sigmark/sigmark/cmd/internal/demo"
	"github.com/sigmark/sigmark/internal/file/recording"
	"github.com/sigmark/sigmark/internal/testkit/realdata"
)

func checkDemo(t *testing.T, rec *recording.Recording) {
	var events strings.Builder
	result, err := demo.Run(t.Context(), demo.Options{
		Recording: rec, Rate: 1000, Devices: 8, Duration: 12 * time.Second,
		Events: &events, Log: slog.New(slog.NewTextHandler(t.Output(), nil)),
	})
	if err != nil {
		t.Fatal(err)
	}
	if len(result.Attacks) != 6 || result.FalseAlarms != 0 || !strings.Contains(events.String(), "FIRING") || !strings.Contains(events.String(), "resolved") {
		t.Errorf("%+v\n%s", result, &events)
	}
	for _, attack := range result.Attacks {
		if !attack.Detected || attack.DelayMS == nil {
			t.Errorf("missed: %+v\n%s", attack, &events)
		}
	}
	if share := float64(result.Verdicts.Unchecked) / float64(result.Windows); share < 0.3 || share > 0.7 {
		t.Errorf("%.2f of %d windows went unchecked, want about half", share, result.Windows)
	}
}

func TestDemo(t *testing.T) { checkDemo(t, nil) }

func TestDemoOnRealRecordings(t *testing.T) {
	if realdata.Path(t); realdata.Race {
		t.Skip("eight pipelines do not run in real time under the race detector")
	}
	// They wait more than they work, so several run at once, whatever -parallel says.
	var demos sync.WaitGroup
	slots := make(chan struct{}, 3)
	for _, r := range realdata.Recordings() {
		slots <- struct{}{}
		demos.Go(func() {
			defer func() { <-slots }()
			t.Run(r.Name, func(t *testing.T) {
				rec, err := recording.Load(realdata.Path(t, "signals", r.Name+".csv"), recording.Options{Rate: r.Rate})
				if err != nil {
					t.Fatal(err)
				}
				checkDemo(t, rec)
			})
		})
	}
	demos.Wait()
}
