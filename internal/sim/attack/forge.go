package attack

import (
	"cmp"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/sigmark/sigmark/internal/scheme"
	"github.com/sigmark/sigmark/internal/scheme/lstm"
	"github.com/sigmark/sigmark/watermark"
)

// The attacks in this file put a mark on a fake without the key.

// studyWindows is how many recorded windows the costlier estimates look at.
const studyWindows = 32

// loot is what the attacker has worked out about a channel's key.
type loot struct {
	from      int       // windows that it rests on
	mark      []float64 // averaging: the whole mark, ±1
	key       []float64 // eigenvector: the key sequence, ±1
	agreement []float64 // eigenvector: for each symbol, the device's bit times the public fingerprint's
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
	switch traits := scheme.Of(p.Scheme); {
	case !traits.Bits:
		return watermark.MarkRMS(p.Sensitivity, len(marked))
	case traits.Learns:
		_, spread := moments(marked)
		return max(p.Beta, spread*p.BetaRatio/math.Hypot(1, p.BetaRatio))
	default:
		return p.Beta
	}
}

// fingerprint returns the bits, ±1, that the paper's public fingerprint gives an
// unmarked window, and the amplitude of its mark. A scheme without one has only +1.
func (t *turn) fingerprint(host []float64) (bits []float64, amplitude float64) {
	p := t.params
	bits = slices.Repeat([]float64{1}, len(host)/t.chips())
	config := lstm.Config{Window: len(host), Chips: p.Chips, Ratio: p.BetaRatio, Floor: p.Beta, Fixed: true}
	if !scheme.Of(p.Scheme).Learns || config.CheckShape() != nil {
		return bits, t.amplitude(host)
	}
	var window lstm.Window
	window.Reset(&config, make([]byte, config.SecretBytes()))
	_, public := window.Ingredients(host)
	for i, bit := range public {
		bits[i] = float64(bit)
	}
	// A trained device network has its own view of the features. It has one bit
	// string, which shows in what it adds under a key of the attacker's own.
	if own := t.trainedMark(host); own != nil {
		for i := range bits {
			bits[i] = sign(own[i*p.Chips])
		}
	}
	_, spread := moments(host)
	return bits, max(p.Beta, p.BetaRatio*spread)
}

// trainedMark returns nil under model version 0, or if the window cannot be marked.
func (t *turn) trainedMark(host []float64) []float64 {
	p := t.params
	if p.FixedKey = true; t.target.Model != nil {
		p.Model = t.target.Model(t.in.ModelVersion)
	}
	if p.Model == nil {
		return nil
	}
	marked := slices.Clone(host)
	if marker, err := watermark.NewMarker(t.ownKey, p); err != nil || marker.Mark(0, 1, marked, nil) != nil {
		return nil
	}
	return difference(marked, host)
}

// denoise estimates the mark of the window. Where the key sequence repeats, the
// recording gives it away, and only the bits are left to find.
func (t *turn) denoise() []float64 {
	if scheme.Of(t.params.Scheme).Repeats || t.params.FixedKey {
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
// symbols. A reader that adds up amplitudes lets those symbols outvote all others.
func overdrive(t *turn) {
	const loudSymbols = 2
	mark := t.denoise()
	clear(mark[min(len(mark), loudSymbols*t.chips()):])
	mean, spread := moments(t.x)
	if _, s := moments(mark); s > 0 {
		t.replace(rescale(mark, mean+t.inwards(4*t.size, t.frozen), spread))
		return
	}
	inject(t)
}

// chips is the length of a symbol. The lattice has none, and the paper's is as good a guess as any.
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
	was, _ := t.fingerprint(host)
	wanted, _ := t.fingerprint(fake)
	for i := range len(was) * t.chips() {
		mark[i] *= was[i/t.chips()] * wanted[i/t.chips()]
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
	for symbol := range slices.Chunk(fake[:len(fake)-len(fake)%len(key)], len(key)) {
		floats.AddScaled(symbol, -floats.Dot(centred(symbol), key)/float64(len(key)), key)
	}
	bits, amplitude := t.fingerprint(fake)
	for f, bit := range bits {
		floats.ScaleTo(mark[f*len(key):][:len(key)], amplitude*bit*sign(t.loot.agreement[f]), key)
	}
	t.replace(sum(fake, mark))
}

// learnKey recovers the key sequence, and then the pad between the device's bits
// and the public fingerprint.
func (t *turn) learnKey(windows [][]float64) {
	if t.loot.key = EigenKey(windows, t.chips()); t.loot.key == nil {
		return
	}
	pads := make([][]float64, len(windows))
	for i, x := range windows {
		bits, mark := readMark(x, t.loot.key, t.amplitude(x))
		public, _ := t.fingerprint(difference(x, mark))
		floats.Mul(bits, public)
		pads[i] = bits
	}
	// A marker may fall back on other bit strings. The first is the commonest.
	most := 0
	for _, pad := range pads {
		votes, total := 0, make([]float64, len(pad))
		for _, other := range pads {
			if floats.Dot(pad, other) >= 0.75*float64(len(pad)) {
				floats.Add(total, other)
				votes++
			}
		}
		if votes > most {
			most, t.loot.agreement = votes, total
		}
	}
}
