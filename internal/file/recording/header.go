package recording

import (
	"bytes"
	"regexp"
	"slices"
	"strings"
)

var (
	// bracketed matches the accountants' spellings of a negative number.
	bracketed = regexp.MustCompile(`^(\([\d.,]+\)|[\d.,]+-)$`)
	// ruler matches a line that underlines a header.
	ruler    = regexp.MustCompile(`^[-=_|+: \t]*(-----|=====|--\|)[-=_|+: \t]*$`)
	bareWord = regexp.MustCompile(`^\w+$`)
	// unitCell matches what a row of units holds.
	unitCell = regexp.MustCompile(`^(-*|[(\[].*[)\]]|.*[/°%²^].*|[pnuµμmckMGh]?(s|g|m|V|A|W|N|Pa|Hz|T|K|C|F|bar|rad|Ohm|Ω|Nm|dB|l|L)|(?i:volts?|amps?|amperes?|watts?|sec|seconds?|min|deg ?\w*|rpm|psi|counts?|lsb|ppm|units?|a\.u\.))$`)
	// unitInName finds the unit in "Time (s)", "t [ms]" and "t / s".
	unitInName = regexp.MustCompile(`(?:[(\[]([^()\[\]:]{1,16})[)\]]| / (\S{1,16}))$`)
	// paddedName finds a name with its unit in a header that spaces separate.
	paddedName = regexp.MustCompile(`"[^"]*"|\S+(\s+[(\[][^)\]]*[)\]])?`)
	widePad    = regexp.MustCompile(`\s{2,}|\t`)
)

// readHeader names the columns from the rows just above the data: the lowest
// row of distinct names, with the row below it as their units.
func (t *table) readHeader(cs charset, layout *Layout) {
	var block [][]string // from the data upwards
	var lines []int64
	for i := t.start - 1; i >= 0 && len(block) < 4; i-- {
		if cells := t.headerCells(t.rows[i], cs); cells != nil {
			block, lines = append(block, cells), append(lines, t.rows[i].line)
		} else if len(block) > 0 || t.start-i > 2 {
			break
		}
	}
	if len(block) == 0 {
		return
	}
	at := t.namesRow(block)
	if len(t.columns) == 1 && at+1 < len(block) {
		layout.note("line %d is read as the column's name, %q, and not as a sample", t.rows[t.start-1-at].line, block[at][0])
	}
	t.namesLine = lines[at]
	for i, name := range block[at] {
		if i >= len(t.columns) {
			if name == "" {
				break
			}
			t.columns = append(t.columns, Column{Role: Empty})
		}
		c := &t.columns[i]
		c.Name, c.Named = name, name != ""
		if m := unitInName.FindStringSubmatch(name); m != nil {
			c.Unit = m[1] + m[2]
		}
		if at > 0 && i < len(block[at-1]) && c.Unit == "" && (c.Numeric || !t.released) {
			c.Unit = strings.Trim(block[at-1][i], "()[]- ")
		}
	}
	if t.keeps(block[at], func(c Column) string { return c.Name }) {
		t.headings = append(t.headings, lines[at])
	}
	if at > 0 && t.keeps(block[at-1], func(c Column) string { return c.Unit }) {
		t.headings = append(t.headings, lines[at-1])
	}
}

// keeps reports that the columns hold all that a row of the header says.
func (t *table) keeps(cells []string, field func(Column) string) bool {
	for i, cell := range cells {
		if trimmed := strings.Trim(cell, "()[]- "); trimmed != "" && (i >= len(t.columns) || len(cell) >= 200 || strings.Trim(field(t.columns[i]), "()[]- ") != trimmed) {
			return false
		}
	}
	return true
}

// namesRow picks the row of names from a header that is listed from the data upwards.
func (t *table) namesRow(block [][]string) int {
	for i := 1; i < len(block); i++ {
		complete := t.share(block[i], func(s string) bool { return s != "" }) == 1
		units := t.share(block[i-1], func(s string) bool { return s != "" && unitCell.MatchString(s) && !unitInName.MatchString(s) })
		if complete && units >= 0.5 && len(t.columns) > 2 && t.namesColumns(block[i]) {
			return i
		}
	}
	if at := slices.IndexFunc(block, t.namesColumns); at >= 0 {
		return at
	}
	if t.share(block[0], unitCell.MatchString) < 0.5 {
		return 0
	}
	return min(len(block)-1, 1)
}

