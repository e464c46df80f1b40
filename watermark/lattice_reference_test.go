package watermark

import (
	"encoding/binary"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"

	"github.com/sigmark/sigmark/internal/scheme/lattice"
)

// reference is one lattice window as the first release computed it, rounding for
// rounding, and with none of the kernels. Do not make it faster.
type reference struct {
	n                 int
	sensitivity       float64
	draws, mix1, mix2 []byte
}

func (l *link) reference() reference {
	s, n := l.Checker.scheme.(*latticeScheme), l.Checker.window
	half := (n + 63) / 64 * 48
	secrets := s.stream.fill(make([]byte, 128+2*half+streamSpare), 0, l.start)
	return reference{n, s.sensitivity, secrets[:128], secrets[128:][:half], secrets[128+half:]}
}

func (reference) mix(x []float64, signs []byte, undo bool) {
	inOrder := func(i, n int) int {
		if undo {
			return n - 1 - i
		}
		return i
	}
	for k := range len(signs) / 48 {
		k = inOrder(k, len(signs)/48)
		b := x[min(64*k, len(x)-64):][:64]
		for layer := range 6 {
			layer = inOrder(layer, 6)
			for i := 0; i < 64 && !undo; i++ {
				b[i] *= signAt(signs[48*k:], 64*layer+i)
			}
			for _, h := range [2][3]int{{8, 16, 32}, {1, 2, 4}}[layer%2] {
				for i := range b {
					if i&h == 0 {
						b[i], b[i+h] = b[i]+b[i+h], b[i]-b[i+h]
					}
				}
			}
			for i := 0; i < 64 && undo; i++ {
				b[i] *= signAt(signs[48*k:], 64*layer+i)
			}
		}
		for i := range b {
			b[i] /= 512
		}
	}
}

func (r reference) cross(x []float64, undo bool) {
	if len(x) <= 64 {
		return
	}
	far := len(x) - len(x)/16*8
	if undo {
		r.cross(x[:far], undo)
		r.cross(x[far:], undo)
	}
	for i, b := range x[far:] {
		x[i], x[far+i] = float64((x[i]+b)*(math.Sqrt2/2)), float64((x[i]-b)*(math.Sqrt2/2))
	}
	if !undo {
		r.cross(x[:far], undo)
		r.cross(x[far:], undo)
	}
}

// measure returns the score of a window, and the change that brings it to zero.
func (r reference) measure(samples []float64) (score float64, correction []float64) {
	if firstBeyond(samples, r.sensitivity*exactRange) >= 0 {
		return worstScore, nil
	}
	x := slices.Clone(samples)
	r.mix(x, r.mix1, false)
	r.cross(x[:r.n/8*8], false)
	r.mix(x, r.mix2, false)
	for j := range 32 {
		var sum, count float64
		for i := j; i < r.n; i += 32 {
			sum, count = sum+x[i], count+1
		}
		a, d := binary.LittleEndian.Uint16(r.draws[4*j:]), binary.LittleEndian.Uint16(r.draws[4*j+2:])
		step := 2 * r.sensitivity * math.Sqrt(count) * (0.85 + float64(0.3/65536*float64(a)))
		t := sum/step - float64(d)/65536
		residual := t - math.RoundToEven(t)
		score += float64(residual * residual)
		for i := j; i < r.n; i += 32 {
			x[i] = -residual * step / count
		}
	}
	r.mix(x, r.mix2, true)
	r.cross(x[:r.n/8*8], true)
	r.mix(x, r.mix1, true)
	return score, x
}

