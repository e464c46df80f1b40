package training

import (
	"cmp"
	"context"
	"math/rand/v2"
	"slices"

	"gonum.org/v1/gonum/stat"

	"github.com/sigmark/sigmark/internal/scheme/lstm"
	"github.com/sigmark/sigmark/internal/scheme/nn"
)

// PaperOptions configure PaperDevice. The zero value is the paper's setting.
type PaperOptions struct {
	// StaticBits hides the same bits in every window, in place of the fingerprint's.
	StaticBits bool
	Hidden     int // 0 for the paper's 100
	Steps      int // 0 for 400
	Seed       uint64
}

// PaperResult holds mean squared errors, on signals scaled to the paper's σ of 0.5.
type PaperResult struct {
	Curve       []float64 // on each step's batch
	Train, Test float64
	// Mark is the mark's own power, β², which is the error of a network that adds no mark.
	Mark float64
	// One window of the test signal, the same with its exact mark, and what the network makes of it.
	Signal, Target, Output []float64
}

// PaperDevice trains the paper's form of the device network, which maps each
// sample and chip straight to the marked sample, at β = σ and 10 bits of 10
// chips. The scheme does not use it, because its error would land in the data.
func PaperDevice(ctx context.Context, train, test []float64, opts PaperOptions) (PaperResult, error) {
	const window, chips, batch, sigma, beta, testBatches = 100, 10, 16, 0.5, 0.5, 16
	hidden, steps := cmp.Or(opts.Hidden, 100), cmp.Or(opts.Steps, 400)
	seen, err := newSampler(Signal{train}, window)
	unseen, short := newSampler(Signal{test}, window)
	if err = cmp.Or(err, short, lstm.CheckTraining(hidden, steps)); err != nil {
		return PaperResult{}, err
	}
	mean, scale := stat.Mean(train, nil), sigma/deviation(train)
	if deviation(train) == 0 {
		return PaperResult{}, lstm.ErrFlat
	}

	rng := rand.New(rand.NewPCG(opts.Seed, 0x9a9e4))
	c := lstm.Config{Window: window, Chips: chips, Ratio: beta / sigma, Floor: beta, Fixed: true}
	secrets := make([]byte, c.SecretBytes())
	for i := range secrets {
		secrets[i] = byte(rng.Uint32())
	}
	var w lstm.Window
	w.Reset(&c, secrets)
	lstm, head := nn.NewLSTM(2, hidden, rng), nn.NewDense(hidden, 1, rng)
	x, target, host := nn.NewMat(window*batch, 2), nn.NewMat(window*batch, 1), make([]float64, window)
	var tape nn.Tape
	var h, y, dy, dh nn.Mat
	forward := func(source *sampler) float64 {
		for b := range batch {
			for t, v := range source.draw(rng) {
				host[t] = (v - mean) * scale
			}
			described := host
			if opts.StaticBits {
				described = make([]float64, window)
			}
			key, bits := w.Ingredients(described)
			for t, v := range host {
				in := x.Row(t*batch + b)
				in[0], in[1] = float32(v), key[t]
				target.Data[t*batch+b] = float32(v) + beta*bits[t/chips]*key[t]
			}
		}
		h = lstm.Forward(&tape, x, batch)
		head.Forward(&y, h)
		return nn.Loss(nn.Squared).Mean(&dy, y, target)
	}

	result := PaperResult{Mark: beta * beta}
	adam := nn.NewAdam(slices.Concat(lstm.Params(), head.Params()), 0, 1)
	for step := range steps {
		if err := ctx.Err(); err != nil {
			return PaperResult{}, err
		}
		result.Curve = append(result.Curve, forward(seen))
		head.Backward(h, dy, &dh)
		lstm.Backward(&tape, dh, nil)
		adam.Rate = learningRate(step, steps)
		adam.Step()
	}
	for range testBatches {
		result.Train += forward(seen) / testBatches
		result.Test += forward(unseen) / testBatches
	}
	for t := range window {
		result.Signal = append(result.Signal, float64(x.Row(t * batch)[0]))
		result.Target = append(result.Target, float64(target.Data[t*batch]))
		result.Output = append(result.Output, float64(y.Row(t * batch)[0]))
	}
	return result, nil
}
