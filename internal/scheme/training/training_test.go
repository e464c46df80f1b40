package training

import (
	"bytes"
	"context"
	"errors"
	"math"
	"math/rand/v2"
	"os"
	"slices"
	"testing"

	"github.com/sigmark/sigmark/internal/scheme/lstm"
	"github.com/sigmark/sigmark/internal/sim/vibration"
	"github.com/sigmark/sigmark/internal/testkit/realdata"
	"github.com/sigmark/sigmark/watermark"
)

func params(ratio float64) watermark.Params {
	return watermark.Params{Window: 100, Chips: 10, BetaRatio: ratio}
}

func generated(seed uint64, n int) []float64 { return vibration.NewVibration(seed, 1000).Take(n) }

func heavy(t *testing.T) {
	if realdata.Race {
		t.Skip("too slow under the race detector, and not concurrent")
	}
}

func TestTrainingBeatsVersionZero(t *testing.T) {
	heavy(t)
	all, p := generated(3, 20_000), params(0.5)
	model, curve, err := Train(t.Context(), Signal{all[:10_000]}, Options{Params: p, Steps: 600})
	if err != nil {
		t.Fatal(err)
	}
	if first, last := curve[0], curve[len(curve)-1]; last.Step != 600 || last.Bits > first.Bits/10 || last.Gateway > first.Gateway/10 || last.Device > first.Device/10 {
		t.Errorf("the losses went from %+v to %+v", first, last)
	}
	plain, err := Evaluate(t.Context(), Signal{all[10_000:]}, p, Path{}, 10_000, 1)
	p.Model = model
	trained, err2 := Evaluate(t.Context(), Signal{all[10_000:]}, p, Path{}, 10_000, 1)
	if err := errors.Join(err, err2); err != nil {
		t.Fatal(err)
	}
	wins, reason := trained.Beats(plain)
	if loses, _ := plain.Beats(trained); !wins || loses || trained.BER.Correlator != plain.BER.LSTM || trained.BER.LSTM > plain.BER.LSTM/10 {
		plain.each, trained.each = nil, nil
		t.Errorf("version 0 scored %+v, and the model %+v: %s", plain, trained, reason)
	}
}

func TestTrainingThroughImpulses(t *testing.T) {
	heavy(t)
	all, path := generated(3, 20_000), Path{Impulses: 0.03}
	r, err := Study{Options: Options{Params: params(0.5), Path: path, Steps: 200}, Seen: all[:10_000], Unseen: all[10_000:], Bits: 2000, Windows: 300}.Run(t.Context())
	if err != nil {
		t.Fatal(err)
	}
	if own := r.Trial.Clean.Failed; own > 9 || r.Clipped.Clean.Failed <= own || r.Linear.Clean.Failed < 100 || PathOf(r.Model) != path {
		t.Errorf("of 300 windows, %d failed with the networks, %d clipped and %d without", own, r.Clipped.Clean.Failed, r.Linear.Clean.Failed)
	}

	p, clean := params(0.5), all[10_000:]
	hit := newChannel(path, Signal{clean}, 1).carry(clean)
	before := squaredDistance(hit, clean)
	p.Model = r.Model
	if err := Scrub(slices.Collect(slices.Chunk(hit, p.Window)), p, func() {}); err != nil || squaredDistance(hit, clean) > before/10 {
		t.Errorf("scrubbing left %g of the impulses' energy of %g (%v)", squaredDistance(hit, clean), before, err)
	}
}

func TestThePapersSizeTrains(t *testing.T) {
	heavy(t)
	r, err := Study{Options: Options{Params: params(0.5), Hidden: 100, Steps: 40}, Seen: generated(3, 5000), Unseen: generated(3, 10_000)[5000:], Bits: 5000}.Run(t.Context())
	if err != nil || r.BER.LSTM > r.BER.Correlator/10 {
		t.Errorf("%+v, %v", r.BER, err)
	}
}

func TestCorrelatorMeetsLemma1OnWhiteNoise(t *testing.T) {
	white := make([]float64, 100_000)
	Path{Noise: 3}.Apply(white, 0, rand.New(rand.NewPCG(1, 1)))
	_, ber, err := BitErrors(t.Context(), Signal{white}, params(0.5), 20_000, 1)
	if want := watermark.BitErrorRate(0.5, 10); err != nil || math.Abs(ber.Correlator/want-1) > 0.12 {
		t.Errorf("got %g, want %g (%v)", ber.Correlator, want, err)
	}
}

