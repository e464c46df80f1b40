package recording

import (
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

var (
	rateKey     = regexp.MustCompile(`(?i)(sampl\w*|scan|acquisition|data|output)[ _.-]*(rate|freq\w*)|samples[ _]per[ _]sec\w*|abtast(rate|frequenz)|^\W*(rate|fs|srate|odr)(\b|_)`)
	intervalKey = regexp.MustCompile(`(?i)(sampl\w*|time|x|logging)[ _.-]*(interval|period|step|increment)|delta[ _]?[xt]\b|^\W*(dt|interval|increment|xincr?)(\b|_)`)
	// settingValue matches what follows such a key: a unit, the number, a unit.
	settingValue = regexp.MustCompile(`^[\s_"]*(?:[(\[]?([\pL/]+)[)\]]?)?[\s:=]*(\d[\d.,]*(?:[eE][+-]?\d+)?)\s*([\pL/]*)`)
)

// settingOf returns the pattern of the rate or interval key in text, or nil.
func settingOf(text string) *regexp.Regexp {
	for _, key := range []*regexp.Regexp{rateKey, intervalKey} {
		if key.MatchString(text) {
			return key
		}
	}
	return nil
}

// rateIn returns the rate that a setting such as "Sample rate (kHz): 2" states, or 0.
func rateIn(key, value string) float64 {
	pattern := settingOf(key)
	if pattern == nil {
		return 0
	}
	m := settingValue.FindStringSubmatch(key[pattern.FindStringIndex(key)[1]:] + " " + value)
	if m == nil {
		return 0
	}
	var point, comma number
	digits := []byte(strings.TrimRight(m[2], ".,"))
	asPoint, asComma := point.parse(digits, '.'), comma.parse(digits, ',')
	v := point.value
	switch {
	case asComma && !asPoint:
		v = comma.value
	case !asPoint, asComma && point.group != "": // 1,000 could be either
		return 0
	}
	unit := m[3]
	if unit == "" {
		unit = m[1]
	}
	if pattern == intervalKey {
		if unit != "" {
			v *= secondsPer(unit)
		}
		return tidyRate(1 / v)
	}
	prefix := strings.ToLower(unit)
	for _, perSecond := range []string{"hz", "samples/s", "sa/s", "s/s", "sps"} {
		prefix = strings.TrimSuffix(prefix, perSecond)
	}
	if strings.HasPrefix(unit, "mH") {
		return tidyRate(v / 1e3)
	}
	return tidyRate(v * map[string]float64{"": 1, "k": 1e3, "m": 1e6, "g": 1e9}[prefix])
}

// secondsPer returns the length of a unit of time, or 0 for any other word.
func secondsPer(unit string) float64 {
	switch strings.ToLower(unit) {
	case "s", "sec", "secs", "second", "seconds", "sek":
		return 1
	case "ms", "msec", "millis", "millisecond", "milliseconds":
		return 1e-3
	case "us", "µs", "μs", "usec", "micros", "microsecond", "microseconds":
		return 1e-6
	case "ns", "nsec", "nanos", "nanosecond", "nanoseconds":
		return 1e-9
	case "min", "minute", "minutes":
		return 60
	case "h", "hr", "hour", "hours":
		return 3600
	case "d", "day", "days":
		return secondsPerDay
	}
	return 0
}

// tidyRate rounds away the noise of float arithmetic, and returns 0 for what is no rate.
func tidyRate(rate float64) float64 {
	if !(rate > 0) || math.IsInf(rate, 0) {
		return 0
	}
	rate, _ = strconv.ParseFloat(strconv.FormatFloat(rate, 'g', 7, 64), 64)
	return rate
}

// usualStep returns the step of a time column, leaving out its gaps, and the
// share of steps that lie near the median one. grain is the unit of its last place, or 0.
func usualStep(steps []float64, grain float64) (step, regular float64) {
	// Where stamps repeat, the runs at both ends are incomplete.
	if first := slices.IndexFunc(steps, func(s float64) bool { return s != 0 }); first > 0 && slices.ContainsFunc(steps[first+1:], func(s float64) bool { return s != 0 }) {
		steps = steps[first+1:]
		for steps[len(steps)-1] == 0 {
			steps = steps[:len(steps)-1]
		}
	}
	if len(steps) == 0 {
		return 0, 0
	}
	sorted := slices.Sorted(slices.Values(steps))
	meanWithin := func(a, b float64) (mean, share float64) {
		var sum, n float64
		for _, s := range sorted {
			if s >= min(a, b) && s <= max(a, b) {
				sum, n = sum+s, n+1
			}
		}
		return sum / max(n, 1), n / float64(len(sorted))
	}
	median := sorted[len(sorted)/2]
	if median != 0 {
		if step, regular = meanWithin(median*0.5, median*1.5); regular >= 0.9 {
			return step, regular
		}
		if _, early := meanWithin(0, median*0.5); regular >= 0.5 && early <= 0.05 && !rounded(steps, step, grain) {
			if mean, _ := meanWithin(0, 10*median); math.Abs(mean) <= 3*math.Abs(step) { // not bursts: rows were dropped
				return step, regular
			}
		}
	}
	// The stamps are coarser than the step, or come in bursts: only their mean tells.
	moving := slices.DeleteFunc(slices.Clone(sorted), func(s float64) bool { return s == 0 })
	if len(moving) == 0 {
		return 0, 0
	}
	if median >= 0 {
		step, _ = meanWithin(0, 10*moving[len(moving)*9/10])
	} else {
		step, _ = meanWithin(10*moving[len(moving)/10], 0)
	}
	return step, regular
}

// rounded reports that steps of one and two units are what an even clock gives
// when its times are rounded to that unit: they never stray from a straight line.
func rounded(steps []float64, unit, grain float64) bool {
	if power := math.Log10(math.Abs(unit)); grain > 0 && grain < math.Abs(unit)/2 || math.Abs(power-math.Round(power)) > 1e-3 && math.Abs(unit) != 60 {
		return false
	}
	steps = steps[:min(len(steps), 500)]
	var sum, at, low, high float64
	for _, s := range steps {
		if n := s / unit; math.Abs(n-math.Round(n)) > 1e-3 || n > 2.5 {
			return false
		}
		sum += s
	}
	for _, s := range steps {
		at += (s - sum/float64(len(steps))) / unit
		low, high = min(low, at), max(high, at)
	}
	return high-low <= 2
}
