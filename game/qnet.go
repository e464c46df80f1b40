package game

import (
	"errors"
	"math/rand/v2"
	"slices"

	"github.com/sigmark/sigmark/internal/scheme/nn"
)

const (
	historySteps = 4
	stepInputs   = 6
	hiddenUnits  = 16
	qOutputs     = 2 // the Q-value of not checking, and the advantage of checking

	discount     = 0.3
	learningRate = 0.005
	batchSize    = 128
	replaySize   = 1 << 14
	targetEvery  = 25 // training steps between copies to the target network
)

// qnet is an LSTM over a device's history, followed by a dense layer.
type qnet struct {
	lstm  *nn.LSTM
	dense *nn.Dense

	tape          nn.Tape
	input, hidden nn.Mat
	q             nn.Mat
}

func newQnet(d *dice) *qnet {
	rng := rand.New(d)
	return &qnet{lstm: nn.NewLSTM(stepInputs, hiddenUnits, rng), dense: nn.NewDense(hiddenUnits, qOutputs, rng)}
}

func (n *qnet) params() []*nn.Param { return slices.Concat(n.lstm.Params(), n.dense.Params()) }

func (n *qnet) append(b []byte) []byte { return n.dense.Append(n.lstm.Append(b)) }

func parseQnet(b []byte) (*qnet, error) {
	lstm, b, err := nn.ParseLSTM(b)
	if err != nil {
		return nil, err
	}
	dense, b, err := nn.ParseDense(b)
	if err != nil {
		return nil, err
	}
	if len(b) > 0 || lstm.Inputs() != stepInputs || lstm.Hidden() != hiddenUnits || dense.Inputs() != hiddenUnits || dense.Outputs() != qOutputs {
		return nil, errors.New("the network has the wrong shape")
	}
	return &qnet{lstm: lstm, dense: dense}, nil
}

// run returns a row of outputs for each state, valid until the next run.
func (n *qnet) run(states []state, pass func(*nn.LSTM, *nn.Tape, nn.Mat, int) nn.Mat) nn.Mat {
	n.input.Resize(historySteps*len(states), stepInputs)
	for step := range historySteps {
		ago := historySteps - 1 - step
		for i, s := range states {
			*(*[stepInputs]float32)(n.input.Row(step*len(states) + i)) = [...]float32{
				float32(s.seen >> ago & 1), float32(s.attacked >> ago & 1), s.value, s.belief, s.covered, s.exposure,
			}
		}
	}
	all := pass(n.lstm, &n.tape, n.input, len(states))
	n.hidden = all.Slice(all.Rows-len(states), all.Rows)
	n.dense.Forward(&n.q, n.hidden)
	return n.q
}

// experience is one device's part in one epoch. Its action is the latest bit of
// after.seen.
type experience struct {
	before, after state
	reward        float32
	worth         float32 // value per cost
}

// learner trains a qnet from a replay memory.
type learner struct {
	net, target *qnet
	adam        *nn.Adam
	steps       int
	replay      []experience
	oldest      int
	// price is the least gain per cost in the latest greedy set. It stands for
	// the budget when one device's best next action is wanted.
	price float64

	dq, dhidden nn.Mat
}

func newLearner(net *qnet, d *dice) *learner {
	return &learner{net: net, target: newQnet(d), adam: nn.NewAdam(net.params(), learningRate, 1)}
}

// advantages returns what checking adds to each state's Q-value.
func (l *learner) advantages(states []state) []float64 {
	advantages := make([]float64, 0, len(states))
	for batch := range slices.Chunk(states, batchSize) {
		q := l.net.run(batch, (*nn.LSTM).Infer)
		for i := range batch {
			advantages = append(advantages, float64(q.Row(i)[1]))
		}
	}
	return advantages
}

func (l *learner) remember(e experience) {
	if len(l.replay) < replaySize {
		l.replay = append(l.replay, e)
		return
	}
	l.replay[l.oldest], l.oldest = e, (l.oldest+1)%replaySize
}

// train takes one step on the squared Bellman error of a sample of the memory.
func (l *learner) train(d *dice) {
	if l.steps%targetEvery == 0 {
		nn.CopyParams(l.target.params(), l.net.params())
	}
	l.steps++

	var batch [batchSize]experience
	var before, after [batchSize]state
	for i := range batch {
		batch[i] = l.replay[d.below(len(l.replay))]
		before[i], after[i] = batch[i].before, batch[i].after
	}
	next, q := l.target.run(after[:], (*nn.LSTM).Infer), l.net.run(before[:], (*nn.LSTM).Forward)
	l.dq.Resize(batchSize, qOutputs)
	for i, e := range batch {
		best := next.Row(i)[0]
		if advantage := next.Row(i)[1]; float64(advantage*e.worth) >= l.price {
			best += advantage
		}
		checked := float32(e.after.seen & 1)
		_, slope := nn.Squared(q.Row(i)[0]+checked*q.Row(i)[1], e.reward+discount*best)
		l.dq.Row(i)[0], l.dq.Row(i)[1] = slope/batchSize, checked*slope/batchSize
	}
	l.net.dense.Backward(l.net.hidden, l.dq, &l.dhidden)
	l.net.lstm.Backward(&l.net.tape, l.dhidden, nil)
	l.adam.Step()
}
