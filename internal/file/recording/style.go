package recording

import (
	"bytes"
	"math"
	"strconv"
)

// style is how a text column spells its numbers, gathered from all its cells.
type style struct {
	cells                        int64
	finest, digits               int   // the lowest last place, and the most significant digits
	atFinest, atMost             int64 // cells that reach them
	plain                        int64 // cells without an exponent
	fewestDecimals, mostDecimals int   // of those
	padded                       bool  // keeps trailing zeros
	notFloat32                   bool
	plus, longMinus              bool
	expPlus, bareZero            bool // writes e+3, not e3; writes .5, not 0.5
	expDigits                    int
	width                        int // of the whole part, where zeros fill it
	group                        string
}

// float32Trials is how many cells are tried as the shortest spelling of a float32.
const float32Trials = 4096

func (s *style) observe(n *number) {
	place := n.place()
	if s.cells == 0 {
		s.finest, s.fewestDecimals = math.MaxInt32, math.MaxInt32
	}
	s.cells++
	if place < s.finest {
		s.finest, s.atFinest = place, 0
	}
	if n.digits > s.digits {
		s.digits, s.atMost = n.digits, 0
	}
	if place == s.finest {
		s.atFinest++
	}
	if n.digits == s.digits {
		s.atMost++
	}
	if n.expLetter == 0 {
		s.plain++
		s.fewestDecimals, s.mostDecimals = min(s.fewestDecimals, n.decimals), max(s.mostDecimals, n.decimals)
	} else if s.expDigits == 0 || n.expDigits < s.expDigits {
		s.expDigits = n.expDigits
	}
	if n.zeroLed && n.whole > 1 {
		s.width = n.whole
	}
	if n.group != "" {
		s.group = n.group
	}
	// One zero after the mark, as in 77.0, is how some programs write any whole float.
	s.padded = s.padded || n.zeroEnded && n.decimals > 1
	s.plus = s.plus || n.plus
	s.longMinus = s.longMinus || n.longMinus
	s.expPlus = s.expPlus || n.expPlus
	s.bareZero = s.bareZero || n.whole == 0
	if s.cells <= float32Trials && !s.notFloat32 {
		var buf [32]byte
		back, _ := strconv.ParseFloat(string(strconv.AppendFloat(buf[:0], n.value, 'e', -1, 32)), 64)
		s.notFloat32 = back != n.value
	}
}

// resolution decides between fixed decimals, significant digits and shortest floats.
func (s *style) resolution() Resolution {
	r := Resolution{style: *s}
	r.style.finest = min(max(s.finest, -300), 300)
	switch {
	case s.fewestDecimals == s.mostDecimals && s.plain*2 > s.cells: // tiny values may have an exponent
		r.style.finest = -min(s.mostDecimals, 300)
		r.Unit = math.Pow10(r.style.finest)
	case s.digits > 15:
		r.FloatBits = 64
	case !s.notFloat32 && !s.padded && (s.digits == 8 || s.digits == 9) && s.cells >= 32:
		r.FloatBits = 32
	case s.atFinest >= s.atMost && s.finest <= 0 && (s.expDigits == 0 || !s.padded):
		r.Unit = math.Pow10(r.style.finest)
	default:
		r.Digits = max(s.digits, 1)
	}
	return r
}

// appendNumber spells v in the column's style. was is the cell that it replaces.
func (r Resolution) appendNumber(dst []byte, v float64, was *number, decimal byte) []byte {
	s := &r.style
	switch {
	case v < 0 && s.longMinus:
		dst = append(dst, typographicMinus...)
	case v < 0:
		dst = append(dst, '-')
	case s.plus:
		dst = append(dst, '+')
	}
	v = math.Abs(v)
	var buf [64]byte
	if was.shift != 0 {
		return r.appendShifted(dst, v, was, decimal)
	}
	if was.expLetter != 0 {
		return r.appendScientific(dst, v, was, decimal)
	}
	var text []byte
	if r.FloatBits > 0 {
		text = strconv.AppendFloat(buf[:0], v, 'f', -1, r.FloatBits)
	} else {
		text = appendFixed(buf[:0], v, max(0, -r.place(v)))
	}
	whole, decimals, _ := bytes.Cut(text, []byte{'.'})
	if !s.padded {
		decimals = bytes.TrimRight(decimals, "0")
	}
	if len(decimals) == 0 && s.fewestDecimals > 0 {
		decimals = []byte{'0'}
	}
	if s.bareZero && len(decimals) > 0 && whole[0] == '0' {
		whole = nil
	}
	for i := len(whole); i < s.width && i < was.whole; i++ {
		dst = append(dst, '0')
	}
	// A comma between thousands could split a cell that had none, and so no quotes.
	grouped := s.group != "" && (was.group != "" || s.group != ",")
	for i, c := range whole {
		if grouped && i > 0 && (len(whole)-i)%3 == 0 {
			dst = append(dst, s.group...)
		}
		dst = append(dst, c)
	}
	if len(decimals) > 0 {
		dst = append(append(dst, decimal), decimals...)
	}
	return dst
}

