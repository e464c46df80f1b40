package calibrate

import (
	"fmt"
	"math"
	"slices"

	"github.com/sigmark/sigmark/internal/file/recording"
	"github.com/sigmark/sigmark/internal/scheme/shape"
	"github.com/sigmark/sigmark/watermark"
)

const (
	// riseLimit is the most, in decibels, that a mark should lift any bin of the
	// spectrum. Whole numbers get more: to round them again can itself cost 3 dB.
	riseLimit      = 1
	wholeRiseLimit = 4.5
	// gentle is the share of the limit that a sensitivity must keep to, to be named as one that would do.
	gentle = 0.85
	// wouldShow is the rise from which a white mark is shaped.
	wouldShow = 0.5
	// aim is the mark's power in any bin, over the signal's, that shaping works toward.
	aim = 0.03
	// aimOverRounding is the same over the power of rounding, which is enough for whole numbers.
	aimOverRounding = 0.1
	// powerPrice is how many decibels of missed aim a decibel more of mark is as bad as.
	powerPrice = 0.4
	// mostExtra is by how many decibels a shape may enlarge a mark that it cannot hide.
	mostExtra = 6

	// steepest is in decibels from one of a shape's frequencies to the next.
	steepest = 12

	designRounds = 12
	trialSamples = 1 << 14
	// longestTrial is the longest window that is tried. Longer ones take a shape at least as well.
	longestTrial = 512
)

// Forecast is what a lattice mark is expected to do to a channel's spectrum.
type Forecast struct {
	// Rise is the greatest of any bin and Limit the most that is harmless, in decibels.
	Rise, Limit float64
	// Gentle is a lower sensitivity that keeps well within the limit, or 0 if none does.
	Gentle float64

	obstacle string // why there is none
}

// Warn tells the user of a rise that is beyond the limit, and what to do. Otherwise it returns nothing.
func (f Forecast) Warn(rise float64) []string {
	if f.Limit == 0 || rise <= f.Limit {
		return nil
	}
	text := fmt.Sprintf("the mark lifts part of the spectrum by %.1f dB, and shaping cannot keep that within %g dB; ", rise, f.Limit)
	if f.Gentle > 0 {
		return []string{text + fmt.Sprintf("a sensitivity of %g would", f.Gentle)}
	}
	return []string{text + f.obstacle}
}

// A designer fits the mark's spectrum under a signal's.
type designer struct {
	signal     []float64
	segments   int
	step       float64 // to which the marked samples are rounded
	negligible float64 // a power that the mark may have in any bin
	window     int
}

// design returns the mildest shape that hides the mark, or else the one that comes closest.
func (p *Profile) design(params watermark.Params, stored recording.Resolution, path Path) (shape.Shape, Forecast) {
	f := Forecast{Limit: riseLimit, obstacle: "the signal has no spectrum to hide it in"}
	if stored.Unit >= 1 {
		f.Limit = wholeRiseLimit
	}
	if p.spectrum == nil || p.spectrum.segments == 0 {
		return shape.Shape{}, f
	}
	step := stored.StepAt(math.Sqrt(p.squares / float64(p.n)))
	d := designer{p.spectrum.Power(), p.spectrum.segments, step, 0, params.Window}
	if stored.Unit >= 1 {
		d.negligible = aimOverRounding * step * step / 12
	}
	if !(slices.Min(d.signal) > 0) {
		return shape.Shape{}, f
	}
	best, mark := d.fit(params.Sensitivity)
	f.Rise = d.roundedRise(best, mark, params.Sensitivity)

	least := path.Least(max(stored.StepAt(p.peak), p.peak*finest), params.Window)
	// A lower sensitivity gets a shape of its own, which hides it as well as this one or nearly.
	for s := params.Sensitivity; s > least; {
		if s = max(RoundUp(0.8*s), least); d.rise(mark, s, 0) <= gentle*f.Limit && d.roundedRise(best, mark, s) <= gentle*f.Limit {
			f.Gentle = s
			return best, f
		}
	}
	obstacle := "rounding to " + stored.String()
	if path.Least(0, params.Window) > LeastSensitivity(stored.StepAt(p.peak), params.Window) {
		obstacle = "the path"
	}
	f.obstacle = "no lower sensitivity survives " + obstacle
	if least < params.Sensitivity {
		own, mark := d.fit(least)
		if rise := d.roundedRise(own, mark, least); rise <= gentle*f.Limit {
			f.Gentle = least
		} else {
			f.obstacle = fmt.Sprintf("the least sensitivity that survives %s, %g, would lift it by about %.1f dB", obstacle, least, rise)
		}
	}
	return best, f
}

