package recording

import (
	"context"
	"fmt"
	"math"
	"slices"
	"strings"
)

// Sample is a value with its place and time.
type Sample struct {
	Channel int   // the column's place in the list that was asked for
	Row     int64 // from 0
	Value   float64
	Time    int64 // Unix nanoseconds, if Dated
	Dated   bool  // the row states an absolute time
	Zoned   bool  // and its zone; if not, Time is the wall clock read as UTC
}

// spreadsheetEpoch is 1970-01-01 as spreadsheets count days.
const spreadsheetEpoch = 25569

// Timed is [File.Samples] with the absolute time of each sample, for a surveyed file.
func (f *File) Timed(ctx context.Context, columns []int, visit func(Sample) error) error {
	var times []*Column
	best, _ := f.TimeColumn()
	for i := range f.Columns {
		if c := &f.Columns[i]; c.Role == Time && !c.Series {
			times = append(times, c)
		}
	}
	// A column that stands still, such as the bounds of a query, is the last resort.
	rank := func(c *Column) int { return count(c.Index != best.Index, c.Low == c.High) }
	slices.SortStableFunc(times, func(a, b *Column) int { return rank(a) - rank(b) })
	picker, s := f.newPicker(f.picks(columns)), Sample{Row: -1}
	var n number
	var cell Cell
	return f.each(ctx, nil, func(c cursor) error {
		s.Row++
		picks := picker.of(c)
		if len(picks) == 0 {
			return nil
		}
		at := rowTime(c, times, &cell)
		s.Time, s.Dated, s.Zoned = 0, at.dated && max(at.seconds, -at.seconds) < math.MaxInt64/int64(1e9), at.zoned
		if s.Dated {
			s.Time = at.seconds*1e9 + at.nanos
		}
		for i := range picks {
			if p := &picks[i]; p.read(c, &n) {
				s.Channel, s.Value = p.channel, n.value
				if err := visit(s); err != nil {
					return err
				}
			}
		}
		return nil
	})
}

func count(conditions ...bool) (n int) {
	for _, holds := range conditions {
		if holds {
			n++
		}
	}
	return n
}

// rowTime returns the first full time in the columns, or else a date joined with a time of day.
func rowTime(c cursor, columns []*Column, cell *Cell) moment {
	var date, clock moment
	for i, column := range columns {
		c.cell(column.Index, cell)
		at := cell.at
		if cell.Kind == Number {
			at = column.epochMoment(cell)
		}
		switch at.zoned = at.zoned || column.utc; {
		case cell.Kind == NoValue && i == 0: // another column would tell another time
			return moment{}
		case at.dated && at.timed && !date.dated && !clock.timed:
			return at
		case at.dated && !date.dated:
			date = at
		case at.timed && !at.dated && !clock.timed:
			clock = at
		}
	}
	return moment{date.seconds + clock.seconds, clock.nanos, date.dated, clock.timed, date.zoned || clock.zoned}
}

// epochMoment reads a number of a time column as Unix time or as a spreadsheet's days, if it is either.
func (c *Column) epochMoment(cell *Cell) moment {
	seconds, zoned := cell.Value*c.tick, true
	if c.tick == secondsPerDay {
		seconds, zoned = math.Round((cell.Value-spreadsheetEpoch)*secondsPerDay*1e3)/1e3, false
	}
	if seconds < 3e8 || seconds > 9e9 { // before 1979, it counts from the start of the recording
		return moment{}
	}
	at := moment{dated: true, timed: true, zoned: zoned}
	if perSecond := int64(math.Round(1 / c.tick)); perSecond > 0 && cell.Value == math.Trunc(cell.Value) {
		ticks := cell.whole
		if ticks == 0 {
			ticks = int64(cell.Value)
		}
		at.seconds, at.nanos = ticks/perSecond, ticks%perSecond*(1e9/perSecond)
		return at
	}
	micros := int64(math.Round(seconds * 1e6)) // all that a float64 holds of such a time
	at.seconds, at.nanos = micros/1e6, micros%1e6*1e3
	return at
}

// FindChannel returns the index of the column or series of a surveyed file that
// holds the named channel. Collectors rename channels, so it also matches a tag,
// an InfluxDB field, the end of a path, and v_x for v.x. Where several match,
// those that also carry one of the hints are preferred.
func (l *Layout) FindChannel(name string, hints ...string) (int, error) {
	plain := strings.NewReplacer("_", ".", "/", ".", "=", ".", ",", ".", " ", ".", ":", ".")
	fold := func(s string) string { return "." + plain.Replace(strings.ToLower(s)) + "." }
	var all []Column
	for _, c := range l.Columns {
		if c.Numeric && c.Count > 0 && c.Role != Shared && c.Role != Time && c.Role != Key {
			all = append(all, c)
		}
	}
	matching := func(columns []Column, match func(part string) bool) []Column {
		return slices.DeleteFunc(slices.Clone(columns), func(c Column) bool { return !match(c.Name) && !slices.ContainsFunc(c.parts, match) })
	}
	for _, match := range []func(string) bool{
		func(part string) bool { return part == name },
		func(part string) bool { return fold(part) == fold(name) },
		func(part string) bool { return strings.HasSuffix(fold(part), fold(name)) },
	} {
		found := matching(all, match)
		for _, hint := range hints {
			if narrowed := matching(found, func(part string) bool { return part == hint }); len(narrowed) > 0 {
				found = narrowed
			} else if narrowed = matching(found, func(part string) bool { return strings.Contains(fold(part), fold(hint)) }); len(narrowed) > 0 {
				found = narrowed
			}
		}
		if signals := slices.DeleteFunc(slices.Clone(found), func(c Column) bool { return c.Role != Signal }); len(signals) > 0 {
			found = signals
		}
		switch len(found) {
		case 0:
		case 1:
			return found[0].Index, nil
		default:
			return 0, fmt.Errorf("%q could be any of %s", name, listNames(found))
		}
	}
	return 0, fmt.Errorf("no channel %q; the file has %s", name, listNames(all))
}

func listNames(columns []Column) string {
	var names []string
	for _, c := range columns[:min(len(columns), 20)] {
		names = append(names, fmt.Sprintf("%q", c.Name))
	}
	return strings.Join(names, ", ")
}
