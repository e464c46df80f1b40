package watermark

import (
	"encoding/binary"
	"fmt"
	"math"
	"sync"

	"github.com/sigmark/sigmark/internal/scheme/lattice"
	"github.com/sigmark/sigmark/internal/scheme/shape"
)

const (
	carriers = lattice.Sums
	// ballVolume is that of the unit ball in 32 dimensions, π^16 / 16!.
	ballVolume = 4.303069587032947e-06
	// latticeThreshold is the squared radius at which that volume is falseAcceptTarget.
	latticeThreshold = 0.593
	// worstScore has every carrier half a step off its lattice.
	worstScore = carriers / 4
)

// latticeScheme is spread-transform dither modulation with fresh secrets for every
// window. A secret projection gives 32 carriers, and the mark puts each on a
// secret lattice. The score is the sum of their squared distances from it, in steps.
type latticeScheme struct {
	stream      keyStream
	kernel      *lattice.Kernel
	sensitivity float64
	spacing     lattice.Spacing
}

func validateLattice(p Params) error {
	if p.Window < MinLatticeWindow {
		return fmt.Errorf("window is %d samples: lattice needs at least %d", p.Window, MinLatticeWindow)
	}
	return validateAmplitude("sensitivity", p.Sensitivity)
}

func newLattice(key Key, p Params) (scheme, error) {
	params := binary.BigEndian.AppendUint32(nil, uint32(p.Window))
	params = binary.BigEndian.AppendUint64(params, math.Float64bits(p.Sensitivity))
	stream, err := newKeyStream(key, "sigmark v1 lattice", params)
	if err != nil {
		return nil, err
	}
	return &latticeScheme{
		stream:      stream,
		kernel:      lattice.Kernels()[0],
		sensitivity: p.Sensitivity,
		spacing:     lattice.NewSpacing(p.Window, p.Sensitivity),
	}, nil
}

// latticeWindow holds the secrets of one window, and room to work on it.
type latticeWindow struct {
	kernel     *lattice.Kernel
	limit      float64
	buf, signs []byte
	grid       lattice.Grid
	work       []float64
	sums       [carriers]float64
	residual   [carriers]float64 // of the last window scored, in steps
	search     gridSearch
}

var latticePool = sync.Pool{New: func() any { return new(latticeWindow) }}

// open draws the secrets of a window of n samples. Give the result back to latticePool.
func (l *latticeScheme) open(channel uint16, start int64, n int) *latticeWindow {
	w := latticePool.Get().(*latticeWindow)
	w.kernel, w.limit = l.kernel, l.sensitivity*exactRange
	w.work = resize(w.work, lattice.Room(n))[:n]
	w.buf = resize(w.buf, lattice.DrawBytes+lattice.SignBytes(n)+streamSpare)
	secrets := l.stream.fill(w.buf, channel, start)
	w.kernel.Place(&w.grid, &l.spacing, (*[lattice.DrawBytes]byte)(secrets))
	w.signs = secrets[lattice.DrawBytes:]
	return w
}

// score returns the score of samples, or worstScore if one is out of range.
func (w *latticeWindow) score(samples []float64) float64 {
	if !w.kernel.Load(w.work, samples, w.limit) {
		return worstScore
	}
	return w.scoreWork()
}

func (w *latticeWindow) scoreWork() float64 {
	w.kernel.Project(&w.sums, w.work, w.signs)
	return w.kernel.Score(&w.residual, &w.sums, &w.grid)
}

// correction returns the smallest change that puts the window last scored on
// its lattice. It is valid until the next score.
func (w *latticeWindow) correction() []float64 {
	for j := range carriers {
		w.sums[j] = -w.residual[j] * w.grid.Step[j] / float64(lattice.Count(len(w.work), j))
	}
	w.kernel.Spread(w.work, &w.sums, w.signs)
	return w.work
}

// shapedCorrection is correction, but smallest under the weights of a shape.
func (w *latticeWindow) shapedCorrection(s shape.Shape) []float64 {
	for j := range carriers {
		w.sums[j] = -w.residual[j] * w.grid.Step[j]
	}
	s.Change(w.work, &w.sums, w.kernel, w.signs)
	return w.work
}

func (l *latticeScheme) mark(channel uint16, start int64, dst, src []float64, r Rounder) error {
	return l.markShaped(channel, start, dst, src, r, shape.Shape{})
}

func (l *latticeScheme) markShaped(channel uint16, start int64, dst, src []float64, r Rounder, s shape.Shape) error {
	w := l.open(channel, start, len(src))
	defer latticePool.Put(w)
	// Half the range, so that the marked window is well inside it.
	if !w.kernel.Load(w.work, src, w.limit/2) {
		return rangeError(src, w.limit/2, "sensitivity")
	}
	w.scoreWork()
	if s.IsZero() {
		w.kernel.Add(dst, src, w.correction())
	} else if w.kernel.Add(dst, src, w.shapedCorrection(s)); w.score(dst) > roundedGoal {
		// The arithmetic gave out, which no shape is known to cause. A white mark is better than none.
		return l.mark(channel, start, dst, src, r)
	}
	if r == nil {
		return nil
	}
	copy(w.work, dst)
	if s.IsZero() {
		r.Round(dst)
		if w.kernel.Distance(dst, w.work) <= harmlessRounding*l.sensitivity*l.sensitivity {
			return nil
		}
	} else {
		mark := MarkRMS(l.sensitivity, len(src))
		// Errors of this power score shapedRounding.
		s.Round(dst, w.work, r, mark*mark, shapedRounding*4*l.sensitivity*l.sensitivity/carriers)
	}
	if score := w.score(dst); score > roundedGoal && w.refine(dst, src, score, r, l.sensitivity) > roundedLimit {
		return coarseError(src, r, l.sensitivity)
	}
	return nil
}

func (l *latticeScheme) check(channel uint16, start int64, samples []float64, _ bool) Result {
	w := l.open(channel, start, len(samples))
	defer latticePool.Put(w)
	return latticeResult(w.score(samples))
}

func (l *latticeScheme) check32(channel uint16, start int64, samples []float32) Result {
	w := l.open(channel, start, len(samples))
	defer latticePool.Put(w)
	if !w.kernel.Load32(w.work, samples, w.limit) {
		return l.reject()
	}
	return latticeResult(w.scoreWork())
}

func (*latticeScheme) reject() Result { return latticeResult(worstScore) }

// latticeResult judges a score. Without the key the residuals are uniform in a
// unit cube, so the chance of a score is at most the volume of its ball.
func latticeResult(score float64) Result {
	power := score
	for range 4 {
		power *= power
	}
	return Result{
		Authentic:   score <= latticeThreshold,
		Score:       score,
		Threshold:   latticeThreshold,
		FalseAccept: min(1, ballVolume*power),
	}
}
