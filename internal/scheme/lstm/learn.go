package lstm

import (
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"

	"github.com/sigmark/sigmark/internal/scheme/nn"
)

// usualNoise is the standard deviation of the noise that the networks learn to
// bear on any path, over the signal's: 20 dB below it.
const usualNoise = 0.1

// Losses are the errors of one training step.
type Losses struct {
	Bits    float64 // the gateway network's cross-entropy for each bit, in nats
	Gateway float64 // the mean squared error of its features, in cells
	Device  float64 // the same for the device network
}

// The usual size of a training.
const (
	DefaultHidden = 32
	DefaultSteps  = 3000
)

// CheckTraining reports a number of hidden units or of steps that is out of range.
func CheckTraining(hidden, steps int) error {
	const maxSteps = 10_000_000
	if hidden < 1 || hidden > MaxHidden {
		return fmt.Errorf("hidden is %d, and must be from 1 to %d", hidden, MaxHidden)
	}
	if steps < 1 || steps > maxSteps {
		return fmt.Errorf("steps is %d, and must be from 1 to %d", steps, maxSteps)
	}
	return nil
}

// A Learner trains both networks.
type Learner struct {
	simulator
	sigma           float64
	batch           Batch
	examples        []example
	windows, hosts  []*Window
	spiked          []float64
	device, gateway *nn.Adam

	dout, dpooled, dh, dsteps, dhSteps nn.Mat
}

// ErrFlat means that there is nothing to learn from.
var ErrFlat = errors.New("the signal is flat, or too large to mark")

// NewLearner fits the whitening filter, and returns a learner with untrained
// networks: the gateway's has hidden units, and the device's half as many. The
// source must draw its windows at random.
func NewLearner(c Config, hidden int, source Source, rng *rand.Rand) (*Learner, error) {
	const fitSamples, batchSamples = 200_000, 3200
	c.Fixed = false
	l := &Learner{simulator: simulator{config: c, source: source, rng: rng}, sigma: source.Sigma}
	l.examples = make([]example, max(4, batchSamples/c.Window))
	l.batch.device.learning, l.batch.gateway.learning = true, true

	// Each window counts alike, however loud. The noise keeps the filter from
	// staking everything on a band that a real path would fill, if only with
	// what is left of its impulses.
	floor := usualNoise / 2
	if source.Path.Impulses > 0 {
		floor = 2 * usualNoise
	}
	var hosts [][]float32
	for range max(8, fitSamples/c.Window) {
		if e := &l.examples[0]; l.mark(e, source.Draw(), 0, floor) {
			hosts = append(hosts, slices.Clone(e.host))
		}
	}
	if len(hosts) == 0 {
		return nil, ErrFlat
	}
	half := (hidden + 1) / 2
	n := &Networks{chips: c.Chips, whitener: newWhitener(fitReflections(hosts), c.Chips), impulses: float32(source.Path.Impulses)}
	if n.rough() {
		n.clipper, n.gateway.step = guard, nn.NewDense(hidden, 1, rng)
	}
	outputs, inputs := sizes(n.rough())
	n.device = network{lstm: nn.NewLSTM(deviceInputs, half, rng), head: nn.NewDense(half, outputs, rng)}
	n.gateway.lstm, n.gateway.head = nn.NewLSTM(inputs, hidden, rng), nn.NewDense(hidden, gatewayOutputs, rng)
	l.config.Networks = n
	l.device, l.gateway = nn.NewAdam(n.device.params(), 0, 1), nn.NewAdam(n.gateway.params(), 0, 1)
	return l, nil
}

// Networks returns the networks. Step must not be called once they are in use.
func (l *Learner) Networks() *Networks { return l.config.Networks }

// Step trains on one batch.
func (l *Learner) Step(rate float64) Losses {
	examples, n := l.drawBatch(), l.config.Networks
	if len(examples) == 0 {
		return Losses{}
	}
	l.device.Rate, l.gateway.Rate = rate, rate
	if !n.repairs() {
		l.device.Rate *= 6 // one symbol's spike must move the mean of all, which takes large weights
		l.batch.describe(l.windows)
		device := l.shapeGradient(&l.batch.device, examples, 1)
		l.update(n.device, &l.batch.device, l.device)
		bits, gateway := l.teachGateway(examples)
		return Losses{bits, gateway, device}
	}
	// One set of weights serves all rounds, so a step may teach any of them.
	for range l.rng.IntN(repairRounds) {
		l.batch.look(l.windows)
		repairAll(l.windows)
	}
	bits, gateway := l.teachGateway(examples)
	repairAll(l.windows)
	return Losses{bits, gateway, l.teachDevice(examples)}
}

// drawBatch marks a batch. Half of its windows are noisy, and one in eight is
// unmarked, so that the gateway learns to say that it sees no bit.
func (l *Learner) drawBatch() []example {
	l.windows = l.windows[:0]
	for try := 0; len(l.windows) < len(l.examples) && try < 100*len(l.examples); try++ {
		e, host := &l.examples[len(l.windows)], l.source.Draw()
		if l.config.Networks.rough() {
			// Impulses may follow the machine's power, or have a size of their own.
			if l.source.Sigma = l.sigma; l.rng.IntN(2) == 0 {
				_, variance := moments(host)
				l.source.Sigma = math.Sqrt(variance)
			}
		} else if l.rng.IntN(6) == 0 {
			host = l.spike(host)
		}
		if l.mark(e, host, float32(min(l.rng.IntN(8), 1)), usualNoise*float64(l.rng.IntN(2))) {
			l.windows = append(l.windows, &e.Window)
		}
	}
	return l.examples[:len(l.windows)]
}

