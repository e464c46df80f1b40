package spread

import (
	"math"
	"math/rand/v2"
	"testing"

	"gonum.org/v1/gonum/stat"
)

func randomChips(random *rand.Rand, window int) []float32 {
	chips := make([]float32, window)
	for at := 0; at < window; at += 10 {
		for i, place := range random.Perm(10) {
			chips[at+place] = float32(i%2*2 - 1)
		}
	}
	return chips
}

func TestAMarkStandsOutAndOtherChipsDoNot(t *testing.T) {
	for name, c := range map[string]struct {
		window          int
		ratio, impulses float64
		memory          float64 // of the signal
		least           float64
	}{
		"white, at the least ratio": {100, LeastRatio(100, 10), 0, 0, 3},
		"long, at the least ratio":  {1000, LeastRatio(1000, 10), 0, 0, 3},
		"white, with impulses":      {100, 0.5, 0.03, 0, 2.8},
		"smooth, with impulses":     {100, 0.5, 0.03, 0.99, 9},
	} {
		random := rand.New(rand.NewPCG(1, 2))
		var own, other []float64
		var s Signal
		for range 300 {
			samples, chips := make([]float64, 100+c.window), randomChips(random, c.window)
			host, bit := random.NormFloat64(), 1.0
			for i := range samples {
				if host = c.memory*host + math.Sqrt(1-c.memory*c.memory)*random.NormFloat64(); i%10 == 0 {
					bit = float64(random.IntN(2)*2 - 1)
				}
				chip := float64(random.IntN(2)*2 - 1)
				if i >= 100 {
					chip = float64(chips[i-100])
				}
				if samples[i] = 1e6 + host + c.ratio*bit*chip; random.Float64() < c.impulses {
					samples[i] += 5 * random.NormFloat64()
				}
			}
			s.Load(samples, 10)
			own, other = append(own, s.Score(100, chips)), append(other, s.Score(100, randomChips(random, c.window)))
		}
		if mean, sd := stat.MeanStdDev(other, nil); stat.Mean(own, nil) < c.least || math.Abs(mean) > 0.2 || sd > 1.2 {
			t.Errorf("%s: the mark scores %.2f, and other chips %.2f ± %.2f", name, stat.Mean(own, nil), mean, sd)
		}
	}
}

func TestScoresAreFiniteOnAnySamples(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for _, values := range [][]float64{{0}, {3}, {math.MaxFloat64, -math.MaxFloat64}, {5e-324, 0}, {1e300, 0, 1e-300, 0, 0, 0, 0}} {
		samples := make([]float64, 100)
		for i := range samples {
			samples[i] = values[random.IntN(len(values))]
		}
		var s Signal
		s.Load(samples, 10)
		if score := s.Score(0, randomChips(random, 100)); !(math.Abs(score) < 6) {
			t.Errorf("samples among %v score %v", values, score)
		}
	}
}
