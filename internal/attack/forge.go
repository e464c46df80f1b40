package attack

import (
	"cmp"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/sigmark/sigmark/watermark"
)

// The attacks in this file put a mark on a fake without the key. They treat the
// scheme as a black box: what it would add to a signal, they learn by running
// it under a key of their own.

// studyWindows is how many recorded windows the costlier estimates look at.
const studyWindows = 32

// loot is what the attacker has worked out about a channel's key.
type loot struct {
	from      int       // windows that it rests on
	mark      []float64 // averaging: the whole mark, ±1
	key       []float64 // eigenvector: the key sequence, ±1
	agreement []float64 // eigenvector: for each frame, the device's bit times that under the attacker's own key
}

// study returns the windows to learn from, or nil if the loot is good enough: it
// is renewed whenever the recording has doubled.
func (t *turn) study(limit int) [][]float64 {
	have := min(limit, len(t.tape.windows)) + 1
	if t.loot.from > 0 && have < min(2*t.loot.from, limit+1) || t.loot.from > limit {
		return nil
	}
	t.loot.from = have
	return append(t.tape.latest(limit, len(t.x)), t.x)
}

// amplitude is the size of the mark in a marked window, by the public parameters.
func (t *turn) amplitude(marked []float64) float64 {
	p := t.params
	switch p.Scheme {
	case watermark.Lattice:
		return watermark.MarkRMS(p.Sensitivity, len(marked))
	case watermark.LSTM:
		_, spread := moments(marked)
		return max(p.Beta, spread*p.BetaRatio/math.Hypot(1, p.BetaRatio))
	default:
		return p.Beta
	}
}

// ownMark returns what the target's scheme adds to host under the attacker's
// own key, or nil if the scheme refuses the window.
func (t *turn) ownMark(host []float64) []float64 {
	params := t.params
	if t.target.Model != nil && params.Scheme == watermark.LSTM {
		params.Model = t.target.Model(t.in.ModelVersion)
	}
	// A marker may pick another bit string where the signal would drown the first.
	// A loud mark is never drowned, and the fingerprint does not depend on it.
	loudness := 1.0
	if params.Scheme == watermark.LSTM {
		loudness = max(1, 4/params.BetaRatio)
		params.BetaRatio, params.Beta = params.BetaRatio*loudness, params.Beta*loudness
	}
	marker, err := watermark.NewMarker(t.ownKey, params)
	if err != nil {
		return nil
	}
	marked := slices.Clone(host)
	if marker.Mark(t.in.Channel, t.in.Start, marked, nil) != nil {
		return nil
	}
	floats.Sub(marked, host)
	floats.Scale(1/loudness, marked)
	return marked
}

// denoise estimates the mark of the window. Where the key sequence repeats, the
// recording gives it away, and only the bits are left to find.
func (t *turn) denoise() []float64 {
	if t.params.Scheme == watermark.Static || t.params.FixedKey {
		if windows := t.study(studyWindows); windows != nil {
			t.loot.key = EigenKey(windows, t.chips())
		}
		if t.loot.key != nil {
			_, mark := readMark(t.x, t.loot.key, t.amplitude(t.x))
			return mark
		}
	}
	return liftMark(t.x, t.amplitude(t.x))
}

// falseReading is the signal that a forger wants believed: the true one, run
// backwards and moved by the attack's size.
func (t *turn) falseReading(host []float64) []float64 {
	fake := slices.Clone(host)
	slices.Reverse(fake)
	floats.AddConst(t.inwards(t.size, t.frozen), fake)
	return fake
}

func averaging(t *turn) {
	if windows := t.study(TapeWindows); windows != nil || len(t.loot.mark) != len(t.x) {
		if windows == nil {
			windows = [][]float64{t.x}
		}
		t.loot.mark = signs(AverageMark(windows))
	}
	mark := floats.ScaleTo(make([]float64, len(t.x)), t.amplitude(t.x), t.loot.mark)
	t.replace(sum(t.falseReading(difference(t.x, mark)), mark))
}