func TestBeats(t *testing.T) {
	// score has 100 windows, of which the first few differ from the rest.
	score := func(few int, odd, usual tally) (s Score) {
		s.each = slices.Concat(slices.Repeat([]tally{odd}, few), slices.Repeat([]tally{usual}, 100-few))
		return s
	}
	misread := func(n int) tally { return tally{Errors: lstm.Errors{LSTM: n, Linear: n}} }
	perfect, failed := score(0, tally{}, tally{}), tally{failed: true}
	for name, c := range map[string]struct {
		candidate, current Score
		want               bool
	}{
		"equal":                              {perfect, perfect, false},
		"three windows with a wrong bit":     {perfect, score(3, misread(1), tally{}), false},
		"three windows with a thousand":      {perfect, score(3, misread(1000), tally{}), false},
		"twenty windows with one":            {perfect, score(20, misread(1), tally{}), true},
		"one more failure, fewer wrong bits": {score(1, failed, tally{}), score(20, misread(1), tally{}), true},
		"more failures, fewer wrong bits":    {score(20, failed, tally{}), score(0, tally{}, misread(1)), false},
		"fewer failures, more wrong bits":    {score(0, tally{}, misread(1)), score(20, failed, tally{}), true},
		"fewer edits, fewer wrong bits":      {perfect, score(20, tally{caught: 1}, misread(1)), false},
		"more edits":                         {score(20, tally{caught: 1}, tally{}), perfect, true},
		"edits to windows that it alone got": {score(3, tally{caught: 7}, tally{}), score(3, failed, tally{}), false},
		"worse than the linear reader":       {score(20, tally{Errors: lstm.Errors{LSTM: 1}}, tally{}), score(0, tally{}, misread(5)), false},
	} {
		if got, reason := c.candidate.Beats(c.current); got != c.want {
			t.Errorf("%s: %t, because %s", name, got, reason)
		}
	}
}

func TestEvaluateCountsEachWindowOnce(t *testing.T) {
	s, err := Evaluate(t.Context(), Signal{generated(1, 1050), generated(2, 299)}, params(0.5), Path{}, 20_000, 1)
	if err != nil || s.Windows != 12 || s.Edits != (12-s.Failed)*len(edits) || s.Caught == 0 || s.Bits < 19_000 {
		t.Errorf("%+v, %v", s, err)
	}
}

func TestSamplerDrawsEveryPositionWithinARun(t *testing.T) {
	s, err := newSampler(Signal{{1, 2, 3}, {9}, nil, {4, 5}}, 2)
	if err != nil {
		t.Fatal(err)
	}
	seen, rng := map[[2]float64]bool{}, rand.New(rand.NewPCG(1, 1))
	for range 100 {
		seen[[2]float64(s.draw(rng))] = true
	}
	if len(seen) != 3 || !seen[[2]float64{1, 2}] || !seen[[2]float64{2, 3}] || !seen[[2]float64{4, 5}] {
		t.Errorf("drew %v", seen)
	}
}

func TestTrainRefusesAndStops(t *testing.T) {
	opts := Options{Params: params(0.5), Steps: 3, Hidden: 4}
	if _, _, err := Train(t.Context(), Signal{slices.Repeat([]float64{7}, 500)}, opts); !errors.Is(err, lstm.ErrFlat) {
		t.Errorf("a flat signal: %v", err)
	}
	if _, _, err := Train(t.Context(), Signal{generated(1, 99)}, opts); err == nil {
		t.Error("a signal shorter than a window was accepted")
	}
	first, _, _ := Train(t.Context(), Signal{generated(1, 500)}, opts)
	second, _, err := Train(t.Context(), Signal{generated(1, 500)}, opts)
	if err != nil || !bytes.Equal(first.Encode(), second.Encode()) {
		t.Errorf("one seed gave two models (%v)", err)
	}
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	opts.Progress = func(int, int) { cancel() }
	if _, _, err := Train(ctx, Signal{generated(1, 500)}, opts); !errors.Is(err, context.Canceled) {
		t.Errorf("after cancelling: %v", err)
	}
}

// A network that runs forward in time can learn a constant string, but not the fingerprint of samples still to come.
func TestPaperDevice(t *testing.T) {
	heavy(t)
	all := generated(1, 20_000)
	r, err := PaperDevice(t.Context(), all[:10_000], all[10_000:], PaperOptions{Hidden: 16, Steps: 200})
	if err != nil || r.Test > r.Curve[0]*0.8 || r.Test < 0.015 {
		t.Errorf("from %g to %g (%v)", r.Curve[0], r.Test, err)
	}
}

