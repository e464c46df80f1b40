//go:build unix

package main

import (
	"encoding/json"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/sigmark/sigmark/internal/fleet/fleetdir"
	"github.com/sigmark/sigmark/internal/testkit/testbed"
	"github.com/sigmark/sigmark/schemas"
)

// The embedder and the verifier each have a directory of their own, which is filled once.
func TestServicesOnOtherHostsFollowTheOperator(t *testing.T) {
	t.Parallel()
	must := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	home := fleetdir.Dir(t.TempDir())
	sigmark := func(args ...string) string {
		t.Helper()
		text, exit := runCommand(t, append(args, "--dir="+string(home))...)
		if exit == exitUsage {
			t.Fatalf("%v: %s", args, text)
		}
		return text
	}
	copyTo := func(host fleetdir.Dir, from, to string) {
		text, err := os.ReadFile(home.Path(from))
		must(err)
		must(os.MkdirAll(filepath.Dir(host.Path(to)), 0o700))
		must(os.WriteFile(host.Path(to+".new"), text, 0o600))
		must(os.Rename(host.Path(to+".new"), host.Path(to)))
	}
	sigmark("init", "--devices=0")
	sigmark("enrol", "first", "--kind=pump", "--source=generator", "--lateness=1m", "--silence=10m")
	_, stopBroker := startCommand(t, "broker", "--port=0", "--dir="+string(home))
	defer stopBroker()
	testbed.Eventually(t, "the broker", func() bool { _, err := home.Find(func(string) string { return "" }); return err == nil })
	hosts := map[string]fleetdir.Dir{}
	for _, role := range []string{"verifier", "embedder"} {
		host := fleetdir.Dir(t.TempDir())
		must(os.CopyFS(host.Path("secrets", role), os.DirFS(home.Path("secrets", role))))
		for _, name := range []string{"fleet.yaml", "config-signing.pub", "model-signing.pub", "state/broker/running.json"} {
			copyTo(host, name, name)
		}
		_, stop := startCommand(t, role, "--dir="+string(host))
		defer stop()
		hosts[role] = host
	}
	var state struct {
		Verdicts schemas.Counts
		Unheard  []string `json:"not_heard_from"`
		Warnings []string
	}
	await := func(what string, done func() bool) {
		t.Helper()
		testbed.Eventually(t, what, func() bool {
			// A broker that is reloading its accounts may drop the command's connection.
			text, _ := runCommand(t, "status", "--json", "--dir="+string(home))
			return json.Unmarshal([]byte(text), &state) == nil && done()
		})
	}
	goesOn := func() {
		t.Helper()
		await("the status", func() bool { return true })
		before := state.Verdicts.Authentic
		await("more windows", func() bool {
			return state.Verdicts.Authentic > before+20 && len(state.Unheard)+len(state.Warnings) == 0
		})
	}
	goesOn()

	sigmark("enrol", "second", "--kind=pump")
	await("word of the missing key", func() bool { return len(state.Warnings) == 1 && strings.Contains(state.Warnings[0], "lacks the keys") })
	copyTo(hosts["embedder"], "secrets/verifier/master.key", "secrets/embedder/master.key")
	goesOn()

	sigmark("rotate", "first")
	edited := filepath.Join(t.TempDir(), "edited.yaml")
	must(os.WriteFile(edited, []byte(strings.Replace(sigmark("config"), "window: 100", "window: 120", 1)), 0o600))
	sigmark("config", "--apply", edited)
	sigmark("enrol", "third", "--kind=pump")
	goesOn()
	text, err := os.ReadFile(hosts["verifier"].FleetFile())
	if alarms := sigmark("alarms"); err != nil || !strings.Contains(string(text), "window: 120") || strings.Contains(alarms, "firing") || state.Verdicts.Forged > 0 {
		t.Errorf("%v, %+v, and the alarms:\n%s", err, state, alarms)
	}
}
