package recording

import (
	"bytes"
	"slices"
)

// cutUnit splits a cell such as "12.5 V" into what may be a number, and the unit with its spacing.
func cutUnit(cell []byte) (value, suffix []byte) {
	end := bytes.LastIndexAny(cell, "0123456789") + 1
	unit := bytes.TrimLeft(cell[end:], " \u00a0")
	if end > 0 && string(unit) == ";" { // not a unit, but some loggers end each line so
		return cell[:end], cell[end:]
	}
	if end == 0 || len(unit) == 0 || len(unit) > 8 || unit[0] < 'A' && unit[0] != '%' || !unitCell.Match(unit) {
		return cell, nil
	}
	return cell[:end], cell[end:]
}

// withoutUnit returns a cell without the unit that may follow its number.
func withoutUnit(cell []byte) []byte {
	value, _ := cutUnit(cell)
	return value
}

// stripUnits finds the columns whose numbers each carry a unit, and takes the
// usual one off the head's cells. A cell with another unit is then no number.
func (t *table) stripUnits(sample []row, width int) map[int][]byte {
	suffixes := make(map[int][]byte)
	for i := range min(width, maxColumns) {
		var found [][]byte
		for _, r := range sample {
			if value, suffix := cutUnit(r.at(i)); suffix != nil && isNumber(value, t.decimal) {
				found = append(found, suffix)
			}
		}
		if len(found)*10 < len(sample)*9 {
			continue
		}
		slices.SortFunc(found, bytes.Compare)
		suffixes[i] = found[len(found)/2]
		for _, r := range t.rows {
			if value, ok := bytes.CutSuffix(r.at(i), suffixes[i]); ok && isNumber(value, t.decimal) {
				r.cells[i] = value
			}
		}
	}
	return suffixes
}
