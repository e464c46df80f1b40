package recording

import (
	"context"
	"fmt"
	"regexp"
	"slices"
	"strings"
)

// series is one group of a long table's rows.
type series struct {
	key    string
	parts  []string
	filled []bool // by shared column: some row has a number
}

var valueName = regexp.MustCompile(`(?i)^_?(value|val|v|state|reading|wert|payload)$`)

// splitSeries adds a column for each series of a long table. It returns the
// tallies of each one's own times, by its key and the time column.
func (s *survey) splitSeries(ctx context.Context, finder *seriesFinder) (map[string]map[int]*tally, error) {
	keys, shared, err := s.longTable(finder)
	if err != nil {
		return nil, s.wrap(err)
	}
	if len(keys) == 0 || len(shared) == 0 {
		for _, i := range shared {
			s.Columns[i].parts = finder.constants()
		}
		return nil, nil
	}
	s.keys = keys
	all, err := s.listSeries(ctx, shared)
	if err != nil {
		return nil, err
	}
	width := len(s.Columns)
	s.addSeries(all, shared, finder.constants())
	if len(s.Columns) > width+maxColumns {
		return nil, s.wrap(fmt.Errorf("it has more than %d series; choose fewer --columns, or split the file", maxColumns))
	}
	for _, i := range keys {
		s.Columns[i].Role = Key
		s.Choices.Series = append(s.Choices.Series, s.Columns[i].Name)
	}
	for _, i := range shared {
		s.Columns[i].Role = Shared
		s.Choices.Values = append(s.Choices.Values, s.Columns[i].Name)
	}
	if s.opts.Choices == nil && len(s.opts.Series) == 0 {
		s.note("this is read as a long table, with a channel for each %s; see --series", strings.Join(s.Choices.Series, " and "))
	}
	added := Indexes(s.Columns[width:])
	picks := s.picks(added)
	for _, one := range all {
		for _, c := range s.Columns[:width] {
			if c.Role == Time && len(picks) < 4*maxColumns {
				picks = append(picks, pick{channel: len(picks), source: c.Index, series: one.key})
			}
		}
	}
	tallies, err := s.gather(ctx, picks, nil)
	times := make(map[string]map[int]*tally)
	for i, p := range picks {
		if i < len(added) {
			s.record(added[i], &tallies[i])
			continue
		}
		if times[p.series] == nil {
			times[p.series] = make(map[int]*tally)
		}
		times[p.series][p.source] = &tallies[i]
	}
	return times, err
}

// longTable returns the columns that name the series, and those that hold their values.
func (s *survey) longTable(finder *seriesFinder) (keys, shared []int, err error) {
	find := func(names []string) (found []int, err error) {
		for _, name := range names {
			i, missing := s.Find(name)
			if missing == nil && !slices.Contains(found, i) {
				found = append(found, i)
			} else if missing != nil {
				err = fmt.Errorf("--series: %w", missing)
			}
		}
		return found, err
	}
	for _, c := range s.Columns {
		if c.Role == Signal || c.Role == Skipped && len(s.unknown) > 0 || c.Numeric && c.Role != Time && valueName.MatchString(c.Name) && len(s.chosen) == 0 {
			shared = append(shared, c.Index)
		}
	}
	switch {
	case s.opts.Released, s.opts.Choices == nil && slices.Equal(s.opts.Series, []string{"none"}):
	case s.opts.Choices != nil: // a column that is gone is for the check to report
		if keys, _ = find(s.opts.Choices.Series); len(keys) > 0 {
			shared, _ = find(s.opts.Choices.Values)
		}
	case len(s.opts.Series) > 0:
		keys, err = find(s.opts.Series)
	default:
		keys, err = finder.choose(&s.Layout, shared)
	}
	return keys, slices.DeleteFunc(shared, func(i int) bool { return slices.Contains(keys, i) || s.Columns[i].clock }), err
}

func (s *survey) listSeries(ctx context.Context, shared []int) ([]*series, error) {
	var all []*series
	picker, byKey := s.newPicker(nil), make(map[string]*series)
	var n number
	var cell Cell
	err := s.each(ctx, nil, func(c cursor) error {
		key := picker.keyOf(c)
		one := byKey[string(key)]
		if one == nil {
			if len(all) == maxColumns || len(key) > 4096 {
				return s.wrap(fmt.Errorf("it has more than %d series, or a very long name for one; split the file, or see --series", maxColumns))
			}
			one = &series{key: string(key), filled: make([]bool, len(shared))}
			for _, column := range s.keys {
				if c.cell(column, &cell); cell.Kind != NoValue {
					one.parts = append(one.parts, cell.String())
				}
			}
			all, byKey[one.key] = append(all, one), one
		}
		for i, column := range shared {
			one.filled[i] = one.filled[i] || c.number(column, &n)
		}
		return nil
	})
	return all, err
}

// addSeries names a channel by its series and, where they share several, by its column.
func (s *survey) addSeries(all []*series, shared []int, constants []string) {
	for _, one := range all {
		for i, index := range shared {
			if !one.filled[i] || len(s.Columns) > 2*maxColumns {
				continue
			}
			from := s.Columns[index]
			c := Column{Source: index, Series: true, Name: strings.Join(one.parts, "."), Unit: from.Unit, Named: true, Numeric: true, Role: Signal,
				Resolution: from.Resolution, key: one.key, parts: slices.Concat(one.parts, constants, []string{from.Name})}
			if len(shared) > 1 || c.Name == "" {
				c.Name += "." + from.Name
			}
			if s.chosen[index] {
				s.chosen[len(s.Columns)] = true
			}
			s.Columns = append(s.Columns, c)
		}
	}
	nameColumns(s.Columns)
	for i := range s.Columns {
		if c := &s.Columns[i]; c.Series {
			s.presetCodes(c)
		}
	}
}
