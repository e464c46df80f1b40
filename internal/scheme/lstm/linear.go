package lstm

import (
	"math"

	"github.com/sigmark/sigmark/internal/scheme/nn"
)

// order is the number of past samples from which the whitening filter predicts the host.
const order = 16

// whitener removes what is predictable in the host signal, which leaves the mark standing out.
type whitener struct {
	reflections [order]float32
	// responses[j] maps symbol j to its share of the filter's output, which runs on
	// for order samples. The first samples of a window have a shorter past and use
	// predictors of lower order; the last matrix serves all symbols after those.
	responses []nn.Mat
}

func newWhitener(reflections [order]float32, chips int) *whitener {
	var filters [order + 1][order + 1]float64
	a, left := [order + 1]float64{1}, 1.0
	for n := range filters {
		if n > 0 {
			k := float64(reflections[n-1])
			raiseOrder(a[:n+1], k)
			left *= 1 - k*k
		}
		for i, tap := range a {
			filters[n][i] = tap / math.Sqrt(left)
		}
	}
	var energy float64
	for _, tap := range filters[order] {
		energy += tap * tap
	}
	f := &whitener{reflections: reflections}
	for start := 0; start < order+chips; start += chips {
		m := nn.NewMat(chips, chips+order)
		for i := range chips {
			for lag := range order + 1 {
				m.Row(i)[i+lag] = float32(filters[min(start+i+lag, order)][lag] / math.Sqrt(energy))
			}
		}
		f.responses = append(f.responses, m)
	}
	return f
}

// maxReflection keeps the filter stable.
const maxReflection = 0.9999

// fitReflections is Burg's method over many windows. It overwrites them.
func fitReflections(forward [][]float32) (reflections [order]float32) {
	backward := make([][]float32, len(forward))
	for i, f := range forward {
		backward[i] = append([]float32(nil), f...)
	}
	for n := range reflections {
		cross, power := 0.0, 1e-30
		for i, f := range forward {
			forward[i] = f[min(1, len(f)):]
			for t, v := range forward[i] {
				b := backward[i][t]
				cross += float64(v * b)
				power += float64(v*v + b*b)
			}
		}
		k := float32(max(-maxReflection, min(maxReflection, -2*cross/power)))
		reflections[n] = k
		for i, f := range forward {
			for t, b := range backward[i][:len(f)] {
				f[t], backward[i][t] = f[t]+k*b, b+k*f[t]
			}
		}
	}
	return reflections
}

// withNoise returns the filter for the same signal with white noise added, of the given RMS over the signal's.
func (f *whitener) withNoise(rms float64) *whitener {
	// Levinson's recursion runs backwards to the autocorrelation, and then forwards.
	r, a, left := [order + 1]float64{1}, [order + 1]float64{1}, 1.0
	predict := func(n int) (sum float64) {
		for i := range n {
			sum += a[i] * r[n-i]
		}
		return sum
	}
	for i, k := range f.reflections {
		k := float64(k)
		r[i+1] = -k*left - predict(i+1)
		raiseOrder(a[:i+2], k)
		left *= 1 - k*k
	}
	var reflections [order]float32
	a, left = [order + 1]float64{1}, 1+rms*rms
	for i := range reflections {
		k := max(-maxReflection, min(maxReflection, -predict(i+1)/left))
		reflections[i] = float32(k)
		raiseOrder(a[:i+2], k)
		left *= 1 - k*k
	}
	return newWhitener(reflections, f.responses[0].Rows)
}

// apply sets row j of dst to the filter's response to symbol j of samples.
func (f *whitener) apply(dst *nn.Mat, samples []float32) {
	chips := f.responses[0].Rows
	symbols := nn.Mat{Rows: len(samples) / chips, Cols: chips, Stride: chips, Data: samples}
	dst.Resize(symbols.Rows, chips+order)
	for j, response := range f.responses[:min(len(f.responses), symbols.Rows)] {
		to := j + 1
		if to == len(f.responses) {
			to = symbols.Rows
		}
		nn.Mul(dst.Slice(j, to), symbols.Slice(j, to), response)
	}
}

// correlate is the paper's reader: it correlates each symbol with its chips.
func (w *Window) correlate() {
	n := float32(w.config.Chips)
	noise := max(float32(w.variance/(w.unit*w.unit))-1, 0.1)
	for j := range w.linear {
		w.linear[j] = dot(w.symbol(w.x, j), w.symbol(w.chips, j)) / n
		w.soft[j] = nn.Tanh(n * w.linear[j] / noise)
	}
}

// fit is the linear reader: least squares on the whitened window. The filter
// smears each symbol into the next, so the amplitudes are solved together, by a
// few Gauss-Seidel sweeps.
func (w *Window) fit(f *whitener) {
	const sweeps = 3
	n, covered := w.config.Chips, len(w.chips)
	w.residual = sized(w.residual, covered+order)
	clear(w.residual)
	f.apply(&w.whitened, w.x[:covered])
	for j := range w.linear {
		addScaled(w.residual[j*n:], w.whitened.Row(j), 1)
	}
	f.apply(&w.whitened, w.chips)
	w.energy = sized(w.energy, len(w.linear))
	for j := range w.linear {
		q := w.whitenedChips(j)
		w.linear[j], w.energy[j] = 0, dot(q, q)+1e-9
	}
	for range sweeps {
		w.sweep()
	}
}

// whitenedChips returns the filter's response to the chips of symbol j, as far as the last symbol's end.
func (w *Window) whitenedChips(j int) []float32 {
	n := w.config.Chips
	return w.whitened.Row(j)[:min(n+order, len(w.chips)-j*n)]
}

// sweep fits each symbol's amplitude in turn to the residual.
func (w *Window) sweep() {
	for j := range w.linear {
		q, r := w.whitenedChips(j), w.residual[j*w.config.Chips:]
		step := dot(q, r) / w.energy[j]
		w.linear[j] += step
		addScaled(r, q, -step)
	}
}

// trustLinear sets the soft bits from the fitted amplitudes, as if the residual were white and normal.
func (w *Window) trustLinear() {
	residual := w.residual[:len(w.chips)]
	noise := dot(residual, residual)/float32(len(residual)-len(w.linear)) + 1e-9
	for j, amplitude := range w.linear {
		w.soft[j] = nn.Tanh(amplitude * w.energy[j] / noise)
	}
}

// misfit is the mean squared distance of the fitted amplitudes from ±1, signed as in signs.
func (w *Window) misfit(signs []float32) float32 {
	var sum float32
	for j, s := range signs {
		d := w.linear[j] - signOf(s)
		sum += d * d
	}
	return sum / float32(len(signs))
}

// addScaled needs an even length.
func addScaled(dst, src []float32, scale float32) {
	dst = dst[:len(src)]
	for i := 1; i < len(src); i += 2 {
		dst[i-1] += scale * src[i-1]
		dst[i] += scale * src[i]
	}
}
