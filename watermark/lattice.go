package watermark

import (
	"encoding/binary"
	"fmt"
	"math"
	"math/bits"
	"sync"
)

const (
	carriers = 32 // coefficients that carry the mark
	// latticeThreshold is the squared radius of the 32-ball whose volume is falseAcceptTarget.
	latticeThreshold = 0.593
	// ballVolume is that of the unit 32-ball, π^16 / 16!.
	ballVolume = 4.303069587032947e-06
)

type lattice struct {
	stream      keyStream
	sensitivity float64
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
	return &lattice{stream, p.Sensitivity}, err
}

type latticeWindow struct {
	buf, signs             []byte
	work, wanted           []float64
	step, dither, residual [carriers]float64
}

var latticePool = sync.Pool{New: func() any { return new(latticeWindow) }}

func (l *lattice) open(channel uint16, start int64, n int) *latticeWindow {
	w := latticePool.Get().(*latticeWindow)
	w.buf = resize(w.buf, 4*carriers+8*((n+7)/8)+streamSpare)
	w.work = resize(w.work, n)
	secrets := l.stream.fill(w.buf, channel, start)
	for j := range carriers {
		w.step[j] = 2 * l.sensitivity * (0.85 + 0.3*float64(binary.LittleEndian.Uint16(secrets[4*j:]))/65536)
		w.dither[j] = float64(binary.LittleEndian.Uint16(secrets[4*j+2:])) / 65536
	}
	w.signs = secrets[4*carriers:]
	return w
}

func (w *latticeWindow) stage(k int) {
	x, n := w.work, len(w.work)
	switch k % 4 {
	case 0, 2:
		for i := range x {
			x[i] *= signAt(w.signs[k/2*((n+7)/8):], i)
		}
	case 1:
		p := 1 << (bits.Len(uint(n)) - 1)
		x = x[k/4%2*(n-p):][:p]
		for h := 1; h < p; h *= 2 {
			for i := 0; i < p; i += 2 * h {
				for j := i; j < i+h; j++ {
					x[j], x[j+h] = x[j]+x[j+h], x[j]-x[j+h]
				}
			}
		}
		scale := 1 / math.Sqrt(float64(p))
		for i := range x {
			x[i] *= scale
		}
	case 3:
		for i, j := 0, n-n/2; j < n; i, j = i+1, j+1 {
			x[i], x[j] = (x[i]+x[j])/math.Sqrt2, (x[i]-x[j])/math.Sqrt2
		}
	}
}

func (w *latticeWindow) score(samples []float64) (sum float64) {
	copy(w.work, samples)
	for k := range 16 {
		w.stage(k)
	}
	for j := range carriers {
		t := w.work[j*len(samples)/carriers]/w.step[j] - w.dither[j]
		w.residual[j] = t - math.RoundToEven(t)
		sum += w.residual[j] * w.residual[j]
	}
	return sum
}

func (l *lattice) mark(channel uint16, start int64, dst, src []float64, r Rounder) error {
	if err := rangeError(src, l.sensitivity*exactRange/2, "sensitivity"); err != nil {
		return err
	}
	w := l.open(channel, start, len(src))
	defer latticePool.Put(w)
	w.wanted = append(w.wanted[:0], src...)
	score, gain := w.score(src), 1.0
	for try := range 60 {
		clear(w.work)
		for j := range carriers {
			w.work[j*len(src)/carriers] = -gain * w.residual[j] * w.step[j]
		}
		for k := 15; k >= 0; k-- {
			w.stage(k)
		}
		for i, d := range w.work {
			w.wanted[i] += d
		}
		copy(dst, w.wanted)
		if r == nil {
			return nil
		}
		r.Round(dst)
		if score, gain = w.score(dst), 0.5; score < 0.1 || try > 30 && score < latticeThreshold {
			return nil
		}
	}
	return fmt.Errorf("%w: raise the sensitivity from %g", ErrTooCoarse, l.sensitivity)
}

func (l *lattice) check(channel uint16, start int64, samples []float64, _ bool) Result {
	if firstBeyond(samples, l.sensitivity*exactRange) >= 0 {
		return l.reject()
	}
	w := l.open(channel, start, len(samples))
	defer latticePool.Put(w)
	return latticeResult(w.score(samples))
}

func (*lattice) reject() Result { return latticeResult(carriers / 4) }

func latticeResult(score float64) Result {
	power := score
	for range 4 {
		power *= power
	}
	return Result{Authentic: score <= latticeThreshold, Score: score, Threshold: latticeThreshold, FalseAccept: min(1, ballVolume*power)}
}
