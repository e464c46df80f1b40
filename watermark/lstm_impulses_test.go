package watermark

import (
	"bytes"
	"math"
	"math/rand/v2"
	"os"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat"

	"github.com/sigmark/sigmark/internal/scheme/lstm"
)

// impulseModel has format 2. It was trained on generated vibration, behind impulses on 3% of the samples.
const impulseModel = "lstm-impulses.model"

var cable = lstm.Path{Impulses: 0.03}

func TestImpulseModelFile(t *testing.T) {
	file, err := os.ReadFile("../schemas/vectors/" + impulseModel)
	if err != nil || file[6] != 2 || !bytes.Equal(readModel(t, impulseModel).Encode(), file) {
		t.Errorf("it has another format, or encodes to other bytes (%v)", err)
	}
}

func TestImpulseVectors(t *testing.T) {
	testLSTMVectors(t, "lstm-impulses.json", func() (all []lstmVector) {
		source, rng := machine(), rand.New(rand.NewPCG(1, 1))
		for _, window := range []int{100, 405} {
			v := lstmVector{Name: "marked", Expect: "authentic", Key: string(testKey.Encode()), Model: impulseModel, Window: window, Chips: 10, BetaRatio: 0.5, Start: 7}
			add := func(samples []float64) {
				v.Samples = slices.Clone(samples)
				v.Score = v.link(t).Check(0, v.Start, samples).Score
				all = append(all, v)
			}
			v.Input = source.Take(window)
			floats.Scale(1000, v.Input)
			Grid{Step: 1}.Round(v.Input)
			samples, sigma := slices.Clone(v.Input), stat.StdDev(v.Input, nil)
			if err := v.link(t).Mark(0, v.Start, samples, Grid{Step: 1}); err != nil {
				t.Fatal(err)
			}
			add(samples)
			cable.Apply(samples, sigma, rng)
			Grid{Step: 1}.Round(samples)
			v.Name, v.Input = "behind impulses", nil
			add(samples)
			v.Name, v.Expect, v.Start = "another start time", "forged", v.Start+1
			add(samples)
		}
		return all
	})
}

func restore(l *link, start int64, samples []float64) Result {
	jobs := []Job{{Checker: l.Checker, Start: start, Samples: samples, Restore: true}}
	CheckAll(jobs)
	return jobs[0].Result
}

func TestImpulsesOfAnySizeAreBorne(t *testing.T) {
	const windows = 150
	for _, c := range []struct {
		window int
		size   float64 // of the impulses, over the usual
	}{{100, 0}, {100, 1}, {100, 1e6}, {109, 1}, {109, 1e6}} {
		l, source, rng := newLink(t, lstmParams(c.window, readModel(t, impulseModel))), machine(), rand.New(rand.NewPCG(1, 1))
		var failed, replayed int
		for start := range int64(windows) {
			host := source.Take(c.window)
			samples, sigma := slices.Clone(host), stat.StdDev(host, nil)
			if err := l.Mark(0, start, samples, nil); err != nil {
				t.Fatal(err)
			}
			marked := slices.Clone(samples)
			cable.Apply(samples, c.size*sigma, rng)
			if l.Check(0, start+1, samples).Authentic {
				replayed++
			}
			received := slices.Clone(samples)
			if !restore(l, start, samples).Authentic {
				failed++
				continue
			}
			// Restoring takes out the mark, and leaves what the path did.
			for i := range samples {
				samples[i] -= received[i] - marked[i]
			}
			if left := floats.Distance(samples, host, 2) / floats.Distance(marked, host, 2); left > 0.7 {
				t.Errorf("%+v: %.2f of the mark is left", c, left)
			}
		}
		if failed > windows/25 || replayed > windows/25 {
			t.Errorf("%+v: of %d windows, %d failed and %d passed as a replay", c, windows, failed, replayed)
		}
	}
}

// The repairs must not hide more than the path explains, nor a value that is no number.
func TestRepairsAreBounded(t *testing.T) {
	l, source := newLink(t, lstmParams(100, readModel(t, impulseModel))), machine()
	passed := 0
	for start := range int64(300) {
		samples := source.Take(100)
		if err := l.Mark(0, start, samples, nil); err != nil {
			t.Fatal(err)
		}
		for _, v := range []float64{math.NaN(), math.Inf(1)} {
			if l.Check(0, start, append([]float64{v}, samples[1:]...)).Authentic {
				t.Errorf("a window with %g passed", v)
			}
		}
		for i := 3; i < 100; i += 7 {
			samples[i] += 1000
		}
		if l.Check(0, start, samples).Authentic {
			passed++
		}
	}
	if passed > 9 { // about 1% pass as version 0
		t.Errorf("%d of 300 windows passed with 14 spikes", passed)
	}
}
