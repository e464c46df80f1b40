package fleet

import (
	"bytes"
	"crypto/rand"
	"errors"
	"fmt"
	"maps"
	"reflect"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/sigmark/sigmark/schemas"
)

// Editor changes the devices and kinds of a fleet.yaml, and keeps the rest, with its comments.
type Editor struct {
	// Before is the fleet as the text had it.
	Before *Fleet

	doc     *yaml.Node
	kinds   Fleet   // holds those added too
	entries []entry // first those of Before.Devices, in their order
	rests   memo[string]
	patched map[patch]string
}

// entry is a node, or a short entry's line. The zero entry has been removed.
type entry struct {
	node *yaml.Node
	line []byte
}

type patch struct {
	rest string
	to   standing
}

// Edit starts to edit the text of a valid fleet.yaml.
func Edit(text []byte) (*Editor, error) {
	p, err := parse(text)
	if err != nil {
		return nil, err
	}
	e := &Editor{Before: &p.fleet, doc: p.doc, kinds: Fleet{Kinds: map[string]Device{}}, rests: memo[string]{}, patched: map[patch]string{}}
	maps.Copy(e.kinds.Kinds, p.fleet.Kinds)
	if list := child(p.root(), "devices"); len(p.nodes) > 0 && (list == nil || list.Kind != yaml.SequenceNode) {
		return nil, errors.New("devices is not a plain list: edit it by hand")
	}
	e.entries = make([]entry, 0, len(p.fleet.Devices))
	for i, r := range p.entries {
		if r == nil {
			e.entries = append(e.entries, entry{node: p.nodes[i]})
		} else {
			e.entries = append(e.entries, entry{line: r.text})
		}
	}
	return e, nil
}

// section returns the value of a top-level key, as a block. A new one goes before the devices.
func (e *Editor) section(key string, kind yaml.Kind) *yaml.Node {
	root := e.doc.Content[0]
	value := child(root, key)
	if value == nil {
		at := len(root.Content)
		for i := 0; i < len(root.Content); i += 2 {
			if root.Content[i].Value == "devices" {
				at = i
			}
		}
		value = &yaml.Node{}
		root.Content = slices.Insert(root.Content, at, scalar(key), value)
	}
	root.Style, value.Kind, value.Tag, value.Style, value.Value = 0, kind, "", 0, ""
	return value
}

// AddKind adds a kind with the settings of d.
func (e *Editor) AddKind(name string, d Device) error {
	if err := CheckKindName(name); err != nil {
		return err
	}
	if _, taken := e.kinds.Kinds[name]; taken {
		return fmt.Errorf("there is a kind %s already", name)
	}
	node, err := settingsNode(d.Settings())
	if err != nil {
		return err
	}
	kinds := e.section("kinds", yaml.MappingNode)
	kinds.Content, e.kinds.Kinds[name] = append(kinds.Content, scalar(name), node), d.Settings()
	return nil
}

// Set adds d, or puts it in the place of the entry with its id. Where only the
// state of the key changes, the rest of the entry stays as it was written.
func (e *Editor) Set(d Device) (err error) {
	i, known := e.Before.index[d.ID]
	if !known {
		added, err := e.newEntry(d)
		e.entries = append(e.entries, added)
		return err
	}
	old, was := e.entries[i], &e.Before.Devices[i]
	if err := old.checkUnshared(d.ID); err != nil {
		return err
	}
	if d.Kind == was.Kind && reflect.DeepEqual(d.Settings(), was.Settings()) {
		e.entries[i], err = e.restate(old, d.standing())
		return err
	}
	next, err := e.newEntry(d)
	if err == nil && old.node != nil && old.node.HeadComment != "" {
		if next.node == nil {
			if next.node, err = nodeOf(next.line); err != nil {
				return err
			}
			next.line = nil
		}
		next.node.HeadComment = old.node.HeadComment
	}
	e.entries[i] = next
	return err
}

