package fleet

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"strings"
	"text/template"
	"time"

	"go.yaml.in/yaml/v3"
)

var fileTemplate = template.Must(template.New("").Funcs(template.FuncMap{"flow": flow}).Parse(
	`# Sigmark's fleet. Running services pick up changes within a second.
# Every setting is described in docs/reference/configuration.md.
version: {{.Version}}

partitions: {{.Partitions}}  # units of work that verifiers share; fixed once the streams exist

` + strings.Join([]string{plannerTemplate, verifierTemplate, trainerTemplate, storageTemplate, notifyTemplate}, "\n") + `
# Consumers outside the gateway. Each gets a read-only credential for alarms and
# verdicts, and with "archive: true" for the trusted windows too.
readers:{{range .Readers}}
  - {name: {{printf "%q" .Name}}, archive: {{.Archive}}}{{else}} []{{end}}

# source: raw (NATS or MQTT), pipe, self (the device marks), recording or generator.
# sensitivity: any change with this RMS over a window is caught, in the sensor's units.
# "sigmark enrol", "revoke" and "rotate" edit this list and issue the keys.
`))

// flow writes a list on one line.
func flow(items []string) (string, error) {
	text, err := json.Marshal(append([]string{}, items...))
	return string(text), err
}

// Render returns the text of a new, commented fleet.yaml, after checking it.
func Render(f Fleet) ([]byte, error) {
	var text bytes.Buffer
	if err := fileTemplate.Execute(&text, f); err != nil {
		return nil, err
	}
	list := &yaml.Node{Kind: yaml.SequenceNode}
	for _, d := range f.Devices {
		node, err := deviceNode(d)
		if err != nil {
			return nil, err
		}
		list.Content = append(list.Content, node)
	}
	return finish(&text, &yaml.Node{Kind: yaml.MappingNode, Content: []*yaml.Node{{Kind: yaml.ScalarNode, Value: "devices"}, list}})
}

// SetDevice returns text with d added, or put in place of the entry with its
// id. Comments outside that entry stay.
func SetDevice(text []byte, d Device) ([]byte, error) {
	var doc yaml.Node
	if err := yaml.Unmarshal(text, &doc); err != nil {
		return nil, err
	}
	if len(doc.Content) == 0 || doc.Content[0].Kind != yaml.MappingNode {
		return nil, errors.New("the file is not a YAML mapping")
	}
	root := doc.Content[0]
	list := child(root, "devices")
	if list == nil {
		list = &yaml.Node{}
		root.Content = append(root.Content, &yaml.Node{Kind: yaml.ScalarNode, Value: "devices"}, list)
	}
	list.Kind, list.Tag, list.Style, list.Value = yaml.SequenceNode, "", 0, ""
	node, err := deviceNode(d)
	if err != nil {
		return nil, err
	}
	for i, old := range list.Content {
		if id := child(old, "id"); id != nil && id.Value == d.ID {
			if old.Anchor != "" {
				return nil, fmt.Errorf("other entries refer to that of %s (&%s): edit it by hand", d.ID, old.Anchor)
			}
			node.HeadComment, list.Content[i] = old.HeadComment, node
			return finish(&bytes.Buffer{}, &doc)
		}
	}
	list.Content = append(list.Content, node)
	return finish(&bytes.Buffer{}, &doc)
}

// Retire returns text with some devices revoked as of now, and the entries of others removed.
func Retire(text []byte, revoke, remove map[string]bool, now time.Time) ([]byte, error) {
	f, err := Parse(text)
	if err != nil {
		return nil, err
	}
	var doc yaml.Node
	if err := yaml.Unmarshal(text, &doc); err != nil {
		return nil, err
	}
	list := child(doc.Content[0], "devices")
	if list == nil || len(list.Content) != len(f.Devices) {
		return nil, errors.New("devices is not a plain list: edit it by hand")
	}
	var kept []*yaml.Node
	for i, d := range f.Devices {
		entry := list.Content[i]
		switch {
		case !revoke[d.ID] && !remove[d.ID]:
		case entry.Anchor != "":
			return nil, fmt.Errorf("other entries refer to that of %s (&%s): edit it by hand", d.ID, entry.Anchor)
		case remove[d.ID]:
			continue
		default:
			d.Revoked = now.UTC().Truncate(time.Second)
			if entry, err = deviceNode(d); err != nil {
				return nil, err
			}
		}
		kept = append(kept, entry)
	}
	list.Content = kept
	return finish(&bytes.Buffer{}, &doc)
}

func deviceNode(d Device) (*yaml.Node, error) {
	if err := d.check(); err != nil {
		return nil, fmt.Errorf("device %s: %w", d.ID, err)
	}
	var node yaml.Node
	if err := node.Encode(d); err != nil {
		return nil, err
	}
	for _, channel := range child(&node, "channels").Content {
		channel.Style = yaml.FlowStyle
	}
	return &node, nil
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

// finish appends node to text, and makes sure that the result is a valid fleet.
func finish(text *bytes.Buffer, node *yaml.Node) ([]byte, error) {
	enc := yaml.NewEncoder(text)
	enc.SetIndent(2)
	if err := errors.Join(enc.Encode(node), enc.Close()); err != nil {
		return nil, err
	}
	if _, err := Parse(text.Bytes()); err != nil {
		return nil, err
	}
	return text.Bytes(), nil
}
