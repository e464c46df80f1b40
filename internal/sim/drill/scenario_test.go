package drill_test

import (
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/internal/sim/attack"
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

var goodScenarios = []string{
	"version: 1\nattacks: [{kind: bias, device: dev-0001}]",
	"version: 1\nattacks: [{kind: drift, at: 1m30s, for: 1ms, size: 1e-3, every: 3, seed: 7, devices: [dev-0001], device: dev-0002}]",
	"version: 1\nattacks:\n- {kind: delay, device: dev-0002, delay: 2.5s}\n- {kind: inject, attacker: random, taps: 2, for: 24h}",
	"version: 1\nattacks: [&a {kind: splice, device: dev-0001}, *a, {<<: *a, at: 2s}]",
}

// written is a scenario as a user would write it down again, with each attack's duration and one device spelled out.
func written(attacks []drill.Attack) string {
	text := "version: 1\nattacks:\n"
	for _, a := range attacks {
		text += fmt.Sprintf("- {kind: %q, device: %q, attacker: %q, taps: %d, at: %v, for: %v, size: %.17e, every: %d, delay: %dms, seed: %d}\n",
			a.Kind, a.Device, a.Attacker, a.Taps, a.After, a.For, a.Size, a.Every, a.DelayMS, a.Seed)
	}
	return text
}

// A scenario is refused whole, or gives attacks that the simulator can start
// and that read the same when they are written down again.
func FuzzReadScenario(f *testing.F) {
	devices := newFleet(f, 2)
	for _, text := range goodScenarios {
		if _, err := drill.ReadScenario(strings.NewReader(text), devices); err != nil {
			f.Fatalf("%s: %v", text, err)
		}
		f.Add(text)
	}
	for _, text := range badScenarios {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		attacks, err := drill.ReadScenario(strings.NewReader(text), devices)
		if (err == nil) != (len(attacks) > 0) || len(attacks) > drill.MaxAttacks {
			t.Fatalf("%d attacks, and the error %v", len(attacks), err)
		}
		if err != nil {
			return
		}
		if again, err := drill.ReadScenario(strings.NewReader(written(attacks)), devices); err != nil || !slices.Equal(again, attacks) {
			t.Errorf("%+v was written down, and read as %+v: %v", attacks, again, err)
		}
		for _, a := range attacks {
			if a.Attacker != "" {
				a.Device = "dev-0001" // as if the attacker had chosen it
			}
			spec, target, err := drill.Prepare(a.DrillAttack, devices)
			if err == nil {
				_, err = attack.New(spec, target)
			}
			// An attacker passes over a device that the kind does not suit.
			if err != nil && (a.Attacker == "" || spec.Validate() != nil) {
				t.Errorf("%+v cannot be started: %v", a, err)
			}
		}
	})
}
