package filemark

import (
	"context"
	"fmt"
	"math"

	"github.com/sigmark/sigmark/internal/display/chart"
	"github.com/sigmark/sigmark/internal/file/recording"
	"github.com/sigmark/sigmark/internal/scheme/calibrate"
	"github.com/sigmark/sigmark/internal/scheme/contest"
	"github.com/sigmark/sigmark/watermark"
)

const (
	trialPanels    = 4       // channels in a picture, and in contests
	trialSamples   = 300     // drawn from the middle of each
	contestSamples = 400_000 // likewise
)

// Calibration is what [Calibrate] found.
type Calibration struct {
	Channels []Calibrated `json:"channels"`
	Warnings []string     `json:"warnings"`

	Window int    `json:"-"`
	Plot   []byte `json:"-"`
}

// Calibrated is one channel. It has a contest if a path was stated.
type Calibrated struct {
	calibrate.Assessment
	Contest *contest.Result `json:"contest,omitempty"`
}

// Calibrate recommends parameters for a surveyed recording, and tries those of the default scheme
// under a key that it throws away. The path may also have impulses. plot is "png", "svg" or "".
func Calibrate(ctx context.Context, f *recording.File, choices Choices, impulses float64, plot string) (*Calibration, error) {
	choices.Scheme = watermark.Lattice
	given, err := byColumn(f, choices.Sensitivity)
	if err != nil {
		return nil, err
	}
	result := &Calibration{Warnings: []string{}}
	if result.Window, err = WindowFor(f.Rows, choices.Window); err != nil {
		return nil, fmt.Errorf("%s: %w", f.Name(), err)
	}
	var tried []int // for each signal that gets a mark, its place in the result
	s, err := choices.settle(ctx, f, func(c recording.Column, p *calibrate.Profile, unfit error) error {
		a := p.Assess(c, int(min(int64(result.Window), max(c.Count, 1))), given[c.Index], choices.Path)
		if unfit != nil {
			a.Unfit, a.Schemes = unfit.Error(), a.Schemes[:0]
		} else {
			tried = append(tried, len(result.Channels))
		}
		result.Channels = append(result.Channels, Calibrated{Assessment: a})
		return nil
	})
	if err != nil || len(s.Signals) == 0 {
		return result, err
	}
	key := FileKey(watermark.GenerateMasterKey())
	shown := make([]closeUp, min(len(s.Signals), trialPanels))
	path, excerpts := contest.Path{Path: choices.Path, Impulses: impulses}, make([]closeUp, len(shown))
	contested := path != contest.Path{}
	harm, err := s.markAll(ctx, s.manifest(key), key, func(i int, before, after []float64) error {
		if i < len(shown) {
			shown[i].add(before, after, s.Signals[i].Count, trialSamples)
			if contested {
				excerpts[i].add(before, after, s.Signals[i].Count, contestSamples)
			}
		}
		return nil
	})
	if err != nil {
		return nil, err
	}
	for i, c := range s.Signals {
		advice := &result.Channels[tried[i]].Schemes[0]
		advice.Trial, advice.Form = c.Trial(harm[i]), c.Form
		advice.MarkRMS, advice.BelowSignal = harm[i].RMS(), calibrate.BelowSignal(c.SD, harm[i].RMS())
	}
	result.Warnings = append(result.Warnings, s.warnings(harm)...)
	for i := 0; contested && i < len(excerpts); i++ {
		c := &result.Channels[tried[i]]
		o := contest.Options{Samples: excerpts[i].before, Path: path}
		for _, advice := range c.Schemes {
			o.Entrants = append(o.Entrants, advice.Settings())
		}
		if c.Contest, err = contest.Run(ctx, o); ctx.Err() != nil {
			return nil, ctx.Err()
		} else if err != nil {
			result.Warnings = append(result.Warnings, fmt.Sprintf("the schemes were not compared on %q: %v", c.Name, err))
		}
	}
	if contested && len(s.Signals) > len(excerpts) {
		result.Warnings = append(result.Warnings, fmt.Sprintf("the schemes were compared on the first %d channels only; --columns picks others", len(excerpts)))
	}
	if plot != "" {
		var panels []chart.Chart
		for i, c := range shown {
			panels = append(panels, c.panel(s.Signals[i].Column), spectrumPanel(s.Signals[i].Column, harm[i], f.Rate))
		}
		result.Plot, err = chart.Render(plot, panels...)
		return result, err
	}
	return result, nil
}

// closeUp keeps some samples from the middle of a channel, without and with the mark.
type closeUp struct {
	seen             int64
	x, before, after []float64
}

func (c *closeUp) add(before, after []float64, total, keep int64) {
	for i := max((total-keep)/2-c.seen, 0); i < int64(len(before)) && int64(len(c.x)) < keep; i++ {
		c.x, c.before, c.after = append(c.x, float64(c.seen+i)), append(c.before, before[i]), append(c.after, after[i])
	}
	c.seen += int64(len(before))
}

func (c *closeUp) panel(column recording.Column) chart.Chart {
	return chart.Chart{
		Title: fmt.Sprintf("%s: %d samples from the middle", column.Name, len(c.x)),
		X:     chart.Axis{Label: "sample"}, Y: chart.Axis{Label: column.Unit},
		Series: []chart.Series{{Name: "before", X: c.x, Y: c.before}, {Name: "after", X: c.x, Y: c.after, Style: chart.Dashed}},
	}
}

func spectrumPanel(column recording.Column, harm *calibrate.Harm, rate float64) chart.Chart {
	p := chart.Chart{
		Title: fmt.Sprintf("%s: the spectrum rises by at most %.1f dB", column.Name, harm.GreatestRise()),
		X:     chart.Axis{Label: "frequency (Hz)"}, Y: chart.Axis{Label: "power (dB)"},
	}
	if column.Rate > 0 {
		rate = column.Rate
	} else if rate == 0 {
		rate, p.X.Label = 1, "frequency (cycles a sample)"
	}
	for i, spectrum := range []*calibrate.Spectrum{harm.Before, harm.After} {
		series := chart.Series{Name: "before", Y: spectrum.Power()}
		if i == 1 {
			series.Name, series.Style = "after", chart.Dashed
		}
		for bin, power := range series.Y {
			series.X, series.Y[bin] = append(series.X, rate/2*float64(bin)/float64(len(series.Y)-1)), 10*math.Log10(power)
		}
		p.Series = append(p.Series, series)
	}
	return p
}