// study is short, unless SIGMARK_LONG=1 asks for the sizes of sigmark train.
func study(t *testing.T, seen, unseen string, ratio float64, windows int) Report {
	heavy(t)
	s := Study{Options: Options{Params: params(ratio), Steps: 150}, Seen: realdata.Signal(t, seen), Unseen: realdata.Signal(t, unseen), Bits: 20_000, Windows: windows}
	if os.Getenv("SIGMARK_LONG") == "1" {
		s.Steps, s.Bits, s.Windows = 0, 300_000, 50*windows
	}
	if half := len(s.Seen) / 2; seen == unseen {
		s.Seen, s.Unseen = s.Seen[:half], s.Unseen[half:]
	}
	r, err := s.Run(t.Context())
	if err != nil {
		t.Fatal(err)
	}
	t.Logf("%s, beta/sigma %g: %d bits, %+v", unseen, ratio, r.Bits, r.BER)
	return r
}

func TestRealBitErrors(t *testing.T) {
	for _, rec := range realdata.Recordings() {
		for _, ratio := range []float64{0.5, 1} {
			r, gain := study(t, rec.Name, rec.Name, ratio, 0), 1.0
			if rec.Name == "bearing-healthy" || rec.Name == "bearing-inner-race-fault" {
				gain = 10
			}
			if r.BER.LSTM > r.BER.Correlator/gain {
				t.Errorf("%s at %g: %+v", rec.Name, ratio, r.BER)
			}
		}
	}
}

func TestRealScheme(t *testing.T) {
	for _, c := range [][2]string{
		{"drone-accel-train", "drone-accel-test"},
		{"bearing-healthy", "bearing-healthy"},
		{"bearing-inner-race-fault", "bearing-inner-race-fault"},
	} {
		trained := *study(t, c[0], c[1], 0.5, 2000).Trial
		plain, err := Try(t.Context(), realdata.Signal(t, c[1]), params(0.5), Path{}, trained.Windows, 1)
		if err != nil {
			t.Fatal(err)
		}
		for version, trial := range []Trial{plain, trained} {
			t.Logf("version %d: %+v", version, trial)
			for _, g := range []Genuine{trial.Clean, trial.Noisy} {
				if g.Failed > trial.Windows/100 || g.Incidents > trial.Windows/10_000 {
					t.Errorf("%s, version %d: genuine windows: %+v", c[1], version, g)
				}
			}
			for _, f := range []Forged{trial.Injected, trial.Replayed} {
				if f.Alarmed < f.Trials*99/100 {
					t.Errorf("%s, version %d: forged windows: %+v", c[1], version, f)
				}
			}
			if trial.MarkDB > -5.9 || trial.RestoredDB > -20 {
				t.Errorf("%s, version %d: distortion of %.1f dB, and %.1f dB after removal", c[1], version, trial.MarkDB, trial.RestoredDB)
			}
		}
	}
}

// The unseen half of each recording, behind impulses of five times that half's deviation.
func TestRealImpulses(t *testing.T) {
	heavy(t)
	for _, name := range []string{"bearing-healthy", "bearing-inner-race-fault", "drone-accel-train"} {
		s := Study{Options: Options{Params: params(0.5), Path: Path{Impulses: 0.03}, Steps: 400}, Bits: 1000, Windows: 1000}
		if os.Getenv("SIGMARK_LONG") == "1" {
			s.Steps, s.Windows = 0, 10_000
		}
		s.Split(realdata.Signal(t, name), nil)
		r, err := s.Run(t.Context())
		if err != nil {
			t.Fatal(err)
		}
		own, simple := r.Trial.Clean.Failed, min(r.Linear.Clean.Failed, r.Clipped.Clean.Failed)
		t.Logf("%s: of %d windows, %d failed with the networks, and %d without", name, s.Windows, own, simple)
		if own > s.Windows/50 || simple < 3*own {
			t.Errorf("%s: too many failed", name)
		}
		for _, f := range []Forged{r.Trial.Injected, r.Trial.Replayed} {
			if f.Passed > s.Windows/50 || f.Alarmed < f.Trials*99/100 {
				t.Errorf("%s: forged windows: %+v", name, f)
			}
		}
	}
}
