package recording

import (
	"bytes"
	"io"
	"regexp"
	"slices"
	"strconv"

	"github.com/sigmark/sigmark/internal/message"
)

// pairs reads lines such as "left:1.07,right:3.11", "ts=17 rh=40" and
// "04:00:00.050 -> Accel: X = 0.1 g, Y = 0.2 g". A value without a label is named by its place.
type pairs struct {
	dialect
	values []message.Value
	names  []byte
}

var commaAfterLabel = regexp.MustCompile(`[:=] *[+-]?\d+,\d+( ?\pL*[ ;\t|]| ?\pL*$)`)

func pairsDecimal(lines []row, opts Options) byte {
	commas := 0
	for _, r := range lines {
		_, rest := clockPrefix(r.text)
		commas += count(commaAfterLabel.Match(r.text[rest:]))
	}
	if opts.Decimal == "," || opts.Decimal == "comma" || opts.Decimal == "" && commas*2 > len(lines) {
		return ','
	}
	return '.'
}

// isPairs wants labelled numbers that change, and none without label and unit but a time or count at the start.
func isPairs(src *io.SectionReader, opts Options) bool {
	lines := bodyOf(src, opts)
	p := &pairs{dialect: dialect{decimal: pairsDecimal(lines, opts)}}
	seen, changes := make(map[string]string), false
	return mostLines(lines, p, func(line []byte, values []message.Value) bool {
		labelled := false
		for i, v := range values {
			text := v.Text(line)
			switch bare := v.Name[0] == '.'; {
			case !isNumber(p.withoutUnit(text), p.decimal):
			case bare && i > 0 && isNumber(text, p.decimal):
				return false
			case !bare:
				was, ok := seen[string(v.Name)]
				labelled, changes, seen[string(v.Name)] = true, changes || ok && was != string(text), string(text)
			}
		}
		return labelled
	}) && changes
}

func openPairs(src *io.SectionReader, opts Options, layout *Layout) (codec, error) {
	d := dialect{decimal: pairsDecimal(bodyOf(src, opts), opts)}
	return openKeyed(src, opts, layout, d.decimal, func() syntax { return &pairs{dialect: d} })
}

func (*pairs) unescape(text []byte) []byte { return text }

// parts reports whether the byte at i ends a value, even one with spaces in it.
func (p *pairs) parts(line []byte, i int) bool {
	if line[i] == ',' && p.decimal == ',' && i > 0 && i+1 < len(line) {
		return line[i-1]-'0' > 9 || line[i+1]-'0' > 9
	}
	return line[i] == ',' || line[i] == ';' || line[i] == '\t' || line[i] == '|' || line[i] == '&'
}

// wordEnd returns the end of the word at i, and whether it is a label.
func (p *pairs) wordEnd(line []byte, i int) (end int, label bool) {
	for end = i; end < len(line) && line[end] != ' ' && !p.parts(line, end); end++ {
		if (line[end] == ':' || line[end] == '=') && !startsAsNumber(line[i:]) {
			return end, true
		}
	}
	rest := bytes.TrimLeft(line[end:], " ")
	return end, len(rest) > 0 && (rest[0] == ':' || rest[0] == '=') && !startsAsNumber(line[i:])
}

// valueAt returns the value at i, with its unit or its time of day, and where the line goes on.
func (p *pairs) valueAt(line []byte, i int) (value span, next int) {
	if i < len(line) && line[i] == '"' {
		if end := closingQuote(line, i+1); end >= 0 {
			return span{i + 1, end}, end + 1
		}
	}
	end, _ := p.wordEnd(line, i)
	if end+1 < len(line) && line[end] == ' ' && startsAsNumber(line[i:]) {
		second, label := p.wordEnd(line, end+1)
		both := line[i:second]
		if _, unit := p.cutUnit(both); !label && second > end+1 && (unit != nil && !startsAsNumber(line[end+1:]) || len(both) > 12 && p.isClock(both) ||
			second-end <= 8 && !startsAsNumber(line[end+1:]) && (second == len(line) || p.parts(line, second))) {
			end = second
		}
	}
	return span{i, end}, end
}

func (p *pairs) scan(line []byte) []message.Value {
	if !bytes.ContainsAny(line, ":=") {
		return nil
	}
	p.values, p.names = p.values[:0], p.names[:0]
	clock, i := clockPrefix(line)
	if i > 0 {
		p.add(nil, nil, clock)
	}
	var group []byte
	labelled := false
	for i < len(line) && len(p.values) <= maxColumns {
		if line[i] == ' ' || line[i] == '>' || p.parts(line, i) {
			i++
			continue
		}
		var value span
		if startsAsNumber(line[i:]) {
			value, i = p.valueAt(line, i)
			p.add(nil, nil, value)
			continue
		}
		from := i
		end, label := p.wordEnd(line, i)
		for !label && end+1 < len(line) && line[end] == ' ' && (!startsAsNumber(line[end+1:]) || p.endsLabel(line, end+1)) { // a label may have several words
			end, label = p.wordEnd(line, end+1)
		}
		if i = end; !label {
			p.add(nil, nil, span{from, end})
			continue
		}
		name := bytes.Trim(line[from:end], ` "`)
		i = len(line) - len(bytes.TrimLeft(line[end:], " :="))
		if _, another := p.wordEnd(line, i); another && line[i] != '"' {
			group = name
			continue
		}
		value, i = p.valueAt(line, i)
		p.add(group, name, value)
		labelled = labelled || isNumber(p.withoutUnit(line[value.from:value.to]), p.decimal) || p.isGap(line[value.from:value.to])
	}
	if !labelled {
		return nil
	}
	return p.values
}

// endsLabel reports that the digits at i are the end of a label such as "Sensor 1:".
func (p *pairs) endsLabel(line []byte, i int) bool {
	_, n := leadingDigits(line[i:])
	return n > 0 && bytes.HasPrefix(line[i+n:], []byte(": "))
}

// add gives the value a name that no other on its line has.
func (p *pairs) add(group, name []byte, value span) {
	from := len(p.names)
	if len(name) == 0 {
		p.names = strconv.AppendInt(append(p.names, '.'), int64(len(p.values)), 10)
	} else if p.names = append(p.names, group[:min(len(group), 200)]...); len(group) > 0 {
		p.names = append(p.names, '.')
	}
	p.names = append(p.names, name...)
	if len(name) > 0 && slices.ContainsFunc(p.values, func(v message.Value) bool { return bytes.Equal(v.Name, p.names[from:]) }) {
		p.names = strconv.AppendInt(append(p.names, " #"...), int64(len(p.values)+1), 10)
	}
	p.values = append(p.values, message.Value{Name: p.names[from:], Start: value.from, End: value.to, Index: -1, Kind: message.Text})
}
