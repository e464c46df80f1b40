package fleet

import (
	"fmt"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"
)

func scalar(text string) *yaml.Node {
	return &yaml.Node{Kind: yaml.ScalarNode, Tag: "!!str", Value: text}
}

// child returns the value of a key in a mapping, or nil.
func child(mapping *yaml.Node, key string) *yaml.Node {
	for i := 0; i+1 < len(mapping.Content); i += 2 {
		if mapping.Content[i].Value == key {
			return mapping.Content[i+1]
		}
	}
	return nil
}

func nodeOf(line []byte) (*yaml.Node, error) {
	var doc yaml.Node
	if err := yaml.Unmarshal(line, &doc); err != nil {
		return nil, err
	}
	return doc.Content[0], nil
}

// settingsNode writes a device or a kind in full, with a line for each channel.
func settingsNode(d Device) (*yaml.Node, error) {
	var node yaml.Node
	if err := node.Encode(d); err != nil {
		return nil, err
	}
	if channels := child(&node, "channels"); channels != nil {
		for _, channel := range channels.Content {
			channel.Style = yaml.FlowStyle
		}
	}
	return &node, nil
}

// withStanding returns a copy of an entry, with another state of its key.
func withStanding(old *yaml.Node, to standing) (*yaml.Node, error) {
	stated, err := settingsNode(Device{KeyVersion: to.keyVersion, OldKeyUntil: to.oldKeyUntil, Revoked: to.revoked})
	if err != nil {
		return nil, err
	}
	node := *old
	node.Content = slices.Clone(old.Content)
	for _, key := range []string{"key_version", "old_key_until", "revoked"} {
		was, value := child(&node, key), child(stated, key)
		switch at := slices.Index(node.Content, was); {
		case was != nil && value != nil:
			value.LineComment, node.Content[at] = was.LineComment, value
		case was != nil:
			node.Content = slices.Delete(node.Content, at-1, at+1)
		case value != nil:
			node.Content = append(node.Content, scalar(key), value)
		}
	}
	return &node, nil
}

// ownSettings returns what follows the id in the short entry of d: its kind, and where it differs from that.
func ownSettings(d, kind Device) (string, error) {
	kind.Channels, d.Channels, d.ID = slices.Clone(kind.Channels), slices.Clone(d.Channels), ""
	kind.fillDefaults()
	if err := d.Check(); err != nil {
		return "", err
	}
	kind.Kind = ""
	own, err := settingsNode(d)
	if err != nil {
		return "", err
	}
	shared, err := settingsNode(kind)
	if err != nil {
		return "", err
	}
	pairs, err := difference(own, shared)
	if err != nil {
		return "", err
	}
	return restOfLine(pairs)
}

// difference returns the keys and values of own that shared lacks.
func difference(own, shared *yaml.Node) (pairs []*yaml.Node, err error) {
	for i := 0; i < len(shared.Content); i += 2 {
		if key := shared.Content[i].Value; child(own, key) == nil {
			return nil, fmt.Errorf("its kind sets %s, which it cannot leave out", key)
		}
	}
	for pair := range slices.Chunk(own.Content, 2) {
		key, value := pair[0], pair[1]
		other := child(shared, key.Value)
		if other != nil && sameNode(value, other) {
			continue
		}
		if other != nil && key.Value == "bare" {
			if value.Content, err = difference(value, other); err != nil {
				return nil, err
			}
		}
		pairs = append(pairs, key, value)
	}
	return pairs, nil
}

func sameNode(a, b *yaml.Node) bool {
	return a.Kind == b.Kind && a.Value == b.Value && slices.EqualFunc(a.Content, b.Content, sameNode)
}

// restOfLine writes keys and values as the end of a short entry.
func restOfLine(pairs []*yaml.Node) (string, error) {
	text, err := yaml.Marshal(&yaml.Node{Kind: yaml.MappingNode, Style: yaml.FlowStyle, Content: pairs})
	return ", " + strings.TrimSpace(strings.TrimPrefix(string(text), "{")), err
}

// shortLine returns a short entry, without its dash. An id that other tools
// might take for a number, a date or a truth value gets quotes.
func shortLine(id, rest string) []byte {
	quote := ""
	if len(id) <= len("false") && slices.Contains(keywords, strings.ToLower(id)) || id[0] <= '9' {
		quote = `"`
	}
	return []byte("{id: " + quote + id + quote + rest)
}

var keywords = []string{"null", "true", "false", "yes", "no", "on", "off", "y", "n"}