// spike returns a copy of host with one spike. Networks that never saw one would
// take little notice of it, and so let an edit through that version 0 catches.
func (l *Learner) spike(host []float64) []float64 {
	_, variance := moments(host)
	l.spiked = append(l.spiked[:0], host...)
	l.spiked[l.rng.IntN(len(host))] += impulseSize * math.Sqrt(variance) * l.rng.NormFloat64()
	return l.spiked
}

// teachGateway returns the losses of the bits and of the features.
func (l *Learner) teachGateway(examples []example) (bits, shape float64) {
	l.batch.look(l.windows)
	n, p, row := l.config.Networks, &l.batch.gateway, 0
	shape = l.shapeGradient(p, examples, 0.2)
	if n.repairs() {
		l.impulseGradient(p, examples)
	}
	for i := range examples {
		for j, want := range examples[i].signs {
			nats, slope := nn.Logistic(oddsGain*p.out.Row(row)[0], (1+want*signOf(examples[i].linear[j]))/2)
			l.dout.Row(row)[0] = oddsGain * slope / float32(p.symbols)
			// An unmarked symbol costs ln 2 at best. That part is not the network's to reduce.
			bits += (float64(nats) - math.Ln2*float64(1-want*want)) / float64(p.symbols)
			row++
		}
	}
	l.update(n.gateway, p, l.gateway)
	return bits, shape
}

// impulseGradient sets the gradient of the step head's logistic loss. An impulse too small to matter counts as none.
func (l *Learner) impulseGradient(p *pass, examples []example) {
	const small = 0.3 // of the window's scale
	l.dsteps.Resize(p.steps.Rows, 1)
	n := l.config.Chips
	for i := range examples {
		e := &examples[i]
		for t := range e.chips {
			size := (e.marked[t] - e.sent[t]) / (small * e.device.features.scale)
			at := t%n*p.symbols + i*len(e.bits) + t/n
			chance := nn.Sigmoid(impulseOdds(p.steps.Data[at]))
			l.dsteps.Data[at] = oddsGain * (chance - float32(1-1/(1+size*size))) / float32(p.symbols)
		}
	}
}

// teachDevice runs the device network on each host, and on what the gateway makes
// of it behind the path. It learns features on which the two agree. The pull
// towards the exact features keeps it from agreeing on a constant. It returns the
// mean squared disagreement.
func (l *Learner) teachDevice(examples []example) (loss float64) {
	const (
		agreement = 10  // the weight of agreeing, over that of the pull
		far       = 0.3 // a window that is further off is lost, and teaches no more
	)
	l.hosts = l.hosts[:0]
	for i := range examples {
		if e := &examples[i]; e.signs[0] != 0 {
			e.subtract()
			l.hosts = append(l.hosts, &e.device, &e.Window)
		}
	}
	if len(l.hosts) == 0 {
		return 0
	}
	l.batch.describe(l.hosts)
	p, symbols := &l.batch.device, l.config.bits()
	l.dout.Resize(p.symbols, p.out.Cols)
	for i := 0; i < len(l.hosts); i += 2 {
		own, seen, exact := &l.hosts[i].features, &l.hosts[i+1].features, exactShape(l.hosts[i].host)
		ownMean, ownScale := own.levels()
		seenMean, seenScale := seen.levels()
		// The network sees a normalised window, so it cannot lose the levels, and they need less of a pull.
		apart := [levelFeatures + shapeFeatures]float64{(ownMean - seenMean) / own.scale, ownScale - seenScale}
		astray := [len(apart)]float64{own.shift[0] / agreement, own.shift[1] / agreement}
		for k, v := range own.shape {
			apart[levelFeatures+k], astray[levelFeatures+k] = v-seen.shape[k], v-exact[k]
		}
		for k, d := range apart {
			d, scale := max(-far, min(far, d)), 4/float64(len(apart)*p.symbols)
			loss += 2 * d * d / float64(len(apart)*len(l.hosts))
			for j := range symbols {
				l.dout.Row(i*symbols + j)[k] = float32(scale * (astray[k] + agreement*d))
				l.dout.Row((i+1)*symbols + j)[k] = float32(-scale * agreement * d)
			}
		}
	}
	l.update(l.config.Networks.device, p, l.device)
	return loss
}

// shapeGradient sets the gradient of the shape outputs, and returns their mean squared error.
func (l *Learner) shapeGradient(p *pass, examples []example, weight float64) (loss float64) {
	l.dout.Resize(p.symbols, p.out.Cols)
	symbols := l.config.bits()
	for i := range examples {
		for k, got := range p.meanShape(i*symbols, symbols) {
			miss := got - examples[i].target[k]
			loss += miss * miss / float64(shapeFeatures*len(examples))
			for j := range symbols {
				l.dout.Row(i*symbols + j)[p.out.Cols-shapeFeatures+k] = float32(weight * 2 * miss / float64(shapeFeatures*p.symbols))
			}
		}
	}
	return loss
}

func (l *Learner) update(n network, p *pass, adam *nn.Adam) {
	n.head.Backward(p.pooled, l.dout, &l.dpooled)
	nn.SpreadOverTime(&l.dh, l.dpooled, l.config.Chips)
	if n.step != nil {
		n.step.Backward(p.hidden, l.dsteps, &l.dhSteps)
		for i, v := range l.dhSteps.Data {
			l.dh.Data[i] += v
		}
	}
	n.lstm.Backward(&p.tape, l.dh, nil)
	adam.Step()
}
