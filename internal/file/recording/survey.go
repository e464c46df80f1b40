package recording

import (
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"
)

// leastSparse is how many numbers make a signal of a column that starts with none.
const leastSparse = 16

// survey is the state of [File.Survey].
type survey struct {
	*File
	chosen     map[int]bool
	unknown    []string // the chosen names that are not the file's own columns, but may be series
	timeColumn int      // -1 if not given
	tallies    map[int]*tally
	codes      []float64 // the user's
	settled    bool      // no codes are to be guessed
}

// Survey reads the whole recording, and completes its [Layout]. A long table,
// and a column with missing-value codes, take further passes.
func (f *File) Survey(ctx context.Context) (err error) {
	s := &survey{File: f, tallies: make(map[int]*tally)}
	f.Columns, f.keys = f.Columns[:f.width()], nil
	if s.codes, s.settled, err = f.opts.givenCodes(); err != nil {
		return f.wrap(err)
	}
	var finder *seriesFinder
	for width := -1; width != len(f.Columns); { // a name may first appear far down
		width = len(f.Columns)
		if finder, err = s.readColumns(ctx); err != nil {
			return err
		}
	}
	if f.Rows == 0 {
		return f.wrap(errors.New("no data rows"))
	}
	s.assignRoles()
	times, err := s.splitSeries(ctx, finder)
	if err != nil {
		return err
	}
	if err := s.dropCodes(ctx); err != nil {
		return err
	}
	if err := s.chooseSeries(); err != nil {
		return f.wrap(err)
	}
	s.assignRoles()
	if err := s.finish(); err != nil {
		return f.wrap(err)
	}
	s.findRates(times)
	return nil
}

// readColumns is the first pass, over the file's own columns.
func (s *survey) readColumns(ctx context.Context) (*seriesFinder, error) {
	nameColumns(s.Columns)
	if err := s.chooseColumns(); err != nil {
		return nil, s.wrap(err)
	}
	var read []int
	for i := range s.Columns {
		c := &s.Columns[i]
		switch {
		case s.chosen[i] || i == s.timeColumn:
		case c.clock && s.opts.Time != "":
			c.Role = Text
			continue
		case !c.Numeric && !c.clock && c.Role != Empty:
			continue
		}
		s.presetCodes(c)
		read = append(read, i)
	}
	finder := newSeriesFinder(&s.Layout, s.opts, read)
	return finder, s.tallyColumns(ctx, read, finder)
}

func (s *survey) presetCodes(c *Column) {
	if s.opts.Choices != nil {
		c.Missing = s.opts.Choices.Missing[c.Name]
	} else if !c.clock && !s.opts.Released {
		c.Missing = s.codes
	}
}

// tallyColumns gathers the statistics of some columns.
func (s *survey) tallyColumns(ctx context.Context, columns []int, finder *seriesFinder) error {
	tallies, err := s.gather(ctx, s.picks(columns), finder)
	for i, index := range columns {
		s.record(index, &tallies[i])
	}
	return err
}

// gather reads the file once, and counts its rows.
func (s *survey) gather(ctx context.Context, picks []pick, finder *seriesFinder) ([]tally, error) {
	tallies, strict := make([]tally, len(picks)), make([]bool, len(picks))
	for i, p := range picks {
		tallies[i].steps = make([]float64, 0, min(1<<16, keptSteps/len(picks)))
		strict[i] = !s.opts.Lenient && s.Columns[p.source].Numeric && (len(s.opts.Columns) == 0 || s.chosen[p.source])
	}
	picker, values := s.newPicker(picks), make([]float64, len(picks))
	var n number
	var cell Cell
	s.Rows = 0
	return tallies, s.each(ctx, nil, func(c cursor) error {
		s.Rows++
		picks := picker.of(c)
		for i := range picks {
			p := &picks[i]
			t := &tallies[p.channel]
			if p.read(c, &n) {
				if t.add(n.value); s.spelled {
					t.style.observe(&n)
				}
				values[p.channel] = n.value
				continue
			}
			t.gaps++
			values[p.channel] = math.NaN()
			if d, ok := c.(doubter); ok && strict[p.channel] && (len(p.missing) == 0 || !c.number(p.source, &n)) {
				if err := d.doubt(p.source); err != nil {
					return s.wrap(err)
				}
			}
			if !t.words {
				if c.cell(p.source, &cell); cell.Kind != NoValue {
					t.words, t.example = true, c.text(p.source)
				}
			}
		}
		if finder != nil {
			finder.add(c, values)
		}
		return nil
	})
}

