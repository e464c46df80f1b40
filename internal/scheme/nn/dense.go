package nn

import (
	"math"
	"math/rand/v2"
)

// Dense is a fully connected layer without an activation.
type Dense struct {
	w          Param // the first row is the bias
	transposed Mat
}

// NewDense returns a layer with random weights.
func NewDense(inputs, outputs int, rng *rand.Rand) *Dense {
	d := &Dense{w: Param{Value: NewMat(1+inputs, outputs)}}
	randomize(d.w.Value.Data[outputs:], 1/math.Sqrt(float64(inputs)), rng)
	return d
}

func randomize(weights []float32, limit float64, rng *rand.Rand) {
	for i := range weights {
		weights[i] = float32(limit * (2*rng.Float64() - 1))
	}
}

// Inputs returns the number of inputs.
func (d *Dense) Inputs() int { return d.w.Value.Rows - 1 }

// Outputs returns the number of outputs.
func (d *Dense) Outputs() int { return d.w.Value.Cols }

// Params returns what an optimiser updates.
func (d *Dense) Params() []*Param { return []*Param{&d.w} }

// Forward sets y to the layer's outputs for each row of x.
func (d *Dense) Forward(y *Mat, x Mat) {
	y.Resize(x.Rows, d.Outputs())
	for i := range x.Rows {
		copy(y.Row(i), d.w.Value.Data)
	}
	mulAdd(*y, x, d.w.Value.Slice(1, d.w.Value.Rows))
}

// Backward adds to the layer's gradient, given Forward's input and the gradient
// of its output. Unless dx is nil, it receives the gradient of the input.
func (d *Dense) Backward(x, dy Mat, dx *Mat) {
	grad := d.w.gradient()
	mulAddTransposed(grad.Slice(1, grad.Rows), x, dy)
	for i := range dy.Rows {
		for j, v := range dy.Row(i) {
			grad.Data[j] += v
		}
	}
	if dx != nil {
		d.transposed.transposeOf(d.w.Value.Slice(1, grad.Rows))
		dx.Resize(x.Rows, x.Cols)
		Mul(*dx, dy, d.transposed)
	}
}

// ReLU replaces the negative elements of x by 0.
func ReLU(x Mat) {
	for i := range x.Rows {
		row := x.Row(i)
		for j, v := range row {
			row[j] = max(v, 0)
		}
	}
}

// ReLUBackward turns dy, the gradient of ReLU's output y, into that of its input.
func ReLUBackward(y, dy Mat) {
	dy.mustBe(y.Rows, y.Cols)
	for i := range y.Rows {
		grad := dy.Row(i)
		for j, v := range y.Row(i) {
			if v <= 0 {
				grad[j] = 0
			}
		}
	}
}