// Scores and marks are the same to the last bit, so no window is too near the threshold.
func TestEveryKernelMatchesTheReference(t *testing.T) {
	rng := rand.New(rand.NewPCG(3, 4))
	lengths := append(slices.Clone(testLengths), 160, 256, 288, 512, 1000, 2048, 4100)
	for range trials(40) {
		lengths = append(lengths, MinLatticeWindow+rng.IntN(600))
	}
	for _, n := range lengths {
		sensitivity := []float64{minAmplitude, 1e-42, 1e-9, 0.006, 4, 1e30, maxAmplitude}[rng.IntN(7)]
		l, limit := latticeLink(t, n, sensitivity), sensitivity*exactRange
		judge := func(what string, x []float64) bool {
			t.Helper()
			rounded := slices.Clone(x)
			for i, v := range x {
				rounded[i] = float64(float32(v))
			}
			score, _ := l.reference().measure(x)
			score32, _ := l.reference().measure(rounded)
			for _, k := range lattice.Kernels() {
				l.Checker.scheme.(*latticeScheme).kernel = k
				if got, got32 := l.receive(x), l.Check32(0, l.start, narrow(x)); got != latticeResult(score) || got32 != latticeResult(score32) {
					t.Fatalf("%s, %d samples, sensitivity %g, %s: scores %v and %v, want %v and %v", k.Name, n, sensitivity, what, got.Score, got32.Score, score, score32)
				}
			}
			return score <= latticeThreshold
		}

		var marked []float64
		for _, offset := range []float64{-0.49 * limit, 1e7 * sensitivity, 0} {
			host := l.noise(30 * sensitivity)
			floats.AddConst(offset, host)
			for _, k := range lattice.Kernels() {
				l.Marker.scheme.(*latticeScheme).kernel = k
				marked = l.send(host, nil)
				if _, correction := l.reference().measure(host); !slices.Equal(marked, plus(host, correction)) {
					t.Fatalf("%s, %d samples, sensitivity %g, offset %g: the mark differs", k.Name, n, sensitivity, offset)
				}
			}
			if !judge("genuine", marked) || judge("unmarked", host) {
				t.Fatalf("%d samples, sensitivity %g, offset %g: wrong verdict", n, sensitivity, offset)
			}
		}

		noise, passes, fails := l.noise(sensitivity), 0.0, 1.0
		noisy := func(size float64) []float64 { return floats.AddScaledTo(make([]float64, n), marked, size, noise) }
		for range 55 {
			if size := (passes + fails) / 2; l.receive(noisy(size)).Authentic {
				passes = size
			} else {
				fails = size
			}
		}
		if !judge("just inside", noisy(passes)) || judge("just outside", noisy(fails)) || l.receive(noisy(fails)).Score > latticeThreshold+1e-9 {
			t.Fatalf("%d samples, sensitivity %g: the threshold is not between noises of %v and %v", n, sensitivity, passes, fails)
		}

		for _, v := range []float64{math.NaN(), -math.NaN(), math.Inf(1), math.Inf(-1), math.MaxFloat64, -math.MaxFloat32, limit, -math.Nextafter(limit, math.Inf(1)), 5e-324} {
			x := slices.Clone(marked)
			x[rng.IntN(n)] = v
			judge("one extreme sample", x)
			judge("only extreme samples", slices.Repeat([]float64{v}, n))
		}
	}
}

// nudge is a format that moves a window once, and counts its calls.
type nudge struct {
	by    []float64
	calls int
}

func (n *nudge) Round(samples []float64) {
	if n.calls++; n.calls == 1 {
		floats.Add(samples, n.by)
	}
}

// Mark does not score a window again if rounding hardly moved it. The worst
// rounding errors lie along the carriers, as a correction does.
func TestOnlyHarmlessRoundingGoesUnscored(t *testing.T) {
	const sensitivity = 3
	for _, n := range []int{64, 100, 1024} {
		l := latticeLink(t, n, sensitivity)
		for size := 0.02; size < 1; size *= 1.1 {
			for _, offset := range []float64{0, 0.49 * sensitivity * exactRange} {
				host := l.noise(30)
				floats.AddConst(offset, host)
				l.start++
				_, correction := l.reference().measure(host)
				format := &nudge{by: withRMS(slices.Clone(correction), size*sensitivity/math.Sqrt(float64(n)))}
				rounded := plus(plus(host, correction), format.by)
				if err := l.Mark(0, l.start, host, format); err != nil {
					t.Fatal(err)
				}
				if score, _ := l.reference().measure(rounded); (score <= roundedGoal) != slices.Equal(host, rounded) {
					t.Errorf("%d samples, offset %g: rounding scored %g, and Mark called Round %d times", n, offset, score, format.calls)
				}
			}
		}
	}
}
