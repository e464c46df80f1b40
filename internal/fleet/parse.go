package fleet

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"math"
	"reflect"
	"regexp"
	"strconv"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/sigmark/sigmark/schemas"
)

// Parse reads and checks the text of a fleet.yaml.
func Parse(text []byte) (*Fleet, error) {
	p, err := parse(text)
	if err != nil {
		return nil, err
	}
	return new(p.fleet), nil // a copy, which lets go of the nodes and the text
}

// parsed is a fleet, and where its devices stand in the text.
type parsed struct {
	fleet Fleet
	doc   *yaml.Node
	nodes []*yaml.Node // the entries of the skeleton
	text  *folded
}

func (p *parsed) root() *yaml.Node { return p.doc.Content[0] }

func parse(text []byte) (*parsed, error) {
	if len(text) > MaxFileBytes {
		return nil, fmt.Errorf("the file has %d bytes, and the limit is %d", len(text), MaxFileBytes)
	}
	if err := checkEncoding(text); err != nil {
		return nil, err
	}
	p, err := parseFolded(fold(text))
	if errors.Is(err, errUnlike) {
		return parseFolded(&folded{skeleton: text})
	}
	return p, err
}

var errUnlike = errors.New("a line that was left out is not the entry that it seemed")

func parseFolded(text *folded) (*parsed, error) {
	p := &parsed{text: text}
	if err := p.decode(); err != nil {
		return nil, text.renumber(err)
	}
	if !text.holds(child(p.root(), "devices")) {
		return nil, errUnlike
	}
	return p, p.fleet.check(p.unfold)
}

// decode reads the skeleton.
func (p *parsed) decode() error {
	if len(p.text.skeleton) > maxSkeletonBytes {
		return fmt.Errorf("the file has %d bytes of settings, and the limit is %d: let like devices share a kind", len(p.text.skeleton), maxSkeletonBytes)
	}
	p.fleet, p.doc = Default(), &yaml.Node{}
	f := &p.fleet
	f.Version = 0
	dec := yaml.NewDecoder(bytes.NewReader(p.text.skeleton))
	dec.KnownFields(true)
	err := dec.Decode(f)
	switch {
	case errors.Is(err, io.EOF):
		return errors.New("the file is empty")
	case f.Version > Version:
		return fmt.Errorf("version is %d, and this release reads version %d: upgrade Sigmark", f.Version, Version)
	case err != nil:
		return reword(err)
	case !errors.Is(dec.Decode(&yaml.Node{}), io.EOF):
		return errors.New(`the file holds more than one YAML document: remove the "---" line`)
	}
	var list struct {
		Devices []yaml.Node `yaml:"devices"`
	}
	if err := yaml.Unmarshal(p.text.skeleton, p.doc); err != nil {
		return err
	}
	if err := cmp.Or(checkWhole(p.root(), reflect.TypeFor[Fleet](), ""), p.doc.Decode(&list)); err != nil {
		return err
	}
	for i := range list.Devices {
		if list.Devices[i].ShortTag() != "!!null" { // the decoder passes over an empty entry
			p.nodes = append(p.nodes, &list.Devices[i])
		}
	}
	if len(p.nodes) != len(f.Devices) {
		return errors.New("devices is not a plain list")
	}
	return nil
}

// entries yields for each device the number of its node. For a repeat that is the node which it repeats.
func (p *parsed) entries(yield func(node int, r *repeat) bool) {
	byLine, repeats := map[int32]int{}, p.text.repeats
	for i, node := range p.nodes {
		if byLine[int32(node.Line)] = i; !yield(i, nil) {
			return
		}
		for ; len(repeats) > 0 && int(repeats[0].after) == node.Line; repeats = repeats[1:] {
			if !yield(byLine[repeats[0].like], &repeats[0]) {
				return
			}
		}
	}
}

