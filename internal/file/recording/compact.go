package recording

import (
	"bytes"
	"regexp"
	"slices"
)

// compactForm says which times without punctuation a column is known to hold.
type compactForm byte

const (
	punctuated  compactForm = iota // none
	dateAndTime                    // 20240617:0400 and 20240617T040000Z, which are no numbers
	digitsOnly                     // also 20240617, 2024061704, 202406170400 and 20240617040000
	hourMinute                     // 400 and 0400
	withSeconds                    // 40000 and 040000
)

// expand returns a compact time with the usual punctuation, in dst, and any other cell as it is.
func (form compactForm) expand(dst, cell []byte) []byte {
	_, n := leadingDigits(cell)
	var clock []byte
	switch {
	case form == punctuated:
		return cell
	case form >= hourMinute:
		width := 4 + 2*int(form-hourMinute)
		if n == 0 || n > width || n < len(cell) && form == hourMinute {
			return cell
		}
		clock = append(bytes.Repeat([]byte{'0'}, width-n), cell...)
	case n < 8 || n > 14 || n%2 == 1 || !bytes.HasPrefix(cell, []byte("19")) && !bytes.HasPrefix(cell, []byte("20")):
		return cell
	case n == 8 && len(cell) > 10 && bytes.IndexByte([]byte(":T _-"), cell[8]) >= 0:
		clock = cell[9:]
	case form == digitsOnly && (n == len(cell) || n == 14):
		clock = cell[8:]
	default:
		return cell
	}
	if form < hourMinute {
		dst = append(dst, cell[0], cell[1], cell[2], cell[3], '-', cell[4], cell[5], '-', cell[6], cell[7], ' ')
	}
	_, n = leadingDigits(clock)
	if n == 0 || n <= 2 && n < len(clock) && clock[n] == ':' {
		return append(dst, clock...)
	}
	if hour, _ := leadingDigits(clock[:min(n, 2)]); n%2 == 1 || n > 6 || hour > 24 || n > 2 && clock[2] > '5' {
		return cell
	}
	dst = append(dst, clock[0], clock[1])
	for i := 2; i < n; i += 2 {
		dst = append(dst, ':', clock[i], clock[i+1])
	}
	if n == 2 {
		dst = append(dst, ":00"...)
	}
	return append(dst, clock[n:]...)
}

var dateName = regexp.MustCompile(`(?i)date|datum|day|fecha|y{2,4}mm`)

// findCompactTimes turns columns of numbers such as 202406170400, and a 0400
// that follows a 20240617, into columns of times. It returns the form of each column.
func findCompactTimes(columns []Column, rows []row) []compactForm {
	forms := make([]compactForm, len(columns))
	for i := range columns {
		c := &columns[i]
		forms[i] = dateAndTime
		if !c.Numeric {
			continue
		}
		var tries []compactForm
		if named := timeName(c) || dateName.MatchString(c.Name); named || i == 0 || !c.Named {
			tries = append(tries, digitsOnly)
		}
		if i > 0 && columns[i-1].clock && (!c.Named || timeName(c) || timeOfDayName.MatchString(c.Name)) {
			if at, _, ok := (clockReader{compact: forms[i-1]}).read(rows[0].at(i - 1)); ok && !at.timed {
				tries = append(tries, hourMinute, withSeconds)
			}
		}
		for _, form := range tries {
			if form.holds(rows, i) {
				forms[i], c.Role, c.clock, c.Numeric = form, Time, true, false
				break
			}
		}
	}
	return forms
}

var timeOfDayName = regexp.MustCompile(`(?i)^(h+r?mm?n?(ss)?|uhrzeit|heure|hora)$`)

// holds reports whether every cell of a column is a time in this form, and they run one way.
func (form compactForm) holds(rows []row, column int) bool {
	var times []float64
	var longest int
	for i, r := range rows {
		cell := r.at(column)
		if v, ok := (clockReader{compact: form}).parse(cell); ok {
			times, longest = append(times, v), max(longest, len(cell))
		} else if len(cell) > 0 && i < len(rows)-1 { // the last line may be cut
			return false
		}
	}
	var up, down int
	for i := 1; i < len(times); i++ {
		up, down = up+count(times[i] > times[i-1]), down+count(times[i] < times[i-1])
	}
	if len(times) == 0 || form >= hourMinute && (longest < 3 || slices.Min(times) == slices.Max(times)) {
		return false
	}
	if longest == 10 && form == digitsOnly && up+down == 0 { // as likely a Unix time
		return false
	}
	return min(up, down)*2 <= max(up, down)
}
