package calibrate

import (
	"cmp"
	"fmt"
	"math"
	"strings"

	"github.com/sigmark/sigmark/internal/file/recording"
	"github.com/sigmark/sigmark/internal/scheme"
	"github.com/sigmark/sigmark/internal/scheme/shape"
	"github.com/sigmark/sigmark/watermark"
)

// UnfitError says why a recommended mark would harm a column.
type UnfitError struct{ Reason, Advice string }

func (e *UnfitError) Error() string { return "cannot carry the mark: " + e.Reason + "; " + e.Advice }

// Fit returns an [*UnfitError] if a column should not be marked with the recommended parameters unasked.
func (p *Profile) Fit(c recording.Column, params watermark.Params) error {
	insist := fmt.Sprintf("to mark it all the same, give --sensitivity %g", params.Sensitivity)
	if scheme.Of(params.Scheme).Bits {
		insist = fmt.Sprintf("to mark it all the same, give --beta %g", params.Beta)
	}
	if c.Low == c.High {
		return &UnfitError{"it is constant", "to mark it all the same, give a --sensitivity or --beta in its own units"}
	}
	// The least mark of any scheme is about one unit of the last place.
	least := watermark.MarkRMS(LeastSensitivity(c.Step(), params.Window), params.Window)
	switch {
	case p.changes*50 < p.n:
		return &UnfitError{"it hardly ever changes, like a setting or a code", insist}
	case least > c.SD/2:
		return &UnfitError{fmt.Sprintf("it varies too little for its resolution (SD %.3g, %s)", c.SD, c.Resolution), "save it with more digits or, " + insist}
	}
	return nil
}

// Advice is one scheme's recommended parameters for a channel, and what they mean.
type Advice struct {
	Scheme      watermark.Scheme `json:"scheme"`
	Window      int              `json:"window"`
	Sensitivity float64          `json:"sensitivity,omitempty"`
	Beta        float64          `json:"beta,omitempty"`
	BetaRatio   float64          `json:"beta_ratio,omitempty"`
	Chips       int              `json:"chips,omitempty"`
	// MarkRMS is the expected distortion, and BelowSignal the same in dB below the channel's deviation.
	MarkRMS     float64 `json:"mark_rms"`
	BelowSignal float64 `json:"below_signal_db"`
	Flags       string  `json:"flags"`
	Catches     string  `json:"catches"`
	// Trial is what the mark did when it was tried. Only the default scheme is.
	*Trial
	shape.Form
}

// Trial is the measured harm of a mark.
type Trial struct {
	GreatestRise   float64 `json:"greatest_rise_db"`
	GreatestChange float64 `json:"greatest_change"`
	// GentleSensitivity is set if the rise is beyond its limit, and this would keep within it.
	GentleSensitivity float64 `json:"gentle_sensitivity,omitempty"`
}

// Trial sums up the harm that was measured under these settings.
func (s Settings) Trial(h *Harm) *Trial {
	t := &Trial{GreatestRise: h.GreatestRise(), GreatestChange: h.GreatestChange()}
	if t.GreatestRise > s.Forecast.Limit {
		t.GentleSensitivity = s.Forecast.Gentle
	}
	return t
}

// Assessment is the calibration of one channel.
type Assessment struct {
	Name    string   `json:"name"`
	Unit    string   `json:"unit,omitempty"`
	SD      float64  `json:"sd"`
	QuietSD float64  `json:"quiet_sd"`
	Step    float64  `json:"step"`
	Gaps    int64    `json:"gaps"`
	Basis   string   `json:"basis"`           // what decided the lattice sensitivity
	Unfit   string   `json:"unfit,omitempty"` // why mark would leave the channel out
	Schemes []Advice `json:"schemes"`
}

// Assess recommends parameters of every scheme for a column, and explains them in
// its units. sensitivity is the user's, or 0.
func (p *Profile) Assess(c recording.Column, window int, sensitivity float64, path Path) Assessment {
	a := Assessment{Name: c.Name, Unit: c.Unit, SD: c.SD, QuietSD: p.Quiet(), Step: c.Step(), Gaps: c.Gaps, Schemes: []Advice{}}
	switch quiet, rounded := quietRatio*p.Quiet(), LeastSensitivity(c.Step(), window); {
	case sensitivity > 0:
		a.Basis = "as given"
	case path.Least(c.Step(), window) > max(quiet, rounded):
		a.Basis = "the least that survives the path"
	case quiet < rounded:
		a.Basis = "the least that survives rounding to " + c.Resolution.String()
	default:
		a.Basis = fmt.Sprintf("%g%% of the quiet windows' deviation", 100*quietRatio)
	}
	amount := func(v float64) string { return strings.TrimSpace(fmt.Sprintf("%.3g %s", v, c.Unit)) }
	for _, kind := range scheme.All() {
		params, traits := p.Params(kind, window, c.Step(), path), scheme.Of(kind)
		if !traits.Bits {
			params.Sensitivity = cmp.Or(sensitivity, params.Sensitivity)
		}
		if params.Validate() != nil {
			continue
		}
		advice := Advice{Scheme: kind, Window: window, Sensitivity: params.Sensitivity, Beta: params.Beta, BetaRatio: params.BetaRatio, Chips: params.Chips}
		advice.Flags = Flags(params)
		switch {
		case !traits.Bits:
			advice.MarkRMS = math.Hypot(watermark.MarkRMS(params.Sensitivity, window), c.Step()/math.Sqrt(12))
			advice.Catches = fmt.Sprintf("any change of %s RMS over a window, such as that offset or one spike of %s; noise up to %s RMS passes",
				amount(params.Sensitivity), amount(params.Sensitivity*math.Sqrt(float64(window))), amount(watermark.NoiseAllowance(params.Sensitivity)))
		case traits.Learns:
			advice.MarkRMS = max(params.BetaRatio*p.RMS(), params.Beta)
			advice.Catches = "replaced or moved windows, and changes to their statistics; not small edits"
		default:
			advice.MarkRMS = params.Beta
			advice.Catches = "only rows that lack the mark; a baseline that anyone who sees the file can forge"
		}
		advice.BelowSignal = BelowSignal(c.SD, advice.MarkRMS)
		a.Schemes = append(a.Schemes, advice)
	}
	return a
}

// Flags returns the parameters as mark and enrol take them.
func Flags(p watermark.Params) string {
	flags := fmt.Sprintf("--scheme %s --window %d ", p.Scheme, p.Window)
	switch traits := scheme.Of(p.Scheme); {
	case !traits.Bits:
		return flags + fmt.Sprintf("--sensitivity %g", p.Sensitivity)
	case traits.Learns:
		return flags + fmt.Sprintf("--beta-ratio %g --beta %g", p.BetaRatio, p.Beta)
	default:
		return flags + fmt.Sprintf("--beta %g", p.Beta)
	}
}

// Settings returns what the advice says of how to mark.
func (a Advice) Settings() Settings {
	p := watermark.Params{Scheme: a.Scheme, Window: a.Window, Sensitivity: a.Sensitivity, Beta: a.Beta, BetaRatio: a.BetaRatio, Chips: a.Chips}
	return Settings{Params: p, Form: a.Form}
}

// BelowSignal returns how many decibels a mark lies below a signal, within ±999.
func BelowSignal(sd, markRMS float64) float64 {
	if sd == markRMS {
		return 0
	}
	return math.Round(min(max(20*math.Log10(sd/markRMS), -999), 999)*100) / 100
}
