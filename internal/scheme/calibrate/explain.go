package calibrate

import (
	"fmt"
	"math"
	"strings"

	"github.com/sigmark/sigmark/internal/file/recording"
	"github.com/sigmark/sigmark/watermark"
)

// UnfitError says why a recommended mark would harm a column.
type UnfitError struct{ Reason, Advice string }

func (e *UnfitError) Error() string { return "cannot carry the mark: " + e.Reason + "; " + e.Advice }

// Fit returns an [*UnfitError] if a column should not be marked with the recommended parameters unasked.
func (p *Profile) Fit(c recording.Column, params watermark.Params) error {
	insist := fmt.Sprintf("to mark it all the same, give --sensitivity %g", params.Sensitivity)
	if params.Scheme != watermark.Lattice {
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
}

// Assessment is the calibration of one channel.
type Assessment struct {
	Name    string   `json:"name"`
	Unit    string   `json:"unit,omitempty"`
	SD      float64  `json:"sd"`
	QuietSD float64  `json:"quiet_sd"`
	Step    float64  `json:"step"`
	Basis   string   `json:"basis"`           // what decided the lattice sensitivity
	Unfit   string   `json:"unfit,omitempty"` // why mark would leave the channel out
	Schemes []Advice `json:"schemes"`
}

// Assess recommends parameters of every scheme for a column, and explains them in its units.
func (p *Profile) Assess(c recording.Column, window int) Assessment {
	a := Assessment{Name: c.Name, Unit: c.Unit, SD: c.SD, QuietSD: p.Quiet(), Step: c.Step(), Schemes: []Advice{}}
	a.Basis = fmt.Sprintf("%g%% of the quiet windows' deviation", 100*quietRatio)
	if quietRatio*p.Quiet() < LeastSensitivity(c.Step(), window) {
		a.Basis = "the least that survives rounding to " + c.Resolution.String()
	}
	if err := p.Fit(c, p.Params(watermark.Lattice, window, c.Step(), Path{})); err != nil {
		a.Unfit = err.Error()
		return a
	}
	amount := func(v float64) string { return strings.TrimSpace(fmt.Sprintf("%.3g %s", v, c.Unit)) }
	for _, scheme := range []watermark.Scheme{watermark.Lattice, watermark.LSTM, watermark.Static} {
		params := p.Params(scheme, window, c.Step(), Path{})
		if params.Validate() != nil {
			continue
		}
		advice := Advice{Scheme: scheme, Window: window, Sensitivity: params.Sensitivity, Beta: params.Beta, BetaRatio: params.BetaRatio, Chips: params.Chips}
		advice.Flags = fmt.Sprintf("--scheme %s --window %d ", scheme, window)
		switch scheme {
		case watermark.Lattice:
			advice.Flags += fmt.Sprintf("--sensitivity %g", params.Sensitivity)
			advice.MarkRMS = math.Hypot(watermark.MarkRMS(params.Sensitivity, window), c.Step()/math.Sqrt(12))
			advice.Catches = fmt.Sprintf("any change of %s RMS over a window, such as that offset or one spike of %s; noise up to %s RMS passes",
				amount(params.Sensitivity), amount(params.Sensitivity*math.Sqrt(float64(window))), amount(watermark.NoiseAllowance(params.Sensitivity)))
		case watermark.LSTM:
			advice.Flags += fmt.Sprintf("--beta-ratio %g --beta %g", params.BetaRatio, params.Beta)
			advice.MarkRMS = max(params.BetaRatio*p.RMS(), params.Beta)
			advice.Catches = "replaced or moved windows, and changes to their statistics, on a noisy path too; not small edits"
		case watermark.Static:
			advice.Flags += fmt.Sprintf("--beta %g", params.Beta)
			advice.MarkRMS = params.Beta
			advice.Catches = "only rows that lack the mark; a baseline that anyone who sees the file can forge"
		}
		advice.BelowSignal = BelowSignal(c.SD, advice.MarkRMS)
		a.Schemes = append(a.Schemes, advice)
	}
	return a
}

// BelowSignal returns how many decibels a mark lies below a signal, within ±999.
func BelowSignal(sd, markRMS float64) float64 {
	if sd == markRMS {
		return 0
	}
	return math.Round(min(max(20*math.Log10(sd/markRMS), -999), 999)*100) / 100
}
