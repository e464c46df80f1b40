package recording

import (
	"bytes"
	"cmp"
	"fmt"
	"math"
	"slices"
)

// table is the shape of the data in a text's head.
type table struct {
	dialect
	rows      []row
	columns   []Column
	suffixes  map[int]*unitSuffix // by column
	namesLine int64
	headings  []int64 // the lines of the names and the units
	start     int     // index in rows of the first data row
}

// findTable tells from the body which columns hold what, and then finds the first row of that shape.
func findTable(rows []row, d dialect, opts Options) (*table, error) {
	t := &table{dialect: d, rows: rows}
	sample := body(rows, opts)
	if len(sample) == 0 {
		return nil, fmt.Errorf("no data rows in the first %d lines; --first-line says where they start", headLines)
	}
	t.suffixes = t.stripUnits(sample, usualWidth(sample))
	t.columns = t.classify(sample, usualWidth(sample))
	if len(t.columns) > maxColumns {
		return nil, fmt.Errorf("line %d has more than %d columns; a recording has one row of samples on each line", sample[0].line, maxColumns)
	}
	numeric := func(c Column) bool { return c.Numeric }
	if !slices.ContainsFunc(t.columns, numeric) && !d.released { // the sensor may have been off for all of the body
		wide := slices.DeleteFunc(slices.Clone(rows), func(r row) bool {
			return r.comment || r.line < opts.FirstLine || len(r.cells) != len(t.columns) || !slices.ContainsFunc(r.cells, func(cell []byte) bool { return isNumber(cell, d.decimal) })
		})
		if len(wide) >= leastSparse {
			t.columns = t.classify(wide, len(t.columns))
		}
	}
	if !slices.ContainsFunc(t.columns, numeric) {
		if len(rows) == 1 {
			return nil, fmt.Errorf("no data rows follow line %d", rows[0].line)
		}
		return nil, fmt.Errorf("no column of numbers: line %d reads %s; see --separator, --decimal and --first-line", sample[0].line, excerpt(sample[0].text))
	}
	if opts.FirstLine > 0 {
		t.start = slices.IndexFunc(rows, func(r row) bool { return r.line >= opts.FirstLine && !r.comment })
	} else {
		t.start = t.findStart(sample[0].line)
	}
	if t.start == 2 && len(t.columns) == 1 && opts.FirstLine == 0 && rows[1].line == rows[0].line+1 && bareWord.Match(rows[0].text) && bareWord.Match(rows[1].text) && !unitCell.Match(rows[1].text) && !t.isGap(rows[1].text) && !opts.Lenient {
		return nil, fmt.Errorf("line %d: %s is not a number; mend the value or, if it is a heading, use --first-line %d", rows[1].line, excerpt(rows[1].text), rows[2].line)
	}
	// Now that the data's start is known, all of it has a say.
	data := slices.DeleteFunc(slices.Clone(rows[t.start:]), func(r row) bool { return r.comment })
	t.columns = t.classify(data, len(t.columns))
	return t, nil
}

func usualWidth(rows []row) int {
	widths := make([]int, len(rows))
	for i, r := range rows {
		widths[i] = len(r.cells)
	}
	slices.Sort(widths)
	return widths[len(widths)*3/4]
}

// classify gives each column a first role. A column with a fair share of numbers
// is numeric, so that its other cells are reported and not passed over.
func (t *table) classify(rows []row, width int) []Column {
	columns := make([]Column, width)
	for i := range columns {
		var numbers, clocks, words, damaged, keyed int
		for _, r := range rows {
			switch cell := r.at(i); {
			case len(cell) == 0:
				continue
			case isNumber(cell, t.decimal):
				numbers++
			case t.isClock(cell):
				clocks++
			case t.isGap(cell) || bracketed.Match(cell):
				damaged++
			default:
				words++
			}
			if i > 0 && columns[i-1].Role == Text && len(r.at(i-1)) > 0 {
				keyed++
			}
		}
		filled := numbers + clocks + words + damaged
		c := &columns[i]
		switch {
		case filled == 0:
			c.Role = Empty
		case clocks*2 > filled && clocks*2 > len(rows):
			c.Role, c.clock = Time, true
		case keyed == filled && filled < len(rows) && (t.released || filled*2 <= len(rows)) && (words > 0 || len(rows[len(rows)-1].at(i-1)) == 0):
			c.Role = Settings
		case numbers*4 < words+clocks || numbers == 0 && words+clocks > 0:
			c.Role = Text
		case numbers == 0 && t.isGap(rows[0].at(i)) && width > 1:
			c.Role = Empty
		default:
			c.Role, c.Numeric = Signal, true
		}
	}
	return columns
}

// findStart returns the first row that has exactly the body's shape, or an
// earlier one that looks like data with a fault, which is then reported.
func (t *table) findStart(bodyLine int64) int {
	start := slices.IndexFunc(t.rows, func(r row) bool { return !r.comment && t.fits(r) && !t.numberedHeader(r) })
	if start < 0 {
		start = slices.IndexFunc(t.rows, func(r row) bool { return r.line == bodyLine })
	}
	for start > 0 && t.resemblesData(t.rows[start-1]) {
		start--
	}
	return start
}

func (t *table) fits(r row) bool {
	for i := range max(len(t.columns), len(r.cells)) {
		switch cell := r.at(i); {
		case i >= len(t.columns) || t.columns[i].Role == Empty:
			if len(cell) > 0 && !t.isGap(cell) {
				return false
			}
		case t.columns[i].Numeric && !isNumber(cell, t.decimal), t.columns[i].clock && !t.isClock(cell):
			return false
		}
	}
	return true
}

