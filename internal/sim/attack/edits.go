package attack

import (
	"cmp"
	"math"
	"math/bits"
	"slices"

	"github.com/sigmark/sigmark/schemas"
)

// driftWindows is how many windows a drift takes to grow by its size.
const driftWindows = 20

func inject(t *turn) { t.replace(t.invent()) }

// invent returns new samples with the window's mean, spread and spectrum. At
// rest it adds some life, since a forger gains nothing by reporting the truth.
func (t *turn) invent() []float64 {
	mean, spread := moments(t.x)
	samples := fitPredictor(predictorOrder, t.x).generate(t.rng, len(t.x))
	if spread = max(spread, cmp.Or(t.spec.Size, t.leastSize())); spread == 0 {
		spread = t.size
	}
	return rescale(samples, mean, spread)
}

func freeze(t *turn) {
	for i := range t.x {
		t.x[i] = t.frozen
	}
	t.replace(t.x)
}

// add sends the window with change(i) added to sample i.
func (t *turn) add(change func(i int) float64) {
	for i := range t.x {
		t.x[i] += change(i)
	}
	t.replace(t.x)
}

// inwards gives size the sign that leads from the value towards zero, so that
// an integer at full scale does not clip back to where it was.
func (t *turn) inwards(size, from float64) float64 {
	if integer(t.in.Samples.Encoding) {
		return math.Copysign(math.Ceil(size), -from)
	}
	return size
}

func bias(t *turn) {
	offset := t.inwards(t.size, t.frozen)
	t.add(func(int) float64 { return offset })
}

func drift(t *turn) {
	slope := t.inwards(t.size, t.frozen) / float64(driftWindows*len(t.x))
	t.add(func(i int) float64 { return slope * float64(t.steps*len(t.x)+i+1) })
}

func gain(t *turn) {
	mean, spread := moments(t.x)
	level := math.Hypot(mean, spread)
	if level == 0 {
		t.pass()
		return
	}
	t.add(func(i int) float64 { return t.x[i] * t.size / level })
}

func spike(t *turn) {
	i := t.rng.IntN(len(t.x))
	t.x[i] += t.inwards(t.size*math.Sqrt(float64(len(t.x))), t.x[i])
	t.replace(t.x)
}

// pulse changes a power of two of samples, a power of two apart.
func pulse(t *turn) {
	order := bits.Len(uint(len(t.x))) - 1
	width := t.rng.IntN(order)
	count, stride := 1<<width, 1<<t.rng.IntN(order-width+1)
	first := t.rng.IntN(len(t.x)/(count*stride))*count*stride + t.rng.IntN(stride)
	height := t.inwards(t.size*math.Sqrt(float64(len(t.x))/float64(count)), t.x[first])
	for i := range count {
		t.x[first+i*stride] += height
	}
	t.replace(t.x)
}

// tone adds a whole number of cycles to each window, so that its RMS is exact.
func tone(t *turn) {
	n := len(t.x)
	cycles := 1 + int(t.spec.Seed%uint64(max(1, n/4)))
	t.add(func(i int) float64 {
		return t.size * math.Sqrt2 * math.Sin(2*math.Pi*float64(cycles*i)/float64(n))
	})
}

func negate(t *turn) {
	mean, _ := moments(t.x)
	t.add(func(i int) float64 { return 2 * (mean - t.x[i]) })
}

func shift(t *turn) {
	copy(t.x[1:], t.x)
	t.replace(t.x)
}

func reverse(t *turn) {
	slices.Reverse(t.x)
	t.replace(t.x)
}

// latticeStep tries the edits that would map the lattice onto itself if its
// step or its transform were public: a constant, random multiples, a Walsh
// function, and a spike, the last two scaled to move coefficients by whole steps.
func latticeStep(t *turn) {
	step := 2 * t.params.Sensitivity
	if step == 0 {
		step = t.size
	}
	step *= float64(1 + t.rng.IntN(3))
	if integer(t.in.Samples.Encoding) {
		step = math.Copysign(step, -t.frozen)
	}
	block := 1 << (bits.Len(uint(len(t.x))) - 1)
	pick := t.rng.IntN(block)
	switch t.rng.IntN(4) {
	case 0:
		t.add(func(int) float64 { return step })
	case 1:
		t.add(func(int) float64 { return step * float64(t.rng.IntN(5)-2) })
	case 2:
		height := step * math.Ceil(math.Sqrt(float64(block))) / math.Sqrt(float64(block))
		t.add(func(i int) float64 { return height * float64(1-2*(bits.OnesCount(uint(i&pick))%2)) })
	default:
		t.x[pick] += step * math.Sqrt(float64(block))
		t.replace(t.x)
	}
}

// huge starts with 1e30, and goes on through the magnitudes at which float32 and
// float64 arithmetic run out of fractional digits.
func huge(t *turn) {
	level, encoding := 1e30, schemas.Float32
	if t.acted > 0 {
		level = t.size * math.Exp2(10+70*t.rng.Float64())
	}
	if t.in.Samples.Encoding == schemas.Float64 || level > math.MaxFloat32/4 {
		encoding = schemas.Float64
	}
	shape := t.acted % 3
	for i := range t.x {
		switch {
		case shape == 0:
			t.x[i] = level
		case shape == 1:
			t.x[i] = level * (2*t.rng.Float64() - 1)
		case i == t.acted%len(t.x):
			t.x[i] = level
		}
	}
	t.forge(withSamples(t.in, encoding, t.x))
}

func nonFinite(t *turn) {
	value := []float64{math.NaN(), math.Inf(1), math.Inf(-1)}[t.acted%3]
	t.x[t.rng.IntN(len(t.x))] = value
	if t.acted%2 == 1 {
		for i := range t.x {
			t.x[i] = value
		}
	}
	encoding := t.in.Samples.Encoding
	if integer(encoding) {
		encoding = schemas.Float32
	}
	t.forge(withSamples(t.in, encoding, t.x))
}
