package recording

import (
	"bytes"
	"regexp"
)

// uptime matches a time such as "[   12.345678] ".
var uptime = regexp.MustCompile(`^\[ *(\d+(?:\.\d+)?)\] `)

// clockPrefix finds the time that a serial monitor or terminal puts before a
// line, as in "04:00:00.050 -> " or "[2024-06-17 04:00:00] ", and where the line goes on.
func clockPrefix(line []byte) (clock span, rest int) {
	if len(line) > 0 && line[0] == '[' {
		if m := uptime.FindSubmatchIndex(line); m != nil {
			return span{m[2], m[3]}, m[1]
		}
		clock.from = 1
	}
	i, colons := clock.from, 0
	for ; i+1 < len(line) && i < 40; i++ {
		c, digitFollows := line[i], line[i+1]-'0' <= 9
		if c == ':' && digitFollows {
			colons++
		} else if c-'0' > 9 && !(digitFollows && i > clock.from && (c == '.' || colons == 0 && bytes.IndexByte([]byte("-/T "), c) >= 0)) { //nolint:staticcheck // reads better so
			break
		}
	}
	if _, n := leadingDigits(line[min(i+1, len(line)):]); n == 3 && line[i] == ',' && i+4 < len(line) && (line[i+4] == ' ' || line[i+4] == ']') {
		i += 4 // milliseconds, as loggers write them
	}
	if i < len(line) && line[i] == 'Z' {
		i++
	}
	if clock.to = i; colons < 2 {
		return span{}, 0
	}
	for _, end := range []string{"] ", "]", " -> ", " ->", " > ", "> ", " - ", ": ", " "} {
		if bytes.HasPrefix(line[i:], []byte(end)) && (end[0] == ']') == (clock.from == 1) {
			return clock, i + len(end)
		}
	}
	return span{}, 0
}

// cellsAfterClock matches the start of cells that a bare space parts from the clock: a number, but no offset from UTC.
var cellsAfterClock = regexp.MustCompile(`^ *(\d|-\d+\.|-\d{1,3}[,;\t]).*[,;\t]`)

// cutClockPrefixes takes the clock off the lines of the head, if most of the body has one.
func cutClockPrefixes(lines []row, opts Options) bool {
	rows, stamped := body(lines, opts), 0
	for _, r := range rows {
		clock, rest := clockPrefix(r.text)
		bare := clock.from == 0 && rest == clock.to+1
		if rest > 0 && (clock.from > 0 || (dialect{}).isClock(r.text[:clock.to])) && (!bare || cellsAfterClock.Match(r.text[rest:]) && !bytes.Contains(bytes.TrimSpace(r.text[rest:]), []byte{' '})) {
			stamped++
		}
	}
	if stamped*2 <= len(rows) {
		return false
	}
	for i, r := range lines {
		_, rest := clockPrefix(r.text)
		lines[i].text = r.text[rest:]
	}
	return true
}
