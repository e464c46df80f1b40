package compat

import (
	"encoding/json"
	"io"
	"net/http"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/sigmark/sigmark/schemas"
	"github.com/sigmark/sigmark/test/program"
)

type status struct {
	Ready    bool
	Verdicts schemas.Counts
}

// gateway is a running "sigmark up".
type gateway struct {
	program.Program
	t    *testing.T
	urls map[string]string // console, broker and metrics
	stop func() error
}

var announced = regexp.MustCompile(`(?m)^ +(console|broker|metrics) +(\S+)`)

func up(t *testing.T, p program.Program) gateway {
	output, stop := p.Start("up", "--drill", "--port", "0")
	g := gateway{p, t, map[string]string{}, stop}
	program.Await(t, "the gateway", func() bool {
		for _, match := range announced.FindAllStringSubmatch(output.String(), -1) {
			g.urls[match[1]] = match[2]
		}
		return len(g.urls) == 3 && g.status().Ready
	})
	return g
}

func (g gateway) status() (s status) {
	text, _, _ := g.Try("status", "--json")
	_ = json.Unmarshal([]byte(text), &s) // no answer is not ready
	return s
}

func (g gateway) get(url string) string {
	g.t.Helper()
	request, err := http.NewRequestWithContext(g.t.Context(), http.MethodGet, url, nil)
	must(g.t, err)
	request.Header.Set("Authorization", "Bearer "+strings.TrimSpace(read(g.t, g.Dir, "secrets", "console", "token")))
	response, err := http.DefaultClient.Do(request)
	must(g.t, err)
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	if err != nil || response.StatusCode != http.StatusOK {
		g.t.Fatalf("%s: %s, %v: %s", url, response.Status, err, body)
	}
	return string(body)
}

var metricName = regexp.MustCompile(`(?m)^# TYPE sigmark_.*`)

// exercise runs an attack and the released examples against the gateway, and
// returns the answers of its routes and its metrics.
func (r release) exercise(g gateway) (routes map[string]string, metrics []string) {
	t, began := g.t, time.Now().Format(time.RFC3339Nano)
	example := func(name string) program.Program { return tool(t, filepath.Join(filepath.Dir(r.binary), name), g.Dir) }
	_, stopDevice := example("device").Start("-url", g.urls["broker"], "-credential", "secrets/field/field.nk", "-key", "secrets/devices/pump-7/device.key")
	heard, stopReader := example("consumer").Start("-url", g.urls["broker"], "-credential", "secrets/readers/reader.nk")
	g.Run("attack", "bias", "--device", "dev-0001", "--for", "2s")
	program.Await(t, "the attack's incident to resolve", func() bool {
		return strings.Contains(g.Run("alarms", "--since", began, "--device", "dev-0001", "--kind", "forged", "--json"), `"resolved"`)
	})
	program.Await(t, "the released device's windows and an alarm to reach the released reader", func() bool {
		_, _, exit := g.Try("export", "--device", "pump-7", "--from", began)
		return exit == 0 && strings.Contains(heard.String(), "pump-7") && strings.Contains(heard.String(), "forged")
	})
	routes = map[string]string{}
	for _, route := range []string{"devices", "devices/dev-0002", "models", "models/net/1", "drill/kinds"} {
		routes[route] = g.get(g.urls["console"] + "api/" + route)
	}
	// What these hold depends on the moment.
	for _, route := range []string{"state", "incidents", "drill", "devices/dev-0002/trace?channel=0&from=0&to=1000&span=1000"} {
		g.get(g.urls["console"] + "api/" + route)
	}
	metrics = metricName.FindAllString(g.get(g.urls["metrics"]), -1)
	must(t, stopDevice())
	must(t, stopReader())
	return routes, metrics
}

// stored returns what the gateway holds from before a time, by the command that prints it.
func stored(g gateway, until string) map[string]string {
	outputs := map[string]string{}
	for _, line := range []string{
		"export --device dev-0001 --to " + until, "export --device dev-0002 --to " + until, "export --device net --to " + until,
		"credential device pump-7", "credential device raw-1", "credential reader reader", "credential field",
	} {
		outputs[line] = g.Run(strings.Fields(line)...)
	}
	return outputs
}

func (r release) testFleet(t *testing.T) {
	old, current := r.programs(t)
	for _, line := range []string{
		"init --devices 3",
		"enrol net --source generator --scheme lstm --rate 5000 --beta 0.01",
		"enrol pump-7 --source self --rate 1000 --sensitivity 0.01",
		"enrol raw-1 --rate 1000 --sensitivity 8 --samples int16 --channels 2",
		"rotate dev-0002",
		"revoke dev-0003",
	} {
		old.Run(strings.Fields(line)...)
	}
	// A busy machine must not make windows late.
	write(t, old.Dir, "fleet.yaml", strings.Replace(read(t, old.Dir, "fleet.yaml"), "lateness: 5s", "lateness: 15s", 1))

	g := up(t, old)
	program.Await(t, "a promoted model", func() bool {
		text, _, _ := g.Try("train", "--dir", ".", "--steps", "300", "--json")
		return strings.Contains(text, `"promoted"`)
	})
	until := time.Now().Format(time.RFC3339Nano)
	routes, metrics := r.exercise(g)
	held, models, alarms := stored(g, until), g.Run("models", "--json"), g.Run("alarms", "--json")
	g.Run("export", "--device", "dev-0002", "-o", "export.arrow")
	before := g.status()
	must(t, g.stop())

	old.Run("keygen", "-o", "file.key")
	old.Run("mark", "export.arrow", "-o", "marked.arrow", "--key", "file.key")
	current.Run("check", "marked.arrow", "--key", "file.key")

	upgraded := time.Now().Format(time.RFC3339Nano)
	g = up(t, current)
	if now := g.status().Verdicts; now.Authentic < before.Verdicts.Authentic || now.Forged < before.Verdicts.Forged || before.Verdicts.Forged == 0 {
		t.Errorf("the counts were %+v, and are %+v: the checkpoints were not taken over", before.Verdicts, now)
	}
	for line, now := range stored(g, until) {
		if now != held[line] {
			t.Errorf("%s printed %d bytes, and now %d others", line, len(held[line]), len(now))
		}
	}
	keepsJSON(t, "models", models, g.Run("models", "--json"), true)
	asList := func(lines string) string { return "[" + strings.ReplaceAll(strings.TrimSpace(lines), "\n", ",") + "]" }
	keepsJSON(t, "alarms", asList(alarms), asList(g.Run("alarms", "--json")), true)

	routesNow, metricsNow := r.exercise(g)
	for route, answer := range routes {
		keepsJSON(t, "/api/"+route, answer, routesNow[route], false)
	}
	keeps(t, "the metrics", metrics, metricsNow)
	for _, device := range []string{"dev-0002", "net"} { // under the rotated key, and the stored model
		g.Run("export", "--device", device, "--from", upgraded)
	}
	if text := g.Run("alarms", "--since", upgraded, "--device", "dev-0002,net,pump-7", "--kind", "forged,replayed,malformed,unknown-device", "--json"); text != "" {
		t.Errorf("the upgrade raised alarms:\n%s", text)
	}
	must(t, g.stop())
}
