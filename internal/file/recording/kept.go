package recording

import (
	"math"
	"regexp"
	"slices"
)

// leastTotal is how many samples must never fall before that is taken to mean something.
const leastTotal = 64

var (
	statusWord = regexp.MustCompile(`^(\w*quality|qual|q|qc|qf|qn|status|stat|state|mode|flags?|codes?|alarms?|errors?|err|faults?|events?|gear|fix|table|bits|mask)$`)
	totalWord  = regexp.MustCompile(`^(totals?|totali[sz]er|totali[sz]ed|cum|cumul|cumulative|accumulated|odo|odometer|counter|zähler|zählerstand|meter|[kmg]?wh|energy)$`)
	axisName   = regexp.MustCompile(`(?i)^x[ _-]?(values?|axis|data)(\b|_|\d)`)

	placeWord = regexp.MustCompile(`^(latitude|longitude|easting|northing|breitengrad|längengrad|latitud|longitud|utm|ecef)$`)
	// shortPlace also stands for lateral and longitudinal, beside a motionWord.
	shortPlace = regexp.MustCompile(`^(lat|lon|lng|long|gpslat|gpslon|gpslng)$`)
	motionWord = regexp.MustCompile(`^(acc\w*|g|vel\w*|speed|force|jerk|slip|term|avg|mean|rms|wave|m|ms|mm|mps)$`)
	heightWord = regexp.MustCompile(`^(alt|altitude|elevation|ele)$`)
)

// refineRole finds the columns that a mark would spoil, among those that guessRole takes for signals.
func (s *survey) refineRole(c *Column, t *tally, newestFirst bool) Role {
	// A series is judged by its column's name, or by the end of its tag: PUMP.STATUS, but not STATE.PUMP.FLOW.
	names := words(c.Name)
	last := names[max(len(names)-1, 0):]
	if !c.Series {
		last = names
	}
	up, down, resets := t.rising, t.falling, t.drops
	if newestFirst {
		up, down, resets = down, up, t.jumps
	}
	switch {
	case c.Role != Time && !c.Series && s.opts.Time == "" && (axisName.MatchString(c.Name) || !c.Named && epochUnit(t.first) > 0) && up > 20*down:
		return Time
	case c.Role == Time && c.Named && isPosition(c):
		return Position
	case !c.Series && t.n < leastSparse && t.gaps > 8*t.n: // a summary beside the first rows
		return Settings
	case c.Role != Signal:
		return c.Role
	case c.formula || s.Columns[c.Source].formula:
		return Formula
	case isPosition(c), slices.ContainsFunc(last, heightWord.MatchString) && slices.ContainsFunc(s.Columns, func(o Column) bool { return o.Numeric && isPosition(&o) }):
		return Position
	case c.Named && !c.Series && !t.fraction && len(t.levels) == 1 && keyName(c.Name):
		return Label
	case isCode(t, slices.ContainsFunc(last, statusWord.MatchString)):
		return Code
	}
	named := slices.ContainsFunc(names, totalWord.MatchString)
	if up > 0 && (down == 0 || t.low >= 0 && down == resets && up >= 5*down) && (named && t.n >= 8 || t.n >= leastTotal && up >= 4) ||
		named && up >= 20*down && up > 0 {
		return Total
	}
	return Signal
}

func isPosition(c *Column) bool {
	names := words(c.Name)
	if slices.ContainsFunc(names, placeWord.MatchString) {
		return true
	}
	return slices.ContainsFunc(names, shortPlace.MatchString) && !slices.ContainsFunc(slices.Concat(names, words(c.Unit)), motionWord.MatchString)
}

// isCode reports a few whole numbers that keep coming back. A converter's counts
// that hardly move are few too, but they are neighbours on its scale, and away from zero.
func isCode(t *tally, named bool) bool {
	levels := slices.Sorted(slices.Values(t.levels))
	n := len(levels)
	switch {
	case t.fraction || n < 2 || n > mostLevels:
		return false
	case named:
		return true
	case t.n < int64(8*n):
		return false
	}
	var unit float64 // their greatest common divisor
	for _, v := range levels {
		for v = math.Abs(v); v > 0; {
			unit, v = v, math.Mod(unit, v)
		}
	}
	low, high, neighbours := levels[0]/unit, levels[n-1]/unit, 0
	for i := 1; i < n; i++ {
		neighbours += count(levels[i]-levels[i-1] == unit)
	}
	return low >= 0 && high <= 12 || neighbours*3 < 2*(n-1) || n <= 12 && high-low > float64(3*n)
}
