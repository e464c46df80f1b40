package drill_test

import (
	"os"
	"strings"
	"testing"
	"time"

	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/internal/sim/drill"
	"github.com/sigmark/sigmark/internal/testkit/testbed"
)

func newFleet(tb testing.TB, devices int) *fleet.Fleet {
	tb.Helper()
	text, err := fleet.Render(testbed.Fleet(devices))
	if err != nil {
		tb.Fatal(err)
	}
	f, err := fleet.Parse(text)
	if err != nil {
		tb.Fatal(err)
	}
	return f
}

func TestTheDocumentedScenarioReads(t *testing.T) {
	file, err := os.Open("../../../docs/scenario.yaml")
	if err != nil {
		t.Fatal(err)
	}
	defer file.Close()
	attacks, err := drill.ReadScenario(file, newFleet(t, 4))
	if err != nil || len(attacks) != 5 {
		t.Fatalf("read %d attacks: %v", len(attacks), err)
	}
	if a := attacks[2]; a.Kind != "replay" || a.Device != "dev-0003" || a.After != 2*time.Second || a.For != 12*time.Second {
		t.Errorf("the third attack is %+v", a)
	}
	if got := attacks[4].For; got != drill.DefaultDuration {
		t.Errorf("an attack with no duration lasts %v", got)
	}
}

var badScenarios = map[string]string{
	"is empty":                       "# nothing",
	"has version 0":                  "attacks: []",
	"lists no attacks":               "version: 1",
	"holds more":                     "version: 1\n---\nversion: 1",
	"line 2: field fro not found":    "version: 1\nattacks: [{kind: bias, fro: 1s}]",
	"into time.Duration":             "version: 1\nattacks: [{kind: bias, device: dev-0001, for: 5}]",
	`attack 2: device "x" is not`:    "version: 1\nattacks: [{kind: bias, device: dev-0001}, {kind: bias, devices: [x]}]",
	`unknown kind of attack "boas"`:  "version: 1\nattacks: [{kind: boas, device: dev-0001}]",
	"either a device or an attacker": "version: 1\nattacks: [{kind: bias}]",
	"lasts from 1ms":                 "version: 1\nattacks: [{kind: bias, device: dev-0001, for: 0s}]",
	"begins within":                  "version: 1\nattacks: [{kind: bias, device: dev-0001, at: -1s}]",
	"size NaN":                       "version: 1\nattacks: [{kind: bias, device: dev-0001, size: .nan}]",
	"taps is 2":                      "version: 1\nattacks: [{kind: bias, attacker: random, taps: 2}]",
	"taps apply only":                "version: 1\nattacks: [{kind: bias, device: dev-0001, taps: 1}]",
	"needs a second device":          "version: 1\nattacks: [{kind: splice, device: dev-0001}]",
	"needs two channels":             "version: 1\nattacks: [{kind: splice-channel, device: dev-0001}]",
	"at most 2000 attacks":           "version: 1\nattacks: [{kind: bias, devices: [" + strings.Repeat("dev-0001,", 2001) + "]}]",
}

func TestBadScenariosNameTheCause(t *testing.T) {
	f := newFleet(t, 1)
	for want, text := range badScenarios {
		if _, err := drill.ReadScenario(strings.NewReader(text), f); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want an error with %q", err, want)
		}
	}
}

func FuzzReadScenario(f *testing.F) {
	for _, text := range badScenarios {
		f.Add(text)
	}
	devices := newFleet(f, 2)
	f.Fuzz(func(t *testing.T, text string) {
		attacks, _ := drill.ReadScenario(strings.NewReader(text), devices)
		for _, a := range attacks {
			if err := a.Check(devices); err != nil {
				t.Errorf("read an attack that cannot be played: %v", err)
			}
		}
	})
}