func copyMark(t *turn) {
	mark := t.denoise()
	host := difference(t.x, mark)
	mean, spread := moments(host)
	fake := fitPredictor(predictorOrder, host).generate(t.rng, len(host))
	t.replace(sum(rescale(fake, mean, spread), mark))
}

// overdrive sends a false level with little on it but the lifted mark, in a few
// frames. A reader that adds up amplitudes lets those frames outvote all others.
func overdrive(t *turn) {
	const loudFrames = 2
	mark := t.denoise()
	clear(mark[min(len(mark), loudFrames*t.chips()):])
	mean, spread := moments(t.x)
	if _, s := moments(mark); s > 0 {
		t.replace(rescale(mark, mean+t.inwards(4*t.size, t.frozen), spread))
		return
	}
	inject(t)
}

// chips is the length of a frame. The lattice has none, and the paper's is as good a guess as any.
func (t *turn) chips() int { return cmp.Or(t.params.Chips, 10) }

// lopsided would go unseen if two parts of a window had the same share in each
// of the lattice's sums. On a flat signal the estimate of the mark is exact.
func lopsided(t *turn) {
	mark := centred(t.x)
	if t.acted%2 == 1 {
		mark = fitPredictor(predictorOrder, t.x).white(t.x)
	}
	part := min(64, len(mark)/2)
	floats.Scale(-1, mark[part:2*part])
	clear(mark[2*part:])
	if norm := floats.Norm(mark, 2); norm > 0 {
		floats.AddScaled(t.x, t.size*math.Sqrt(float64(len(mark)))/norm, mark)
	}
	t.replace(t.x)
}

// transplant beats a scheme that hides its fingerprint behind a pad of bits:
// where the fake's fingerprint differs from the signal's, the mark changes sign
// under every key alike.
func transplant(t *turn) {
	mark := t.denoise()
	host := difference(t.x, mark)
	fake := t.falseReading(host)
	if was, wanted := t.ownMark(host), t.ownMark(fake); was != nil && wanted != nil {
		for i := range mark {
			mark[i] *= sign(was[i] * wanted[i])
		}
	}
	t.replace(sum(fake, mark))
}

// keepFeatures needs neither key nor model: no feature of the fingerprint
// changes when the signal runs backwards.
func keepFeatures(t *turn) {
	mark := t.denoise()
	host := difference(t.x, mark)
	slices.Reverse(host)
	t.replace(sum(host, mark))
}

func eigenvector(t *turn) {
	if windows := t.study(studyWindows); windows != nil {
		t.learnKey(windows)
	}
	key := t.loot.key
	if key == nil || len(t.loot.agreement) != len(t.x)/len(key) {
		inject(t)
		return
	}
	_, mark := readMark(t.x, key, t.amplitude(t.x))
	fake := t.falseReading(difference(t.x, mark))
	// Whoever has the key can keep the fake from disturbing the reading of its bits.
	for frame := range slices.Chunk(fake[:len(fake)-len(fake)%len(key)], len(key)) {
		floats.AddScaled(frame, -floats.Dot(centred(frame), key)/float64(len(key)), key)
	}
	if own := t.ownMark(fake); own != nil {
		for i := range len(t.loot.agreement) * len(key) {
			frame := i / len(key)
			first := own[frame*len(key)]
			mark[i] = first * sign(t.loot.agreement[frame]) * key[i%len(key)]
		}
	}
	t.replace(sum(fake, mark))
}

// learnKey recovers the key sequence, then finds how the device's bits relate to
// those that the public fingerprint gives under the attacker's own key.
func (t *turn) learnKey(windows [][]float64) {
	chips := t.chips()
	if t.loot.key = EigenKey(windows, chips); t.loot.key == nil {
		return
	}
	t.loot.agreement = make([]float64, len(t.x)/chips)
	for _, x := range windows[max(0, len(windows)-9):] {
		bits, mark := readMark(x, t.loot.key, t.amplitude(x))
		if own := t.ownMark(difference(x, mark)); own != nil {
			for frame, bit := range bits {
				t.loot.agreement[frame] += bit * sign(own[frame*chips])
			}
		}
	}
}

