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
	// wouldShow is the rise from which a white mark is shaped.
	wouldShow = 0.5
	// aim is the mark's power in any bin, over the signal's, that shaping works toward.
	aim = 0.03
	// aimOverRounding is the same over the power of rounding, below which nothing is gained.
	aimOverRounding = 0.1
	// powerPrice is how many decibels of missed aim a decibel more of mark is as bad as.
	powerPrice = 0.4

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

// Warning tells the user of a rise beyond the limit, and what to do.
func (f Forecast) Warning(rise float64) string {
	text := fmt.Sprintf("the mark lifts part of the spectrum by %.1f dB, and shaping cannot keep that within %g dB; ", rise, f.Limit)
	if f.Gentle > 0 {
		return text + fmt.Sprintf("a sensitivity of %g would", f.Gentle)
	}
	return text + "nor can a lower sensitivity, " + f.obstacle
}

// A designer fits the mark's spectrum under a signal's.
type designer struct {
	signal   []float64
	segments int
	rounding float64 // the power that rounding the marked samples adds to each bin
	window   int
}

// design returns the mildest shape that hides the mark, or else the one that comes closest.
func (p *Profile) design(params watermark.Params, stored recording.Resolution, path Path) (shape.Shape, Forecast) {
	f := Forecast{Limit: riseLimit, obstacle: "as the signal has no spectrum to hide it in"}
	if stored.Unit >= 1 {
		f.Limit = wholeRiseLimit
	}
	if p.spectrum == nil || p.spectrum.segments == 0 {
		return shape.Shape{}, f
	}
	step := stored.StepAt(math.Sqrt(p.squares / float64(p.n)))
	d := designer{p.spectrum.Power(), p.spectrum.segments, step * step / 12, params.Window}
	if !(slices.Min(d.signal) > 0) {
		return shape.Shape{}, f
	}
	best, mark := d.fit(params.Sensitivity)
	f.Rise = d.rise(mark, params.Sensitivity)

	least := path.Least(max(stored.StepAt(p.peak), p.peak*finest), params.Window)
	switch {
	case path.Least(0, params.Window) > LeastSensitivity(stored.StepAt(p.peak), params.Window):
		f.obstacle = "which would not survive the path"
	case stored.Unit > 0 || stored.Digits > 0:
		f.obstacle = "at a resolution of " + stored.String() + "; a longer window or more digits may"
	}
	// A lower sensitivity gets a shape of its own, which hides it as well as this one or nearly.
	for s := params.Sensitivity; f.Gentle == 0 && s > least; {
		if s = max(roundUp(0.8*s), least); d.rise(mark, s) <= 0.85*f.Limit {
			f.Gentle = s
		}
	}
	return best, f
}

// fit deepens the shape where the mark stands out and eases it elsewhere, until
// it stands out nowhere. It also returns the mark's spectrum at sensitivity 1.
func (d *designer) fit(sensitivity float64) (shape.Shape, []float64) {
	white := slices.Repeat([]float64{math.Pow(watermark.MarkRMS(1, d.window), 2)}, len(d.signal))
	whiteRise := d.rise(white, sensitivity)
	if whiteRise <= wouldShow {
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
		if cost := max(worst, 0) + powerPrice*10*math.Log10(mean(mark)/white[0]); cost < bestCost {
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
			s[i] = uint8(math.Round(depth[i]))
		}
		mark = d.try(s)
	}
	if d.rise(bestMark, sensitivity) >= whiteRise {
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
			worst = max(worst, mark[i]*sensitivity*sensitivity/max(aim*d.signal[i], aimOverRounding*d.rounding))
		}
		excess[band] = decibels(worst)
	}
	return excess
}

// rise returns the greatest rise to expect of any bin. In a recording of finite
// length, mark and signal are by chance in phase in some bins, which adds to it.
func (d *designer) rise(mark []float64, sensitivity float64) float64 {
	var worst float64
	for i, power := range mark {
		worst = max(worst, (power*sensitivity*sensitivity+d.rounding)/d.signal[i])
	}
	const deviations = 2
	return decibels(1 + worst + deviations*math.Sqrt(2*worst/float64(d.segments)))
}

// try returns the spectrum of a shaped mark of sensitivity 1. It does not depend on the signal, so silence is marked.
func (d *designer) try(s shape.Shape) []float64 {
	n := min(d.window, longestTrial)
	key := watermark.MasterKeyFromSeed(0).Device("trial", 1)
	marker, _ := watermark.NewMarker(key, watermark.Params{Scheme: watermark.Lattice, Window: n, Sensitivity: 1}) // all of it is valid
	size := 2 * (len(d.signal) - 1)
	spectrum, form, samples := NewSpectrum(int64(8*size), 1), shape.Form{Shape: s}.Apply(nil), make([]float64, n)
	for at := 0; at < trialSamples; at += n {
		clear(samples)
		_ = marker.Mark(0, int64(at), samples, form) // nothing is rounded, so it cannot fail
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
