package attack

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/blas/blas64"
	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"
)

// maxChips bounds the covariance matrix, whose decomposition takes cubic time.
const maxChips = 256

// AverageMark is the paper's attack on a mark that never changes. It returns the
// mean of the windows, each about its own mean: the signal cancels and the mark
// stays. The windows must have one length, and there must be at least one.
func AverageMark(windows [][]float64) []float64 {
	mark := make([]float64, len(windows[0]))
	for _, x := range windows {
		floats.AddScaled(mark, 1/float64(len(windows)), centred(x))
	}
	return mark
}

// EigenKey recovers a key sequence of the given length that every symbol of the
// windows carries, whatever the bits. It returns values of ±1, which are right
// up to one common sign, or nil if the windows are flat or the key is longer than 256.
//
// The key is the top eigenvector of the symbols' covariance once the signal is
// white. A signal looks alike at every offset and the mark does not, so the
// covariance of symbols cut at all offsets is what whitens it.
func EigenKey(windows [][]float64, chips int) []float64 {
	if chips < 2 || chips > maxChips {
		return nil
	}
	aligned, anywhere := mat.NewSymDense(chips, nil), mat.NewSymDense(chips, nil)
	var symbols [][]float64
	stride := 1 + chips/32
	for _, x := range windows {
		_, spread := moments(x)
		if !(spread > 0) {
			continue
		}
		x = centred(x)
		floats.Scale(1/spread, x)
		for i := 0; i+chips <= len(x); i += chips {
			symbols = append(symbols, x[i:i+chips])
			accumulate(aligned, x[i:i+chips])
		}
		for i := 0; i+chips <= len(x); i += stride {
			accumulate(anywhere, x[i:i+chips])
		}
	}
	if len(symbols) == 0 {
		return nil
	}
	// Two windows hold few symbols; the ridge keeps their accidents from winning.
	ridge := 1e-3 * mat.Trace(anywhere) / float64(chips)
	for i := range chips {
		anywhere.SetSym(i, i, anywhere.At(i, i)+ridge)
	}
	reader := topEigenvector(aligned, anywhere)
	if reader == nil {
		return nil
	}
	// With the bits read, the symbols can be averaged after all.
	key := make([]float64, chips)
	for _, symbol := range symbols {
		floats.AddScaled(key, sign(floats.Dot(reader, symbol)), symbol)
	}
	return signs(centred(key))
}

func accumulate(sum *mat.SymDense, x []float64) {
	blas64.Syr(1, blas64.Vector{N: len(x), Inc: 1, Data: x}, sum.RawSymmetric())
}

// topEigenvector returns the v that maximises v'av / v'bv, or nil if there is none.
func topEigenvector(a, b *mat.SymDense) []float64 {
	var (
		root              mat.Cholesky
		lower, whitener   mat.TriDense
		whitened, vectors mat.Dense
		eigen             mat.EigenSym
		top               mat.VecDense
	)
	if !root.Factorize(b) {
		return nil
	}
	root.LTo(&lower)
	if whitener.InverseTri(&lower) != nil {
		return nil
	}
	whitened.Product(&whitener, a, whitener.T())
	n := a.SymmetricDim()
	if !eigen.Factorize(mat.NewSymDense(n, mat.DenseCopyOf(&whitened).RawMatrix().Data), true) {
		return nil
	}
	eigen.VectorsTo(&vectors)
	top.MulVec(whitener.T(), vectors.ColView(n-1))
	return slices.Clone(top.RawVector().Data)
}

func sign(v float64) float64 { return math.Copysign(1, v) }

func signs(x []float64) []float64 {
	for i, v := range x {
		x[i] = sign(v)
	}
	return x
}

// liftMark estimates a white mark of ±amplitude in one window, with no key. Each
// round fits the signal to what the present estimate leaves, and then weighs every
// chip anew. On a smooth signal nearly all chips come out right.
func liftMark(x []float64, amplitude float64) []float64 {
	const rounds, damping = 8, 0.5
	mark := make([]float64, len(x))
	for round := range rounds {
		// A longer predictor would take a key that repeats for part of the signal.
		rest := difference(x, mark)
		model := fitPredictor(min(4*(round+1), 8), rest)
		white, precision := model.white(rest), model.precision(len(x))
		for i, m := range mark {
			// The fit counts what is unknown of this very chip as noise; take that out.
			trust := 1 / max(0.25, 1-precision[i]*(amplitude*amplitude-m*m))
			mark[i] += damping * (amplitude*math.Tanh(trust*amplitude*(white[i]+precision[i]*m)) - m)
		}
	}
	floats.Scale(amplitude, signs(mark))
	return mark
}

// readMark decodes a marked window with a known key sequence, and returns its
// bits and its mark. It starts as a correlator, and then reads again through a
// model of the signal that is left.
func readMark(x, key []float64, amplitude float64) (bits, mark []float64) {
	const rounds, order = 3, 8
	n := len(key)
	bits, mark = make([]float64, len(x)/n), make([]float64, len(x))
	if len(bits) == 0 {
		return bits, mark
	}
	probe := make([]float64, len(x))
	copy(probe[len(bits)/2*n:], key)
	for round := range rounds {
		rest := difference(x, mark)
		white, own := centred(rest), 0.0
		if round > 0 {
			model := fitPredictor(order, rest)
			white, own = model.white(rest), amplitude*floats.Dot(probe, model.white(probe))
		}
		for f := range bits {
			bits[f] = sign(floats.Dot(key, white[f*n:][:n]) + bits[f]*own)
			floats.ScaleTo(mark[f*n:][:n], bits[f]*amplitude, key)
		}
	}
	return bits, mark
}
