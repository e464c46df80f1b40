package message

import (
	"bytes"
	"errors"
)

var (
	errLine = errors.New("the message is not line protocol")

	measurementName, lineTimeName = []byte(Measurement), []byte(LineTime)
)

func (s *Scanner) scanLines(msg []byte) error {
	for i := skipSpace(msg, bomLength(msg)); i < len(msg); i = skipSpace(msg, i) {
		if msg[i] == '#' {
			i = lineEnd(msg, i)
		} else if i = s.scanLine(msg, i, s.newRecord(-1)); i < 0 {
			return errLine
		}
	}
	return nil
}

func lineEnd(msg []byte, i int) int {
	if n := bytes.IndexByte(msg[i:], '\n'); n >= 0 {
		return i + n
	}
	return len(msg)
}

// scanLine scans "measurement,tag=a field=1,other=2i 1700000000", and returns its end or -1.
func (s *Scanner) scanLine(msg []byte, i, record int) int {
	end := tokenEnd(msg, i, ',')
	s.add(measurementName, i, end, record, -1, Tag)
	for i = end; at(msg, i) == ','; i = end {
		var key []byte
		if key, i = s.lineKey(msg, i+1); i < 0 {
			return -1
		}
		end = tokenEnd(msg, i, ',')
		s.add(key, i, end, record, -1, Tag)
	}
	if at(msg, i) != ' ' {
		return -1
	}
	for i = skipBlanks(msg, i); ; i++ {
		var key []byte
		if key, i = s.lineKey(msg, i); i < 0 {
			return -1
		}
		if i = s.lineField(msg, i, key, record); i < 0 {
			return -1
		}
		if at(msg, i) != ',' {
			break
		}
	}
	if from := skipBlanks(msg, i); from > i {
		if i = numberEnd(msg, from); i > from {
			s.add(lineTimeName, from, i, record, -1, Stamp)
		}
	}
	if i = skipBlanks(msg, i); at(msg, i) != '\n' && at(msg, i) != '\r' {
		return -1
	}
	return i
}

// at returns the byte at i. The end of the message ends a line.
func at(msg []byte, i int) byte {
	if i < len(msg) {
		return msg[i]
	}
	return '\n'
}

func skipBlanks(msg []byte, i int) int {
	for at(msg, i) == ' ' {
		i++
	}
	return i
}

// tokenEnd returns the place of the first unescaped comma, space or stop, or the line's end.
func tokenEnd(msg []byte, i int, stop byte) int {
	for ; i < len(msg); i++ {
		switch c := msg[i]; {
		case c == '\\' && escapable(at(msg, i+1)):
			i++
		case c == ',' || c == ' ' || c == '\n' || c == '\r' || c == stop:
			return i
		}
	}
	return i
}

func escapable(c byte) bool { return c == ',' || c == ' ' || c == '=' }

// lineKey returns the key at i and the start of its value, or -1.
func (s *Scanner) lineKey(msg []byte, i int) ([]byte, int) {
	end := tokenEnd(msg, i, '=')
	if end == i || at(msg, end) != '=' {
		return nil, -1
	}
	key := msg[i:end]
	if bytes.IndexByte(key, '\\') >= 0 {
		from := len(s.names)
		for k, c := range key {
			if c != '\\' || !escapable(at(key, k+1)) {
				s.names = append(s.names, c)
			}
		}
		key = s.names[from:len(s.names):len(s.names)]
	}
	return key, end + 1
}

// lineField scans a field's value, and returns its end or -1.
func (s *Scanner) lineField(msg []byte, i int, key []byte, record int) int {
	if at(msg, i) == '"' {
		end := stringEnd(msg, i+1)
		if end < 0 {
			return -1
		}
		s.add(key, i+1, end, record, -1, Text)
		return end + 1
	}
	end := tokenEnd(msg, i, ',')
	switch digits := numberEnd(msg, i); {
	case digits > i && digits == end:
		s.add(key, i, end, record, -1, Number)
	case digits > i && digits == end-1 && msg[digits] == 'i':
		s.add(key, i, digits, record, -1, Integer)
	case digits > i && digits == end-1 && msg[digits] == 'u':
		s.add(key, i, digits, record, -1, Unsigned)
	default:
		switch string(msg[i:end]) {
		case "t", "T", "true", "True", "TRUE", "f", "F", "false", "False", "FALSE":
			s.add(key, i, end, record, -1, Text)
		case "NaN", "nan":
			s.add(key, i, end, record, -1, Null)
		default:
			return -1
		}
	}
	return end
}
