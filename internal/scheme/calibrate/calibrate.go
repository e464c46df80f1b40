// Package calibrate recommends a scheme's parameters for a channel, from its
// quiet windows, its spectrum and the resolution of the format that it is stored in.
package calibrate

import (
	"cmp"
	"fmt"
	"math"
	"strconv"

	"github.com/sigmark/sigmark/internal/file/recording"
	"github.com/sigmark/sigmark/internal/scheme"
	"github.com/sigmark/sigmark/internal/scheme/lstm"
	"github.com/sigmark/sigmark/internal/scheme/shape"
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

// Path is what happens to the values between the marker and the checker.
type Path struct {
	Step  float64 // they are rounded to multiples of this; see [Decimals]
	Noise float64 // the RMS of what is added to them
}

// Decimals returns the step of numbers with n decimals.
func Decimals(n int) float64 { return math.Pow10(-n) }

// Least returns the least lattice sensitivity that survives the path, for
// samples that the marker rounds to multiples of step.
func (p Path) Least(step float64, window int) float64 {
	noise := math.Sqrt(p.Noise*p.Noise + (p.Step*p.Step+step*step)/12)
	return max(LeastSensitivity(max(step, p.Step), window), RoundUp(noise/watermark.NoiseAllowance(1)))
}

// Wish is what the user has decided. What is left at zero is chosen.
type Wish struct {
	Scheme      watermark.Scheme // default: lattice
	Window      int              // default: about a tenth of a second at Rate
	Rate        float64
	Sensitivity float64
	Path        Path
}

// Settings say how to mark one channel.
type Settings struct {
	Params watermark.Params
	// Form goes to the marker alone, as Form.Apply(format) in place of the format's Rounder.
	Form shape.Form
	// Forecast is zero for the schemes that have no sensitivity.
	Forecast Forecast
	// Warnings are for the user, who still has to be told the channel's name.
	Warnings []string
}

// Choose returns the settings under which a channel like ch can be marked when
// it is sent as whole counts, at its own resolution, or as 32- or 64-bit floats.
// It takes up to a tenth of a second, and gives the same answer every time.
func Choose(ch recording.Channel, wish Wish) (Settings, error) {
	p := NewProfile(int64(len(ch.Samples)), 1)
	params, err := p.recommend(ch, wish)
	if err != nil {
		return Settings{Params: params}, err
	}
	s := p.Settle(params, recording.Resolution{Unit: ch.Step}, wish.Path)
	s.Warnings = append(s.Warnings, s.Forecast.Warn(s.Forecast.Rise)...)
	return s, nil
}

// Recommend is Choose for the public parameters alone.
func Recommend(ch recording.Channel, rate float64, scheme watermark.Scheme, window int) (watermark.Params, error) {
	return new(Profile).recommend(ch, Wish{Scheme: scheme, Window: window, Rate: rate})
}

func (p *Profile) recommend(ch recording.Channel, wish Wish) (watermark.Params, error) {
	for _, v := range ch.Samples {
		if !math.IsNaN(v) {
			p.Add(v)
		}
	}
	kind, window := cmp.Or(wish.Scheme, watermark.Lattice), wish.Window
	step := max(ch.Step, recording.Resolution{FloatBits: 32}.StepAt(2*p.peak))
	if window == 0 {
		window = min(max(int(math.Round(wish.Rate/100))*10, DefaultWindow), maxWindow)
		if !scheme.Of(kind).Bits && quietRatio*p.Quiet() < LeastSensitivity(max(step, wish.Path.Step), window) {
			window = min(window, roomyWindow)
		}
	}
	if p.peak == 0 {
		step = max(step, 1e-9) // a live channel must carry some mark, even if all that is known of it is zeros
	}
	params := p.Params(kind, window, step, wish.Path)
	if !scheme.Of(kind).Bits {
		params.Sensitivity = cmp.Or(wish.Sensitivity, params.Sensitivity)
	}
	if err := params.Validate(); err != nil {
		return params, fmt.Errorf("channel %q: %w", ch.Name, err)
	}
	return params, nil
}

// Settle completes valid parameters with the form of the mark, for samples that are stored at a
// resolution. It does not warn of the forecast rise, as the caller may measure the true one.
func (p *Profile) Settle(params watermark.Params, stored recording.Resolution, path Path) Settings {
	s := Settings{Params: params}
	s.Form.Floor, s.Form.Ceiling = p.bounds(max(params.Sensitivity, params.Beta, params.BetaRatio*p.RMS()))
	if scheme.Of(params.Scheme).Bits {
		return s
	}
	if least := path.Least(stored.StepAt(p.peak), params.Window); path != (Path{}) && params.Sensitivity < least {
		s.Warnings = append(s.Warnings, fmt.Sprintf("a sensitivity of %g may not survive the path's rounding and noise; %g does", params.Sensitivity, least))
	}
	s.Form.Shape, s.Forecast = p.design(params, stored, path)
	return s
}

// Params returns parameters for samples that are rounded to multiples of step after marking, and then take a path.
func (p *Profile) Params(kind watermark.Scheme, window int, step float64, path Path) watermark.Params {
	params := watermark.Params{Scheme: kind, Window: window}
	step = max(step, p.peak*finest)
	coarsest := max(step, path.Step)
	switch traits := scheme.Of(kind); {
	case !traits.Bits:
		params.Sensitivity = max(RoundUp(quietRatio*p.Quiet()), path.Least(step, window))
	case traits.Learns:
		// The paper's half a deviation, or less where a long window leaves a margin.
		least := lstm.MinRatio(window, chips)
		params.Chips, params.BetaRatio = chips, RoundUp(max(least, min(1.2*least, 0.5)))
		params.Beta = onGrid(max(2*coarsest, quietRatio*p.Quiet(), 5*path.Noise), coarsest)
	default:
		// A signal cannot flip a bit whose chips exceed its own deviation over that
		// bit. The margin is for symbols that start elsewhere than the measured ones.
		params.Chips, params.Beta = chips, onGrid(1.25*math.Sqrt(p.settled().symbol)+coarsest, coarsest)
	}
	return params
}

// LeastSensitivity is the least lattice sensitivity that leaves room for noise after rounding to step.
func LeastSensitivity(step float64, window int) float64 {
	return RoundUp(2 * watermark.MinSensitivity(step, window))
}

// onGrid rounds an amplitude up so that adding it to whole counts gives whole counts.
func onGrid(v, step float64) float64 {
	if step >= 1 {
		v = math.Ceil(v)
	}
	return RoundUp(v)
}

// RoundUp rounds up to two significant digits.
func RoundUp(v float64) float64 {
	if !(v > 0) || math.IsInf(v, 0) {
		return v
	}
	place := int(math.Floor(math.Log10(v))) - 1
	rounded, _ := strconv.ParseFloat(fmt.Sprintf("%.0fe%d", math.Ceil(v/math.Pow10(place)-1e-9), place), 64)
	return rounded
}
