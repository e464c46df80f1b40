package recording

import (
	"fmt"
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

// nines matches the digits of codes such as -9999, 99.99, -6999, -8888 and -999.25.
var nines = regexp.MustCompile(`^(\d?99+[78]?|888+|777+|666+|99925)$`)

// usualCode reports a number that programs are known to write for a missing value.
func usualCode(v float64) bool {
	size := math.Abs(v)
	if size >= 1e20 || v == -127 || v == -128 || v == 255 {
		return true
	}
	digits := strings.ReplaceAll(strconv.FormatFloat(size, 'f', -1, 64), ".", "")
	if size > 9 && nines.MatchString(digits) {
		return true
	}
	// The ends of 16- and 32-bit integers, perhaps scaled by a power of ten.
	return slices.Contains([]string{"32766", "32767", "32768", "65534", "65535", "2147483647", "2147483648", "4294967295"}, digits)
}

// missingCodes returns the values at the ends of a column's range that are no
// readings: a usual code that stands well apart from all else, or any repeated value that stands far apart.
func missingCodes(t *tally) []float64 {
	var best []float64
	lowest, highest := &t.lowest, &t.highest
	for below := range lowest.n {
		for above := range highest.n {
			low, high := lowest.values[below], -highest.values[above]
			if below+above <= len(best) || high <= low || len(t.levels)-below-above < 4 {
				continue
			}
			var codes []float64
			take := func(v float64, times int64, apart float64) {
				spread := high - low
				if usualCode(v) && (v <= -99 && low >= 0 || apart > spread && (times > 1 || apart > 2*spread) || apart > spread/4 && times > 2 && len(t.levels) > mostLevels) ||
					v != 0 && times > 2 && (apart > 20*spread || v == -1 && low > 0 && apart > spread) && len(t.levels) > 12 {
					codes = append(codes, v)
				}
			}
			for i, v := range lowest.values[:below] {
				take(v, lowest.counts[i], low-v)
			}
			for i, v := range highest.values[:above] {
				take(-v, highest.counts[i], -v-high)
			}
			if len(codes) == below+above {
				best = codes
			}
		}
	}
	slices.Sort(best)
	return best
}

// givenCodes returns the user's codes, and whether there is to be no guessing.
func (o *Options) givenCodes() (codes []float64, settled bool, err error) {
	for _, text := range o.Missing {
		v, err := strconv.ParseFloat(strings.TrimSpace(text), 64)
		switch {
		case text == "none":
		case err != nil || !finite(v):
			return nil, false, fmt.Errorf("--missing takes numbers, or none, and not %q; words are gaps anyway", text)
		default:
			codes = append(codes, v)
			if narrow := float64(float32(v)); narrow != v { // as a binary file may hold it
				codes = append(codes, narrow)
			}
		}
	}
	return codes, len(o.Missing) > 0 || o.Choices != nil || o.Released, nil
}

func listCodes(codes []float64) string {
	var texts []string
	for _, v := range codes {
		texts = append(texts, strconv.FormatFloat(v, 'g', 10, 64))
	}
	return strings.Join(texts, " and ")
}
