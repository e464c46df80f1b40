package fleet

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"math"
	"reflect"
	"regexp"
	"strconv"
	"strings"

	"go.yaml.in/yaml/v3"
)

// Parse reads and checks the text of a fleet.yaml.
func Parse(text []byte) (*Fleet, error) {
	if err := checkEncoding(text); err != nil {
		return nil, err
	}
	f := Default()
	f.Version = 0
	dec := yaml.NewDecoder(bytes.NewReader(text))
	dec.KnownFields(true)
	var whole strictly
	err := dec.Decode(&f)
	switch {
	case errors.Is(err, io.EOF):
		return nil, errors.New("the file is empty")
	case f.Version > Version:
		return nil, fmt.Errorf("version is %d, and this release reads version %d: upgrade Sigmark", f.Version, Version)
	case err != nil:
		return nil, reword(err)
	case !errors.Is(dec.Decode(&yaml.Node{}), io.EOF):
		return nil, errors.New(`the file holds more than one YAML document: remove the "---" line`)
	}
	if err := yaml.Unmarshal(text, &whole); err != nil {
		return nil, err
	}
	if err := f.check(); err != nil {
		return nil, err
	}
	return &f, nil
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

// strictly refuses a fraction for a whole number, which the decoder would cut off in silence.
type strictly struct{}

func (strictly) UnmarshalYAML(node *yaml.Node) error {
	return checkWhole(node, reflect.TypeFor[Fleet](), "")
}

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
