package message

import (
	"math"
	"strconv"
)

// MaxDecimals bounds a fixed number of decimals.
const MaxDecimals = 18

var powersOfTen = [...]float64{1, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8, 1e9, 1e10, 1e11, 1e12, 1e13, 1e14, 1e15, 1e16, 1e17, 1e18}

func digitsEnd(text []byte, i int) int {
	for i < len(text) && text[i]-'0' <= 9 {
		i++
	}
	return i
}

// numberEnd returns the end of the decimal number that starts at from, or from if there is none.
func numberEnd(text []byte, from int) int {
	i := from
	if c := at(text, i); c == '-' || c == '+' {
		i++
	}
	end := digitsEnd(text, i)
	digits := end - i
	if at(text, end) == '.' {
		i, end = end+1, digitsEnd(text, end+1)
		digits += end - i
	}
	if digits == 0 {
		return from
	}
	if at(text, end)|0x20 == 'e' {
		if i = end + 1; at(text, i) == '-' || at(text, i) == '+' {
			i++
		}
		if exponent := digitsEnd(text, i); exponent > i {
			return exponent
		}
	}
	return end
}

// ParseNumber reads a finite decimal number, to the same float as [strconv.ParseFloat].
func ParseNumber(text []byte) (float64, bool) {
	var mantissa uint64
	digits, point := 0, -1
	for i, c := range text {
		switch {
		case c-'0' <= 9:
			mantissa, digits = mantissa*10+uint64(c-'0'), digits+1
		case c == '.' && point < 0:
			point = digits
		case c != '-' || i > 0:
			return parseSlowly(text)
		}
	}
	if digits == 0 || digits > MaxDecimals || mantissa >= 1<<53 {
		return parseSlowly(text)
	}
	// Both numbers are exact, so the quotient is rounded once.
	v := float64(mantissa)
	if point >= 0 {
		v /= powersOfTen[digits-point]
	}
	if text[0] == '-' {
		v = -v
	}
	return v, true
}

func parseSlowly(text []byte) (float64, bool) {
	if len(text) == 0 || numberEnd(text, 0) != len(text) {
		return 0, false
	}
	v, err := strconv.ParseFloat(string(text), 64)
	return v, err == nil
}

// Decimals returns how many decimals the text of a number has: 3 for 1.250 and for 1e-3.
func Decimals(text []byte) int {
	decimals := 0
	for i, c := range text {
		switch c {
		case '.':
			decimals = digitsEnd(text, i+1) - i - 1
		case 'e', 'E':
			exponent, _ := strconv.ParseInt(string(text[i+1:]), 10, 16)
			return max(0, decimals-int(exponent))
		}
	}
	return decimals
}

// AppendNumber writes a finite v with that many decimals or, if decimals is
// negative, with as many as it takes to read back the same float.
func AppendNumber(dst []byte, v float64, decimals int) []byte {
	if decimals < 0 || decimals > MaxDecimals || !(math.Abs(v)*powersOfTen[decimals] < 1<<50) {
		return strconv.AppendFloat(dst, v, 'f', decimals, 64)
	}
	n := uint64(math.RoundToEven(math.Abs(v) * powersOfTen[decimals]))
	if v < 0 && n > 0 {
		dst = append(dst, '-')
	}
	var text [MaxDecimals + 2]byte
	i := len(text)
	for written := 0; n > 0 || written <= decimals; written++ {
		if written == decimals && written > 0 {
			i--
			text[i] = '.'
		}
		i--
		text[i], n = '0'+byte(n%10), n/10
	}
	return append(dst, text[i:]...)
}

// Edit puts a number in the place of a message's bytes from Start to End.
type Edit struct {
	Start, End int
	Value      float64
	Decimals   int // as for [AppendNumber]
}

// Rewrite appends msg to dst with the edits made. They must be in order, and not overlap.
func Rewrite(dst, msg []byte, edits []Edit) []byte {
	done := 0
	for _, e := range edits {
		dst = AppendNumber(append(dst, msg[done:e.Start]...), e.Value, e.Decimals)
		done = e.End
	}
	return append(dst, msg[done:]...)
}
