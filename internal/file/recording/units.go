package recording

import (
	"bytes"
	"regexp"
	"slices"
	"strings"
)

// prefixable matches the units that take a prefix, in its second group.
var prefixable = regexp.MustCompile(`^(p|n|u|µ|μ|m|c|h|k|K|M|G|T)?(s|g|m|V|A|W|N|J|T|F|H|S|B|b|l|L|Pa|Hz|Wh|Ah|VA|VAh|[vV][aA][rR]h?|bar|bps|Ohm|ohm|Ω|Nm|lx|Sv|rad)(/\pL+[²³23]?)?$`)

var prefixPowers = map[string]int{"p": -12, "n": -9, "u": -6, "µ": -6, "μ": -6, "m": -3, "c": -2, "h": 2, "k": 3, "K": 3, "M": 6, "G": 9, "T": 12}

// splitPrefix returns a unit without its prefix, and the prefix's power of ten.
func splitPrefix(unit []byte) (base string, power int) {
	text := string(unit)
	if strings.HasPrefix(text, "\xb5") { // µ in the old code pages
		text = "µ" + text[1:]
	}
	if m := prefixable.FindStringSubmatch(text); m != nil {
		return m[2] + m[3], prefixPowers[m[1]]
	}
	return string(unit), 0
}

// unitAfter splits a cell behind its last digit. The suffix keeps its spacing.
func unitAfter(cell []byte) (value, suffix, unit []byte) {
	end := len(cell)
	for end > 0 && cell[end-1]-'0' > 9 {
		end--
	}
	return cell[:end], cell[end:], bytes.TrimLeft(cell[end:], " \u00a0")
}

// cutUnit splits a cell such as "12.5 V" into what may be a number, and the unit with its spacing.
func (d dialect) cutUnit(cell []byte) (value, suffix []byte) {
	value, suffix, unit := unitAfter(cell)
	if len(value) > 0 && string(unit) == ";" { // not a unit, but some loggers end each line so
		return value, suffix
	}
	if len(value) == 0 || len(unit) == 0 || len(unit) > 8 || unit[0] < 'A' && unit[0] != '%' || !unitCell.Match(unit) && (d.released || !prefixable.Match(unit)) {
		return cell, nil
	}
	return value, suffix
}

// withoutUnit returns a cell without the unit that may follow its number.
func (d dialect) withoutUnit(cell []byte) []byte {
	value, _ := d.cutUnit(cell)
	return value
}

// unitSuffix is the unit that follows each number of a column.
type unitSuffix struct {
	usual  []byte // with its spacing
	unit   []byte // that the values are given in
	fixed  bool   // no other prefix is read
	shifts map[string]int
}

// cut returns the length of a cell without its unit, and the power of ten that
// takes the number to the column's unit. A cell with another unit stays whole.
func (u *unitSuffix) cut(cell []byte) (length, shift int) {
	if u.fixed {
		return len(bytes.TrimSuffix(cell, u.usual)), 0
	}
	value, _, unit := unitAfter(cell)
	shift, ok := u.shifts[string(unit)]
	if !ok && len(value) > 0 && len(unit) > 0 {
		base, power := splitPrefix(unit)
		ownBase, ownPower := splitPrefix(u.unit)
		if shift, ok = power-ownPower, base == ownBase; ok {
			u.shifts[string(unit)] = shift // there are only so many prefixes
		}
	}
	if !ok || len(value) == 0 {
		return len(cell), 0
	}
	return len(value), shift
}

// parse reads a number in the column's unit. u may be nil.
func (u *unitSuffix) parse(cell []byte, decimal byte, n *number) bool {
	if u == nil {
		return n.parse(cell, decimal)
	}
	length, shift := u.cut(cell)
	ok := n.parse(cell[:length], decimal)
	if ok && shift != 0 {
		n.scale(shift)
	}
	return ok && finite(n.value)
}

// findUnit returns the unit that nearly all the numbers among cells carry, or nil.
// Where its prefix changes, the values are given in the unit without one.
func (d dialect) findUnit(cells [][]byte) *unitSuffix {
	var found [][]byte
	others := 0
	for _, cell := range cells {
		if value, suffix := d.cutUnit(cell); suffix != nil && isNumber(value, d.decimal) {
			found = append(found, suffix)
		} else if d.released || bytes.ContainsAny(cell, "0123456789") {
			others++
		}
	}
	if len(found) == 0 || len(found) < 9*others {
		return nil
	}
	slices.SortFunc(found, bytes.Compare)
	u := &unitSuffix{usual: found[len(found)/2], fixed: d.released, shifts: make(map[string]int)}
	_, _, u.unit = unitAfter(u.usual)
	base, power := splitPrefix(u.unit)
	for _, suffix := range slices.CompactFunc(found, bytes.Equal) {
		_, _, unit := unitAfter(suffix)
		if b, p := splitPrefix(unit); b == base && p != power && !u.fixed {
			u.unit = []byte(base)
		}
	}
	return u
}

// stripUnits finds the columns whose numbers each carry a unit, and takes it off the head's cells.
func (t *table) stripUnits(sample []row, width int) map[int]*unitSuffix {
	suffixes := make(map[int]*unitSuffix)
	column := func(rows []row, i int) (cells [][]byte) {
		for _, r := range rows {
			cells = append(cells, r.at(i))
		}
		return cells
	}
	for i := range min(width, maxColumns) {
		u := t.findUnit(column(sample, i))
		if u == nil {
			continue
		}
		if whole := t.findUnit(column(t.rows, i)); whole != nil && !t.released {
			u = whole
		}
		suffixes[i] = u
		for _, r := range t.rows {
			if length, _ := u.cut(r.at(i)); length < len(r.at(i)) && isNumber(r.at(i)[:length], t.decimal) {
				r.cells[i] = r.cells[i][:length]
			}
		}
	}
	return suffixes
}