// unfold checks the skeleton's devices, with what their kinds give them, and adds the repeats.
func (p *parsed) unfold() error {
	f, stated := &p.fleet, p.fleet.Devices
	count := len(stated) + len(p.text.repeats)
	if count > MaxDevices {
		return fmt.Errorf("devices: there are %d, and the limit is %d", count, MaxDevices)
	}
	if len(p.text.repeats) > 0 {
		f.Devices = make([]Device, count)
	}
	var (
		n       int
		figures []figure
	)
	for i, r := range p.entries {
		id, parts := stated[i].ID, shortEntry{}
		if r != nil {
			parts, _ = cutMapping(r.text)
			id = string(parts.id)
		}
		if err := schemas.CheckDeviceID(id); err != nil {
			return fmt.Errorf("devices: entry %d: %w", n+1, err)
		}
		if r == nil {
			if err := f.settle(&stated[i], p.nodes[i]); err != nil {
				return err
			}
		}
		d := &f.Devices[n]
		*d, n = stated[i], n+1
		d.ID = id
		if figures = appendFigures(figures[:0], parts.rest); len(figures) == 0 {
			continue
		}
		if !channelsFit(figures, len(d.Channels)) {
			return errUnlike
		}
		d.takeFigures(parts.rest, figures)
		if err := d.Check(); err != nil {
			return d.fault(err)
		}
	}
	return nil
}

// settle gives d the settings of its kind, and checks it.
func (f *Fleet) settle(d *Device, entry *yaml.Node) (err error) {
	stated := *d
	if d.Kind != "" {
		*d, err = f.inherit(d.Kind, entry)
	}
	if err == nil {
		err = d.Check()
	}
	if err != nil {
		return stated.fault(err)
	}
	return nil
}

func (d *Device) fault(err error) error {
	if d.Kind != "" {
		return fmt.Errorf("device %s, of kind %s: %w", d.ID, d.Kind, err)
	}
	return fmt.Errorf("device %s: %w", d.ID, err)
}

var (
	unknownField = regexp.MustCompile(`field (\S+) not found in type \S+`)
	wrongType    = regexp.MustCompile("cannot unmarshal !!\\w+ (`.*` )?into (\\S+)")
	typeNames    = map[string]string{
		"float64": "number", "int": "whole number", "uint32": "whole number", "bool": "truth value: true or false",
		"string": "text", "time.Duration": "duration, like 5s",
	}
)

// reword puts the decoder's first complaint in the file's terms, not Go's.
func reword(err error) error {
	var typeErr *yaml.TypeError
	if !errors.As(err, &typeErr) {
		return errors.New(strings.TrimPrefix(err.Error(), "yaml: "))
	}
	msg := unknownField.ReplaceAllString(typeErr.Errors[0], `unknown setting "$1"`)
	if m := wrongType.FindStringSubmatch(msg); m != nil {
		name, known := typeNames[m[2]]
		if !known {
			name = map[bool]string{true: "list", false: "set of settings"}[strings.HasPrefix(m[2], "[]")]
		}
		msg = strings.Replace(msg, m[0], "the value "+m[1]+"is not a valid "+name, 1)
	}
	return errors.New(msg)
}

// checkWhole refuses a fraction for a whole number, which the decoder would cut off in silence.
func checkWhole(node *yaml.Node, into reflect.Type, name string) error {
	switch into.Kind() {
	case reflect.Int, reflect.Uint32:
		if v, err := strconv.ParseFloat(node.Value, 64); err == nil && v != math.Trunc(v) {
			return fmt.Errorf("line %d: %s is %s, and must be a whole number", node.Line, name, node.Value)
		}
	case reflect.Slice:
		for _, item := range node.Content {
			if err := checkWhole(item, into.Elem(), name); err != nil {
				return err
			}
		}
	case reflect.Map:
		for i := 1; i < len(node.Content); i += 2 {
			if err := checkWhole(node.Content[i], into.Elem(), name); err != nil {
				return err
			}
		}
	case reflect.Struct:
		for field := range into.Fields() {
			key, _, _ := strings.Cut(field.Tag.Get("yaml"), ",")
			if value := child(node, key); value != nil {
				if err := checkWhole(value, field.Type, key); err != nil {
					return err
				}
			}
		}
	}
	return nil
}
