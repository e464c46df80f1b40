package lstm

import (
	"math"
	"slices"

	"github.com/sigmark/sigmark/internal/scheme/nn"
)

// Both networks read a window symbol by symbol: every symbol is one sequence, and
// the head sees the mean of its outputs. So windows of any length, from any
// devices, share a batch.
const (
	deviceInputs   = 2
	gatewayInputs  = 6
	gatewayOutputs = 1 + shapeFeatures
	// oddsGain scales the gateway's first output into log odds, which reach far beyond an LSTM's range.
	oddsGain = 8
)

// sizes returns the outputs of the device network and the inputs of the gateway's, for a path with or without impulses.
func sizes(rough bool) (deviceOutputs, inputs int) {
	if rough {
		return levelFeatures + shapeFeatures, gatewayInputs + repairInputs
	}
	return shapeFeatures, gatewayInputs
}

// Networks is a trained model. It is immutable, and safe for concurrent use.
type Networks struct {
	chips           int
	whitener        *whitener
	device, gateway network
	impulses        float32 // the share of the samples that the path hits
	clipper         Clipper
}

// Impulses returns the share of impulses that the networks were trained for.
func (n *Networks) Impulses() float64 {
	return math.Round(float64(n.impulses)*1e7) / 1e7 // as it was written, without float32's error
}

// Without returns what is left without the networks, to compare them with: exact
// features and the linear reader, behind a clipping filter. The reader expects
// further white noise, of the given RMS over the signal's. It has no model file.
func (n *Networks) Without(c Clipper, noise float64) *Networks {
	plain := &Networks{chips: n.chips, whitener: n.whitener, impulses: n.impulses, clipper: c}
	if noise > 0 {
		plain.whitener = n.whitener.withNoise(noise)
	}
	return plain
}

// learned reports whether there are networks to run.
func (n *Networks) learned() bool { return n != nil && n.gateway.lstm != nil }

// repairs reports whether the gateway network looks for impulses.
func (n *Networks) repairs() bool { return n != nil && n.gateway.step != nil }

// rough reports whether the path has impulses.
func (n *Networks) rough() bool { return n != nil && n.impulses > 0 }

// Chips returns the symbol length that the networks were trained for.
func (n *Networks) Chips() int { return n.chips }

type network struct {
	lstm *nn.LSTM
	head *nn.Dense // on the mean of a symbol's outputs
	step *nn.Dense // on each sample's; nil in all but a gateway network that repairs
}

func (n network) params() []*nn.Param {
	params := slices.Concat(n.lstm.Params(), n.head.Params())
	if n.step != nil {
		params = append(params, n.step.Params()...)
	}
	return params
}

// pass is the memory of one network's run over the symbols of a batch.
type pass struct {
	tape            nn.Tape
	in, pooled, out nn.Mat
	hidden, steps   nn.Mat // for each sample, the LSTM's outputs and the step head's
	symbols         int
	learning        bool
}

func (p *pass) begin(windows []*Window, inputs int) {
	p.symbols = 0
	for _, w := range windows {
		p.symbols += len(w.bits)
	}
	p.in.Resize(p.symbols*windows[0].config.Chips, inputs)
}

func (p *pass) run(n network) {
	forward := n.lstm.Infer
	if p.learning {
		forward = n.lstm.Forward
	}
	p.hidden = forward(&p.tape, p.in, p.symbols)
	nn.MeanOverTime(&p.pooled, p.hidden, p.symbols)
	n.head.Forward(&p.out, p.pooled)
	if n.step != nil {
		n.step.Forward(&p.steps, p.hidden)
	}
}

// meanShape averages the last outputs over the symbols of one window.
func (p *pass) meanShape(first, symbols int) (shape [shapeFeatures]float64) {
	for i := range shape {
		shape[i] = p.mean(first, symbols, p.out.Cols-shapeFeatures+i)
	}
	return shape
}

// mean averages one output over the symbols of one window.
func (p *pass) mean(first, symbols, output int) (mean float64) {
	for j := range symbols {
		mean += float64(p.out.Row(first + j)[output]) / float64(symbols)
	}
	return mean
}

// A Batch is the working memory for marking or checking. The zero value is ready.
type Batch struct {
	device, gateway pass
	one             [1]*Window
	signs           []float32 // the bits being marked, or those read before a restoration
	own             []bit     // the fingerprint being marked
	best            []float64 // the best marking so far
}

// describe sets the shape of each window's host, as the device computes it.
func (b *Batch) describe(windows []*Window) {
	networks := windows[0].config.Networks
	if !networks.learned() {
		for _, w := range windows {
			w.features.shape = exactShape(w.host)
		}
		return
	}
	p, row := &b.device, 0
	p.begin(windows, deviceInputs)
	for _, w := range windows {
		for j := range w.bits {
			for t, z := range w.symbol(w.host, j) {
				in := p.in.Data[(t*p.symbols+row)*deviceInputs:][:deviceInputs]
				in[0], in[1] = z, z*z/4
			}
			row++
		}
	}
	p.run(networks.device)
	row = 0
	for _, w := range windows {
		w.features.shape = p.meanShape(row, len(w.bits))
		for i := range p.out.Cols - shapeFeatures {
			w.features.shift[i] = p.mean(row, len(w.bits), i)
		}
		row += len(w.bits)
	}
}

// read sets each window's soft bits, and the gateway network's guess of its shape.
func (b *Batch) read(windows []*Window) {
	networks := windows[0].config.Networks
	switch {
	case networks == nil:
		for _, w := range windows {
			w.correlate()
		}
	case !networks.learned():
		for _, w := range windows {
			w.fit(networks.whitener)
			w.trustLinear()
		}
	case networks.repairs():
		for range repairRounds {
			b.look(windows)
			repairAll(windows)
		}
	default:
		b.look(windows)
	}
}

func repairAll(windows []*Window) {
	for _, w := range windows {
		w.repair(w.config.Networks.whitener)
	}
}

// look runs the gateway network once.
//
// It sees the marked samples and the chips, both also whitened, and the linear
// reader's amplitude. The chips are signed as that reader would have the bit, so
// the network gives the odds that it is right, and treats both signs alike.
func (b *Batch) look(windows []*Window) {
	networks := windows[0].config.Networks
	p, row, inputs := &b.gateway, 0, networks.gateway.lstm.Inputs()
	p.begin(windows, inputs)
	for _, w := range windows {
		w.fit(networks.whitener)
		if networks.repairs() {
			w.suspects(networks.whitener, p, row)
		}
		ratio := w.config.markShare()
		for j, amplitude := range w.linear {
			x, q, r, s := w.symbol(w.x, j), w.whitened.Row(j), w.symbol(w.residual, j), signOf(amplitude)
			for t, chip := range w.symbol(w.chips, j) {
				in := p.in.Data[(t*p.symbols+row)*inputs:][:gatewayInputs]
				in[0], in[1], in[2], in[3], in[4], in[5] = ratio*x[t], s*chip, r[t], s*q[t], r[t]*s*q[t], 2*s*amplitude-1
			}
			row++
		}
	}
	p.run(networks.gateway)
	row = 0
	for _, w := range windows {
		w.guess = p.meanShape(row, len(w.bits))
		if networks.repairs() {
			w.suspect(p, row)
		}
		for j, amplitude := range w.linear {
			w.soft[j] = signOf(amplitude) * nn.Tanh(oddsGain*p.out.Row(row)[0]/2)
			row++
		}
	}
}

func signOf(v float32) float32 {
	return math.Float32frombits(math.Float32bits(1) | math.Float32bits(v)&(1<<31))
}
