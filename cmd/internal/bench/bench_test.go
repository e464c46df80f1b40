package bench

import (
	"log/slog"
	"testing"
	"time"

	"github.com/sigmark/sigmark/game"
	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/schemas"
	"github.com/sigmark/sigmark/watermark"
)

func TestASmallFleetIsAccountedFor(t *testing.T) {
	t.Run("embedder", func(t *testing.T) { checkSmallFleet(t, false) })
	t.Run("premarked", func(t *testing.T) { checkSmallFleet(t, true) })
}

func checkSmallFleet(t *testing.T, premarked bool) {
	t.Parallel()
	r, err := Run(t.Context(), Options{
		Devices: 5, MinRate: 1000, MaxRate: 3000, Window: 100 * time.Millisecond, Scheme: watermark.Lattice,
		Budget: game.Budget{Share: 1}, Premarked: premarked, Duration: 2 * time.Second, Log: slog.New(slog.NewTextHandler(t.Output(), nil)),
	})
	if err != nil {
		t.Fatal(err)
	}
	if r.Offered != 10_000 || r.Windows == 0 || r.Archived != r.Windows || r.Failed != 0 || r.Checked != 1 {
		t.Errorf("%+v", r)
	}
	for name, v := range map[string]float64{
		"ratio": r.VerifyOverHMAC, "rate": r.Achieved, "p99": r.P99MS, "CPU": r.Cores, "memory": r.PeakMemoryMiB, "disk": r.PeakDiskMiB, "bare p99": r.Bare.P99MS,
	} {
		if !(v > 0) {
			t.Errorf("%s is %v", name, v)
		}
	}
}

func TestTallyFindsLossAndDelay(t *testing.T) {
	config, _, err := newFleet(Options{Devices: 1, MinRate: 1000, Window: 100 * time.Millisecond, Scheme: watermark.Lattice, Budget: game.Budget{Share: 1}})
	if err != nil {
		t.Fatal(err)
	}
	text, _ := fleet.Render(config)
	f, err := fleet.Parse(text)
	if err != nil {
		t.Fatal(err)
	}
	began := time.Unix(1000, 0)
	tally := newTally(f, began)
	for i := range 90 { // of 100: three go missing, and then the embedder stalls
		start, delay := began.Add(time.Duration(i)*100*time.Millisecond), 20*time.Millisecond
		if i == 50 {
			delay = time.Second
		}
		if i%30 != 7 {
			tally.addVerdict(&schemas.Verdict{Device: "dev-0001", Start: start, Outcome: schemas.Authentic}, start.Add(100*time.Millisecond+delay))
		}
	}
	var r Result
	tally.fill(&r, began, began.Add(10*time.Second+250*time.Millisecond))
	if r.Windows != 87 || r.Lost != 13 || r.MedianMS != 20.1 || r.P99MS != 1000.1 {
		t.Errorf("%+v", r)
	}
}
