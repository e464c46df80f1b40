package message

import (
	"bytes"
	"encoding/json"
	"errors"
)

const (
	maxDepth = 32
	// A path is copied for each of its keys, so a long one could multiply a message's size.
	maxNameBytes = 4 * MaxBytes
)

var (
	errJSON  = errors.New("the message is not JSON")
	errDepth = errors.New("the message is nested too deeply")
)

func (s *Scanner) scanJSON(msg []byte) (err error) {
	for i := skipSpace(msg, bomLength(msg)); i < len(msg); i = skipSpace(msg, i) {
		if i, err = s.jsonValue(msg, i, nil, s.newRecord(-1), -1, 0); err != nil {
			return err
		}
		if i < len(msg) && !isSpace(msg[i]) && msg[i-1] != '}' && msg[i-1] != ']' {
			return errJSON
		}
	}
	return nil
}

func isSpace(c byte) bool { return c <= ' ' && (c == ' ' || c == '\n' || c == '\r' || c == '\t') }

func skipSpace(msg []byte, i int) int {
	for i < len(msg) && isSpace(msg[i]) {
		i++
	}
	return i
}

// Python and many devices write NaN and Infinity, which JSON lacks.
var jsonWords = []struct {
	text []byte
	kind Kind
}{
	{[]byte("null"), Null}, {[]byte("true"), Text}, {[]byte("false"), Text},
	{[]byte("NaN"), Null}, {[]byte("nan"), Null}, {[]byte("Infinity"), Null}, {[]byte("-Infinity"), Null},
}

// jsonValue scans the value at i, and returns its end.
func (s *Scanner) jsonValue(msg []byte, i int, name []byte, record, index, depth int) (int, error) {
	if i >= len(msg) {
		return 0, errJSON
	}
	switch msg[i] {
	case '{', '[':
		if depth == maxDepth || len(s.names) > maxNameBytes {
			return 0, errDepth
		}
		if index >= 0 {
			record = s.newRecord(record)
		}
		if msg[i] == '{' {
			return s.jsonObject(msg, i+1, name, record, depth+1)
		}
		return s.jsonArray(msg, i+1, name, record, depth+1)
	case '"':
		end := stringEnd(msg, i+1)
		if end < 0 {
			return 0, errJSON
		}
		s.add(name, i+1, end, record, index, Text)
		return end + 1, nil
	}
	if end := numberEnd(msg, i); end > i {
		s.add(name, i, end, record, index, Number)
		return end, nil
	}
	for _, word := range jsonWords {
		if bytes.HasPrefix(msg[i:], word.text) {
			s.add(name, i, i+len(word.text), record, index, word.kind)
			return i + len(word.text), nil
		}
	}
	return 0, errJSON
}

func (s *Scanner) jsonObject(msg []byte, i int, path []byte, record, depth int) (int, error) {
	if i = skipSpace(msg, i); i < len(msg) && msg[i] == '}' {
		return i + 1, nil
	}
	for i < len(msg) && msg[i] == '"' {
		end := stringEnd(msg, i+1)
		if end < 0 {
			break
		}
		name, err := s.jsonName(path, msg[i:end+1])
		if err != nil {
			return 0, err
		}
		if i = skipSpace(msg, end+1); i == len(msg) || msg[i] != ':' {
			break
		}
		if i, err = s.jsonValue(msg, skipSpace(msg, i+1), name, record, -1, depth); err != nil {
			return 0, err
		}
		if i = skipSpace(msg, i); i < len(msg) && msg[i] == '}' {
			return i + 1, nil
		}
		if i == len(msg) || msg[i] != ',' {
			break
		}
		i = skipSpace(msg, i+1)
	}
	return 0, errJSON
}

// jsonName returns the path of a quoted key. Escapes are undone, or "\u0078"
// would be x to the user's collector and another field to Sigmark.
func (s *Scanner) jsonName(path, quoted []byte) ([]byte, error) {
	key := quoted[1 : len(quoted)-1]
	if bytes.IndexByte(key, '\\') >= 0 {
		var plain string
		if json.Unmarshal(quoted, &plain) != nil {
			return nil, errJSON
		}
		key = []byte(plain)
	}
	if len(path) == 0 {
		return key, nil
	}
	from := len(s.names)
	if from > maxNameBytes {
		return nil, errDepth
	}
	s.names = append(append(append(s.names, path...), '.'), key...)
	return s.names[from:len(s.names):len(s.names)], nil
}

func (s *Scanner) jsonArray(msg []byte, i int, name []byte, record, depth int) (_ int, err error) {
	if i = skipSpace(msg, i); i < len(msg) && msg[i] == ']' {
		return i + 1, nil
	}
	for index := 0; ; index++ {
		if i, err = s.jsonValue(msg, i, name, record, index, depth); err != nil {
			return 0, err
		}
		if i = skipSpace(msg, i); i < len(msg) && msg[i] == ']' {
			return i + 1, nil
		}
		if i == len(msg) || msg[i] != ',' {
			return 0, errJSON
		}
		i = skipSpace(msg, i+1)
	}
}

// stringEnd returns the place of the quote that ends the string whose text starts at i, or -1.
func stringEnd(msg []byte, i int) int {
	for ; i < len(msg); i++ {
		switch msg[i] {
		case '"':
			return i
		case '\\':
			i++
		}
	}
	return -1
}
