package lstm

import "math"

// A Verdict is the judgement of one window.
type Verdict struct {
	// Score is 0 for a perfect mark, and about 1 for none.
	Score float64
	// FalseAccept is the reciprocal of a likelihood ratio whose mean is at most 1 over the
	// secret pad, whatever the samples are. So it bounds the chance that a window
	// made without the key does as well, and unlike a p-value it may be multiplied
	// along a run of windows.
	FalseAccept float64
}

// Rejected is the verdict on a window that cannot be judged.
var Rejected = Verdict{Score: 2, FalseAccept: 1}

// Check sets the Verdict of loaded windows, which must all have the same Networks.
func (b *Batch) Check(windows []*Window) {
	b.decode(windows)
	for _, w := range windows {
		w.judge()
	}
}

// decode reads the bits, and takes the fingerprint of what is left without them.
func (b *Batch) decode(windows []*Window) {
	b.read(windows)
	for _, w := range windows {
		w.overrule()
		w.subtract()
	}
	b.describe(windows)
	for _, w := range windows {
		var unsure float64
		for _, s := range w.soft {
			unsure += max(0, 1-float64(s*s)) / float64(len(w.soft))
		}
		const maxDoubt = 0.2
		f := &w.features
		f.scaleDoubt = min(math.Sqrt(unsure)*w.config.Ratio/8, maxDoubt)
		for i := range f.shape {
			// Where bits are in doubt, so is the subtraction. The gateway network's
			// features do not depend on it, and take over.
			shift := math.Sqrt(unsure) * w.config.Ratio / 3
			if w.config.Networks.learned() {
				shift = unsure * (w.guess[i] - f.shape[i])
				f.shape[i] += shift
			}
			f.shapeDoubt[i] = min(math.Abs(shift), maxDoubt)
		}
		if w.config.Networks.rough() {
			f.meanDoubt, f.scaleDoubt = repairDoubt, f.scaleDoubt+repairDoubt
		}
		w.config.fingerprint(w.bits, f, w.secrets)
	}
}

// clearMisfit is the linear reader's misfit below which nearly all of its bits are right.
const clearMisfit = 0.15

// overrule takes the linear reader's bits where they are clear and the gateway
// network doubts them, as it does on a signal unlike any that it has learned.
// The choice does not depend on the pad, so FalseAccept keeps its meaning.
func (w *Window) overrule() {
	maxDissent := float32(0.04)
	if w.config.Networks.repairs() {
		maxDissent = 0.3 // an impulse can turn a symbol over, and only the network sees that
	}
	if w.config.Networks == nil || !(w.misfit(w.linear) < clearMisfit) {
		return
	}
	var dissent float32
	for j, amplitude := range w.linear {
		dissent += 1 - w.soft[j]*signOf(amplitude)
	}
	if dissent*max(1, w.config.residue()) > maxDissent*float32(len(w.linear)) {
		for j, amplitude := range w.linear {
			w.soft[j] = signOf(amplitude)
		}
	}
}

// score compares the bits that were read with the fingerprint's, under one variant.
func (w *Window) score(variant int) float64 {
	read := w.soft
	if w.config.Networks == nil {
		read = w.linear // the correlator is too often wrong to give up the amplitudes
	}
	var agreement, weight, squares, terms float32
	for j, b := range w.bits {
		e := b.expected(variant)
		agreement += e * read[j]
		weight += e * signOf(e)
		squares += e * e
		terms += e * e * read[j] * read[j]
	}
	// Bits near a boundary count less. That must not make a pass easier to guess.
	need := passBits * math.Sqrt(float64(squares))
	if w.config.Networks == nil {
		// Nor may a few loud symbols carry the rest: on a smooth signal, an attacker can see the chips.
		need = max(need, w.config.leastSpread()*math.Sqrt(float64(terms)))
	}
	score := 1 - float64(agreement)/max(float64(weight), need/w.config.least())
	if !(score < Rejected.Score) {
		return Rejected.Score
	}
	return max(score, 0)
}

func (w *Window) judge() {
	w.Verdict = Rejected
	if w.riddled() {
		return
	}
	for variant := range w.config.variants() {
		if score := w.score(variant); score < w.Verdict.Score {
			w.Verdict.Score, w.variant = score, variant
		}
	}
	if w.Verdict.Score > w.config.Threshold() {
		return
	}
	// Nothing but the sign of each term depends on the pad. Leaving out the other
	// variants only lowers the ratio. The reserve pays for raising it to 1 at the end.
	const trust, reserve, enough = 0.99, 0.1, 1e200
	ratio := (1 - reserve) / float64(w.config.variants())
	for j, b := range w.bits {
		ratio = min(ratio*(1+trust*float64(b.expected(w.variant)*w.soft[j])), enough)
	}
	w.Verdict.FalseAccept = 1 / max(ratio, 1)
}

// Restore removes the mark from the samples of a window that has just passed Check.
func (b *Batch) Restore(w *Window) {
	// The reading and the fingerprint are two witnesses to each bit. Where they
	// differ, the features were taken with some of the mark left in, so look again.
	b.signs, b.one[0] = append(b.signs[:0], w.soft...), w
	read := b.signs
	for round := 0; ; round++ {
		changed := false
		for j, bit := range w.bits {
			s := signOf(bit.expected(w.variant) + 0.98*read[j])
			changed = changed || s*w.soft[j] < 0.5
			w.soft[j] = s
		}
		if !changed || round == 2 {
			break
		}
		w.subtract()
		b.describe(b.one[:])
		w.config.fingerprint(w.bits, &w.features, w.secrets)
	}
	var covariance float64
	for j, s := range w.soft {
		symbol := w.read[j*w.config.Chips:]
		for i, chip := range w.symbol(w.chips, j) {
			covariance += float64(s*chip) * (symbol[i] - w.mean)
		}
	}
	w.addMark(w.samples, w.soft, -w.amplitude(covariance/float64(len(w.x))))
}
