package nn

import (
	"math"
	"math/rand/v2"
)

// LSTM is a layer of long short-term memory cells. Every sequence starts from a zero state.
type LSTM struct {
	inputs, hidden int
	units          int // hidden, padded for the kernels; the extra units' weights stay 0
	// The rows of w are the bias, the inputs and the hidden units. Its columns are
	// the input, forget, candidate and output gates, each units wide.
	w Param
}

// NewLSTM returns a layer with random weights, whose forget gates start out mostly open.
func NewLSTM(inputs, hidden int, rng *rand.Rand) *LSTM {
	l := emptyLSTM(inputs, hidden)
	for weights := range l.weights {
		randomize(weights, 1/math.Sqrt(float64(hidden)), rng)
	}
	for j := range hidden {
		l.w.Value.Data[l.units+j]++
	}
	return l
}

func emptyLSTM(inputs, hidden int) *LSTM {
	units := (hidden + lanes - 1) / lanes * lanes
	return &LSTM{inputs: inputs, hidden: hidden, units: units, w: Param{Value: NewMat(1+inputs+hidden, 4*units)}}
}

// weights yields the weights without their padding.
func (l *LSTM) weights(yield func([]float32) bool) {
	for at := 0; at < len(l.w.Value.Data); at += l.units {
		if !yield(l.w.Value.Data[at:][:l.hidden]) {
			return
		}
	}
}

// Inputs returns the number of inputs at each step.
func (l *LSTM) Inputs() int { return l.inputs }

// Hidden returns the number of hidden units, which are the outputs at each step.
func (l *LSTM) Hidden() int { return l.hidden }

// Params returns what an optimiser updates.
func (l *LSTM) Params() []*Param { return []*Param{&l.w} }

// Tape is the memory of one pass through an LSTM. The zero value is ready, and
// a tape that is used again allocates nothing.
type Tape struct {
	batch, steps int
	recorded     bool
	joined       Mat // a row is 1, a step's inputs, and the outputs of the step before
	gates, cell  Mat
	dh, dcell    Mat
	transposed   Mat
}

// Infer runs a batch of sequences, and returns the outputs of every step. They
// are valid until the tape's next pass.
func (l *LSTM) Infer(tape *Tape, x Mat, batch int) Mat { return l.run(tape, x, batch, false) }

// Forward is Infer, and also records what Backward needs.
func (l *LSTM) Forward(tape *Tape, x Mat, batch int) Mat { return l.run(tape, x, batch, true) }

func (l *LSTM) run(tape *Tape, x Mat, batch int, record bool) Mat {
	steps := x.Rows / batch
	x.mustBe(steps*batch, l.inputs)
	tape.batch, tape.steps, tape.recorded = batch, steps, record
	advance := 0 // rows of gates and cell from one step to the next
	if record {
		advance = batch
	}
	first := 1 + l.inputs
	tape.joined.Resize((steps+1)*batch, first+l.units)
	tape.gates.Resize(max(steps*advance, batch), 4*l.units)
	tape.cell.Resize(steps*advance+batch, l.units)
	tape.joined.Slice(0, batch).Zero()
	clear(tape.cell.Data[:batch*l.units])

	for t := range steps {
		in := tape.joined.Slice(t*batch, (t+1)*batch)
		for b := range batch {
			row := in.Data[b*in.Stride:][:first]
			row[0] = 1
			copy(row[1:], x.Row(t*batch+b))
		}
		gates := tape.gates.Slice(t*advance, t*advance+batch)
		Mul(gates, in.columns(0, first+l.hidden), l.w.Value)
		active.forward(cells{
			rows: batch, units: l.units, gates: gates.Data,
			prev: tape.cell.Data[t*advance*l.units:], cell: tape.cell.Data[(t+1)*advance*l.units:],
			h: in.Data[batch*in.Stride+first:], hStride: in.Stride,
		})
	}
	return tape.joined.columns(first, l.hidden).Slice(batch, (steps+1)*batch)
}

// Backward propagates dh, the gradient of Forward's outputs, back through time,
// and adds to the layer's gradient. dh may cover only the last steps; the rest
// is then 0. Unless dx is nil, it receives the gradient of the inputs.
func (l *LSTM) Backward(tape *Tape, dh Mat, dx *Mat) {
	if !tape.recorded {
		panic("nn: Backward needs a Forward of its own")
	}
	tape.recorded = false
	batch, first := tape.batch, 1+l.inputs
	dh.mustBe(min(dh.Rows/batch, tape.steps)*batch, l.hidden)
	skipped := tape.steps - dh.Rows/batch
	tape.dh.Resize(batch, l.units)
	tape.dcell.Resize(batch, l.units)
	clear(tape.dh.Data)
	clear(tape.dcell.Data)
	tape.transposed.transposeOf(l.w.Value.Slice(first, first+l.hidden))
	total := tape.dh.columns(0, l.hidden)

	for t := tape.steps - 1; t >= 0; t-- {
		if t < skipped {
			total.Zero()
		} else {
			for b := range batch {
				copy(total.Row(b), dh.Row((t-skipped)*batch+b))
			}
		}
		if t+1 < tape.steps {
			mulAdd(total, tape.gates.Slice((t+1)*batch, (t+2)*batch), tape.transposed)
		}
		gates := tape.gates.Slice(t*batch, (t+1)*batch)
		active.backward(cells{
			rows: batch, units: l.units, gates: gates.Data,
			prev: tape.cell.Data[t*batch*l.units:], cell: tape.cell.Data[(t+1)*batch*l.units:],
			dcell: tape.dcell.Data, h: tape.dh.Data, hStride: l.units,
		})
		mulAddTransposed(l.w.gradient(), tape.joined.Slice(t*batch, (t+1)*batch).columns(0, first+l.hidden), gates)
	}
	if dx != nil {
		tape.transposed.transposeOf(l.w.Value.Slice(1, first))
		dx.Resize(tape.steps*batch, l.inputs)
		Mul(*dx, tape.gates.Slice(0, dx.Rows), tape.transposed)
	}
}
