package recording

import (
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
)

// keptSteps bounds the row-to-row differences kept, over all columns, to recognise time.
const keptSteps = 1 << 19

// tally gathers the statistics of one column. NaN is passed over.
type tally struct {
	n                    int64
	first, last          float64
	low, high, sum, sum2 float64 // the sums are about first, so that an offset costs no precision
	rising, falling      int64
	byOne                int64
	fraction, notFlag    bool
	steps                []float64 // the first ones, up to its capacity
}

func (t *tally) add(v float64) {
	if math.IsNaN(v) {
		return
	}
	if t.n == 0 {
		t.first, t.low, t.high = v, v, v
	} else {
		step := v - t.last
		if step > 0 {
			t.rising++
		} else if step < 0 {
			t.falling++
		}
		if step == 1 {
			t.byOne++
		}
		if len(t.steps) < cap(t.steps) {
			t.steps = append(t.steps, step)
		}
	}
	t.n++
	t.last, t.low, t.high = v, min(t.low, v), max(t.high, v)
	t.sum += v - t.first
	t.sum2 += (v - t.first) * (v - t.first)
	t.fraction = t.fraction || v != math.Trunc(v)
	t.notFlag = t.notFlag || v != 0 && v != 1
}

// Survey reads the whole recording, and completes its [Layout]. It fails at the
// first value that is missing or not a number, unless the options are lenient.
func (f *File) Survey(ctx context.Context) error {
	chosen, timeColumn, err := f.chosenColumns()
	if err != nil {
		return f.wrap(err)
	}
	var read []int
	for i := range f.Columns {
		c := &f.Columns[i]
		switch {
		case chosen[i] || i == timeColumn:
		case c.clock && f.opts.Time != "":
			c.Role = Text
			continue
		case c.Numeric && len(chosen) > 0 && (f.opts.Time != "" || i > 0 && !timeName(c) && !counterName.MatchString(c.Name)):
			c.Role = Skipped
			continue
		case !c.Numeric && !c.clock:
			continue
		}
		read = append(read, i)
	}
	tallies := make([]tally, len(read))
	for i := range tallies {
		tallies[i].steps = make([]float64, 0, min(1<<16, keptSteps/len(read)))
	}
	var styles []style
	f.Rows = 0
	err = f.scan(ctx, read, func(c cursor) {
		if text, ok := c.(*textCursor); ok {
			styles = make([]style, len(read))
			text.styles = styles
		}
	}, func(_ cursor, row []float64) error {
		f.Rows++
		for i, v := range row {
			tallies[i].add(v)
		}
		return nil
	})
	if err != nil {
		return err
	}
	if f.Rows == 0 {
		return f.wrap(errors.New("no data rows"))
	}
	byColumn := make(map[int]*tally, len(read))
	for i, index := range read {
		c, t := &f.Columns[index], &tallies[i]
		byColumn[index] = t
		mean := t.sum / float64(max(t.n, 1))
		c.First, c.Mean, c.Low, c.High = t.first, t.first+mean, t.low, t.high
		c.SD = math.Sqrt(max(0, t.sum2/float64(max(t.n, 1))-mean*mean))
		if (math.IsNaN(c.SD) || math.IsInf(c.SD, 0)) && !f.opts.Lenient {
			return f.wrap(fmt.Errorf("%s has values as large as %g, which no sensor gives", c, max(-t.low, t.high)))
		}
		if styles != nil && c.Numeric {
			c.Resolution = styles[i].resolution()
		}
	}
	f.assignRoles(byColumn, chosen, timeColumn)
	if !slices.ContainsFunc(f.Columns, func(c Column) bool { return c.Role == Signal }) {
		return f.wrap(errors.New("no column holds a signal; --columns names one"))
	}
	f.findRate(byColumn, timeColumn)
	return nil
}

// chosenColumns resolves the options' signals and time column (-1 if not given).
func (f *File) chosenColumns() (chosen map[int]bool, timeColumn int, err error) {
	chosen, timeColumn = make(map[int]bool), -1
	if f.opts.Time != "" && f.opts.Time != "none" {
		if timeColumn, err = f.Find(f.opts.Time); err != nil {
			return nil, 0, fmt.Errorf("--time: %w", err)
		}
		if c := f.Columns[timeColumn]; !c.Numeric && !c.clock {
			return nil, 0, fmt.Errorf("--time: %s holds neither numbers nor dates", c)
		}
	}
	for _, name := range f.opts.Columns {
		i, err := f.Find(name)
		if err != nil {
			return nil, 0, fmt.Errorf("--columns: %w", err)
		}
		c := &f.Columns[i]
		if i == timeColumn || c.clock || !c.Numeric && f.Format != "text" {
			return nil, 0, fmt.Errorf("--columns: %s cannot be a signal: it holds time, or no numbers", c)
		}
		c.Numeric, chosen[i] = true, true
	}
	return chosen, timeColumn, nil
}
