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
	"github.com/sigmark/sigmark/internal/scheme"
	"github.com/sigmark/sigmark/internal/scheme/calibrate"
	"github.com/sigmark/sigmark/watermark"
)

// Choices are the user's parameters. Those left at zero come from calibration,
// and those that the scheme has no use for are passed over.
type Choices struct {
	Scheme watermark.Scheme
	Window int
	// Sensitivity and Beta are by column name or number; "" stands for all other columns.
	Sensitivity, Beta map[string]float64
	BetaRatio         float64
	Chips             int
	Model             *watermark.Model
	Path              calibrate.Path
}

// Uncovered is a column that carries no mark.
type Uncovered struct {
	Name   string `json:"name"`
	Column int    `json:"column"` // from 1
	Reason string `json:"reason"`
}

// Settings say how a recording is going to be marked.
type Settings struct {
	Signals []Signal // the columns that get a mark
	// Unmarked are the file's other columns, and its other series, which are bound by digests.
	Unmarked []Uncovered
	Notes    []string

	file   *recording.File
	window int
}

// Signal is a column and how it is marked.
type Signal struct {
	recording.Column
	calibrate.Settings
}

// profiles reads a surveyed recording and returns the profile of each signal.
func profiles(ctx context.Context, f *recording.File) ([]*calibrate.Profile, error) {
	signals := f.Signals()
	all := make([]*calibrate.Profile, len(signals))
	for i, c := range signals {
		all[i] = calibrate.NewProfile(c.Count, len(signals))
	}
	return all, f.Samples(ctx, recording.Indexes(signals), func(i int, _ int64, v float64) error {
		all[i].Add(v)
		return nil
	})
}

// Prepare chooses the parameters for a surveyed recording. A signal that cannot
// carry a mark is left out, unless the user named it or there is no other.
func Prepare(ctx context.Context, f *recording.File, choices Choices) (*Settings, error) {
	var refusals []string
	s, err := choices.settle(ctx, f, func(c recording.Column, _ *calibrate.Profile, unfit error) error {
		if unfit == nil {
			return nil
		}
		if refusals = append(refusals, fmt.Sprintf("%s %v", c, unfit)); len(f.Options().Columns) > 0 && !c.Series {
			return fmt.Errorf("%s: %s %w", f.Name(), c, unfit)
		}
		return nil
	})
	if err == nil && len(s.Signals) == 0 {
		err = fmt.Errorf("%s: %s", f.Name(), strings.Join(refusals[:min(len(refusals), 8)], "\n"))
	}
	return s, err
}

// settle works out the settings. It tells visit of every signal, and why it is left out if it is.
func (c Choices) settle(ctx context.Context, f *recording.File, visit func(recording.Column, *calibrate.Profile, error) error) (*Settings, error) {
	window, err := WindowFor(f.Rows, c.Window)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", f.Name(), err)
	}
	given := c.Sensitivity
	if scheme.Of(c.Scheme).Bits {
		given = c.Beta
	}
	amplitudes, err := byColumn(f, given)
	if err != nil {
		return nil, err
	}
	all, err := profiles(ctx, f)
	if err != nil {
		return nil, err
	}
	s := &Settings{file: f, window: window, Unmarked: uncovered(f.Columns, func(c recording.Column) bool { return c.Role == recording.Signal || c.Role == recording.Shared })}
	for i, column := range f.Signals() {
		params, err := c.paramsFor(column, all[i], window, amplitudes[column.Index])
		var unfit *calibrate.UnfitError
		switch {
		case ctx.Err() != nil:
			return nil, ctx.Err()
		case err == nil:
			s.add(Signal{column, all[i].Settle(params, column.Resolution, c.Path)})
		case errors.As(err, &unfit):
			s.Unmarked = append(s.Unmarked, Uncovered{column.Name, column.Source + 1, unfit.Reason})
		default:
			return nil, fmt.Errorf("%s: %s %w", f.Name(), column, err)
		}
		if err := visit(column, all[i], err); err != nil {
			return nil, err
		}
	}
	if most := maxBuffered / max(len(s.Signals), 1); window > most {
		return nil, fmt.Errorf("with %d channels the window can be at most %d samples", len(s.Signals), most)
	}
	slices.SortStableFunc(s.Unmarked, func(a, b Uncovered) int { return a.Column - b.Column })
	return s, nil
}

func (s *Settings) add(c Signal) {
	s.Signals = append(s.Signals, c)
	if p, step := c.Params, c.Resolution.Unit; p.Sensitivity > 0 && p.Sensitivity < watermark.MinSensitivity(step, p.Window) {
		s.Notes = append(s.Notes, fmt.Sprintf("%s: a sensitivity of %g is close to the rounding to %s, and leaves little room for noise; %g leaves the usual room",
			c.Column, p.Sensitivity, c.Resolution, calibrate.LeastSensitivity(step, p.Window)))
	}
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
	if column.Count < watermark.MinLatticeWindow {
		return watermark.Params{}, &calibrate.UnfitError{
			Reason: fmt.Sprintf("it has only %d samples", column.Count), Advice: fmt.Sprintf("a mark takes at least %d", watermark.MinLatticeWindow),
		}
	}
	params, traits := p.Params(c.Scheme, int(min(int64(window), column.Count)), column.Step(), c.Path), scheme.Of(c.Scheme)
	if traits.Learns {
		if params.BetaRatio, params.Model = cmp.Or(c.BetaRatio, params.BetaRatio), c.Model; c.Model != nil {
			params.Chips = c.Model.Chips()
		}
	}
	if traits.Bits {
		params.Chips = cmp.Or(c.Chips, params.Chips)
	}
	switch {
	case amplitude == 0:
		if err := p.Fit(column, params); err != nil {
			return params, err
		}
	case traits.Bits:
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
		list = append(list, Uncovered{c.Name, c.Source + 1, reason})
	}
	return list
}
