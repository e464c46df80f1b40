package calibrate

import (
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/sigmark/sigmark/internal/file/recording"
	"github.com/sigmark/sigmark/internal/scheme/shape"
	"github.com/sigmark/sigmark/internal/testkit/realdata"
	"github.com/sigmark/sigmark/watermark"
)

// markAll marks the whole windows of ch, passes them through path, and requires that they verify.
func markAll(t *testing.T, ch recording.Channel, params watermark.Params, form shape.Form, path func([]float64)) ([]float64, *Harm) {
	t.Helper()
	key := watermark.MasterKeyFromSeed(7).Device("a", 1)
	marker, err := watermark.NewMarker(key, params)
	if err != nil {
		t.Fatal(err)
	}
	checker, _ := watermark.NewChecker(key, params)
	n := len(ch.Samples) / params.Window * params.Window
	marked, harm := slices.Clone(ch.Samples[:n]), NewHarm(int64(n), 1)
	for at := 0; at < n; at += params.Window {
		window := marked[at : at+params.Window]
		if err := marker.Mark(0, int64(at), window, form.Apply(watermark.Grid{Step: ch.Step})); err != nil {
			t.Fatalf("window at %d: %v", at, err)
		}
		harm.Add(ch.Samples[at:at+params.Window], window)
		if path != nil {
			path(window)
		}
		if !checker.Check(0, int64(at), window).Authentic {
			t.Fatalf("%+v: the window at %d fails", params, at)
		}
	}
	return marked, harm
}

func choose(t *testing.T, ch recording.Channel, wish Wish) Settings {
	t.Helper()
	s, err := Choose(ch, wish)
	if err != nil {
		t.Fatal(err)
	}
	return s
}

// steep is noise whose upper bands lie about 60 dB below its lower ones, or the reverse.
func steep(n int, sign float64) []float64 {
	rng, samples := rand.New(rand.NewPCG(1, 2)), make([]float64, n)
	for i := range samples {
		samples[i] = rng.NormFloat64()
	}
	for range 6 {
		for i := n - 1; i > 0; i-- {
			samples[i] = (samples[i] + sign*samples[i-1]) / 2
		}
	}
	for i := range samples {
		samples[i] += 1e-3 * rng.NormFloat64()
	}
	return samples
}

func TestShapingHidesAMarkThatWouldShow(t *testing.T) {
	for _, sign := range []float64{1, -1} {
		for _, window := range []int{64, 100, 163, 1000} {
			ch := recording.Channel{Samples: steep(30_000, sign)}
			s := choose(t, ch, Wish{Window: window})
			_, white := markAll(t, ch, s.Params, shape.Form{}, nil)
			_, shaped := markAll(t, ch, s.Params, s.Form, nil)
			if white.GreatestRise() < 3 || shaped.GreatestRise() > 1 || len(s.Warnings) > 0 {
				t.Errorf("window %d: a rise of %v dB white and %v dB shaped; %q", window, white.GreatestRise(), shaped.GreatestRise(), s.Warnings)
			}
		}
	}
}

// Plain rounding would add as much to the quiet bands as the first rounding did, which is 3 dB.
func TestRoundingErrorsTakeTheShape(t *testing.T) {
	ch := recording.Channel{Samples: steep(30_000, 1), Step: 0.005}
	watermark.Grid{Step: ch.Step}.Round(ch.Samples)
	s := choose(t, ch, Wish{Window: 400, Sensitivity: 0.08})
	if _, harm := markAll(t, ch, s.Params, s.Form, nil); harm.GreatestRise() > 1 || len(s.Warnings) > 0 {
		t.Errorf("a rise of %v dB; %q", harm.GreatestRise(), s.Warnings)
	}
}

func TestAMarkThatDoesNotShowStaysWhite(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 2))
	ch := recording.Channel{Samples: shaped(5000, func(int, float64) float64 { return rng.NormFloat64() })}
	if s := choose(t, ch, Wish{}); s.Form != (shape.Form{}) || len(s.Warnings) > 0 {
		t.Errorf("white noise gets %+v", s)
	}
}

