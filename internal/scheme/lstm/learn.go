package lstm

import (
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"

	"github.com/sigmark/sigmark/internal/scheme/nn"
)

// pathNoise is the standard deviation of the noise that the networks learn to
// bear, over the signal's: 20 dB below it.
const pathNoise = 0.1

// simulator marks windows with random chips and bits. Neither training nor
// measuring a reader needs a key.
type simulator struct {
	config  Config
	rng     *rand.Rand
	secrets []byte
}

// example is a window whose bits and host are known.
type example struct {
	Window
	signs  []float32 // 0 for a window left unmarked
	marked []float64
	target [shapeFeatures]float64
}

// mark loads e with a marked host. It reports false if the host can carry no mark.
func (s *simulator) mark(e *example, host []float64, strength float32, noise float64) bool {
	s.secrets = sized(s.secrets, s.config.SecretBytes())
	for i := 0; i < len(s.secrets); i += 4 {
		r := s.rng.Uint32()
		s.secrets[i], s.secrets[i+1], s.secrets[i+2], s.secrets[i+3] = byte(r), byte(r>>8), byte(r>>16), byte(r>>24)
	}
	e.Reset(&s.config, s.secrets)
	beta, ok := e.loadHost(host)
	if !ok {
		return false
	}
	e.target = exactShape(e.host)
	e.signs, e.marked = sized(e.signs, len(e.bits)), append(e.marked[:0], host...)
	for j := range e.signs {
		e.signs[j] = strength * sign(s.secrets[j*bitSecrets], 0)
	}
	e.addMark(e.marked, e.signs, beta)
	if noise > 0 {
		for i := range e.marked {
			v := noise * s.rng.NormFloat64()
			e.marked[i] += v * e.features.scale
			e.host[i] += float32(v)
		}
	}
	return e.Load(e.marked)
}

// Errors counts the bits that each reader got wrong.
type Errors struct{ Bits, Correlator, Linear, LSTM int }

// CountErrors marks the windows that draw returns with random chips and bits, and
// reads them back, until it has the given number of bits or draw returns nil.
// Under version 0 only the correlator reads. Windows that can carry no mark are
// skipped, and if nearly all are such it gives up.
func CountErrors(c Config, bits int, draw func() []float64, rng *rand.Rand) Errors {
	c.Fixed = false
	s := simulator{config: c, rng: rng}
	var count Errors
	var b Batch
	var e example
	wrong := func(read []float32) (n int) {
		for j, want := range e.signs {
			if !(read[j]*want > 0) {
				n++
			}
		}
		return n
	}
	for try := 0; count.Bits < bits && try < 1000+10*count.Bits; try++ {
		host := draw()
		if host == nil {
			break
		}
		if !s.mark(&e, host, 1, 0) {
			continue
		}
		count.Bits += len(e.signs)
		e.correlate()
		count.Correlator += wrong(e.linear)
		if c.Networks != nil {
			b.read([]*Window{&e.Window})
			count.Linear += wrong(e.linear)
			count.LSTM += wrong(e.soft)
		}
	}
	return count
}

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
	draw              func() []float64
	batch             Batch
	examples          []example
	windows           []*Window
	device, gateway   *nn.Adam
	dout, dpooled, dh nn.Mat
}

// ErrFlat means that there is nothing to learn from.
var ErrFlat = errors.New("the signal is flat, or too large to mark")

// NewLearner fits the whitening filter, and returns a learner with untrained
// networks: the gateway's has hidden units, and the device's half as many. Each
// call of draw must return a random unmarked window.
func NewLearner(c Config, hidden int, draw func() []float64, rng *rand.Rand) (*Learner, error) {
	const fitSamples, batchSamples = 200_000, 3200
	c.Fixed = false
	l := &Learner{simulator: simulator{config: c, rng: rng}, draw: draw}
	l.examples = make([]example, max(4, batchSamples/c.Window))
	l.batch.device.learning, l.batch.gateway.learning = true, true

	// Each window counts alike, however loud. The noise keeps the filter from
	// staking everything on a band that a real path would fill.
	var hosts [][]float32
	for range max(8, fitSamples/c.Window) {
		if e := &l.examples[0]; l.mark(e, draw(), 0, pathNoise/2) {
			hosts = append(hosts, slices.Clone(e.host))
		}
	}
	if len(hosts) == 0 {
		return nil, ErrFlat
	}
	half := (hidden + 1) / 2
	n := &Networks{
		chips:    c.Chips,
		whitener: newWhitener(fitReflections(hosts), c.Chips),
		device:   network{nn.NewLSTM(deviceInputs, half, rng), nn.NewDense(half, shapeFeatures, rng)},
		gateway:  network{nn.NewLSTM(gatewayInputs, hidden, rng), nn.NewDense(hidden, gatewayOutputs, rng)},
	}
	l.config.Networks = n
	l.device = nn.NewAdam(slices.Concat(n.device.lstm.Params(), n.device.head.Params()), 0, 1)
	l.gateway = nn.NewAdam(slices.Concat(n.gateway.lstm.Params(), n.gateway.head.Params()), 0, 1)
	return l, nil
}

// Networks returns the networks. Step must not be called once they are in use.
func (l *Learner) Networks() *Networks { return l.config.Networks }

// Step trains on one batch. Half of its windows are noisy, and one in eight is
// unmarked, so that the gateway learns to say that it sees no bit.
func (l *Learner) Step(rate float64) Losses {
	l.windows = l.windows[:0]
	for try := 0; len(l.windows) < len(l.examples) && try < 100*len(l.examples); try++ {
		e := &l.examples[len(l.windows)]
		if l.mark(e, l.draw(), float32(min(l.rng.IntN(8), 1)), pathNoise*float64(l.rng.IntN(2))) {
			l.windows = append(l.windows, &e.Window)
		}
	}
	var loss Losses
	if len(l.windows) == 0 {
		return loss
	}
	examples, n := l.examples[:len(l.windows)], l.config.Networks
	l.device.Rate, l.gateway.Rate = rate, rate

	l.batch.describe(l.windows)
	loss.Device = l.shapeGradient(&l.batch.device, examples, 1)
	l.update(n.device, &l.batch.device, l.device)

	l.batch.read(l.windows)
	p, row := &l.batch.gateway, 0
	loss.Gateway = l.shapeGradient(p, examples, 0.2)
	for i := range examples {
		for j, want := range examples[i].signs {
			nats, slope := nn.Logistic(oddsGain*p.out.Row(row)[0], (1+want*signOf(examples[i].linear[j]))/2)
			l.dout.Row(row)[0] = oddsGain * slope / float32(p.symbols)
			// An unmarked symbol costs ln 2 at best. That part is not the network's to reduce.
			loss.Bits += (float64(nats) - math.Ln2*float64(1-want*want)) / float64(p.symbols)
			row++
		}
	}
	l.update(n.gateway, p, l.gateway)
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
	n.lstm.Backward(&p.tape, l.dh, nil)
	adam.Step()
}

// Ingredients returns the chips and the bits, all ±1, of the first variant of a
// host's mark under version 0. They are valid until w is used again.
func (w *Window) Ingredients(host []float64) (chips, bits []float32) {
	w.loadHost(host)
	w.features.shape = exactShape(w.host)
	w.config.fingerprint(w.bits, &w.features, w.secrets)
	for j, b := range w.bits {
		w.soft[j] = sign(b.own, 0)
	}
	return w.chips, w.soft
}
