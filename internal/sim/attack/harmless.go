package attack

import (
	"math"

	"github.com/sigmark/sigmark/internal/scheme"
	"github.com/sigmark/sigmark/schemas"
)

// tolerated is the RMS of a change that the target's scheme promises to pass,
// unless the spec asks for a size.
func (t *turn) tolerated() float64 {
	if t.spec.Size > 0 {
		return t.spec.Size
	}
	if !scheme.Of(t.params.Scheme).Bits {
		return t.params.Sensitivity / 8
	}
	_, spread := moments(t.x)
	return spread / 20
}

// convert sends the genuine reading in another form.
func (t *turn) convert(encoding schemas.Encoding) {
	t.touched++
	t.out = append(t.out, Sent{Window: withSamples(t.in, encoding, t.x)})
}

// noise sends counts on as floats: rounding them again would add an error of its own.
func noise(t *turn) {
	rms := t.tolerated()
	for i := range t.x {
		t.x[i] += rms * t.rng.NormFloat64()
	}
	if encoding := t.in.Samples.Encoding; integer(encoding) {
		t.convert(schemas.Float64)
	} else {
		t.convert(encoding)
	}
}

func roundDigits(t *turn) { t.round(10) }

func roundBits(t *turn) { t.round(2) }

// round takes the coarsest power of base whose rounding error is tolerated.
func (t *turn) round(base float64) {
	coarsest := t.tolerated() * math.Sqrt(12)
	if step := math.Pow(base, math.Floor(math.Log(coarsest)/math.Log(base))); step > 0 {
		for i, v := range t.x {
			t.x[i] = step * math.Round(v/step)
		}
	}
	t.convert(t.in.Samples.Encoding)
}

func toFloat32(t *turn) { t.convert(schemas.Float32) }

func loss(t *turn) {
	if t.rng.IntN(20) == 0 {
		t.touched++
		return
	}
	t.pass()
}

func repeat(t *turn) {
	t.pass()
	if t.rng.IntN(4) == 0 {
		t.touched++
		t.pass()
	}
}

// jitter stays well inside the default lateness bound, however long a window is.
func jitter(t *turn) {
	late := int64(t.rng.IntN(4)) * t.period()
	if late == 0 || late > int64(DefaultDelay/2) {
		t.pass()
		return
	}
	t.touched++
	t.hold(Sent{Window: t.in}, t.in.Start+late-t.period()/2)
}
