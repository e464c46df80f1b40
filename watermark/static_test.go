package watermark

import (
	"errors"
	"math"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat/distuv"
)

func TestStaticBitErrorRateFollowsLemma1(t *testing.T) {
	for _, p := range []Params{{Chips: 10, Beta: 0.25}, {Chips: 10, Beta: 0.5}, {Chips: 10, Beta: 1}, {Chips: 40, Beta: 0.25}} {
		p.Scheme, p.Window = Static, 1000
		l := newLink(t, p)
		var bits, wrong float64
		for range trials(2000) {
			host := l.noise(1)
			floats.AddConst(50, host) // a balanced key sequence does not see the mean
			wrong += l.receive(l.send(host, nil)).Score
			bits += float64(p.Window / p.Chips)
		}
		if want := bits * BitErrorRate(p.Beta, p.Chips); math.Abs(wrong-want) > 4*math.Sqrt(want) {
			t.Errorf("%d chips at %g: %g of %g bits wrong, want about %.0f", p.Chips, p.Beta, wrong, bits, want)
		}
	}
}

func TestStaticPassesUnmarkedWindowsAtItsStatedRate(t *testing.T) {
	l := newLink(t, Params{Scheme: Static, Window: 20, Chips: 4, Beta: 1})
	stated, windows, passed := l.receive(l.send(make([]float64, 20), nil)).FalseAccept, trials(40_000), 0.0
	for range windows {
		if l.receive(l.noise(1)).Authentic {
			passed++
		}
	}
	if want := float64(windows) / 32; math.Abs(stated-1.0/32) > 1e-12 || math.Abs(passed-want) > 4*math.Sqrt(want) {
		t.Errorf("stated %g; %g passed, want about %g", stated, passed, want)
	}
}

func TestStaticAllowsTheErrorsThatItCanAfford(t *testing.T) {
	for _, bits := range []int{1, 10, 30, 40, 150, 3000} {
		guesses, allowed := distuv.Binomial{N: float64(bits), P: 0.5}, float64(allowedBitErrors(bits, falseAcceptTarget))
		if allowed > 0 && guesses.CDF(allowed) > falseAcceptTarget || guesses.CDF(allowed+1) <= falseAcceptTarget {
			t.Errorf("%d bits allow %g errors", bits, allowed)
		}
	}
}

func TestStaticIsTheSameInEveryWindowAndComesOff(t *testing.T) {
	for _, chips := range []int{10, 7} {
		l := newLink(t, Params{Scheme: Static, Window: 103, Chips: chips, Beta: 2})
		host := plus(l.noise(1), slices.Repeat([]float64{1e4}, 103))
		marked := l.send(host, nil)
		// A replay passes: that is the published scheme's weakness.
		jobs := []Job{{Checker: l.Checker, Channel: 9, Start: 99, Samples: marked, Restore: true}}
		if CheckAll(jobs); !jobs[0].Result.Authentic || !floats.EqualApprox(marked, host, 1e-12) {
			t.Errorf("%d chips: %+v, and %g of the mark is left", chips, jobs[0].Result, rms(minus(marked, host)))
		}
		for _, v := range []float64{0, 0.1, 1e30, math.NaN()} {
			if r := l.receive(slices.Repeat([]float64{v}, 103)); r.Authentic || r.FalseAccept != 1 {
				t.Errorf("%d chips, flat at %g: %+v", chips, v, r)
			}
		}
	}
}

func TestStaticOnCounts(t *testing.T) {
	top := slices.Repeat([]float64{4095}, 100)
	if l := newLink(t, staticParams); !l.receive(l.send(top, twelveBits)).Authentic {
		t.Error("full scale failed")
	}
	faint := newLink(t, Params{Scheme: Static, Window: 100, Chips: 10, Beta: 0.4})
	if err := faint.Mark(0, 1, top, twelveBits); !errors.Is(err, ErrTooCoarse) {
		t.Errorf("got %v, want ErrTooCoarse", err)
	}
}

func TestParameterChoice(t *testing.T) {
	for name, c := range map[string][2]float64{
		"Lemma 1 at the paper's example": {BitErrorRate(1, 10), 7.827011e-4},
		"the attacker at β = σ":          {AttackerBitErrorRate(1, 27), 1.349898e-3},
		"(8) for the amplitude":          {MinBetaRatio(10, 0.01), 2.326348 / math.Sqrt(10)},
		"(8) at a small rate":            {BitErrorRate(MinBetaRatio(10, 1e-30), 10), 1e-30},
		"(8) for the chips":              {float64(MinChips(0.5, 0.01)), 22},
		"(8) out of reach":               {float64(MinChips(0, 0.01)), 0},
		"(9) at the paper's example":     {float64(MaxBits(0.1, 1000, 10)), 10},
		"(9) just on a whole number":     {float64(MaxBits(0.29, 1000, 10)), 29},
		"(9) without chips":              {float64(MaxBits(1, 1000, 0)), 0},
		"least sensitivity, short":       {MinSensitivity(0.5, 100), 1},
		"least sensitivity, long":        {MinSensitivity(1, 1225), 5},
	} {
		if math.Abs(c[0]-c[1]) > 1e-6*c[1] {
			t.Errorf("%s: got %g, want %g", name, c[0], c[1])
		}
	}
}
