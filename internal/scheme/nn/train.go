package nn

import "math"

// Param is a matrix of weights with its gradient, which is empty until the first backward pass.
type Param struct{ Value, Grad Mat }

func (p *Param) gradient() Mat {
	if p.Grad.Data == nil {
		p.Grad = NewMat(p.Value.Rows, p.Value.Cols)
	}
	return p.Grad
}

// CopyParams copies the weights of one network to another of the same shape.
func CopyParams(dst, src []*Param) {
	for i, p := range src {
		dst[i].Value.mustBe(p.Value.Rows, p.Value.Cols)
		copy(dst[i].Value.Data, p.Value.Data)
	}
}

// A Loss gives the loss of one output, and its derivative.
type Loss func(output, target float32) (loss, slope float32)

// Squared is the squared error.
func Squared(output, target float32) (loss, slope float32) {
	return (output - target) * (output - target), 2 * (output - target)
}

// Huber is half the squared error up to an error of 1, and linear beyond.
func Huber(output, target float32) (loss, slope float32) {
	slope = max(-1, min(1, output-target))
	return slope * (output - target - slope/2), slope
}

// Logistic is the cross-entropy of an output in log odds against a target probability.
func Logistic(output, target float32) (loss, slope float32) {
	z := float64(output)
	// The cap keeps slopes clear of subnormal numbers, which are slow.
	small := math.Exp(-min(math.Abs(z), 20))
	p := 1 / (1 + small)
	if z < 0 {
		p = small / (1 + small)
	}
	return float32(max(z, 0) - z*float64(target) + math.Log1p(small)), float32(p - float64(target))
}

// Mean returns the mean loss over all elements of y, and sets dy to its gradient.
func (f Loss) Mean(dy *Mat, y, target Mat) float64 {
	target.mustBe(y.Rows, y.Cols)
	dy.Resize(y.Rows, y.Cols)
	sum, count := 0.0, float32(y.Rows*y.Cols)
	for i := range y.Rows {
		grad, want := dy.Row(i), target.Row(i)
		for j, v := range y.Row(i) {
			loss, slope := f(v, want[j])
			sum += float64(loss)
			grad[j] = slope / count
		}
	}
	return sum / float64(count)
}

// Adam is the optimiser of Kingma and Ba, with clipping. Its fields may change between steps.
type Adam struct {
	Rate float64 // the learning rate
	Clip float64 // a gradient with a greater norm is scaled down to this; 0 for no limit

	params        []*Param
	first, second [][]float32 // moments
	steps         int
}

// NewAdam returns an optimiser for params.
func NewAdam(params []*Param, rate, clip float64) *Adam {
	a := &Adam{Rate: rate, Clip: clip, params: params}
	for _, p := range params {
		a.first = append(a.first, make([]float32, len(p.Value.Data)))
		a.second = append(a.second, make([]float32, len(p.Value.Data)))
	}
	return a
}

// Step updates the weights, clears the gradients, and returns their norm before
// clipping. A gradient that is not finite is dropped and changes nothing.
func (a *Adam) Step() float64 {
	const beta1, beta2, epsilon = 0.9, 0.999, 1e-8
	var norm float64
	for _, p := range a.params {
		for _, g := range p.gradient().Data {
			norm += float64(g) * float64(g)
		}
	}
	norm = math.Sqrt(norm)
	defer func() {
		for _, p := range a.params {
			clear(p.Grad.Data)
		}
	}()
	if math.IsNaN(norm) || math.IsInf(norm, 0) {
		return norm
	}
	scale := float32(1)
	if a.Clip > 0 && norm > a.Clip {
		scale = float32(a.Clip / norm)
	}
	a.steps++
	rate := float32(a.Rate / (1 - math.Pow(beta1, float64(a.steps))))
	unbias := float32(1 / (1 - math.Pow(beta2, float64(a.steps))))
	for i, p := range a.params {
		first, second, value := a.first[i], a.second[i], p.Value.Data
		for j, g := range p.Grad.Data {
			g *= scale
			m := beta1*first[j] + (1-beta1)*g
			v := beta2*second[j] + (1-beta2)*g*g
			if m*m < 1e-36 {
				m = 0 // or an idle weight's moment decays into subnormal numbers
			}
			first[j], second[j] = m, v
			value[j] -= rate * m / (float32(math.Sqrt(float64(v*unbias))) + epsilon)
		}
	}
	return norm
}
