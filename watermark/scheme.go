package watermark

import (
	"fmt"
	"math"
	"sync"
)

// falseAcceptTarget is the chance of passing a window made without the key
// that thresholds aim for.
const falseAcceptTarget = 1e-9

// exactRange bounds the samples, in units of the mark's amplitude. Within it
// float64 resolves a thousandth of the mark. Far beyond it a value has no
// fractional part, and would seem to lie on every lattice.
const exactRange = 1 << 40

// scheme is one way of marking, bound to a key and parameters. Implementations
// are immutable, small and safe for concurrent use. Every slice that they are
// given has the length of the window.
type scheme interface {
	// mark writes src with its mark to dst, rounded by r, which may be nil. The
	// samples of src are finite. After an error dst is discarded.
	mark(channel uint16, start int64, dst, src []float64, r Rounder) error
	// check judges samples, which may hold any value. With restore it removes an
	// authentic window's mark if it can; otherwise it leaves samples alone.
	check(channel uint16, start int64, samples []float64, restore bool) Result
	// reject is the result for a window that cannot be judged.
	reject() Result
}

func newScheme(key Key, p Params) (scheme, error) {
	if err := p.Validate(); err != nil {
		return nil, err
	}
	switch p.Scheme {
	case Lattice:
		return newLattice(key, p)
	case Static:
		return newStatic(key, p)
	default:
		return newLSTM(key, p)
	}
}

// firstBeyond returns the index of the first sample that is NaN or larger in
// magnitude than limit, or -1.
func firstBeyond(samples []float64, limit float64) int {
	for i, v := range samples {
		if !(math.Abs(v) <= limit) {
			return i
		}
	}
	return -1
}

// rangeError explains why a window with a sample beyond limit cannot be marked.
func rangeError(samples []float64, limit float64, parameter string) error {
	i := firstBeyond(samples, limit)
	if i < 0 {
		return nil
	}
	return fmt.Errorf("sample %d is %g, beyond the %g that this %s can mark: raise the %[4]s", i, samples[i], limit, parameter)
}

// resize returns a slice of n elements with arbitrary content, reusing s if it can.
func resize[T any](s []T, n int) []T {
	if cap(s) < n {
		return make([]T, n)
	}
	return s[:n]
}

var windowPool = sync.Pool{New: func() any { return new([]float64) }}

// borrowWindow returns room for n samples. Give it back to windowPool.
func borrowWindow(n int) *[]float64 {
	w := windowPool.Get().(*[]float64)
	*w = resize(*w, n)
	return w
}
