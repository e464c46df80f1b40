package fleet

import (
	"bytes"
	"errors"
	"regexp"
	"strconv"

	"go.yaml.in/yaml/v3"
)

// folded is a fleet.yaml without the entries that repeat an earlier one in all
// but the id and the figures. The YAML parser takes microseconds and kilobytes for each entry,
// and so sees only the skeleton: the meaning of every line is still its own.
type folded struct {
	skeleton []byte
	numbers  []int // of each line of the skeleton, in the whole text
	anchors  map[int][]byte
	repeats  []repeat
}

// repeat is a line that was left out. Its numbers count lines of the skeleton.
type repeat struct {
	text        []byte // from "{id: " on
	after, like int32
}

// shortEntry is a line of the form `- {id: ID, ...}`.
type shortEntry struct {
	indent         int
	text           []byte // from "{" to the end of the line
	id, rest, tail []byte // rest runs from the comma to "}", and tail is a comment
}

const entryStart = "- {id: "

func cutEntry(line []byte) (e shortEntry, ok bool) {
	text := bytes.TrimLeft(line, " ")
	if !bytes.HasPrefix(text, []byte(entryStart)) {
		return e, false
	}
	e, ok = cutMapping(bytes.TrimRight(text[len("- "):], " \r\n"))
	e.indent = len(line) - len(text)
	return e, ok
}

func cutMapping(text []byte) (e shortEntry, ok bool) {
	body := text[len("{id: "):]
	comma := bytes.IndexByte(body, ',')
	if comma < 1 {
		return e, false
	}
	e.text, e.id, e.rest = text, body[:comma], body[comma:]
	if comma > 2 && e.id[0] == '"' && e.id[comma-1] == '"' {
		e.id = e.id[1 : comma-1]
	} else if bytes.EqualFold(e.id, []byte("null")) {
		return e, false
	}
	for _, c := range e.id {
		if plain := 'a' <= c|0x20 && c|0x20 <= 'z' || '0' <= c && c <= '9' || c == '-' || c == '_'; !plain {
			return e, false
		}
	}
	if i := bytes.Index(e.rest, []byte(" #")); i >= 0 {
		// Within quotes it would start no comment.
		mapping := bytes.TrimRight(e.rest[:i], " ")
		if e.rest, e.tail = mapping, e.rest[len(mapping):]; bytes.ContainsAny(e.rest, `"'`) {
			return e, false
		}
	}
	// An alias may stand for something else further down, and YAML has more line breaks than one.
	plain := !bytes.ContainsAny(e.rest, "&*") && bytes.IndexByte(text, '\r') < 0 && (e.tail == nil || !bytes.ContainsAny(e.tail, "\u0085\u2028\u2029"))
	return e, plain && bytes.HasSuffix(e.rest, []byte("}"))
}

// fold leaves out repeats from within runs of short entries. The ends of each
// run stay, so that the comments around it keep their places.
func fold(text []byte) *folded {
	f := &folded{anchors: map[int][]byte{}}
	seen := map[string]int32{}
	var held struct { // a line waits until the next shows whether its run goes on
		line   []byte
		entry  shortEntry
		short  bool
		inside bool
	}
	var (
		number  int
		figures []figure
		pattern []byte
	)
	release := func(goesOn bool) {
		like, known := seen[string(held.entry.rest)]
		if pattern = pattern[:0]; goesOn && !known {
			figures = appendFigures(figures[:0], held.entry.rest)
			pattern = appendPattern(pattern, held.entry.rest, figures)
			like, known = seen[string(pattern)]
		}
		if held.inside && goesOn && known {
			if f.repeats == nil {
				f.repeats = make([]repeat, 0, min(bytes.Count(text, []byte(entryStart)), MaxDevices))
			}
			f.repeats = append(f.repeats, repeat{held.entry.text, int32(len(f.numbers)), like})
			return
		}
		f.skeleton, f.numbers = append(f.skeleton, held.line...), append(f.numbers, number)
		if held.inside || goesOn {
			f.anchors[len(f.numbers)] = held.entry.id
		}
		if goesOn && !known {
			seen[string(pattern)] = int32(len(f.numbers))
		}
	}
	for line := range bytes.Lines(text) {
		entry, short := cutEntry(line)
		goesOn := short && held.short && entry.indent == held.entry.indent
		if number > 0 {
			release(goesOn)
		}
		held.line, held.entry, held.short, held.inside = line, entry, short, goesOn
		number++
	}
	release(false)
	return f
}

// holds reports that the lines around the repeats are entries of the list, and
// not text in a string or in another section. Only then are the repeats entries too.
func (f *folded) holds(list *yaml.Node) bool {
	if len(f.repeats) == 0 {
		return true
	}
	found := 0
	if list != nil && list.Kind == yaml.SequenceNode && list.Style&yaml.FlowStyle == 0 {
		for _, entry := range list.Content {
			if id, anchor := f.anchors[entry.Line]; anchor && len(entry.Content) > 1 && entry.Content[1].Value == string(id) {
				found++
			}
		}
	}
	return found == len(f.anchors)
}

var lineNumber = regexp.MustCompile(`\bline \d+`)

// renumber makes an error about the skeleton name the lines of the whole text.
func (f *folded) renumber(err error) error {
	if len(f.repeats) == 0 {
		return err
	}
	return errors.New(lineNumber.ReplaceAllStringFunc(err.Error(), func(words string) string {
		if n, _ := strconv.Atoi(words[len("line "):]); n >= 1 && n <= len(f.numbers) {
			return "line " + strconv.Itoa(f.numbers[n-1])
		}
		return words
	}))
}
