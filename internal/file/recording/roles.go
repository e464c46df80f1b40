package recording

import (
	"fmt"
	"math"
	"regexp"
	"slices"
	"strings"
)

var (
	wordBreak = regexp.MustCompile(`(\p{Ll})(\p{Lu})`)
	word      = regexp.MustCompile(`\pL+`)
	timeWord  = regexp.MustCompile(`^(t|ts|time|times|timestamps?|datetime|date|epoch|elapsed|uptime|utc|clock|zeit|zeitstempel|datum|temps|tiempo|tempo|tijd|tid|czas|время|时间|時間|時刻|secs?|seconds|millis|micros|nanos|milliseconds|microseconds)$`)
	// onlyTime matches names that mean time whatever the values do.
	onlyTime     = regexp.MustCompile(`(?i)^(time|time[ _]?stamp|date[ _]?time)\b`)
	utcName      = regexp.MustCompile(`(?i)(^|[^a-z])(utc|gmt)($|[^a-z+-])`)
	calendarName = regexp.MustCompile(`(?i)^(year|yyyy|month|day|doy|weekday|date|hour|hh)$`)
	// clockName matches what is time if it keeps rising, and else only a part of it.
	clockName   = regexp.MustCompile(`(?i)^(minute|second|sec|ms|millisecond|[uµ]s|microsecond)s?$`)
	labelName   = regexp.MustCompile(`(?i)^((\w+[ _])?(id|label|class|code|status|state|mode|flags?|marker|event)|subject|activity|target|trial)$`)
	counterName = regexp.MustCompile(`(?i)^(#|n|i|no\.?|nr\.?|id|idx|index|row|record|seq|sequence|counter|frame|scan|packet|unnamed: 0|(sample|packet|frame|record|row|seq\w*)[ _]?(#|no\.?|nr\.?|num\w*|index|id|count\w*)?)$`)
)

func words(name string) []string {
	return word.FindAllString(strings.ToLower(wordBreak.ReplaceAllString(name, "$1 $2")), -1)
}

// timeName reports whether a column's name or unit speaks of time.
func timeName(c *Column) bool {
	if secondsPer(c.Unit) > 0 && c.Unit != "S" && c.Unit != "H" { // not siemens or henries
		return true
	}
	if !c.Named || c.Unit != "" && unitCell.MatchString(c.Unit) && len(c.Unit) <= 5 {
		return false
	}
	return c.Name != "T" && slices.ContainsFunc(words(c.Name), timeWord.MatchString) || c.Name == "ms"
}

// assignRoles tells time, counters, codes and labels from signals.
func (s *survey) assignRoles() {
	var numeric []*Column
	for i := range s.Columns {
		if c := &s.Columns[i]; c.Numeric && s.tallies[i] != nil && c.Role != Key && c.Role != Shared {
			numeric = append(numeric, c)
		}
	}
	newestFirst := slices.ContainsFunc(s.Columns, func(c Column) bool {
		t := s.tallies[c.Index]
		return t != nil && (c.clock || timeName(&c)) && t.falling > 10*t.rising
	})
	for n, c := range numeric {
		switch t := s.tallies[c.Index]; {
		case c.Index == s.timeColumn || c.uptime:
			c.Role = Time
		case s.chosen[c.Index] || c.audio && len(s.opts.Columns) == 0:
			c.Role = Signal
		case t.n == 0 && !s.opts.Released:
			c.Role = Empty
		default:
			c.Role = guessRole(c, t, n == 0 && !c.Series, s.opts.Time == "" && !c.Series)
			if !s.opts.Released {
				c.Role = s.refineRole(c, t, newestFirst)
			}
			if c.Role == Signal && len(s.opts.Columns) > 0 {
				c.Role = Skipped
			}
		}
	}
	if len(s.opts.Columns) > 0 || slices.ContainsFunc(numeric, func(c *Column) bool { return c.Role == Signal }) {
		return
	}
	// A recording has a signal, even if it looks like a ramp or a switch. But what must not change is never taken for one.
	for _, c := range slices.Backward(numeric) {
		kept := c.Role == Position || c.formula || c.Role == Settings || c.Role == Empty || (c.Role == Code || c.Role == Total) && len(s.Columns) > 1
		if kept && c.Role != Empty && c.Role != Settings {
			return
		}
		if !kept && !c.uptime && c.Index != s.timeColumn && (c.Role != Time || !timeName(c)) {
			c.Role = Signal
			return
		}
	}
}

func guessRole(c *Column, t *tally, leftmost, findTime bool) Role {
	steps := float64(t.n - 1)
	_, regular := usualStep(t.steps, c.Resolution.Unit)
	onward := t.rising > 0 && float64(t.falling) <= 0.02*steps
	even := t.n >= 8 && float64(t.rising) >= 0.99*steps && regular >= 0.9
	counts := !t.fraction && t.n >= 2 && float64(t.byOne) >= 0.9*steps
	switch {
	case !t.fraction && t.low >= 0 && (calendarName.MatchString(c.Name) && !even || clockName.MatchString(c.Name) && t.falling > 0):
		return Calendar
	case findTime && timeName(c) && (onward || onlyTime.MatchString(c.Name)):
		return Time
	case findTime && even && epochUnit(t.first) > 0 && (leftmost || !c.Named):
		return Time
	case counts && (t.n >= 8 || counterName.MatchString(c.Name) || !c.Named && leftmost),
		!t.fraction && onward && counterName.MatchString(c.Name):
		return Counter
	case findTime && even && (!c.Named || leftmost && c.Unit == "" && steady(t.steps)):
		return Time
	case !t.notFlag, !t.fraction && labelName.MatchString(c.Name):
		return Label
	}
	return Signal
}