// headerCells returns a row's cells as text, or nil if it cannot be part of the header.
func (t *table) headerCells(r row, cs charset) []string {
	text := r.text
	if r.comment {
		text = bytes.TrimLeft(text, "#%/; ")
	}
	if bytes.HasPrefix(text, []byte("```")) || bytes.HasPrefix(text, []byte("sep=")) || ruler.Match(text) {
		return nil
	}
	spans, _ := t.split(nil, text)
	var parts [][]byte
	for _, s := range spans {
		parts = append(parts, text[s.from:s.to])
	}
	switch first := t.rows[t.start].text; {
	case r.comment && len(parts) == len(t.columns)+1 && t.separator != blanks && len(parts[len(parts)-1]) > 0: // "# Columns, x, y"
		parts = parts[1:]
	case len(parts) == len(t.columns)-1 && len(parts) > 0 && first[0] == '"' && r.text[0] == '"' && t.columns[len(parts)].Numeric: // the rows' own names have none
		parts = append([][]byte{nil}, parts...)
	}
	if t.separator == blanks && len(parts) != len(t.columns) && !t.stamped {
		if parts = paddedName.FindAll(text, -1); len(parts) != len(t.columns) {
			parts = bytes.Split(widePad.ReplaceAll(bytes.TrimSpace(text), []byte{'\t'}), []byte{'\t'})
		}
		if len(parts) != len(t.columns) {
			return nil
		}
	}
	cells := make([]string, min(len(parts), maxColumns))
	for i := range cells {
		cells[i] = cs.text(parts[i])
	}
	if t.stamped && len(cells) > 0 {
		cells[0] = ""
	}
	if len(cells) == 0 || t.share(cells, func(s string) bool { return s != "" }) < 0.5 && len(cells) < len(t.columns) {
		return nil
	}
	setting := strings.HasSuffix(cells[0], ":") || strings.Contains(cells[0], ": ") && !t.colonInName(cells) ||
		t.share(cells, func(s string) bool { return isNumber([]byte(s), t.decimal) }) > 0 && (r.comment || settingOf(cells[0]) != nil)
	if setting || len(cells) == 1 && rateIn(cells[0], "") > 0 {
		return nil
	}
	return cells
}

// colonInName reports that a first cell such as pandas' "Unnamed: 0" heads a column, and is no setting.
func (t *table) colonInName(cells []string) bool {
	plain := func(s string) bool { return s != "" && !strings.Contains(s, ": ") }
	return !t.released && (strings.HasPrefix(cells[0], "Unnamed: ") ||
		len(cells) == len(t.columns) && len(cells) > 1 && !slices.ContainsFunc(cells[1:], func(s string) bool { return !plain(s) }))
}

// share returns the share of the numeric columns whose cell passes test.
func (t *table) share(cells []string, test func(string) bool) float64 {
	var all, passed float64
	for i, c := range t.columns {
		if c.Numeric {
			if all++; i < len(cells) && test(cells[i]) {
				passed++
			}
		}
	}
	return passed / max(all, 1)
}

func (t *table) namesColumns(cells []string) bool {
	seen := make(map[string]bool)
	distinct := t.share(cells, func(s string) bool {
		defer func() { seen[s] = true }()
		return !seen[s]
	})
	return distinct == 1 && t.share(cells, func(s string) bool {
		return unitCell.MatchString(s) && (len(s) <= 8 || !unitInName.MatchString(s) || s[0] == '(' || s[0] == '[')
	}) <= 0.5
}

// statedRate looks for a rate or a sampling interval in the preamble, and in
// settings beside the first rows. Its value follows the key, or stands below it.
func (t *table) statedRate(cs charset) (rate float64, line int64) {
	for i, r := range t.rows[:min(len(t.rows), t.start+50)] {
		for j, cell := range r.cells {
			if len(cell) == 0 || len(cell) > 200 || isNumber(cell, t.decimal) {
				continue
			}
			key := cs.text(cell)
			if settingOf(key) == nil {
				continue
			}
			values := []string{"", cs.text(r.at(j+1)) + " " + cs.text(r.at(j+2)), cs.text(r.at(j + 1))}
			if t.separator == blanks {
				key, values = cs.text(r.text), values[:1]
			} else if i+1 < t.start {
				values = append(values, cs.text(t.rows[i+1].at(j)))
			}
			for _, value := range values {
				if rate := rateIn(key, value); rate > 0 {
					return rate, r.line
				}
			}
		}
		if i < t.start && (t.separator == blanks || r.comment) {
			if rate := rateIn(string(r.text), ""); rate > 0 {
				return rate, r.line
			}
		}
	}
	return 0, 0
}