// record puts a tally's findings in its column.
func (s *survey) record(index int, t *tally) {
	c := &s.Columns[index]
	s.tallies[index] = t
	mean := t.sum / float64(max(t.n, 1))
	c.First, c.Mean, c.Low, c.High, c.Count, c.Gaps = t.first, t.first+mean, t.low, t.high, t.n, t.gaps
	c.SD = math.Sqrt(max(0, t.sum2/float64(max(t.n, 1))-mean*mean))
	switch {
	case c.Role != Empty:
	case t.n >= leastSparse && !s.opts.Released:
		c.Role, c.Numeric = Signal, true
	case t.n > 0 || t.words:
		c.Role = Sparse
	}
	if s.spelled && c.Numeric && t.n > 0 {
		c.Resolution = t.style.resolution()
	}
}

// dropCodes looks for missing-value codes, and reads the columns that have any again without them.
func (s *survey) dropCodes(ctx context.Context) error {
	var again []int
	for i := range s.Columns {
		c, t := &s.Columns[i], s.tallies[i]
		if s.settled || t == nil || !c.Numeric || c.Role == Shared || c.Role == Key || c.Role == Time || c.audio {
			continue
		}
		if c.Missing = missingCodes(t); len(c.Missing) > 0 {
			again = append(again, i)
		}
	}
	if len(again) == 0 {
		return nil
	}
	return s.tallyColumns(ctx, again, nil)
}

// finish stores the choices, and tells the user of the gaps.
func (s *survey) finish() error {
	var kept []string
	noted := 0
	for _, c := range s.Columns {
		if len(c.Missing) > 0 && c.Role != Shared && c.Numeric {
			if s.Choices.Missing == nil {
				s.Choices.Missing = make(map[string][]float64)
			}
			s.Choices.Missing[c.Name] = c.Missing
		}
		if c.Numeric && c.Role != Signal && len(kept) < 8 {
			kept = append(kept, fmt.Sprintf("%s: %s", c, c.Role))
		}
		if c.Role != Signal {
			continue
		}
		if !finite(c.SD) && !s.opts.Lenient {
			return fmt.Errorf("%s has values as large as %g, which no sensor gives; if they stand for missing values, name them with --missing", c, max(-c.Low, c.High))
		}
		if c.Gaps == 0 || s.opts.Released {
			continue
		}
		if noted++; noted > 20 {
			s.note("further channels have gaps too; inspect counts them")
		} else if t := s.tallies[c.Index]; len(c.Missing) > 0 && !s.settled {
			s.note("%s has %s, with %s read as a missing value; --missing none reads it as a sample", c, plural(c.Gaps, "gap"), listCodes(c.Missing))
		} else if t.words {
			s.note("%s has %s, such as %.40q", c, plural(c.Gaps, "gap"), t.example)
		} else {
			s.note("%s has %s", c, plural(c.Gaps, "gap"))
		}
	}
	if slices.ContainsFunc(s.Columns, func(c Column) bool { return c.Role == Signal }) || s.opts.Lenient && !s.opts.Released {
		return nil
	}
	if len(kept) == 0 {
		return errors.New("no column of numbers")
	}
	return fmt.Errorf("no column holds a signal (%s); --columns names one", strings.Join(kept, ", "))
}

func plural(n int64, noun string) string {
	if n == 1 {
		return "1 " + noun
	}
	return fmt.Sprintf("%d %ss", n, noun)
}

// chooseColumns resolves the options' signals and time column.
func (s *survey) chooseColumns() (err error) {
	s.chosen, s.unknown, s.timeColumn = make(map[int]bool), nil, -1
	if s.opts.Time != "" && s.opts.Time != "none" {
		if s.timeColumn, err = s.Find(s.opts.Time); err != nil {
			return fmt.Errorf("--time: %w", err)
		}
		if c := s.Columns[s.timeColumn]; !c.Numeric && !c.clock {
			return fmt.Errorf("--time: %s holds neither numbers nor dates", c)
		}
	}
	for _, name := range s.opts.Columns {
		i, err := s.Find(name)
		if err != nil {
			s.unknown = append(s.unknown, name)
			continue
		}
		c := &s.Columns[i]
		if i == s.timeColumn || c.clock || !c.Numeric && !s.spelled {
			return fmt.Errorf("--columns: %s cannot be a signal: it holds time, or no numbers", c)
		}
		c.Numeric, s.chosen[i] = true, true
	}
	return nil
}

// chooseSeries resolves the options' signals that are series.
func (s *survey) chooseSeries() error {
	for _, name := range s.unknown {
		i, err := s.Find(name)
		if err != nil {
			return fmt.Errorf("--columns: %w", err)
		}
		s.chosen[i] = true
	}
	return nil
}
