package lstm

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
//
// As a last resort it changes the host, which the gateway cannot undo.
func (b *Batch) Mark(w *Window, dst, src []float64, round func([]float64)) (float64, error) {
	c := w.config
	score, err := b.mark(w, dst, src, round)
	switch {
	case err != nil && !errors.Is(err, ErrUnreadable):
		return 0, err
	case err == nil && (c.Networks != nil || score <= 0.75*c.Threshold()):
		return score, nil
	}
	host, marked := slices.Clone(src), make([]float64, len(dst))
	if c.Networks == nil {
		w.orthogonalize(host)
	}
	if round != nil {
		beta, _ := w.loadHost(host)
		makeRoom(host, beta, round)
	}
	if second, failed := b.mark(w, marked, host, round); failed == nil && (err != nil || second < score) {
		copy(dst, marked)
		score, err = second, nil
	}
	return score, err
}

// orthogonalize takes out the part of each symbol that looks like its chips, and so would mislead the correlator.
func (w *Window) orthogonalize(host []float64) {
	n := w.config.Chips
	for at := 0; at < len(w.chips); at += n {
		symbol, chips := host[at:at+n], w.chips[at:at+n]
		var likeness float64
		for i, chip := range chips {
			likeness += (symbol[i] - symbol[0]) * float64(chip) / float64(n)
		}
		for i, chip := range chips {
			symbol[i] -= likeness * float64(chip)
		}
	}
}

// makeRoom moves samples away from full scale, which would clip the mark.
func makeRoom(host []float64, beta float64, round func([]float64)) {
	limits := make([]float64, len(host))
	for _, reach := range [...]float64{beta, -beta} {
		for i, v := range host {
			limits[i] = v + 1e6*reach // rounds to full scale, if that is near
		}
		round(limits)
		for i, v := range host {
			if (limits[i]-v)/reach < 1 {
				host[i] = limits[i] - reach
			}
		}
	}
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
	for _, variant := range variants[:c.variants()] {
		score := b.try(w, dst, src, variant, beta, round)
		if c.Networks.rough() && score < Rejected.Score && !agree(b.own, w.bits) {
			// The gateway takes the signal's own spikes for impulses, and sees another fingerprint. Send that one.
			best, b.best = score, append(b.best[:0], dst...)
			copy(b.own, w.bits)
			if score = b.try(w, dst, src, variant, beta, round); score > best {
				break
			}
		}
		if c.comfortable(score) {
			return score, nil
		}
		if score < best {
			best, b.best = score, append(b.best[:0], dst...)
		}
	}
	if best > c.Threshold() {
		return 0, ErrUnreadable
	}
	copy(dst, b.best)
	return best, nil
}

// rankVariants puts first the variants that the host itself helps most to read.
// With a fixed key they stay in order, which keeps closest to the paper's single string.
func (w *Window) rankVariants(bits []bit) (variants [maxVariants]int) {
	n := w.config.variants()
	var help [maxVariants]float32
	for j := 0; j < len(bits) && n > 1 && !w.config.Fixed; j++ {
		correlation := dot(w.symbol(w.host, j), w.symbol(w.chips, j))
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
	if n := w.config.Networks; n != nil && !n.rough() && steady(b.own) && w.plain(src, b.signs, beta) {
		return 0
	}
	b.Check(b.one[:])
	return w.Verdict.Score
}

// comfortable reports whether a score leaves room for noise on the way.
func (c *Config) comfortable(score float64) bool { return score <= c.Threshold()/3 }

// Keeps reports whether a marking with this score is a better bet than one for
// version 0. Behind impulses, which version 0 cannot bear, any that passes is.
func (c *Config) Keeps(score float64) bool { return c.Networks.rough() || c.comfortable(score) }

// agree reports whether two fingerprints have the same first variant.
func agree(a, b []bit) bool {
	return slices.EqualFunc(a, b, func(a, b bit) bool { return sign(a.own, 0) == sign(b.own, 0) })
}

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
// amplitude, so that it would overrule the gateway network if need be. That
// spares the embedder a run of both networks.
func (w *Window) plain(host []float64, signs []float32, beta float64) bool {
	if w.config.Ratio > 2 {
		return false // amplitude may take the wrong one of its two roots
	}
	var rounding float64
	for j, s := range signs {
		at := j * w.config.Chips
		for i, chip := range w.symbol(w.chips, j) {
			d := (w.samples[at+i]-host[at+i])/beta - float64(s*chip)
			rounding += d * d
		}
	}
	if rounding*max(1, w.config.Ratio*w.config.Ratio) > 1e-4*float64(len(w.chips)) {
		return false
	}
	w.fit(w.config.Networks.whitener)
	bits := float32(len(signs))
	var misread float32
	for j, s := range signs {
		misread += (1 - s*signOf(w.linear[j])) / 2
	}
	// The score grows about as the misfit does. It scatters less, and may be higher, the more bits there are.
	return misread*w.config.residue() < 0.01*bits && w.misfit(signs) < min(max(0.0015*bits, 0.015), 0.8*clearMisfit)
}
