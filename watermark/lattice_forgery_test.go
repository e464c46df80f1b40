package watermark

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat/distuv"
)

// tally counts forged windows. A count of passes says little about a rate of
// 1e-9, so it also counts near misses, which must be as rare as for windows
// made without the key. A weak projection shows there long before one passes.
type tally struct {
	windows, passed, near int
	lowest                float64
}

const nearMiss = 1.25 // a score that 1.4 in 10,000 such windows reach

func (c *tally) add(r Result) {
	if c.windows++; c.windows == 1 || r.Score < c.lowest {
		c.lowest = r.Score
	}
	if r.Authentic {
		c.passed++
	}
	if r.Score < nearMiss {
		c.near++
	}
}

func (c *tally) verify(t *testing.T, what string) {
	t.Helper()
	// A change of exactly the sensitivity is not quite uniform, hence the 1.5.
	expected := latticeResult(nearMiss).FalseAccept * float64(c.windows)
	report := fmt.Sprintf("%s: %d of %d passed, lowest score %.2f, %d near misses where chance gives %.1f",
		what, c.passed, c.windows, c.lowest, c.near, expected)
	if c.windows == 0 || c.passed > 0 || (distuv.Poisson{Lambda: 1.5 * expected}).Survival(float64(c.near)-1) < 1e-5 {
		t.Error(report)
	} else {
		t.Log(report)
	}
}

// shapes draw a change of any size into a window of zeros.
var shapes = map[string]func(e []float64, rng *rand.Rand){
	"offset": func(e []float64, _ *rand.Rand) { floats.AddConst(1, e) },
	"ramp":   func(e []float64, _ *rand.Rand) { floats.Span(e, 0, 1) },
	"spike":  func(e []float64, rng *rand.Rand) { e[rng.IntN(len(e))] = 1 },
	"tone": func(e []float64, rng *rand.Rand) {
		now, before, twiceCos := 1.0, rng.Float64(), 2*math.Cos(math.Pi*rng.Float64())
		for i := range e {
			e[i], now, before = now, twiceCos*now-before, now
		}
	},
	// An aligned comb of 2 to 16 teeth is what a Hadamard transform spreads worst.
	"comb": func(e []float64, rng *rand.Rand) {
		teeth := 2 << rng.IntN(4)
		gap := max(1, 64/teeth>>rng.IntN(6))
		from := []int{0, len(e) - 64}[rng.IntN(2)]
		for i := range teeth {
			e[from+i*gap] = 1
		}
	},
}

func TestLatticeCatchesEveryChangeOfTheSensitivity(t *testing.T) {
	for name, shape := range shapes {
		var forged tally
		for _, n := range testLengths {
			l := latticeLink(t, n, 1)
			host, change := l.noise(30), make([]float64, n)
			for range trials(1_000_000 / n) {
				clear(change)
				shape(change, l.rng)
				floats.Add(withRMS(change, 1), l.send(host, nil))
				forged.add(l.receive(change))
			}
		}
		forged.verify(t, name)
	}
}

func TestLatticeChecksEveryPosition(t *testing.T) {
	var forged tally
	for _, n := range testLengths {
		l := latticeLink(t, n, 1)
		host := l.noise(30)
		for at := range n {
			marked := l.send(host, nil)
			marked[at] += math.Sqrt(float64(n))
			forged.add(l.receive(marked))
		}
	}
	forged.verify(t, "spike")
}

// On a flat or predictable signal the attacker sees the mark itself. If two
// parts of the window carried the same share of every carrier, more of the mark
// in one and less in the other would cancel, at any size.
func TestLatticeGivesNothingAwayWhenTheMarkIsVisible(t *testing.T) {
	var forged tally
	for _, n := range append([]int{96, 192, 200, 320, 4500}, testLengths...) {
		l := latticeLink(t, n, 1)
		flat := make([]float64, n)
		for range trials(1_000_000 / n) {
			mark := l.send(flat, nil)
			size := min([]int{8, 32, 64, 64, 128, n / 3, n / 2}[l.rng.IntN(7)], n/2)
			from := []int{size * l.rng.IntN(n/size), n - size}[l.rng.IntN(2)]
			change := make([]float64, n)
			copy(change[from:from+size], mark[from:])
			floats.AddScaled(change, -floats.Dot(change, mark)/floats.Dot(mark, mark), mark)
			forged.add(l.receive(plus(mark, withRMS(change, 1))))
		}
	}
	forged.verify(t, "part of the mark, amplified")
}

func TestLatticeCatchesWholeSteps(t *testing.T) {
	var forged tally
	for _, n := range []int{64, 128, 1024} {
		l := latticeLink(t, n, 1)
		for range trials(200_000 / n) {
			marked := l.send(make([]float64, n), nil)
			marked[l.rng.IntN(n)] += math.Ldexp(2*math.Sqrt(float64(n)), l.rng.IntN(30))
			forged.add(l.receive(marked))
		}
	}
	forged.verify(t, "whole steps")
}

// Up to the edge of the range the residuals must be as uniform as anywhere.
// Beyond it they would all be 0.
func TestLatticeRejectsHugeAndNonFiniteValues(t *testing.T) {
	var edge tally
	for _, n := range []int{64, 100, 1024} {
		l := latticeLink(t, n, 1)
		for l.start = range int64(trials(200_000 / n)) {
			edge.add(l.receive(slices.Repeat([]float64{exactRange}, n)))
		}
		edge.add(l.receive(make([]float64, n)))

		values := []float64{math.NaN(), math.Inf(1), math.Inf(-1), math.MaxFloat64, 1e30}
		for e := 41; e < 1024; e += 7 {
			values = append(values, math.Ldexp(1, e), math.Ldexp(-1.7, e))
		}
		marked := l.send(l.noise(30), nil)
		for _, v := range values {
			one := slices.Clone(marked)
			one[l.rng.IntN(n)] = v
			for _, x := range [][]float64{one, slices.Repeat([]float64{v}, n)} {
				if r := l.receive(x); r.Authentic || r.Score != worstScore || r.FalseAccept != 1 {
					t.Fatalf("length %d, value %g: %+v", n, v, r)
				}
			}
		}
	}
	edge.verify(t, "the edge of the range")
}

// The bound behind the threshold, tested where it can be: at rates that occur.
func TestLatticeFalseAcceptIsAnUpperBound(t *testing.T) {
	l := latticeLink(t, 64, 1)
	fake, windows := l.noise(30), trials(200_000)
	counts := map[float64]int{1e-2: 0, 1e-3: 0}
	for l.start = range int64(windows) {
		chance := l.receive(fake).FalseAccept
		for rate := range counts {
			if chance <= rate {
				counts[rate]++
			}
		}
	}
	for rate, count := range counts {
		if bound := rate * float64(windows); float64(count) > bound+3*math.Sqrt(bound) || float64(count) < bound/5 {
			t.Errorf("%d windows claimed a chance of %g or less, want a little under %g", count, rate, bound)
		}
	}
	if got := latticeResult(latticeThreshold).FalseAccept; math.Abs(got/falseAcceptTarget-1) > 0.01 {
		t.Errorf("the threshold admits %g", got)
	}
	if want := math.Pow(math.Pi, 16) / math.Gamma(17); math.Abs(ballVolume/want-1) > 1e-12 {
		t.Errorf("ballVolume = %g, want %g", ballVolume, want)
	}
}
