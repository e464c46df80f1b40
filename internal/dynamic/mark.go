package dynamic

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"
)

// ErrUnreadable means that the marked window would not pass its check.
var ErrUnreadable = errors.New("the marked window would fail its check")

// Mark writes src with its mark to dst, rounded by round unless that is nil, and
// returns the score that the gateway will give it, or 0 where the mark is so
// plain that it was not computed. w must be Reset.
func (b *Batch) Mark(w *Window, dst, src []float64, round func([]float64)) (float64, error) {
	score, err := b.mark(w, dst, src, round)
	if round == nil || !errors.Is(err, ErrUnreadable) {
		return score, err
	}
	// Full scale may have clipped the mark. Move such samples inward, to make room for it.
	beta, _ := w.loadHost(src)
	inward := slices.Clone(src)
	for _, reach := range [...]float64{beta, -beta} {
		for i, v := range inward {
			dst[i] = v + 1e6*reach // rounds to full scale, if that is near
		}
		round(dst)
		for i, v := range inward {
			if (dst[i]-v)/reach < 1 {
				inward[i] = dst[i] - reach
			}
		}
	}
	return b.mark(w, dst, inward, round)
}

// mark stops at the first variant that leaves room for noise, and otherwise takes the best.
func (b *Batch) mark(w *Window, dst, src []float64, round func([]float64)) (float64, error) {
	c := w.config
	beta, ok := w.loadHost(src)
	if !ok {
		if beta <= maxAmplitude {
			return 0, fmt.Errorf("the window is too flat for a mark of %g times its standard deviation: set beta, the least amplitude, to more than %g",
				c.Ratio, max(minAmplitude, math.Abs(src[0])/exactRange))
		}
		return 0, fmt.Errorf("the window varies by more than %g, which is too much to mark", maxAmplitude)
	}
	b.one[0] = w
	b.describe(b.one[:])
	b.own = sized(b.own, len(w.bits))
	c.fingerprint(b.own, &w.features, w.secrets)

	best, variants := math.Inf(1), w.rankVariants(b.own)
	for _, strength := range [...]float64{1, lastResort} {
		for _, variant := range variants[:c.variants()] {
			score := b.try(w, dst, src, variant, strength*beta, round)
			if c.Comfortable(score) {
				return score, nil
			}
			if score < best {
				best, b.best = score, append(b.best[:0], dst...)
			}
		}
		if best <= c.Threshold() || c.Networks != nil {
			break
		}
	}
	if best > c.Threshold() {
		return 0, ErrUnreadable
	}
	copy(dst, b.best)
	return best, nil
}

// lastResort is how much stronger version 0 makes a mark when no variant passes.
// The gateway does not know, and leaves the excess in the restored window.
const lastResort = 1.4

// rankVariants puts first the variants that the host itself helps most to read.
// With a fixed key they stay in order, which keeps closest to the paper's single string.
func (w *Window) rankVariants(bits []bit) (variants [maxVariants]int) {
	n := w.config.variants()
	var help [maxVariants]float32
	for j := 0; j < len(bits) && n > 1 && !w.config.Fixed; j++ {
		correlation := dot(w.frame(w.host, j), w.frame(w.chips, j))
		for v := range help {
			help[v] += correlation * sign(bits[j].own, v)
		}
	}
	for v := range variants {
		variants[v] = v
	}
	slices.SortStableFunc(variants[:n], func(a, b int) int { return cmp.Compare(help[b], help[a]) })
	return variants
}

// try writes one marking to dst, and returns its score.
func (b *Batch) try(w *Window, dst, src []float64, variant int, beta float64, round func([]float64)) float64 {
	b.signs = sized(b.signs, len(b.own))
	for j, bit := range b.own {
		b.signs[j] = sign(bit.own, variant)
	}
	copy(dst, src)
	w.addMark(dst, b.signs, beta)
	if round != nil {
		round(dst)
	}
	if !w.Load(dst) {
		return Rejected.Score
	}
	if w.config.Networks != nil && steady(b.own) && w.plain(src, b.signs, beta) {
		return 0
	}
	b.Check(b.one[:])
	return w.Verdict.Score
}

// Comfortable reports whether a score leaves room for noise on the way.
func (c *Config) Comfortable(score float64) bool { return score <= c.Threshold()/3 }

// steady reports whether few of a fingerprint's bits are near a boundary.
func steady(bits []bit) bool {
	var weight float32
	for _, b := range bits {
		weight += b.expected(0) * sign(b.own, 0)
	}
	return weight > 0.8*float32(len(bits))
}

// plain reports whether a loaded window is sure to pass: rounding did next to
// nothing, and the linear reader alone finds the bits at about their full
// amplitude. That spares the embedder a run of both networks.
func (w *Window) plain(host []float64, signs []float32, beta float64) bool {
	var rounding float64
	for j, s := range signs {
		at := j * w.config.Chips
		for i, chip := range w.frame(w.chips, j) {
			d := (w.samples[at+i]-host[at+i])/beta - float64(s*chip)
			rounding += d * d
		}
	}
	if rounding*max(1, w.config.Ratio*w.config.Ratio) > 1e-4*float64(len(w.chips)) {
		return false
	}
	w.fit(w.config.Networks.whitener)
	var misfit float32
	for j, s := range signs {
		misfit += (w.linear[j] - s) * (w.linear[j] - s)
	}
	return misfit < 0.04*float32(len(signs))
}
