package fleet

import (
	"bytes"
	"encoding/json"
	"maps"
	"slices"
	"strings"
	"text/template"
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
	text, _, err := New(f)
	return text, err
}

// SetDevice returns text with d added, or put in place of the entry with its id.
func SetDevice(text []byte, d Device) ([]byte, error) {
	e, err := Edit(text)
	if err == nil {
		err = e.Set(d)
	}
	if err == nil {
		text, _, err = e.Finish()
	}
	return text, err
}

// New is Render, and also returns the checked fleet. In a large one, like devices get a kind.
func New(f Fleet) ([]byte, *Fleet, error) {
	var head bytes.Buffer
	if err := fileTemplate.Execute(&head, f); err != nil {
		return nil, nil, err
	}
	if len(f.Devices) > manyDevices {
		f = f.withKinds()
	}
	// The editor would close up the template's blank lines, so it writes only what follows them.
	const stub = "version: 1\n"
	e, err := Edit([]byte(stub))
	if err != nil {
		return nil, nil, err
	}
	for _, name := range slices.Sorted(maps.Keys(f.Kinds)) {
		if err := e.AddKind(name, f.Kinds[name]); err != nil {
			return nil, nil, err
		}
	}
	for _, d := range f.Devices {
		if err := e.Set(d); err != nil {
			return nil, nil, err
		}
	}
	body, err := e.text()
	if err != nil {
		return nil, nil, err
	}
	text := append(head.Bytes(), body[len(stub):]...)
	checked, err := Parse(text)
	return text, checked, err
}
