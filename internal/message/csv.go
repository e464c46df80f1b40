package message

import (
	"cmp"
	"errors"
	"strconv"
)

const maxColumns = 4096

var (
	errQuote   = errors.New("a quoted cell does not end with its quote")
	errColumns = errors.New("a line has too many cells")
)

func (s *Scanner) scanCSV(msg []byte) error {
	for i := bomLength(msg); i < len(msg); {
		end := lineEnd(msg, i)
		line := msg[:end]
		for len(line) > i && (line[len(line)-1] == '\r' || line[len(line)-1] == ' ') {
			line = line[:len(line)-1]
		}
		if len(line) > i && line[i] != '#' {
			if err := s.scanCells(line, i, s.newRecord(-1)); err != nil {
				return err
			}
		}
		i = end + 1
	}
	return nil
}

// scanCells scans from i to the end of line.
func (s *Scanner) scanCells(line []byte, i, record int) error {
	separator := cmp.Or(s.Separator, ',')
	for column := 0; i <= len(line); column, i = column+1, i+1 {
		if column == maxColumns {
			return errColumns
		}
		i = skipBlanks(line, i)
		start := i
		var end int
		if at(line, i) == '"' {
			if start, end = i+1, quotedEnd(line, i+1); end < 0 {
				return errQuote
			}
			if i = end + 1; separator != ' ' {
				i = skipBlanks(line, i)
			}
			if i < len(line) && line[i] != separator {
				return errQuote
			}
		} else {
			for i < len(line) && line[i] != separator {
				i++
			}
			for end = i; end > start && line[end-1] == ' '; {
				end--
			}
		}
		kind := Text
		if start == end {
			kind = Null
		} else if numberEnd(line[:end], start) == end {
			kind = Number
		}
		s.add(s.column(column), start, end, record, -1, kind)
	}
	return nil
}

// quotedEnd returns the place of the quote that ends a cell, in which "" is a quote, or -1.
func quotedEnd(line []byte, i int) int {
	for ; i < len(line); i++ {
		if line[i] == '"' {
			if at(line, i+1) != '"' {
				return i
			}
			i++
		}
	}
	return -1
}

func (s *Scanner) column(n int) []byte {
	for next := len(s.columns); next <= n; next++ {
		name := strconv.Itoa(next + 1)
		if next < len(s.Columns) {
			name = cmp.Or(s.Columns[next], name)
		}
		s.columns = append(s.columns, []byte(name))
	}
	return s.columns[n]
}
