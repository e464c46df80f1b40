package watermark

import (
	"cmp"
	"fmt"
	"math"
	"slices"
)

// Rounding moves a marked window off its lattice. On a coarse grid it undoes
// most of the mark, and full scale cuts off half. This file searches among the
// values that the format can hold for a window that is on the lattice again.

const (
	// roundedGoal is a score that leaves nearly all of the noise allowance.
	roundedGoal = 0.03
	// harmlessRounding is an energy of rounding errors, in squared sensitivities, that needs
	// no new score. The carriers are orthonormal and their steps at least 1.7 sensitivities,
	// so it scores at most a quarter of roundedGoal. That leaves half of the radius
	// for the errors of the arithmetic, which exactRange keeps far smaller.
	harmlessRounding = 1.7 * 1.7 * roundedGoal / 4
	// roundedFair leaves most of it, which is not worth a new start.
	roundedFair = 0.1
	// shapedRounding is the most that rounding errors may score for the sake of a shape.
	shapedRounding = 0.055
	// roundedLimit is the highest score that a Marker hands out.
	roundedLimit = 0.5

	searchStarts   = 5
	searchSteps    = 48 // from each start
	searchPatience = 6  // steps without a better score
)

// gridSearch is the scratch space of refine.
type gridSearch struct {
	current, proposed []float64
	moves             []move
}

// A move takes one sample to another value of the format.
type move struct {
	at       int
	by, want float64 // its size, and that of the correction there
}

// refine improves best, a rounded mark of src with the given score, and returns its new score.
func (w *latticeWindow) refine(best, src []float64, score float64, r Rounder, sensitivity float64) float64 {
	s := &w.search
	s.current = append(s.current[:0], best...)
	s.proposed = resize(s.proposed, len(best))
	score = w.descend(best, score, r)
	for try := 1; try < searchStarts && score > roundedFair; try++ {
		s.startInside(src, float64(try)*MarkRMS(sensitivity, len(src)), r)
		w.score(s.current)
		w.kernel.Add(s.current, s.current, w.correction())
		r.Round(s.current)
		score = w.descend(best, score, r)
	}
	return score
}

// startInside sets current to src, but with the samples that are at full scale
// moved inward by margin, which gives the mark room in both directions.
func (s *gridSearch) startInside(src []float64, margin float64, r Rounder) {
	copy(s.current, src)
	r.Round(s.current)
	for i, v := range s.current {
		s.current[i], s.proposed[i] = v+2*margin, v-2*margin
	}
	r.Round(s.current)
	r.Round(s.proposed)
	for i, v := range s.proposed {
		s.current[i] = (s.current[i] + v) / 2
	}
}

// descend walks from current toward the lattice. It copies to best any window
// that scores below bestScore, and returns the score of best.
func (w *latticeWindow) descend(best []float64, bestScore float64, r Rounder) float64 {
	s := &w.search
	lowest, stale, reach, last := math.Inf(1), 0, 0.0, -1
	for range searchSteps {
		score := w.score(s.current)
		if score < bestScore {
			bestScore = score
			copy(best, s.current)
		}
		if stale++; score < lowest {
			lowest, stale = score, 0
		}
		if score <= roundedGoal || score == worstScore || stale == searchPatience {
			break
		}
		// The last lone move may not be undone, or the walk would swing between two windows.
		correction := w.correction()
		if last >= 0 {
			correction[last] = 0
		}
		var energy float64
		reach, energy = s.propose(correction, reach/2, r)
		moves := s.choose(energy)
		for _, m := range moves {
			s.current[m.at] = s.proposed[m.at]
		}
		if last = -1; len(moves) == 1 {
			last = moves[0].at
		}
	}
	return bestScore
}

// propose amplifies the correction until enough of it survives rounding, and
// lists the samples that then move: those where it is largest and has room.
// Amplified, its peak is at least reach. It returns the peak that it came to,
// and the correction's energy.
func (s *gridSearch) propose(correction []float64, reach float64, r Rounder) (reached, energy float64) {
	var peak float64
	for _, c := range correction {
		energy += c * c
		if a := math.Abs(c); a > peak {
			peak = a
		}
	}
	reach = max(reach, peak)
	const doublings = 12
	for range doublings {
		gain := reach / peak
		for i, c := range correction {
			s.proposed[i] = s.current[i] + gain*c
		}
		r.Round(s.proposed)
		s.moves = s.moves[:0]
		var progress float64
		for i, c := range correction {
			if by := s.proposed[i] - s.current[i]; by*c > 0 {
				s.moves = append(s.moves, move{i, by, c})
				progress += by * c
			}
		}
		if progress >= 0.6*energy {
			break
		}
		reach *= 2
	}
	return reach, energy
}

// choose returns the proposed moves worth making: the most useful first, for as
// long as they are expected to shrink the residual, and at least one.
func (s *gridSearch) choose(energy float64) []move {
	slices.SortFunc(s.moves, func(a, b move) int { return cmp.Compare(b.want/b.by, a.want/a.by) })
	// A move also disturbs the carriers at random, by this share of its energy.
	scatter := carriers / float64(len(s.current))
	left := 1.0 // the share of the correction that is still to make
	for n, m := range s.moves {
		part := m.by * m.want / energy
		if n > 0 && part*(2*left-part)*energy < scatter*m.by*m.by {
			return s.moves[:n]
		}
		left -= part
	}
	return s.moves
}

// coarseError explains why no rounded window carries the mark.
func coarseError(src []float64, r Rounder, sensitivity float64) error {
	step := formatStep(src, r, sensitivity)
	if least := MinSensitivity(step, len(src)); sensitivity < least {
		return fmt.Errorf("%w to steps of %.3g at sensitivity %g: raise the sensitivity to %.3g or more, or keep more digits",
			ErrTooCoarse, step, sensitivity, least)
	}
	return fmt.Errorf("%w at sensitivity %g: the format's range leaves the samples no room to move; lower the sensitivity, or widen the range",
		ErrTooCoarse, sensitivity)
}

// formatStep finds the widest gap between a sample and the nearest other value
// that r can hold, by pushing harder until every sample has moved.
func formatStep(samples []float64, r Rounder, sensitivity float64) float64 {
	held := slices.Clone(samples)
	r.Round(held)
	gaps, pushed := make([]float64, len(held)), make([]float64, len(held))
	for push := sensitivity / 1024; push < sensitivity*exactRange && slices.Contains(gaps, 0); push *= -math.Sqrt2 {
		for i, v := range held {
			pushed[i] = v + push
		}
		r.Round(pushed)
		for i, v := range held {
			gaps[i] = cmp.Or(gaps[i], math.Abs(pushed[i]-v))
		}
	}
	return slices.Max(gaps)
}
