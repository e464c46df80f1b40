// Package calibrate recommends a scheme's parameters for a channel, from its
// quiet windows and from the resolution of the format that it is stored in.
package calibrate

import (
	"fmt"
	"math"
	"strconv"

	"github.com/sigmark/sigmark/internal/file/recording"
	"github.com/sigmark/sigmark/internal/scheme/lstm"
	"github.com/sigmark/sigmark/watermark"
)

const (
	// quietRatio puts a lattice mark about 40 dB below the quiet windows.
	quietRatio = 0.03
	// DefaultWindow is the window where nothing speaks for another.
	DefaultWindow = 100
	maxWindow     = 1000
	// roomyWindow is the longest window whose least sensitivity is still that of the shortest.
	roomyWindow = 190
	// finest keeps a mark far above the rounding error of the arithmetic on the largest sample.
	finest = 0x1p-32
)

// Recommend returns parameters under which ch can be marked when it is sent as
// whole counts, at its own resolution, or as 32- or 64-bit floats. A window of 0
// asks for about a tenth of a second.
func Recommend(ch recording.Channel, rate float64, scheme watermark.Scheme, window int) (watermark.Params, error) {
	var p Profile
	for _, v := range ch.Samples {
		p.Add(v)
	}
	step := max(ch.Step, recording.Resolution{FloatBits: 32}.StepAt(2*p.peak))
	if window == 0 {
		window = min(max(int(math.Round(rate/100))*10, DefaultWindow), maxWindow)
		if scheme == watermark.Lattice && quietRatio*p.Quiet() < LeastSensitivity(step, window) {
			window = min(window, roomyWindow)
		}
	}
	if p.peak == 0 {
		step = max(step, 1e-9) // a live channel must carry some mark, even if all that is known of it is zeros
	}
	params := p.Params(scheme, window, step)
	if err := params.Validate(); err != nil {
		return params, fmt.Errorf("channel %q: %w", ch.Name, err)
	}
	return params, nil
}

// Params returns parameters for samples that are rounded to multiples of step after marking.
func (p *Profile) Params(scheme watermark.Scheme, window int, step float64) watermark.Params {
	params := watermark.Params{Scheme: scheme, Window: window}
	step = max(step, p.peak*finest)
	switch scheme {
	case watermark.Lattice:
		params.Sensitivity = max(roundUp(quietRatio*p.Quiet()), LeastSensitivity(step, window))
	case watermark.Static:
		// A signal cannot flip a bit whose chips exceed its own deviation over that
		// bit. The margin is for symbols that start elsewhere than the measured ones.
		params.Chips, params.Beta = chips, onGrid(1.25*math.Sqrt(p.settled().symbol)+step, step)
	case watermark.LSTM:
		// The paper's half a deviation, or less where a long window leaves a margin.
		least := lstm.MinRatio(window, chips)
		params.Chips, params.BetaRatio = chips, roundUp(max(least, min(1.2*least, 0.5)))
		params.Beta = onGrid(max(2*step, quietRatio*p.Quiet()), step)
	}
	return params
}

// LeastSensitivity is the least lattice sensitivity that leaves room for noise after rounding to step.
func LeastSensitivity(step float64, window int) float64 {
	return roundUp(2 * watermark.MinSensitivity(step, window))
}

// onGrid rounds an amplitude up so that adding it to whole counts gives whole counts.
func onGrid(v, step float64) float64 {
	if step >= 1 {
		v = math.Ceil(v)
	}
	return roundUp(v)
}

// roundUp rounds up to two significant digits.
func roundUp(v float64) float64 {
	if !(v > 0) || math.IsInf(v, 0) {
		return v
	}
	place := int(math.Floor(math.Log10(v))) - 1
	rounded, _ := strconv.ParseFloat(fmt.Sprintf("%.0fe%d", math.Ceil(v/math.Pow10(place)-1e-9), place), 64)
	return rounded
}