// appendShifted spells v for a cell whose unit has another prefix than the column's.
func (r Resolution) appendShifted(dst []byte, v float64, was *number, decimal byte) []byte {
	mantissa, power, _ := bytes.Cut(strconv.AppendFloat(nil, v, 'e', -1, 64), []byte{'e'})
	exponent, _ := strconv.Atoi(string(power))
	v, _ = strconv.ParseFloat(string(mantissa)+"e"+strconv.Itoa(exponent-was.shift), 64)
	whole, decimals, _ := bytes.Cut(strconv.AppendFloat(nil, v, 'f', -1, 64), []byte{'.'})
	dst = append(dst, whole...)
	for len(decimals) < min(was.decimals+was.shift, was.shift-r.style.finest) {
		decimals = append(decimals, '0')
	}
	if len(decimals) > 0 {
		dst = append(append(dst, decimal), decimals...)
	}
	return dst
}

// appendFixed is strconv.AppendFloat(dst, v, 'f', decimals, 64) for a v that is
// rounded to those decimals, without that function's slow exact arithmetic.
func appendFixed(dst []byte, v float64, decimals int) []byte {
	scaled := math.Round(v * math.Pow10(decimals))
	if decimals > 22 || scaled >= 1e15 {
		return strconv.AppendFloat(dst, v, 'f', decimals, 64)
	}
	var buf [24]byte
	digits := strconv.AppendUint(buf[:0], uint64(scaled), 10)
	if whole := len(digits) - decimals; whole > 0 {
		return append(append(append(dst, digits[:whole]...), '.'), digits[whole:]...)
	}
	dst = append(dst, "0."...)
	for range decimals - len(digits) {
		dst = append(dst, '0')
	}
	return append(dst, digits...)
}

func (r Resolution) appendScientific(dst []byte, v float64, was *number, decimal byte) []byte {
	s := &r.style
	precision, bits := s.digits-1, 64
	if r.FloatBits > 0 && !s.padded {
		precision, bits = -1, r.FloatBits
	}
	if r.Unit > 0 {
		precision = -1
	}
	var buf [64]byte
	mantissa, power, _ := bytes.Cut(strconv.AppendFloat(buf[:0], v, 'e', precision, bits), []byte{'e'})
	exponent, _ := strconv.Atoi(string(power))
	lead, decimals := mantissa[:1], mantissa[min(2, len(mantissa)):]
	if !s.padded && s.atMost < s.cells {
		decimals = bytes.TrimRight(decimals, "0")
	}
	for r.Unit > 0 && s.padded && len(decimals) < was.decimals {
		decimals = append(decimals, '0')
	}
	switch {
	case (was.zeroLed || was.whole == 0) && was.value != 0 && v != 0: // 0.123E+01
		dst = append(dst, "0"[:min(was.whole, 1)]...)
		dst = append(append(append(dst, decimal), lead...), decimals...)
		exponent++
	case len(decimals) > 0:
		dst = append(append(append(dst, lead...), decimal), decimals...)
	default:
		dst = append(dst, lead...)
	}
	dst = append(dst, was.expLetter)
	if exponent < 0 {
		dst, exponent = append(dst, '-'), -exponent
	} else if s.expPlus || s.expDigits > 1 || was.expLetter|0x20 == 'd' {
		dst = append(dst, '+')
	}
	power = strconv.AppendInt(power[:0], int64(exponent), 10)
	for range s.expDigits - len(power) {
		dst = append(dst, '0')
	}
	return append(dst, power...)
}
