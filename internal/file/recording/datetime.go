package recording

import (
	"bytes"
	"math"
	"time"
)

const secondsPerDay = 86400

// clockReader reads dates and times of day in the usual spellings.
type clockReader struct {
	monthFirst bool // 01/02/2024 is in January
	compact    compactForm
}

// stamp is a cell taken apart.
type stamp struct {
	date           [3]int
	dateParts      int
	yearFirst      bool
	month          int // from its name; 0 if there is none
	hasClock       bool
	seconds, nanos int64
	zoned          bool
	rest           []byte // a zone that is not known, or what follows an offset
}

// parse returns a cell's time in seconds.
func (c clockReader) parse(cell []byte) (float64, bool) {
	at, _, ok := c.read(cell)
	return at.float(), ok
}

// read returns a cell's time, and the part of the cell that had no say in it.
func (c clockReader) read(cell []byte) (_ moment, rest []byte, ok bool) {
	var s stamp
	var buf [64]byte
	if len(cell) > 48 {
		return moment{}, nil, false
	}
	spelled := c.compact.expand(buf[:0], cell)
	if len(spelled) < 4 || !s.parse(spelled) {
		return moment{}, nil, false
	}
	at := moment{seconds: s.seconds, nanos: s.nanos, timed: s.hasClock, zoned: s.zoned}
	if s.dateParts == 0 && s.month == 0 {
		return at, bytes.Clone(s.rest), s.hasClock
	}
	midnight, ok := c.date(&s)
	at.seconds, at.dated = at.seconds+midnight, true
	return at, bytes.Clone(s.rest), ok
}

func (c clockReader) date(s *stamp) (int64, bool) {
	var year, month, day int
	switch d := s.date; {
	case s.dateParts == 2 && s.month > 0 && s.yearFirst:
		year, month, day = d[0], s.month, d[1]
	case s.dateParts == 2 && s.month > 0:
		year, month, day = d[1], s.month, d[0]
	case s.dateParts != 3 || s.month > 0:
		return 0, false
	case s.yearFirst:
		year, month, day = d[0], d[1], d[2]
	case d[1] > 12 || c.monthFirst && d[0] <= 12:
		year, month, day = d[2], d[0], d[1]
	default:
		year, month, day = d[2], d[1], d[0]
	}
	if year < 100 {
		year += 2000
	}
	if month < 1 || month > 12 || day < 1 || day > 31 || year < 1600 || year > 2500 {
		return 0, false
	}
	return time.Date(year, time.Month(month), day, 0, 0, 0, 0, time.UTC).Unix(), true
}

func (s *stamp) parse(cell []byte) bool {
	for len(cell) > 0 {
		switch c := cell[0]; {
		case c-'0' <= 9:
			v, n := leadingDigits(cell)
			switch {
			case n < len(cell) && cell[n] == ':' && !s.hasClock:
				if n = s.parseClock(cell); n == 0 {
					return false
				}
			case s.dateParts == 3 || n > 4 || n == 3:
				return false
			default:
				s.yearFirst = s.yearFirst || s.dateParts == 0 && n == 4
				s.date[s.dateParts] = v
				s.dateParts++
			}
			cell = cell[n:]
		case (c|0x20)-'a' < 26:
			n := 1
			for n < len(cell) && (cell[n]|0x20)-'a' < 26 {
				n++
			}
			if !s.parseWord(cell[:n]) {
				return false
			}
			cell = cell[n:]
		case s.hasClock && (c == '+' || c == '-'): // the offset from UTC ends the cell
			hours, n := leadingDigits(cell[1:])
			minutes, m := leadingDigits(cell[min(n+2, len(cell)):])
			if n == 4 {
				hours, minutes, m = hours/100, hours%100, 0
			}
			s.zoned, s.rest = true, cell[min(1+n+m+min(m, 1), len(cell)):]
			s.seconds -= int64((hours*60+minutes)*60) * int64(','-int(c)) // ',' lies between '+' and '-'
			return n > 0
		case c == '-' || c == '/' || c == '.' || c == '_' || c == ' ' && (s.dateParts != 1 && s.dateParts != 2 || s.month > 0 || len(cell) > 1 && cell[1] > '9'),
			c == ',' && len(cell) > 1 && cell[1] == ' ' && (s.month > 0 || s.dateParts%3 == 0):
			cell = cell[1:]
		default:
			return false
		}
	}
	return true
}

// parseClock reads h:mm, h:mm:ss or m:ss.f, with any fraction, and returns its length.
func (s *stamp) parseClock(cell []byte) int {
	i, parts := 0, 0
	for {
		v, n := leadingDigits(cell[i:])
		if n == 0 || n > 4 || parts > 0 && (n > 2 || v > 60) {
			return 0
		}
		s.seconds, i, parts = s.seconds*60+int64(v), i+n, parts+1
		if parts == 3 || i == len(cell) || cell[i] != ':' {
			break
		}
		i++
	}
	s.hasClock = true
	if i+1 < len(cell) && (cell[i] == '.' || cell[i] == ',' || cell[i] == ':') && cell[i+1]-'0' <= 9 {
		v, n := leadingDigits(cell[i+1:])
		s.nanos = int64(v) * int64(math.Pow10(9-min(n, 9)))
		return i + 1 + n
	}
	if parts == 2 {
		s.seconds *= 60
	}
	return i
}

func (s *stamp) parseWord(word []byte) bool {
	is := func(name string) bool { return bytes.EqualFold(word, []byte(name)) }
	starts := func(name string) bool { return len(word) >= 3 && len(word) <= len(name) && is(name[:len(word)]) }
	switch {
	case is("T") && !s.hasClock && s.dateParts > 0:
		return true
	case s.hasClock && (is("AM") || is("PM")):
		if s.seconds %= secondsPerDay / 2; is("PM") {
			s.seconds += secondsPerDay / 2
		}
		return true
	}
	for m := time.January; m <= time.December; m++ {
		if starts(m.String()) {
			s.month = int(m)
			return true
		}
	}
	for d := time.Sunday; d <= time.Saturday; d++ {
		if starts(d.String()) {
			return true
		}
	}
	if is("Z") || is("UTC") || is("GMT") {
		s.zoned = true
	} else {
		s.rest = word
	}
	return s.hasClock && len(word) <= 4 && word[0] <= 'Z' // a time zone
}

// leadingDigits returns the value of the first nine digits that start text, and the count of all.
func leadingDigits(text []byte) (v, n int) {
	for ; n < len(text) && text[n]-'0' <= 9; n++ {
		if n < 9 {
			v = v*10 + int(text[n]-'0')
		}
	}
	return v, n
}

func (d dialect) isClock(cell []byte) bool {
	var c clockReader
	if !d.released {
		c.compact = dateAndTime
	}
	_, ok := c.parse(cell)
	return ok
}
