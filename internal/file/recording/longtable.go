package recording

import (
	"cmp"
	"fmt"
	"math"
	"regexp"
	"slices"
	"strings"
)

const (
	maxKeys    = 16      // columns that are tried as the names of series
	keptValues = 1 << 20 // in the rows by which they are judged
)

var keyWord = regexp.MustCompile(`^(tags?|tagname|tagpath|sensor|sensorid|entity|field|measurement|metric|variable|parameter|param|channel|topic|point|signal|series|item|device|deviceid|node|station|site|host|name|key|id|location|quantity|messstelle)$`)

// keyName reports a name such as Tag, entity_id or SensorName.
func keyName(name string) bool {
	parts := words(name)
	return len(parts) > 0 && keyWord.MatchString(parts[len(parts)-1]) && !slices.ContainsFunc(parts, statusWord.MatchString)
}

// A candidate is a column that may name each row's series.
type candidate struct {
	column          int
	named, numeric  bool
	ids             map[string]uint16 // nil once there are too many
	last            []byte
	id              uint16
	changes, misses int64
	first           string
}

// seriesFinder tells a long table from a wide one with labels. It keeps the
// first rows, and those that follow the first few appearances of a new name.
type seriesFinder struct {
	candidates []*candidate
	read       []int // the columns of a kept row's values
	ids        [][]uint16
	values     [][]float64
	rows, keep int64
	cell       Cell
	key        []byte
}

func newSeriesFinder(l *Layout, opts Options, read []int) *seriesFinder {
	f := &seriesFinder{read: read, keep: 2 * maxColumns}
	for _, c := range l.Columns {
		named := c.tag || c.Named && keyName(c.Name)
		if !opts.Released && !c.clock && !c.audio && (c.Role == Text || c.Numeric && (named || len(read) > 2)) {
			f.candidates = append(f.candidates, &candidate{column: c.Index, named: named, numeric: c.Numeric, ids: make(map[string]uint16)})
		}
	}
	slices.SortStableFunc(f.candidates, func(a, b *candidate) int {
		return count(b.named, b.named || !b.numeric) - count(a.named, a.named || !a.numeric)
	})
	f.candidates = f.candidates[:min(len(f.candidates), maxKeys)]
	return f
}

func (f *seriesFinder) add(c cursor, values []float64) {
	if len(f.candidates) == 0 {
		return
	}
	f.rows++
	for _, k := range f.candidates {
		if k.ids == nil {
			continue
		}
		c.cell(k.column, &f.cell)
		if f.key = f.cell.Append(f.key[:0]); string(f.key) == string(k.last) {
			continue
		}
		id, known := k.ids[string(f.key)]
		if !known && (k.numeric && (f.cell.Value != math.Trunc(f.cell.Value) || !k.named && len(k.ids) == mostLevels) || len(k.ids) == maxColumns || len(f.key) > 1024) {
			k.misses++
			if !k.named || k.numeric { // else go on counting, to tell serial numbers from too many series
				k.ids = nil
			}
		} else if !known {
			id = uint16(len(k.ids))
			if k.ids[string(f.key)] = id; id == 0 {
				k.first = f.cell.String()
			} else if id <= 16 {
				f.keep = max(f.keep, 64)
			}
		}
		k.id, k.last, k.changes = id, append(k.last[:0], f.key...), k.changes+1
	}
	if f.keep > 0 && len(f.values)*(len(values)+maxKeys) < keptValues {
		f.keep--
		ids := make([]uint16, len(f.candidates))
		for i, k := range f.candidates {
			ids[i] = k.id
		}
		f.ids, f.values = append(f.ids, ids), append(f.values, slices.Clone(values))
	}
}

// groups returns the values that the function takes from each kept row, by the row's series under these keys.
func (f *seriesFinder) groups(keys []*candidate, value func(row []float64) float64) map[[maxKeys]uint16][]float64 {
	groups := make(map[[maxKeys]uint16][]float64)
	for i, ids := range f.ids {
		var key [maxKeys]uint16
		for j, k := range f.candidates {
			if slices.Contains(keys, k) {
				key[j] = ids[j]
			}
		}
		if v := value(f.values[i]); !math.IsNaN(v) {
			groups[key] = append(groups[key], v)
		}
	}
	return groups
}

// disorder counts the rows at which time stands still or turns back within a series.
func (f *seriesFinder) disorder(keys []*candidate, l *Layout) int {
	var steps, up, down int
	for _, times := range f.groups(keys, func(row []float64) (sum float64) { // a date and a time of day add up
		for i, v := range row {
			if l.Columns[f.read[i]].Role == Time {
				sum += v
			}
		}
		return sum
	}) {
		for i := 1; i < len(times); i++ {
			steps, up, down = steps+1, up+count(times[i] > times[i-1]), down+count(times[i] < times[i-1])
		}
	}
	return steps - max(up, down)
}