func (t *table) resemblesData(r row) bool {
	if r.comment || ruler.Match(r.text) || t.numberedHeader(r) {
		return false
	}
	if !t.released && t.rowWithGaps(r) {
		return true
	}
	var wanted, good, faulty int
	for i, c := range t.columns {
		if !c.Numeric && !c.clock || t.stamped && i == 0 {
			continue
		}
		wanted++
		switch cell := r.at(i); {
		case c.Numeric && isNumber(cell, t.decimal), c.clock && t.isClock(cell):
			good++
		case len(cell) == 0:
			if len(r.cells) == 1 && len(t.columns) == 1 {
				faulty++
			}
		case t.isGap(cell), c.Numeric && damagedNumber.Match(cell) && len(cell) < 40 && !bytes.ContainsAny(cell, ":=") && !t.isClock(cell):
			faulty++
		}
	}
	if first := r.at(0); good < wanted && len(first) > 0 && !isNumber(first, t.decimal) && !t.isClock(first) && !t.isGap(first) {
		// A word and then numbers is a setting, unless the row is as full as a data row.
		if good+1 < wanted && faulty == 0 || settingOf(string(first)) != nil || bytes.ContainsAny(first, ":=") {
			return false
		}
	}
	return good > 0 && (good+faulty)*2 >= wanted || faulty == wanted
}

// isGap reports a word that stands for a missing value.
func (d dialect) isGap(cell []byte) bool {
	return len(cell) <= 24 && (missingValue.Match(cell) || !d.released && gapWord.Match(cell))
}

// rowWithGaps reports a row that has the body's time, or its width, but not all its numbers.
func (t *table) rowWithGaps(r row) bool {
	var numbers, words int
	for i, c := range t.columns {
		switch cell := r.at(i); {
		case c.clock && t.stamped && i == 0:
		case c.clock && t.isClock(cell) && (i == 0 || len(r.cells) >= len(t.columns)) && len(r.cells) > 1:
			return true
		case c.Numeric && isNumber(cell, t.decimal):
			numbers++
		case len(cell) > 0 && (c.Numeric || c.clock) && !t.isGap(cell):
			words++
		}
	}
	return numbers > 0 && words == 0 && len(r.cells) >= len(t.columns) && t.columns[0].Numeric
}

// numberedHeader reports a first row that numbers the columns 0, 1, 2 or 1, 2, 3, where the data below would hardly do so.
func (t *table) numberedHeader(r row) bool {
	at, _ := slices.BinarySearchFunc(t.rows, r.line, func(r row, line int64) int { return cmp.Compare(r.line, line) })
	if at+1 >= len(t.rows) || at > 0 && (t.released || t.fillsColumns(t.rows[at-1])) {
		return false
	}
	var n, below number
	count, next, fractions, words, chance := 0, math.NaN(), 0, 0, 1.0
	for i, cell := range r.cells {
		if !n.parse(cell, t.decimal) {
			if count > 0 && len(cell) > 0 || missingValue.Match(cell) || t.isClock(cell) {
				return false
			}
			if i < len(t.columns) && (t.columns[i].Numeric || t.columns[i].clock) {
				words++
			}
			continue
		}
		if n.place() != 0 || count == 0 && n.value != 0 && n.value != 1 || count > 0 && n.value != next {
			return false
		}
		if below.parse(t.rows[at+1].at(i), t.decimal) && below.place() < 0 {
			fractions++
		}
		count, next, chance = count+1, n.value+1, chance*t.chanceOf(n.value, i, t.rows[at+1:])
	}
	if fromZero := next == float64(count); !t.released && chance < 2e-3 && (count > 2 || fromZero) {
		return true
	}
	return count > 0 && words > 0 || count > 2 && fractions == count
}

// fillsColumns reports a row with something in every numeric column, as data and headers have and titles do not.
func (t *table) fillsColumns(r row) bool {
	for i, c := range t.columns {
		if c.Numeric && len(r.at(i)) == 0 {
			return false
		}
	}
	return !r.comment
}

// chanceOf guesses how likely a column is to start with the whole number v, from the rows below.
func (t *table) chanceOf(v float64, column int, below []row) float64 {
	var values []float64
	var n number
	var stride float64
	whole := true
	for _, r := range below[:min(len(below), 64)] {
		if n.parse(r.at(column), t.decimal) {
			if len(values) > 0 {
				stride = max(stride, math.Abs(n.value-values[len(values)-1]))
			}
			values, whole = append(values, n.value), whole && n.place() >= 0
		}
	}
	if len(values) < 16 {
		return 1
	}
	switch low, high := slices.Min(values), slices.Max(values); {
	case v < low-2*(high-low) || v > high+2*(high-low):
		return 1e-4
	case math.Abs(v-values[0]) > 2*stride:
		return 0.02
	case whole:
		return 1 / (stride + 1)
	case stride > (high-low)/3: // noise, and not a curve that starts at a round value
		return 0.02
	}
	return 0.1
}

// excerpt quotes the start of some text for a message.
func excerpt(text []byte) string {
	if len(text) > 60 {
		return fmt.Sprintf("%q...", bytes.ToValidUTF8(text[:60], nil))
	}
	return fmt.Sprintf("%q", text)
}
