package lstm

import (
	"bytes"
	"crypto/sha256"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"gonum.org/v1/gonum/mat"

	"github.com/sigmark/sigmark/internal/sim/vibration"
)

func seeded() *rand.Rand { return rand.New(rand.NewPCG(1, 2)) }

// autoregressive returns a signal of variance 1 whose neighbours correlate by pole.
func autoregressive(n int, pole float64, rng *rand.Rand) []float32 {
	z, v := make([]float32, n), rng.NormFloat64()
	for i := range z {
		v = pole*v + math.Sqrt(1-pole*pole)*rng.NormFloat64()
		z[i] = float32(v)
	}
	return z
}

func TestShapeOfKnownSignals(t *testing.T) {
	rng := seeded()
	pulses := make([]float32, 60_000)
	for i := range pulses {
		if pulses[i] = -0.5; rng.IntN(5) == 0 {
			pulses[i] = 2
		}
	}
	// The flatness of the smooth signal's spectrum with its floor, by integration.
	var logSum float64
	for i := range 1000 {
		logSum += math.Log(0.1 + 0.19/(1.81-1.8*math.Cos(math.Pi*(float64(i)+0.5)/1000)))
	}
	for name, c := range map[string]struct {
		z                            []float32
		flatness, skewness, kurtosis float64
	}{
		"white":  {autoregressive(60_000, 0, rng), 1, 0, 3},
		"smooth": {autoregressive(60_000, 0.9, rng), math.Exp(logSum/1000) / 1.1, 0, 3},
		"pulses": {pulses, 1, 1.5, 3.25},
	} {
		got := exactShape(c.z)
		for i, want := range []float64{c.flatness / 0.6, math.Asinh(c.skewness) / 1.5, math.Log1p(c.kurtosis)} {
			if math.Abs(got[i]-want) > 0.06 {
				t.Errorf("%s: feature %d is %.3f, want %.3f", name, i, got[i], want)
			}
		}
	}
}

// For a first-order signal the precision matrix is known, so the best linear reader is too.
func TestLinearReaderIsGeneralisedLeastSquares(t *testing.T) {
	const pole, n = 0.9, 100
	rng := seeded()
	reflections := fitReflections([][]float32{autoregressive(50_000, pole, rng)})
	if math.Abs(float64(reflections[0])+pole) > 0.01 || slices.Max(reflections[1:]) > 0.02 {
		t.Fatalf("Burg's method gave %v", reflections)
	}
	for _, chips := range []int{4, 10, 20} {
		s := simulator{config: Config{Window: n, Chips: chips, Ratio: 0.5}, rng: rng}
		var e example
		s.mark(&e, vibration.NewVibration(1, 1000).Take(n), 1, 0)
		e.fit(newWhitener([order]float32{-pole}, chips))

		whiten, marks, x := mat.NewDense(n, n, nil), mat.NewDense(n, n/chips, nil), mat.NewDense(n, 1, nil)
		whiten.Set(0, 0, math.Sqrt(1-pole*pole))
		for i := range n {
			if i > 0 {
				whiten.Set(i, i, 1)
				whiten.Set(i, i-1, -pole)
			}
			marks.Set(i, i/chips, float64(e.chips[i]))
			x.Set(i, 0, float64(e.x[i]))
		}
		var a, b, want mat.Dense
		a.Mul(whiten, marks)
		b.Mul(whiten, x)
		if err := want.Solve(&a, &b); err != nil {
			t.Fatal(err)
		}
		for j, got := range e.linear {
			if math.Abs(float64(got)-want.At(j, 0)) > 0.01 {
				t.Errorf("%d chips, symbol %d: amplitude %g, want %g", chips, j, got, want.At(j, 0))
			}
		}
	}
}

// White noise of the signal's own power halves its neighbours' correlation.
func TestWhitenerWithNoise(t *testing.T) {
	rng := seeded()
	z := autoregressive(100_000, 0.9, rng)
	for i := range z {
		z[i] += float32(rng.NormFloat64())
	}
	want := fitReflections([][]float32{z})
	for i, got := range newWhitener([order]float32{-0.9}, 10).withNoise(1).reflections {
		if abs(got-want[i]) > 0.015 {
			t.Errorf("reflection %d is %g, and %g when fitted", i, got, want[i])
		}
	}
}

func TestClipper(t *testing.T) {
	ramp := []float64{0, 1, 2, 3, 40, 5, 6, 7, 8}
	for c, want := range map[Clipper]float64{
		{Limit: 1.15}:                       9, // the median is 5, and the third quartile of the distances is 4
		{Limit: 1.15, Blank: true}:          5,
		{Limit: 4, Reach: 1, Blank: true}:   5,
		{Limit: 100, Reach: 1, Blank: true}: 40,
	} {
		got := make([]float64, len(ramp))
		if c.apply(got, ramp, nil); math.Abs(got[4]-want) > 1e-9 || got[2] != 2 {
			t.Errorf("%+v gave %v", c, got)
		}
	}
}

func untrained(tb testing.TB, c Config, hidden int) *Networks {
	return untrainedFor(tb, c, hidden, Path{})
}

func untrainedFor(tb testing.TB, c Config, hidden int, path Path) *Networks {
	source := vibration.NewVibration(1, 1000)
	l, err := NewLearner(c, hidden, Source{Draw: func() []float64 { return source.Take(c.Window) }, Path: path}, seeded())
	if err != nil {
		tb.Fatal(err)
	}
	return l.Networks()
}