// separates reports that in one of the columns the series lie at levels of their own.
func (f *seriesFinder) separates(keys []*candidate, columns []int) bool {
	scatter := func(keys []*candidate, at int) (sum float64) {
		for _, values := range f.groups(keys, func(row []float64) float64 { return row[at] }) {
			median := slices.Sorted(slices.Values(values))[len(values)/2]
			for _, v := range values {
				sum += math.Abs(v - median)
			}
		}
		return sum
	}
	return slices.ContainsFunc(columns[:min(len(columns), 16)], func(column int) bool {
		at := slices.Index(f.read, column)
		return at >= 0 && scatter(keys, at) < scatter(nil, at)/4
	})
}

// choose returns the columns that name the series, if there are several. values are the columns that they would share.
func (f *seriesFinder) choose(l *Layout, values []int) ([]int, error) {
	timed := slices.ContainsFunc(l.Columns, func(c Column) bool { return c.Role == Time })
	base := f.disorder(nil, l)
	explains := func(keys []*candidate, before int) bool {
		return timed && before > 0 && f.disorder(keys, l) <= before/20 && len(f.groups(keys, func([]float64) float64 { return 0 }))*2 <= len(f.ids)
	}
	var keys, others []*candidate
	for _, k := range f.candidates {
		one, mixed := []*candidate{k}, k.changes*5 > f.rows
		names, rest := len(k.ids), slices.DeleteFunc(slices.Clone(values), func(c int) bool { return c == k.column })
		if _, blanks := k.ids[string(new(Cell).Append(nil))]; blanks && !l.Columns[k.column].tag {
			names--
		}
		switch {
		case k.misses > 0 && k.ids != nil && (f.rows-k.misses) > 2*maxColumns:
			return nil, fmt.Errorf("%s names more than %d series; split the file, or read it as one with --series none", l.Columns[k.column], maxColumns)
		case k.misses > 0 || names < 2 || int64(len(k.ids))*2 > f.rows || len(values) == 1 && values[0] == k.column:
		case k.numeric && !k.named: // it may as well count the samples within a second
			if mixed && base*5 > len(f.ids) && explains(one, base) && f.separates(one, rest) {
				keys = append(keys, k)
			}
		case k.named && !k.numeric,
			(k.named || len(values) == 1) && (mixed || !timed && k.changes == int64(len(k.ids))) && f.separates(one, rest):
			keys = append(keys, k)
		default:
			others = append(others, k)
		}
	}
	// Labels leave time in order. Names of series are needed to put it in order.
	if left, all := f.disorder(keys, l), slices.Concat(keys, others); len(others) > 0 && explains(all, left) &&
		(left*5 > len(f.ids) || len(values) == 1 || others[0].named || f.separates(all, values)) {
		least := f.disorder(all, l)
		for _, k := range slices.Backward(others) {
			if fewer := without(all, k); f.disorder(fewer, l) <= least+base/100 && len(fewer) > 0 {
				all = fewer
			}
		}
		keys = all
	}
	// A unit, or a number beside a tag's name, adds nothing.
	series := func(keys []*candidate) int { return len(f.groups(keys, func([]float64) float64 { return 0 })) }
	order := slices.Clone(keys)
	slices.SortStableFunc(order, func(a, b *candidate) int { return a.worth(l) - b.worth(l) })
	for _, k := range order {
		fewer := without(keys, k)
		if series(fewer) == series(keys) && slices.ContainsFunc(fewer, func(o *candidate) bool { return len(o.ids) == len(k.ids) || !k.named && len(o.ids) > len(k.ids) }) {
			keys = fewer
		}
	}
	slices.SortFunc(keys, func(a, b *candidate) int { return cmp.Or(a.worth(l)/4-b.worth(l)/4, a.column-b.column) })
	var columns []int
	for _, k := range keys {
		columns = append(columns, k.column)
	}
	return columns, nil
}

// worth ranks the columns that say the same by how good a name they give.
func (k *candidate) worth(l *Layout) int {
	if name := strings.ToLower(l.Columns[k.column].Name); name == "_field" {
		return 4
	} else if strings.HasSuffix(name, "id") || k.numeric {
		return count(k.named)
	}
	return 2 * count(k.named)
}

func without(keys []*candidate, k *candidate) []*candidate {
	return slices.DeleteFunc(slices.Clone(keys), func(o *candidate) bool { return o == k })
}

// constants returns the words that every row carries, such as the one field of an InfluxDB export.
func (f *seriesFinder) constants() (words []string) {
	for _, k := range f.candidates {
		if len(k.ids) == 1 && k.misses == 0 && k.first != "" {
			words = append(words, k.first)
		}
	}
	return words
}