// fit deepens the shape where the mark stands out and eases it elsewhere, until
// it stands out nowhere. It also returns the mark's spectrum at sensitivity 1.
func (d *designer) fit(sensitivity float64) (shape.Shape, []float64) {
	white := slices.Repeat([]float64{math.Pow(watermark.MarkRMS(1, d.window), 2)}, len(d.signal))
	if d.rise(white, sensitivity, d.step*d.step/12) <= wouldShow {
		return shape.Shape{}, white
	}
	var (
		depth          [shape.Bands]float64
		s, best        shape.Shape
		mark, bestMark = white, white
		bestCost       = math.Inf(1)
	)
	for round := 0; ; round++ {
		excess := d.excess(mark, sensitivity)
		worst := slices.Max(excess[:])
		extra := decibels(mean(mark) / white[0])
		worthwhile := extra <= mostExtra || d.rise(mark, sensitivity, 0) <= riseLimit
		if cost := max(worst, 0) + powerPrice*extra; cost < bestCost && worthwhile {
			best, bestMark, bestCost = s, mark, cost
		}
		if worst <= 0 || round == designRounds {
			break
		}
		// What all bands must give up together, none can. So a mark that cannot
		// be hidden is brought to stand out equally everywhere.
		for i, e := range excess {
			depth[i] += 0.7 * (e + 0.5)
		}
		shallowest := max(slices.Min(depth[:]), 0)
		for i := range depth {
			depth[i] = min(max(depth[i]-shallowest, 0), shape.MaxDepth)
		}
		for i := range s {
			// The marker's filter cannot follow a steeper slope.
			widened := depth[i]
			for j, other := range depth {
				widened = max(widened, other-steepest*math.Abs(float64(i-j)))
			}
			s[i] = uint8(math.Round(widened))
		}
		mark = d.try(s, 0)
	}
	if d.rise(bestMark, sensitivity, 0) >= d.rise(white, sensitivity, 0) {
		return shape.Shape{}, white
	}
	return best, bestMark
}

// excess returns by how many decibels the mark exceeds its aim, around each frequency of a shape.
func (d *designer) excess(mark []float64, sensitivity float64) (excess [shape.Bands]float64) {
	perBand := (len(mark) - 1) / (shape.Bands - 1)
	for band := range excess {
		var worst float64
		for i := max(band*perBand-perBand/2, 0); i <= min(band*perBand+perBand/2, len(mark)-1); i++ {
			worst = max(worst, mark[i]*sensitivity*sensitivity/max(aim*d.signal[i], d.negligible))
		}
		excess[band] = decibels(worst)
	}
	return excess
}

// rise returns the greatest rise to expect of any bin. In a recording of finite
// length, mark and signal are by chance in phase in some bins, which adds to it.
func (d *designer) rise(mark []float64, sensitivity, rounding float64) float64 {
	var worst float64
	for i, power := range mark {
		worst = max(worst, (power*sensitivity*sensitivity+rounding)/d.signal[i])
	}
	const deviations = 2
	return decibels(1 + worst + deviations*math.Sqrt(2*worst/float64(d.segments)))
}

// roundedRise is rise with the rounding, which takes the shape too.
func (d *designer) roundedRise(s shape.Shape, mark []float64, sensitivity float64) float64 {
	rounding := d.step * d.step / 12
	// The mark of a shorter window is larger, and so must the step be.
	n := min(d.window, longestTrial)
	step := d.step / sensitivity * math.Sqrt(float64(d.window)/float64(n))
	if s.IsZero() || rounding < aim*slices.Min(d.signal) || watermark.MinSensitivity(step, n) > 1 {
		return d.rise(mark, sensitivity, rounding)
	}
	return d.rise(d.try(s, step), sensitivity, 0)
}

// try returns the spectrum of a shaped mark of sensitivity 1, rounded to step.
// It does not depend on the signal, so silence is marked.
func (d *designer) try(s shape.Shape, step float64) []float64 {
	n := min(d.window, longestTrial)
	key := watermark.MasterKeyFromSeed(0).Device("trial", 1)
	marker, _ := watermark.NewMarker(key, watermark.Params{Scheme: watermark.Lattice, Window: n, Sensitivity: 1}) // all of it is valid
	size := 2 * (len(d.signal) - 1)
	spectrum, form, samples := NewSpectrum(int64(8*size), 1), shape.Form{Shape: s}.Apply(watermark.Grid{Step: step}), make([]float64, n)
	for at := 0; at < min(64*size, trialSamples); at += n {
		clear(samples)
		_ = marker.Mark(0, int64(at), samples, form) // the step is fine enough
		for _, v := range samples {
			spectrum.Add(v)
		}
	}
	// The true spectrum is smooth, so neighbouring bins steady the estimate.
	rough, reach := spectrum.Power(), size/128
	smooth := make([]float64, len(rough))
	for i := range rough {
		smooth[i] = mean(rough[max(i-reach, 0):min(i+reach+1, len(rough))]) * float64(n) / float64(d.window)
	}
	return smooth
}

func mean(values []float64) (sum float64) {
	for _, v := range values {
		sum += v
	}
	return sum / float64(len(values))
}
