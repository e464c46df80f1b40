package lstm

import (
	"math"
	"slices"

	"github.com/sigmark/sigmark/internal/scheme/nn"
)

// Behind a path with impulses, the gateway reads a window in rounds. In each, its
// network says how likely every sample is to hold an impulse, and least squares
// takes the suspects' impulses out. The next round sees what the large ones hid.
const (
	repairRounds = 4
	// repairInputs are the gateway network's further inputs, which describe one sample as a suspect.
	repairInputs = 10
	// leastSuspicion spares the samples that are all but sure to be genuine.
	leastSuspicion = 0.03
	// repairDoubt is the standard error, in cells, that repairs add to the mean and the scale.
	repairDoubt = 0.03
)

// guard bounds what the networks see, however large an impulse is beside a quiet window.
var guard = Clipper{Limit: 7}

// repairs is a window's state between the rounds.
type repairs struct {
	clipped   []float64 // the samples behind the clipping filter
	repaired  []float64 // the same, less the impulses found so far
	suspicion []float32 // for each sample of a symbol, the chance that it holds an impulse
	removed   []float32 // the impulse taken out of it, over unit
	left      []float32 // the impulse that would best explain the residual there, over unit
	energy    []float32 // of the whitening filter's response to it
	scratch   []float64
}

// clip starts the repairs, and returns the samples to be read.
func (w *Window) clip(c Clipper) []float64 {
	r, covered := &w.repairs, len(w.chips)
	r.clipped = sized(r.clipped, len(w.samples))
	r.scratch = c.apply(r.clipped, w.samples, r.scratch)
	r.repaired = append(r.repaired[:0], r.clipped...)
	if covered < len(w.samples) && w.config.Networks.repairs() {
		// No network sees the samples after the last symbol.
		r.scratch = Clipper{Limit: 3, Blank: true}.apply(r.repaired, w.samples, r.scratch)
		copy(r.repaired, r.clipped[:covered])
	}
	r.suspicion, r.removed = sized(r.suspicion, covered), sized(r.removed, covered)
	r.left, r.energy = sized(r.left, covered), sized(r.energy, covered)
	clear(r.suspicion)
	return r.repaired
}

// response returns the whitening filter's response to sample t, and the part of the residual that it falls on.
func (w *Window) response(f *whitener, t int) (response, residual []float32) {
	n := w.config.Chips
	j := t / n
	return f.responses[min(j, len(f.responses)-1)].Row(t % n)[:min(n+order, len(w.chips)-j*n)], w.residual[j*n:]
}

func abs(v float32) float32  { return math.Float32frombits(math.Float32bits(v) &^ (1 << 31)) }
func root(v float32) float32 { return float32(math.Sqrt(float64(abs(v)))) }

// suspects sets the repair inputs of a fitted window, whose first symbol is sequence row of p.
func (w *Window) suspects(f *whitener, p *pass, row int) {
	const near = 6
	r, n, covered := &w.repairs, w.config.Chips, len(w.chips)
	var level float32 // the root of the residual's usual size; a mean of roots minds outliers little
	for t := range covered {
		h, residual := w.response(f, t)
		r.energy[t] = dot(h, h) + 1e-9
		r.left[t] = dot(h, residual) / r.energy[t]
		r.removed[t] = float32((r.clipped[t] - r.repaired[t]) / w.unit)
		level += root(r.left[t]) / float32(covered)
	}
	relative, ratio := 0.5/(level+0.02), w.config.markShare()
	left := func(t int) float32 {
		if t < 0 || t >= covered {
			return 0
		}
		return r.left[t]
	}
	for t := range covered {
		var rival, around float32
		for _, side := range [...][]float32{r.left[max(0, t-near):t], r.left[t+1 : min(covered, t+1+near)]} {
			for _, v := range side {
				if v = abs(v); v > rival {
					rival = v
				}
				around += v
			}
		}
		impulse := r.left[t] + r.removed[t]
		s, j := signOf(impulse), t/n
		*(*[repairInputs]float32)(p.in.Row(t%n*p.symbols + row + j)[gatewayInputs:]) = [...]float32{
			r.suspicion[t],
			root(ratio * impulse),
			relative * root(impulse),
			s * ratio * (w.x[t] + r.removed[t]) / 2,
			s * signOf(w.linear[j]) * w.chips[t] * root(ratio*impulse),
			s * left(t-1) / (abs(impulse) + abs(left(t-1)) + 0.01),
			s * left(t+1) / (abs(impulse) + abs(left(t+1)) + 0.01),
			2 * (abs(impulse) - rival) / (abs(impulse) + rival + 0.01),
			relative * root(around/(2*near)),
			level,
		}
	}
}

// suspect takes the gateway network's odds for a window whose first symbol is sequence row of p.
func (w *Window) suspect(p *pass, row int) {
	n := w.config.Chips
	for t := range w.repairs.suspicion {
		chance := nn.Sigmoid(impulseOdds(p.steps.Data[t%n*p.symbols+row+t/n]))
		if chance < leastSuspicion {
			chance = 0
		}
		w.repairs.suspicion[t] = chance
	}
}

// impulseOdds turns an output into log odds. An untrained network suspects nothing.
func impulseOdds(output float32) float32 { return oddsGain*output - 4 }

// repair fits the suspects' impulses together with the symbols' amplitudes, each
// impulse shrunk by the doubt about it, and loads the window without them.
func (w *Window) repair(f *whitener) {
	const sweeps = 10
	r := &w.repairs
	for range sweeps {
		for t, chance := range r.suspicion {
			if chance == 0 && r.removed[t] == 0 {
				continue
			}
			h, residual := w.response(f, t)
			impulse := chance * (r.removed[t] + dot(h, residual)/r.energy[t])
			addScaled(residual, h, r.removed[t]-impulse)
			r.removed[t] = impulse
		}
		w.sweep()
	}
	for t, impulse := range r.removed {
		r.repaired[t] = r.clipped[t] - float64(impulse)*w.unit
	}
	w.measure(r.repaired) // if nothing is left, the last round's view stands
}

// Scrub takes the impulses out of an unmarked window, in place. w must be Reset, for networks that repair.
func (b *Batch) Scrub(w *Window, samples []float64) {
	// The networks know a marked window best, so give it a mark for the while.
	b.best = sized(b.best, len(samples))
	w.repairs.scratch = Clipper{Limit: 3}.apply(b.best, samples, w.repairs.scratch)
	mean, variance := moments(b.best)
	beta := max(w.config.Floor, w.config.Ratio*math.Sqrt(variance))
	if !inRange(mean, beta) {
		return
	}
	b.signs, b.best, b.one[0] = slices.Repeat([]float32{1}, len(w.bits)), append(b.best[:0], samples...), w
	if w.addMark(b.best, b.signs, beta); w.Load(b.best) {
		b.read(b.one[:])
		for t, v := range w.read {
			samples[t] += v - b.best[t]
		}
	}
}

// riddled reports whether more samples were repaired than the path explains.
func (w *Window) riddled() bool {
	n := w.config.Networks
	if !n.repairs() {
		return false
	}
	count := 0
	for t, v := range w.samples {
		if math.Abs(v-w.repairs.repaired[t]) > w.features.scale {
			count++
		}
	}
	return count > mostImpulses(float64(n.impulses), len(w.samples))
}
