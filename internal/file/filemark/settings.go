package filemark

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/sigmark/sigmark/internal/file/recording"
	"github.com/sigmark/sigmark/internal/scheme/calibrate"
	"github.com/sigmark/sigmark/watermark"
)

// Choices are the user's parameters. Those left at zero come from calibration.
type Choices struct {
	Scheme watermark.Scheme
	Window int
	// Sensitivity and Beta are by column name or number; "" stands for all other columns.
	Sensitivity, Beta map[string]float64
	BetaRatio         float64
	Chips             int
	Model             *watermark.Model
}

// Uncovered is a column that the mark does not protect.
type Uncovered struct {
	Name   string `json:"name"`
	Column int    `json:"column"` // from 1
	Reason string `json:"reason"`
}

// Settings say how a recording is going to be marked.
type Settings struct {
	Columns   []recording.Column // those that get a mark
	Params    []watermark.Params // for each of them
	Uncovered []Uncovered
	Notes     []string

	file *recording.File
}

// Profiles reads a surveyed recording and returns the profile of each signal.
func Profiles(ctx context.Context, f *recording.File) ([]calibrate.Profile, error) {
	signals := f.Signals()
	profiles := make([]calibrate.Profile, len(signals))
	return profiles, f.Scan(ctx, recording.Indexes(signals), func(row []float64) error {
		for i, v := range row {
			profiles[i].Add(v)
		}
		return nil
	})
}

// Prepare chooses the parameters for a surveyed recording. A signal that cannot
// carry a mark is left out, unless the user named it or there is no other.
func Prepare(ctx context.Context, f *recording.File, choices Choices) (*Settings, error) {
	if err := choices.check(); err != nil {
		return nil, err
	}
	window, err := WindowFor(f.Rows, choices.Window)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", f.Name(), err)
	}
	given := choices.Sensitivity
	if choices.Scheme != watermark.Lattice {
		given = choices.Beta
	}
	amplitudes, err := byColumn(f, given)
	if err != nil {
		return nil, err
	}
	signals := f.Signals()
	profiles := make([]calibrate.Profile, len(signals))
	if len(amplitudes) < len(signals) || choices.Scheme != watermark.Lattice {
		if profiles, err = Profiles(ctx, f); err != nil {
			return nil, err
		}
	}
	plan := &Settings{file: f, Uncovered: uncovered(f.Columns, func(c recording.Column) bool { return c.Role == recording.Signal })}
	var refusals []string
	for i, c := range signals {
		params, err := choices.paramsFor(c, &profiles[i], window, amplitudes[c.Index])
		var unfit *calibrate.UnfitError
		switch {
		case err == nil:
			plan.Columns, plan.Params = append(plan.Columns, c), append(plan.Params, params)
			if step := c.Resolution.Unit; params.Scheme == watermark.Lattice && params.Sensitivity < watermark.MinSensitivity(step, window) {
				plan.Notes = append(plan.Notes, fmt.Sprintf("%s: a sensitivity of %g is close to the rounding to %s, and leaves little room for noise; %g leaves the usual room",
					c, params.Sensitivity, c.Resolution, calibrate.LeastSensitivity(step, window)))
			}
		case errors.As(err, &unfit) && len(f.Options().Columns) == 0:
			plan.Uncovered = append(plan.Uncovered, Uncovered{c.Name, c.Index + 1, unfit.Reason})
			refusals = append(refusals, fmt.Sprintf("%s %v", c, err))
		default:
			return nil, fmt.Errorf("%s: %s %w", f.Name(), c, err)
		}
	}
	if len(plan.Columns) == 0 {
		return nil, fmt.Errorf("%s: %s", f.Name(), strings.Join(refusals[:min(len(refusals), 8)], "\n"))
	}
	if window > maxBuffered/len(plan.Columns) {
		return nil, fmt.Errorf("with %d channels the window can be at most %d samples", len(plan.Columns), maxBuffered/len(plan.Columns))
	}
	slices.SortFunc(plan.Uncovered, func(a, b Uncovered) int { return a.Column - b.Column })
	return plan, nil
}

func (c Choices) check() error {
	switch lattice := c.Scheme == watermark.Lattice; {
	case !lattice && len(c.Sensitivity) > 0:
		return fmt.Errorf("--sensitivity is for the lattice scheme; %s takes --beta", c.Scheme)
	case lattice && (len(c.Beta) > 0 || c.Chips != 0):
		return errors.New("--beta and --chips are for the static and lstm schemes; lattice takes --sensitivity")
	case c.Scheme != watermark.LSTM && (c.BetaRatio != 0 || c.Model != nil):
		return errors.New("--beta-ratio and --model are for the lstm scheme")
	}
	return nil
}

// WindowFor returns the window for a recording of so many rows. wanted is the user's, or 0.
func WindowFor(rows int64, wanted int) (int, error) {
	if rows < watermark.MinLatticeWindow {
		return 0, fmt.Errorf("%d rows are too few to carry a mark, which takes at least %d; sign so short a file instead", rows, watermark.MinLatticeWindow)
	}
	if wanted < 0 {
		return 0, fmt.Errorf("the window must be a positive number of samples, not %d", wanted)
	}
	return int(min(int64(cmp.Or(wanted, calibrate.DefaultWindow)), rows)), nil
}

// byColumn resolves amplitudes by name to the indexes of signals.
func byColumn(f *recording.File, given map[string]float64) (map[int]float64, error) {
	amplitudes := make(map[int]float64)
	if all, ok := given[""]; ok {
		for _, c := range f.Signals() {
			amplitudes[c.Index] = all
		}
	}
	for name, v := range given {
		if !(v > 0) || math.IsInf(v, 0) {
			return nil, fmt.Errorf("a sensitivity or beta must be a positive number, not %v", v)
		}
		if name == "" {
			continue
		}
		i, err := f.Find(name)
		if err != nil {
			return nil, err
		}
		if role := f.Columns[i].Role; role != recording.Signal {
			return nil, fmt.Errorf("%s is not a signal (%s); --columns makes it one", f.Columns[i], role)
		}
		amplitudes[i] = v
	}
	return amplitudes, nil
}

// paramsFor returns a column's parameters. amplitude is the user's sensitivity or beta, or 0.
func (c Choices) paramsFor(column recording.Column, p *calibrate.Profile, window int, amplitude float64) (watermark.Params, error) {
	params := p.Params(c.Scheme, window, column.Step(), calibrate.Path{})
	if c.Model != nil {
		params.Chips = c.Model.Chips()
	}
	params.Chips, params.BetaRatio, params.Model = cmp.Or(c.Chips, params.Chips), cmp.Or(c.BetaRatio, params.BetaRatio), c.Model
	switch {
	case amplitude == 0:
		if err := p.Fit(column, params); err != nil {
			return params, err
		}
	case c.Scheme != watermark.Lattice:
		params.Beta = amplitude
	default:
		params.Sensitivity = amplitude
	}
	if err := params.Validate(); err != nil {
		return params, fmt.Errorf("cannot be marked: %w", err)
	}
	return params, nil
}

// uncovered lists the columns that hold anything and are not covered.
func uncovered(columns []recording.Column, covered func(recording.Column) bool) []Uncovered {
	list := []Uncovered{}
	for _, c := range columns {
		if covered(c) || c.Role == recording.Empty && !c.Named {
			continue
		}
		reason := string(c.Role)
		if c.Role == recording.Signal {
			reason = "not marked"
		}
		list = append(list, Uncovered{c.Name, c.Index + 1, reason})
	}
	return list
}
