package contest_test

import (
	"strings"
	"testing"

	"gonum.org/v1/gonum/stat"

	"github.com/sigmark/sigmark/internal/file/recording"
	"github.com/sigmark/sigmark/internal/scheme"
	"github.com/sigmark/sigmark/internal/scheme/calibrate"
	"github.com/sigmark/sigmark/internal/scheme/contest"
	"github.com/sigmark/sigmark/internal/sim/vibration"
	"github.com/sigmark/sigmark/internal/testkit/realdata"
	"github.com/sigmark/sigmark/watermark"
)

func run(t *testing.T, samples []float64, path contest.Path, steps int) (*contest.Result, error) {
	o := contest.Options{Samples: samples, Path: path, Steps: steps}
	for _, kind := range scheme.All() {
		settings, err := calibrate.Choose(recording.Channel{Samples: samples}, calibrate.Wish{Scheme: kind, Path: path.Path})
		if err != nil {
			t.Fatal(err)
		}
		o.Entrants = append(o.Entrants, settings)
	}
	return contest.Run(t.Context(), o)
}

func TestTheRecommendationFollowsThePath(t *testing.T) {
	if realdata.Race {
		t.Skip("numeric and single-threaded")
	}
	samples := vibration.NewVibration(3, 1000).Take(40_000)
	sigma := stat.StdDev(samples, nil)
	for name, c := range map[string]struct {
		path contest.Path
		want watermark.Scheme
	}{
		"noise 20 dB down":        {contest.Path{Path: calibrate.Path{Noise: sigma / 10}}, watermark.Lattice},
		"impulses":                {contest.Path{Impulses: 0.03}, watermark.LSTM},
		"noise as loud as signal": {contest.Path{Path: calibrate.Path{Noise: sigma}}, 0},
	} {
		if r, err := run(t, samples, c.path, 800); err != nil || r.Recommended != c.want || len(r.Entries) != 2 {
			t.Errorf("%s: want %v, got %+v (%v)", name, c.want, r, err)
		}
	}
	if _, err := run(t, samples[:1999], contest.Path{Impulses: 0.03}, 1); err == nil || !strings.Contains(err.Error(), "takes 2000") {
		t.Errorf("a short signal gives %v", err)
	}
}