// Over all pads, the mean of 1/FalseAccept must be at most 1, whatever the weights.
// That is what lets a verifier multiply the bounds of a run.
func TestFalseAcceptIsAnEValue(t *testing.T) {
	c := Config{Window: 100, Chips: 10, Ratio: 0.5}
	cocksure, rough := untrained(t, c, 4), untrainedFor(t, c, 4, Path{Impulses: 0.03})
	cocksure.gateway.head.Params()[0].Value.Data[0], rough.gateway.head.Params()[0].Value.Data[0] = 10, 10
	for _, c.Networks = range []*Networks{nil, cocksure, rough} {
		s := simulator{config: c, rng: seeded()}
		var e example
		var b Batch
		s.mark(&e, vibration.NewVibration(2, 1000).Take(c.Window), 1, 0)
		var mean, passes float64
		for pad := range 1 << 10 {
			for j := range c.bits() {
				s.secrets[j*bitSecrets+14] = byte(-(pad >> j & 1)) // every variant meets every string once
			}
			b.Check([]*Window{&e.Window})
			if e.Verdict.Score <= c.Threshold() {
				mean, passes = mean+1/e.Verdict.FalseAccept/(1<<10), passes+1
			}
		}
		if mean > 1 || mean < 0.3 {
			t.Errorf("trained %t: the mean ratio is %g", c.Networks != nil, mean)
		}
		if c.Networks != nil && passes > 0.03*(1<<10) {
			t.Errorf("%g of 1024 pads passed", passes)
		}
	}
}

// Where the linear reader is sure, the marker does not run the gateway network. Its
// windows must pass however little that network makes of them.
func TestMarkedWindowsPassWhateverTheWeights(t *testing.T) {
	for _, c := range []Config{{Window: 100, Ratio: 0.5}, {Window: 100, Ratio: 2}, {Window: 800, Ratio: 0.25}, {Window: 800, Ratio: 1}} {
		c.Chips = 10
		c.Networks = untrained(t, c, 4)
		s, source := simulator{config: c, rng: seeded()}, vibration.NewVibration(1, 1000)
		var e example
		var b Batch
		spared, marked := 0, make([]float64, c.Window)
		for range 200 {
			host := source.Take(c.Window)
			s.mark(&e, host, 1, 0) // draws the secrets
			score, err := b.Mark(&e.Window, marked, host, nil)
			if err != nil {
				continue
			}
			if score == 0 {
				spared++
			}
			e.Load(marked)
			if b.Check([]*Window{&e.Window}); e.Verdict.Score > c.Threshold() {
				t.Fatalf("%d samples, ratio %g: the marker promised %g, and the check gave %g", c.Window, c.Ratio, score, e.Verdict.Score)
			}
		}
		if spared < 100 {
			t.Errorf("%d samples, ratio %g: only %d of 200 windows were spared the networks", c.Window, c.Ratio, spared)
		}
	}
}

func TestChipsAreBalanced(t *testing.T) {
	s := simulator{config: Config{Window: 6000, Chips: 6, Ratio: 1}, rng: seeded()}
	var e example
	s.mark(&e, vibration.NewVibration(1, 1000).Take(6000), 1, 0)
	seen := map[[6]float32]int{}
	for j := range e.bits {
		seen[[6]float32(e.symbol(e.chips, j))]++
	}
	for chips, count := range seen {
		if dot(chips[:], []float32{1, 1, 1, 1, 1, 1}) != 0 || count < 25 || count > 80 {
			t.Errorf("%v came %d times in 1000; each of the 20 balanced symbols should come about 50 times", chips, count)
		}
	}
}

func TestRecent(t *testing.T) {
	var r Recent
	for i, c := range "x..x.X.X..xXX!." { // x fails; X fails and alarms; ! passes while the alarm stands
		if got, want := r.Observe(c == 'x' || c == 'X'), c == 'X' || c == '!'; got != want {
			t.Errorf("window %d: alarm %t", i, got)
		}
	}
}

// FuzzParse mends the checksum, so that it reaches the fields behind it.
func FuzzParse(f *testing.F) {
	file := untrained(f, Config{Window: 100, Chips: 10, Ratio: 0.5}, 2).Encode(1)
	f.Add(file[:len(file)-sha256.Size])
	f.Add(file[:100])
	file = untrainedFor(f, Config{Window: 100, Chips: 10, Ratio: 0.5}, 2, Path{Impulses: 0.03}).Encode(1)
	f.Add(file[:len(file)-sha256.Size])
	f.Fuzz(func(t *testing.T, body []byte) {
		sum := sha256.Sum256(body)
		file := slices.Concat(body, sum[:])
		n, version, err := Parse(file)
		if err != nil {
			return
		}
		if !bytes.Equal(n.Encode(version), file) {
			t.Error("the model encodes to other bytes")
		}
		s := simulator{config: Config{Window: MinBits * n.chips, Chips: n.chips, Ratio: 1, Networks: n}, rng: seeded()}
		var e example
		s.mark(&e, vibration.NewVibration(1, 1000).Take(s.config.Window), 1, 0)
		new(Batch).Check([]*Window{&e.Window})
		if v := e.Verdict; !(v.Score >= 0 && v.Score <= 2 && v.FalseAccept > 0 && v.FalseAccept <= 1) {
			t.Errorf("verdict %+v", v)
		}
	})
}