// Remove takes out the entry with the id, if the text had one.
func (e *Editor) Remove(id string) error {
	i, known := e.Before.index[id]
	if !known {
		return nil
	}
	err := e.entries[i].checkUnshared(id)
	if err == nil {
		e.entries[i] = entry{}
	}
	return err
}

func (n entry) checkUnshared(id string) error {
	if n.node != nil && n.node.Anchor != "" {
		return fmt.Errorf("other entries refer to that of %s (&%s): edit it by hand", id, n.node.Anchor)
	}
	return nil
}

func (e *Editor) restate(old entry, to standing) (entry, error) {
	if old.node != nil {
		node, err := withStanding(old.node, to)
		return entry{node: node}, err
	}
	parts, _ := cutMapping(old.line)
	rest, known := e.patched[patch{string(parts.rest), to}]
	if !known {
		node, err := nodeOf(old.line)
		if err == nil {
			node, err = withStanding(node, to)
		}
		if err != nil {
			return old, err
		}
		if rest, err = restOfLine(node.Content[2:]); err != nil {
			return old, err
		}
		e.patched[patch{string(parts.rest), to}] = rest
	}
	return entry{line: append(shortLine(string(parts.id), rest), parts.tail...)}, nil
}

func (e *Editor) newEntry(d Device) (entry, error) {
	if err := schemas.CheckDeviceID(d.ID); err != nil {
		return entry{}, err
	}
	if d.Kind == "" {
		if err := d.Check(); err != nil {
			return entry{}, fmt.Errorf("device %s: %w", d.ID, err)
		}
		node, err := settingsNode(d)
		return entry{node: node}, err
	}
	rest, err := e.rest(d)
	if err != nil {
		return entry{}, d.fault(err)
	}
	return entry{line: shortLine(d.ID, rest)}, nil
}

// rest returns what follows the id in the short entry of d.
func (e *Editor) rest(d Device) (string, error) {
	kind, err := e.kinds.OfKind(d.Kind)
	if err != nil {
		return "", err
	}
	write := func() (string, error) { return ownSettings(d, kind) }
	pattern, want := d.pattern(&kind)
	rest, err := e.rests.get(pattern, write)
	if err != nil || want == 0 {
		return rest, err
	}
	// Channels that differ in something else are written with the kind's sensitivities, which d has too.
	if figures := appendFigures(nil, []byte(rest)); len(figures) >= want && channelsFit(figures, len(d.Channels)) {
		return d.putFigures(rest, figures), nil
	}
	return e.rests.get(d, write)
}

// Finish returns the edited text, and the fleet that it describes, which is valid.
func (e *Editor) Finish() ([]byte, *Fleet, error) {
	text, err := e.text()
	if err != nil {
		return nil, nil, err
	}
	f, err := Parse(text)
	return text, f, err
}

func (e *Editor) text() ([]byte, error) {
	// The encoder sees one stand-in for each run of lines.
	standIn, list := "lines-"+rand.Text(), e.section("devices", yaml.SequenceNode)
	var runs [][]entry
	list.Content = nil
	for rest := e.entries; len(rest) > 0; {
		n := 0
		for n < len(rest) && rest[n].line != nil {
			n++
		}
		if n > 0 {
			list.Content, runs = append(list.Content, scalar(standIn)), append(runs, rest[:n])
		} else if rest[0].node != nil {
			list.Content = append(list.Content, rest[0].node)
		}
		rest = rest[max(n, 1):]
	}
	var skeleton, text bytes.Buffer
	enc := yaml.NewEncoder(&skeleton)
	enc.SetIndent(2)
	if err := errors.Join(enc.Encode(e.doc), enc.Close()); err != nil {
		return nil, err
	}
	for line := range strings.Lines(skeleton.String()) {
		dash, after, isRun := strings.Cut(line, standIn)
		if !isRun {
			text.WriteString(line)
			continue
		}
		for _, n := range runs[0] {
			text.WriteString(dash)
			text.Write(n.line)
			text.WriteString(after)
		}
		runs = runs[1:]
	}
	return text.Bytes(), nil
}
