package calibrate

import (
	"math"
	"slices"
	"testing"

	"github.com/sigmark/sigmark/internal/file/recording"
	"github.com/sigmark/sigmark/internal/sim/vibration"
	"github.com/sigmark/sigmark/internal/testkit/realdata"
	"github.com/sigmark/sigmark/watermark"
)

func shaped(n int, shape func(i int, v float64) float64) []float64 {
	samples := vibration.NewVibration(1, 1000).Take(n)
	for i, v := range samples {
		samples[i] = shape(i, v)
	}
	return samples
}

func TestSensitivityFollowsTheQuietPart(t *testing.T) {
	loud := shaped(20_000, func(_ int, v float64) float64 { return v })
	mixed := shaped(20_000, func(i int, v float64) float64 {
		switch {
		case i < 4000: // switched off: says nothing of the noise
			return 0
		case i < 8000:
			return v / 100
		}
		return v
	})
	var got [2]float64
	for i, samples := range [][]float64{loud, mixed} {
		params, err := Recommend(recording.Channel{Samples: samples}, 1000, watermark.Lattice, 0)
		if err != nil {
			t.Fatal(err)
		}
		got[i] = params.Sensitivity
	}
	if got[0] < 0.003 || got[0] > 0.007 || got[0]/got[1] < 70 || got[0]/got[1] > 130 {
		t.Errorf("sensitivities %v, want about 3%% of 0.17 and a hundredth of that", got)
	}
}

func TestWindowFollowsRateAndResolution(t *testing.T) {
	fine := recording.Channel{Samples: shaped(5000, func(_ int, v float64) float64 { return v })}
	coarse := recording.Channel{Samples: shaped(5000, func(_ int, v float64) float64 { return math.Round(100 * v) }), Step: 1}
	for _, c := range []struct {
		ch   recording.Channel
		rate float64
		want int
	}{{fine, 0, 100}, {fine, 200, 100}, {fine, 4000, 400}, {fine, 1e6, 1000}, {coarse, 4000, 190}} {
		if params, err := Recommend(c.ch, c.rate, watermark.Lattice, 0); err != nil || params.Window != c.want || c.ch.Step == 1 && params.Sensitivity != 4 {
			t.Errorf("at %v Hz: %+v, %v; want a window of %d", c.rate, params, err, c.want)
		}
	}
}

// The pipeline sends counts as int32 and all else as floats, and plays a recording round and round.
func TestRecommendationsCanBeMarked(t *testing.T) {
	exercise := func(t *testing.T, ch recording.Channel, rate float64) {
		var rounder watermark.Rounder = watermark.Float32{}
		if ch.Step == 1 {
			rounder = watermark.Grid{Step: 1, Min: math.MinInt32, Max: math.MaxInt32}
		}
		key := watermark.MasterKeyFromSeed(1).Device("a", 1)
		for _, scheme := range []watermark.Scheme{watermark.Lattice, watermark.LSTM, watermark.Static} {
			params, err := Recommend(ch, rate, scheme, 0)
			if err != nil {
				t.Fatal(err)
			}
			marker, _ := watermark.NewMarker(key, params)
			checker, _ := watermark.NewChecker(key, params)
			looped := slices.Concat(ch.Samples[3:], ch.Samples[:min(len(ch.Samples), 2*params.Window)])
			for at := 0; at+params.Window <= len(looped); at += params.Window {
				window := looped[at : at+params.Window]
				if err := marker.Mark(0, int64(at), window, rounder); err != nil || !checker.Check(0, int64(at), window).Authentic {
					t.Fatalf("%+v: the window at %d fails: %v", params, at, err)
				}
			}
		}
	}
	for name, ch := range map[string]recording.Channel{
		"large offset": {Samples: shaped(3000, func(_ int, v float64) float64 { return 1e6 + v })},
		"tiny":         {Samples: shaped(3000, func(_ int, v float64) float64 { return 1e-15 * v })},
		"few counts":   {Samples: shaped(3000, func(_ int, v float64) float64 { return math.Round(3 * v) }), Step: 1},
		"full scale":   {Samples: shaped(3000, func(_ int, v float64) float64 { return math.Round(min(1e10*v, math.MaxInt32/2)) }), Step: 1},
		"ramp":         {Samples: shaped(3003, func(i int, v float64) float64 { return float64(i) + v })},
		"constant":     {Samples: shaped(300, func(int, float64) float64 { return 21.5 })},
		"zeros":        {Samples: make([]float64, 300)},
		"short":        {Samples: shaped(60, func(_ int, v float64) float64 { return v })},
	} {
		t.Run(name, func(t *testing.T) { exercise(t, ch, 1000) })
	}
	for _, rec := range realdata.Recordings() {
		t.Run(rec.Name, func(t *testing.T) {
			ch := recording.Channel{Samples: realdata.Signal(t, rec.Name)}
			if rec.Integer {
				ch.Step = 1
			}
			exercise(t, ch, rec.Rate)
		})
	}
}

func TestAdviceMatchesTheMark(t *testing.T) {
	samples := shaped(50_000, func(_ int, v float64) float64 { return v })
	var p Profile
	for _, v := range samples {
		p.Add(v)
	}
	column := recording.Column{Low: -1, High: 1, SD: 0.2, Resolution: recording.Resolution{FloatBits: 64}}
	advice := p.Assess(column, 100, 0, Path{}).Schemes
	if len(advice) != 3 {
		t.Fatalf("advice %+v", advice)
	}
	for _, a := range advice {
		marker, err := watermark.NewMarker(watermark.MasterKeyFromSeed(1).Device("a", 1), p.Params(a.Scheme, 100, 0, Path{}))
		if err != nil {
			t.Fatal(err)
		}
		marked, power := slices.Clone(samples), 0.0
		for at := 0; at < len(marked); at += 100 {
			if err := marker.Mark(0, int64(at), marked[at:at+100], nil); err != nil {
				t.Fatal(err)
			}
		}
		for i, v := range marked {
			power += (v - samples[i]) * (v - samples[i]) / float64(len(marked))
		}
		if math.Abs(math.Sqrt(power)/a.MarkRMS-1) > 0.05 {
			t.Errorf("%s: the mark has an RMS of %v, and the advice says %v", a.Scheme, math.Sqrt(power), a.MarkRMS)
		}
	}
}
