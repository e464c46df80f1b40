package recording

import (
	"bytes"
	"math"
	"regexp"
	"strconv"
)

const typographicMinus = "\u2212"

// groupMarks may stand between thousands, besides the point or comma that is not the decimal mark.
var groupMarks = []string{"'", "\u2019", "\u00a0", "\u202f", "\u2009", "\xa0", " "}

// number is a cell's value, and how it was spelled.
type number struct {
	value     float64
	mantissa  uint64 // the digits, if there are at most 19
	shift     int    // the power of ten by which a unit's prefix has scaled it
	whole     int    // digits before the decimal mark
	decimals  int    // digits after it
	digits    int    // significant digits, with trailing zeros
	exponent  int
	expDigits int
	expLetter byte // 0 without an exponent
	expPlus   bool
	plus      bool
	longMinus bool
	zeroLed   bool // the first digit is 0
	zeroEnded bool // the last decimal is 0
	group     string
}

// place returns the power of ten of the last digit.
func (n *number) place() int { return n.exponent - n.decimals }

// parse reads a finite decimal number that fills all of cell.
func (n *number) parse(cell []byte, decimal byte) bool {
	*n = number{}
	if len(cell) == 0 || len(cell) > 400 {
		return false
	}
	i, negative := 0, false
	switch {
	case cell[0] == '-':
		i, negative = 1, true
	case cell[0] == '+':
		i, n.plus = 1, true
	case cell[0] == typographicMinus[0] && bytes.HasPrefix(cell, []byte(typographicMinus)):
		i, negative, n.longMinus = len(typographicMinus), true, true
	}
	for i > 0 && i < len(cell) && cell[i] == ' ' { // a sign at the left of a padded field
		i++
	}
	start := i
	n.zeroLed = i < len(cell) && cell[i] == '0'
	var mantissa uint64
	run := func() int { // reads a run of digits
		from := i
		for ; i < len(cell) && cell[i]-'0' <= 9; i++ {
			if mantissa = mantissa*10 + uint64(cell[i]-'0'); mantissa != 0 || n.digits > 0 {
				n.digits++
			}
		}
		return i - from
	}
	n.whole = run()
	if i < len(cell) && cell[i] != decimal && n.whole >= 1 && n.whole <= 3 && !n.zeroLed {
		n.group = groupMark(cell[i:], decimal)
		for n.group != "" && bytes.HasPrefix(cell[i:], []byte(n.group)) {
			if i += len(n.group); run() != 3 {
				return false
			}
			n.whole += 3
		}
	}
	if i < len(cell) && cell[i] == decimal {
		i++
		n.decimals = run()
		n.zeroEnded = n.decimals > 0 && cell[i-1] == '0'
	}
	if n.whole+n.decimals == 0 || i < len(cell) && !n.parseExponent(cell[i:]) {
		return false
	}
	n.mantissa = mantissa
	switch place := n.place(); {
	case n.digits > 15 && decimal == '.' && n.group == "" && n.expLetter|0x20 != 'd':
		n.value, _ = strconv.ParseFloat(string(cell[start:]), 64) // out of range gives an infinity
	case n.digits > 15 || place < -22 || place > 22:
		n.value = slowValue(cell[start:i], place)
	case place < 0: // both operands are exact, so the result is correctly rounded
		n.value = float64(mantissa) / math.Pow10(-place)
	default:
		n.value = float64(mantissa) * math.Pow10(place)
	}
	if negative {
		n.value = -n.value
	}
	return !math.IsInf(n.value, 0)
}

// scale multiplies the number by a power of ten, as if its decimal mark had been moved.
func (n *number) scale(shift int) {
	n.shift, n.decimals = shift, n.decimals-shift
	if n.digits > 19 {
		n.value *= math.Pow10(shift)
	} else {
		n.value = math.Copysign(slowValue(strconv.AppendUint(nil, n.mantissa, 10), n.place()), n.value)
	}
}

func groupMark(rest []byte, decimal byte) string {
	switch {
	case rest[0] == ',' && decimal == '.':
		return ","
	case rest[0] == '.' && decimal == ',':
		return "."
	}
	for _, mark := range groupMarks {
		if bytes.HasPrefix(rest, []byte(mark)) {
			return mark
		}
	}
	return ""
}

func (n *number) parseExponent(rest []byte) bool {
	if letter := rest[0] | 0x20; letter != 'e' && letter != 'd' || len(rest) < 2 {
		return false
	}
	n.expLetter, rest = rest[0], rest[1:]
	sign := rest[0]
	if sign == '+' || sign == '-' {
		rest = rest[1:]
	} else if n.expLetter|0x20 == 'd' { // Fortran always writes the sign; 1D2 is more likely a name
		return false
	}
	n.expPlus, n.expDigits = sign == '+', len(rest)
	for _, c := range rest {
		if c-'0' > 9 {
			return false
		}
		n.exponent = n.exponent*10 + int(c-'0')
	}
	if sign == '-' {
		n.exponent = -n.exponent
	}
	return len(rest) >= 1 && len(rest) <= 4
}

// slowValue returns the digits in text, as one integer, times 10^place.
func slowValue(text []byte, place int) float64 {
	plain := make([]byte, 0, 32)
	for _, c := range text {
		if c-'0' <= 9 {
			plain = append(plain, c)
		}
	}
	plain = strconv.AppendInt(append(plain, 'e'), int64(place), 10)
	v, _ := strconv.ParseFloat(string(plain), 64) // out of range gives an infinity
	return v
}

func isNumber(cell []byte, decimal byte) bool {
	var n number
	return n.parse(cell, decimal)
}

// missingValue matches what programs write where they have no number.
var missingValue = regexp.MustCompile(`(?i)^([+-]?(nan|inf|infinity|∞|1\.#\w+)|#?n/?a|n\.a\.|null|none|nil|missing|err(or)?|err:\d+|overload|ovl|\?+|--+|###+|#[\pL/0_]+[!?]|#nv)$`)

// gapWord matches more of the same, which the first release took for text.
var gapWord = regexp.MustCompile(`(?i)^(-|\*+|<na>|\\N|unavailable|unknown|undefined|invalid|bad( \w+)?|no ?(data|value|signal)|offline|fault|fail(ed|ure)?|time ?out|i/o timeout|comm fail|(over|under)[ _]?(range|flow)|ovf|ol|open|shutdown)$`)

// decimalInText matches a short text with one decimal number in it.
var decimalInText = regexp.MustCompile(`^\D*\d+[.,]\d+\D*$`)

// damagedNumber matches a number with something around it, or in a spelling that is not read.
var damagedNumber = regexp.MustCompile(`\p{Nd}[.,．]\p{Nd}|^[^\pL]*\p{Nd}[^\pL]*$|^(?i:approx|about|ca|circa)\W+\p{Nd}`)