func TestAPureToneIsToldTheSensitivityThatWouldDo(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 2))
	ch := recording.Channel{Samples: shaped(30_000, func(i int, _ float64) float64 { return math.Sin(0.7*float64(i)) + 1e-4*rng.NormFloat64() })}
	s := choose(t, ch, Wish{})
	if _, harm := markAll(t, ch, s.Params, s.Form, nil); math.Abs(harm.GreatestRise()-s.Forecast.Rise) > 2 || len(s.Warnings) != 1 || !strings.Contains(s.Warnings[0], "a sensitivity of") {
		t.Fatalf("a rise of %v dB, and %+v", harm.GreatestRise(), s)
	}
	s = choose(t, ch, Wish{Sensitivity: s.Forecast.Gentle})
	if _, harm := markAll(t, ch, s.Params, s.Form, nil); harm.GreatestRise() > 1 || harm.GreatestRise() < 0.3 || len(s.Warnings) > 0 {
		t.Errorf("the gentle sensitivity gives %v dB, and %+v", harm.GreatestRise(), s)
	}
}

func TestRealRecordingsKeepTheirSpectra(t *testing.T) {
	for _, rec := range realdata.Recordings() {
		t.Run(rec.Name, func(t *testing.T) {
			ch := recording.Channel{Samples: realdata.Signal(t, rec.Name)}
			if rec.Integer {
				ch.Step = 1
			}
			s := choose(t, ch, Wish{Window: 100})
			_, white := markAll(t, ch, s.Params, shape.Form{}, nil)
			_, harm := markAll(t, ch, s.Params, s.Form, nil)
			t.Logf("sensitivity %g: white %.1f dB, shaped %.1f dB (forecast %.1f), %.1f dB more power, greatest change %.1f sensitivities (white %.1f); %v", s.Params.Sensitivity,
				white.GreatestRise(), harm.GreatestRise(), s.Forecast.Rise, 20*math.Log10(harm.RMS()/white.RMS()),
				harm.GreatestChange()/s.Params.Sensitivity, white.GreatestChange()/s.Params.Sensitivity, s.Form.Shape)
			if strings.HasPrefix(rec.Name, "mains") {
				if len(s.Warnings) == 0 || s.Forecast.Gentle == 0 {
					t.Fatalf("no warning that names a sensitivity: %+v", s)
				}
				s = choose(t, ch, Wish{Window: 100, Sensitivity: s.Forecast.Gentle})
				_, harm = markAll(t, ch, s.Params, s.Form, nil)
				t.Logf("sensitivity %g: %.1f dB", s.Params.Sensitivity, harm.GreatestRise())
			}
			if harm.GreatestRise() > s.Forecast.Limit || len(s.Warnings) > 0 {
				t.Errorf("a rise of %v dB; %q", harm.GreatestRise(), s.Warnings)
			}
		})
	}
}

func TestMarksStayBetweenFloorAndCeiling(t *testing.T) {
	for _, step := range []float64{0, 0.1} {
		ch := recording.Channel{Step: step, Samples: shaped(12_000, func(i int, v float64) float64 { return min(max(50+120*math.Sin(float64(i)/200)+20*v, 0), 100) })}
		watermark.Grid{Step: step}.Round(ch.Samples)
		for _, window := range []int{64, 100, 300} {
			s := choose(t, ch, Wish{Window: window})
			if marked, _ := markAll(t, ch, s.Params, s.Form, nil); slices.Min(marked) != 0 || slices.Max(marked) != 100 {
				t.Errorf("step %v, window %d: the marked values reach from %v to %v", step, window, slices.Min(marked), slices.Max(marked))
			}
		}
	}
}

func TestAFloorNeverClipsWhatTheSensorGave(t *testing.T) {
	s := choose(t, recording.Channel{Samples: shaped(3000, func(_ int, v float64) float64 { return max(v, 0) })}, Wish{})
	later := recording.Channel{Samples: shaped(3000, func(_ int, v float64) float64 { return v - 5 })}
	if _, harm := markAll(t, later, s.Params, s.Form, nil); s.Form.Floor == nil || harm.GreatestChange() > 5*s.Params.Sensitivity {
		t.Errorf("with %+v a sample moved by %v", s, harm.GreatestChange())
	}
}

func TestTheChosenSensitivitySurvivesThePath(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 2))
	ch := recording.Channel{Samples: steep(30_000, 1)}
	for _, path := range []Path{{Step: Decimals(2)}, {Noise: 0.02}, {Step: Decimals(1), Noise: 0.05}} {
		for _, window := range []int{64, 1000} {
			s := choose(t, ch, Wish{Window: window, Path: path})
			markAll(t, ch, s.Params, s.Form, func(samples []float64) {
				for i := range samples {
					samples[i] += path.Noise * rng.NormFloat64()
				}
				watermark.Grid{Step: path.Step}.Round(samples)
			})
		}
	}
	if s := choose(t, ch, Wish{Sensitivity: 0.001, Path: Path{Noise: 0.02}}); len(s.Warnings) == 0 {
		t.Error("no warning of a sensitivity below the noise")
	}
}
