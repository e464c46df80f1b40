package fleet

import (
	"strings"
	"testing"
)

const bareFleet = `version: 1
devices:
  - id: pump
    rate: 100
    window: 100
    bare:
      from: mqtt://plant@broker/in/#
      to: mqtts://broker/out/pump
      messages: {format: json, time: t, time_format: ms, fields: [v.ax]}
    channels: [{sensitivity: 0.1, decimals: 2, scale: 10, offset: 5}]
`

func TestBareSettingsSurviveAnEdit(t *testing.T) {
	f, err := Parse([]byte(bareFleet))
	if err != nil {
		t.Fatal(err)
	}
	text, err := SetDevice([]byte(bareFleet), f.Devices[0])
	if err != nil {
		t.Fatal(err)
	}
	if f, err = Parse(text); err != nil {
		t.Fatal(err)
	}
	d, samples := f.Device("pump"), []float64{1.234}
	d.Channels[0].Rounder().Round(samples)
	if d.Source != MQTT || d.Bare.From != (Topic{User: "plant", Host: "broker:1883", Name: "in/#"}) || d.Bare.To.String() != "mqtts://broker:8883/out/pump" ||
		samples[0] != 1.23 || d.Channels[0].Undo(25) != 2 || strings.Contains(string(text), "watch") {
		t.Errorf("got %+v from\n%s", d.Bare, text)
	}
}

func TestBareSettingsAreChecked(t *testing.T) {
	for _, c := range [][3]string{
		{"plant@", "plant:hunter2@", "holds a password"},
		{"plant@broker", "plant:hunter2/x@broker", "is written"},
		{"mqtts://broker/out", "mqtt://broker/in", "marked again"},
		{"out/pump", "out/+", "one topic"},
		{"in/#", "in/#/x", "whole level"},
		{"      to: mqtts://broker/out/pump\n", "", "go together"},
		{"[v.ax]", "[a, b]", "1 channels"},
		{"time_format: ms", "time_format: days", "time_format"},
		{"decimals: 2", "decimals: -1", "decimals"},
		{"devices:\n", strings.Replace(bareFleet[len("version: 1\n"):], "id: pump", "id: fan", 1), "both copy"},
		{"rate: 100", "rate: 100\n    source: raw", "mqtt, filter or self"},
	} {
		_, err := Parse([]byte(strings.Replace(bareFleet, c[0], c[1], 1)))
		if err == nil || !strings.Contains(err.Error(), c[2]) || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%s: got %v, want %s", c[1], err, c[2])
		}
	}
}