// steady reports steps that are all but equal, as no measured ramp's are.
func steady(steps []float64) bool {
	sorted := slices.Sorted(slices.Values(steps))
	return sorted[len(sorted)*9/10] <= 1.05*sorted[len(sorted)/10]
}

// epochUnit returns the unit in which v is a Unix time between 2001 and 2096, or 0.
func epochUnit(v float64) float64 {
	for _, unit := range []float64{1, 1e-3, 1e-6, 1e-9} {
		if s := v * unit; s >= 1e9 && s < 4e9 {
			return unit
		}
	}
	return 0
}

// timeUnit returns the seconds in one unit of a time column, or 0 if nothing tells.
func (f *File) timeUnit(c *Column, t *tally, step float64) float64 {
	switch {
	case c.clock:
		return 1
	case f.opts.TimeUnit != "":
		return secondsPer(f.opts.TimeUnit)
	case secondsPer(c.Unit) > 0:
		return secondsPer(c.Unit)
	}
	names := words(c.Name)
	for _, w := range names {
		if unit := secondsPer(w); unit > 0 && (len(w) > 1 || w == "s") {
			return unit
		}
	}
	// Spreadsheets count days from 1900; these bounds are the years 1982 and 2064.
	if t.low > 30000 && t.high < 60000 {
		round := func(v float64) bool {
			v /= math.Pow10(int(math.Floor(math.Log10(v))) - 1)
			return math.Abs(v-math.Round(v)) < 0.01
		}
		if strings.Contains(strings.ToLower(c.Name), "dat") || round(step*secondsPerDay) && !round(step) && !round(1/step) {
			return secondsPerDay
		}
	}
	return epochUnit(t.first)
}

// findRates finds the rate of each series, and the file's, which in a long table is that of its first signal.
func (s *survey) findRates(times map[string]map[int]*tally) {
	for i := range s.Columns {
		if c := &s.Columns[i]; c.Role == Time && s.tallies[i] != nil {
			step, _ := usualStep(s.tallies[i].steps, c.Resolution.Unit)
			c.tick, c.utc = s.timeUnit(c, s.tallies[i], math.Abs(step)), utcName.MatchString(c.Name)
		}
	}
	stated, source, tallies := s.Rate, s.RateSource, s.tallies
	for i := range slices.Backward(s.Columns) {
		if c := &s.Columns[i]; c.Series && c.Role == Signal {
			tallies = times[c.key]
			s.findRate(tallies, s.timeColumn)
			c.Rate, s.Rate, s.RateSource = s.Rate, stated, source
		}
	}
	s.findRate(tallies, s.timeColumn)
}

// findRate takes the rate from the options, from a time column of known unit,
// from a setting in the file, or from a time column taken to be in seconds.
func (f *File) findRate(tallies map[int]*tally, timeColumn int) {
	var known, unknown *Column
	var knownStep, unknownStep, knownRegular float64
	for i := range f.Columns {
		c := &f.Columns[i]
		if c.Role != Time || tallies[i] == nil || timeColumn >= 0 && i != timeColumn {
			continue
		}
		step, regular := usualStep(tallies[i].steps, c.Resolution.Unit)
		if step = math.Abs(step); step == 0 {
			continue
		}
		if unit := f.timeUnit(c, tallies[i], step); unit == 0 && unknown == nil {
			unknown, unknownStep = c, step
		} else if unit > 0 && (known == nil || regular > knownRegular+0.05) {
			known, knownStep, knownRegular = c, step*unit, regular
		}
	}
	switch {
	case f.opts.Rate > 0:
		f.Rate, f.RateSource = f.opts.Rate, "--rate"
	case known != nil && (f.Rate == 0 || math.Abs(f.Rate*knownStep-1) > 1e-3):
		if f.Rate > 0 && math.Abs(f.Rate*knownStep-1) > 0.05 {
			f.note("%s states a rate of %g Hz, but the time column disagrees and is followed; --rate sets the rate", f.RateSource, f.Rate)
		}
		f.Rate, f.RateSource = tidyRate(1/knownStep), fmt.Sprintf("column %d", known.Index+1)
	case f.Rate > 0 || unknown == nil:
	case tallies[unknown.Index].fraction:
		f.Rate, f.RateSource = tidyRate(1/unknownStep), fmt.Sprintf("column %d", unknown.Index+1)
		f.note("column %d has no unit and is read as time in seconds; see --time-unit and --time", unknown.Index+1)
	default:
		f.note("column %d counts time in a unit that the file does not name, so the rate is unknown; give --time-unit or --rate", unknown.Index+1)
	}
}

// TimeColumn returns the column that best tells a row's time, if there is one.
func (l *Layout) TimeColumn() (Column, bool) {
	var best Column
	for _, c := range l.Columns {
		if c.Role == Time && (best.Role != Time || best.Low == best.High && l.RateSource == "--rate" || l.RateSource == fmt.Sprintf("column %d", c.Index+1)) {
			best = c
		}
	}
	return best, best.Role == Time
}
