package nn

import (
	"bytes"
	"encoding/json"
	"math"
	"math/rand/v2"
	"os"
	"slices"
	"testing"
)

func seeded() *rand.Rand { return rand.New(rand.NewPCG(1, 2)) }

func randomMat(rows, cols int, rng *rand.Rand) Mat {
	m := NewMat(rows, cols)
	randomize(m.Data, 1, rng)
	return m
}

func eachKernel(t *testing.T, test func(*testing.T)) {
	defer func(k kernels) { active = k }(active)
	for _, active = range available() {
		t.Run(active.name, test)
	}
}

func near(t *testing.T, what string, got, want []float32, tolerance float64) {
	t.Helper()
	if len(got) != len(want) {
		t.Fatalf("%s: %d values, want %d", what, len(got), len(want))
	}
	for i, w := range want {
		if bothNaN := math.IsNaN(float64(w)) && math.IsNaN(float64(got[i])); !bothNaN && !(math.Abs(float64(got[i]-w)) <= tolerance) {
			t.Fatalf("%s[%d] = %v, want %v", what, i, got[i], w)
		}
	}
}

// tagger is an LSTM with a dense head at every step.
type tagger struct {
	lstm          *LSTM
	head          *Dense
	tape          Tape
	y, dy, dh, dx Mat
}

func (n *tagger) params() []*Param { return slices.Concat(n.lstm.Params(), n.head.Params()) }

func (n *tagger) pass(x, target Mat, batch int, dx *Mat) float64 {
	h := n.lstm.Forward(&n.tape, x, batch)
	n.head.Forward(&n.y, h)
	loss := Loss(Logistic).Mean(&n.dy, n.y, target)
	n.head.Backward(h, n.dy, &n.dh)
	n.lstm.Backward(&n.tape, n.dh, dx)
	return loss
}

func (n *tagger) stored(pick func(Param) Mat) []float32 {
	l := *n.lstm
	l.w.Value = pick(l.w)
	return append(slices.Concat(slices.Collect(l.weights)...), pick(n.head.w).Data...)
}

func TestAgreesWithPyTorch(t *testing.T) {
	text, err := os.ReadFile("testdata/torch_reference.json")
	if err != nil {
		t.Fatal(err)
	}
	var ref struct {
		Weights, X, Target, Y, Grads, Dx, Trained []float32
		Loss                                      float32
	}
	if err := json.Unmarshal(text, &ref); err != nil {
		t.Fatal(err)
	}
	eachKernel(t, func(t *testing.T) {
		const split = (1 + 3 + 5) * 4 * 5
		var n tagger
		if n.lstm, _, err = ParseLSTM(AppendFloats(appendSizes(nil, 3, 5), ref.Weights[:split])); err != nil {
			t.Fatal(err)
		}
		if n.head, _, err = ParseDense(AppendFloats(appendSizes(nil, 5, 2), ref.Weights[split:])); err != nil {
			t.Fatal(err)
		}
		x, target := Mat{14, 3, 3, ref.X}, Mat{14, 2, 2, ref.Target}
		n.head.Forward(&n.y, n.lstm.Infer(&n.tape, x, 2))
		near(t, "inferred", n.y.Data, ref.Y, 1e-5)
		near(t, "loss", []float32{float32(n.pass(x, target, 2, &n.dx))}, []float32{ref.Loss}, 1e-5)
		near(t, "gradient", n.stored(func(p Param) Mat { return p.Grad }), ref.Grads, 1e-6)
		near(t, "input gradient", n.dx.Data, ref.Dx, 1e-6)
		adam := NewAdam(n.params(), 0.01, 0.05)
		for range 5 {
			adam.Step()
			n.pass(x, target, 2, nil)
		}
		near(t, "weights after Adam", n.stored(func(p Param) Mat { return p.Value }), ref.Trained, 1e-4)
	})
}

func TestGradientsMatchFiniteDifferences(t *testing.T) {
	const batch, steps, inputs = 3, 6, 2
	eachKernel(t, func(t *testing.T) {
		for _, c := range []struct {
			hidden int
			loss   Loss
			pooled bool // or else only the last step counts
		}{{3, Squared, true}, {17, Huber, false}, {100, Logistic, true}} {
			rng := seeded()
			lstm, head := NewLSTM(inputs, c.hidden, rng), NewDense(c.hidden, 2, rng)
			x, target := randomMat(batch*steps, inputs, rng), randomMat(batch, 2, rng)
			var tape Tape
			var top, y, dy, dtop, dh, dx Mat
			loss := func() float64 {
				if h := lstm.Forward(&tape, x, batch); c.pooled {
					MeanOverTime(&top, h, batch)
				} else {
					top = h.Slice(h.Rows-batch, h.Rows)
				}
				head.Forward(&y, top)
				return c.loss.Mean(&dy, y, target)
			}
			loss()
			head.Backward(top, dy, &dtop)
			if c.pooled {
				SpreadOverTime(&dh, dtop, steps)
			} else {
				dh = dtop
			}
			lstm.Backward(&tape, dh, &dx)
			for _, p := range []Param{lstm.w, head.w, {x, dx}} {
				for range 150 {
					const step = 0.01
					i := rng.IntN(len(p.Value.Data))
					was := p.Value.Data[i]
					p.Value.Data[i] = was + step
					above := loss()
					p.Value.Data[i] = was - step
					want := (above - loss()) / (2 * step)
					p.Value.Data[i] = was
					if got := float64(p.Grad.Data[i]); math.Abs(got-want) > 1e-5+0.005*math.Abs(want) {
						t.Fatalf("hidden %d: gradient %d of %d is %g, want %g", c.hidden, i, len(p.Grad.Data), got, want)
					}
				}
			}
		}
	})
}

func TestReLU(t *testing.T) {
	y, dy := Mat{1, 3, 3, []float32{-1, 0, 2}}, Mat{1, 3, 3, []float32{5, 6, 7}}
	ReLU(y)
	ReLUBackward(y, dy)
	near(t, "output", y.Data, []float32{0, 0, 2}, 0)
	near(t, "gradient", dy.Data, []float32{0, 0, 7}, 0)
}

func TestAdamDropsAGradientThatIsNotFinite(t *testing.T) {
	d, before := NewDense(2, 2, seeded()), NewDense(2, 2, rand.New(rand.NewPCG(3, 4)))
	CopyParams(before.Params(), d.Params())
	d.w.gradient().Data[1] = float32(math.Inf(1))
	adam := NewAdam(d.Params(), 0.1, 1)
	adam.Step()
	if norm := adam.Step(); norm != 0 {
		t.Errorf("the gradient was kept: norm %v", norm)
	}
	near(t, "weights", d.w.Value.Data, before.w.Value.Data, 0)
}

func FuzzParse(f *testing.F) {
	f.Add(NewLSTM(2, 3, seeded()).Append(nil))
	f.Add(NewDense(2, 3, seeded()).Append(nil))
	f.Add(appendSizes(nil, maxSize, maxSize))
	f.Fuzz(func(t *testing.T, b []byte) {
		if l, rest, err := ParseLSTM(b); err == nil && !bytes.Equal(append(l.Append(nil), rest...), b) {
			t.Error("an LSTM does not encode to what it was parsed from")
		}
		if d, rest, err := ParseDense(b); err == nil && !bytes.Equal(append(d.Append(nil), rest...), b) {
			t.Error("a dense layer does not encode to what it was parsed from")
		}
	})
}
