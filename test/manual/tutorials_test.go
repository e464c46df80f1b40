//go:build unix

package manual

import (
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/sigmark/sigmark/internal/testkit/mosquitto"
	"github.com/sigmark/sigmark/test/host"
	"github.com/sigmark/sigmark/test/program"
)

// terminal returns a shell with sigmark on its path, in a folder that has the checkout's examples.
func terminal(t *testing.T, env ...string) *Shell {
	t.Helper()
	binary := os.Getenv("SIGMARK_BINARY")
	if binary == "" {
		t.Skip(`run "make test-manual"`)
	}
	t.Parallel()
	bin, dir := t.TempDir(), t.TempDir()
	examples, err := filepath.Abs(filepath.Join(Root, "examples"))
	must(t, err)
	must(t, os.Symlink(examples, filepath.Join(dir, "examples")))
	must(t, os.Symlink(binary, filepath.Join(bin, "sigmark")))
	return NewShell(t, dir, append(env, "PATH="+bin+":"+os.Getenv("PATH")+":/usr/sbin")...)
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func TestShellNoticesWhatAPageGetsWrong(t *testing.T) {
	shell := NewShell(t, t.TempDir())
	must(t, shell.Type("echo one two three\nfalse  # exits 1", "one…three\n"))
	for commands, want := range map[string]string{"false\ntrue": "", "false | cat": "", "true  # exits 1": "", "echo one": "two\n", "no-such-program": ""} {
		if shell.Type(commands, want) == nil {
			t.Errorf("%q passes with the output %q", commands, want)
		}
	}
}

func TestRecordingTutorial(t *testing.T) {
	terminal(t).Follow(Read(t, "docs/start/recording.md"))
}

func TestSensorTutorial(t *testing.T) {
	shell := terminal(t)
	must(t, shell.Type("BROKER=mqtt://"+mosquitto.Start(t).Host, ""))
	shell.Follow(Read(t, "docs/start/sensor.md"))
}

func TestMosquittoRecipe(t *testing.T) {
	shell := terminal(t, fmt.Sprint("PORT=", host.Ports(t, 1)[0]), "PASSWORD=open-sesame")
	shell.Follow(Read(t, "docs/how-to/recipes.md").Section("Mosquitto"))
	must(t, shell.Type(`mosquitto_pub -V 5 -q 1 -m 1 -L mqtt://sigmark:$PASSWORD@127.0.0.1:$PORT/raw/pump`, "Not authorized"))
	must(t, shell.Type(`mosquitto_pub -m 1 -L mqtt://127.0.0.1:$PORT/raw/pump  # exits 5`, "not authorised"))
}

func TestInfluxDBRecipe(t *testing.T) {
	ports := host.Ports(t, 2)
	url := "http://" + host.Address(ports[0])
	shell := terminal(t, "INFLUX="+url)
	influxd, err := exec.LookPath("influxd")
	must(t, err)
	dir := t.TempDir()
	config := fmt.Sprintf("reporting-disabled = true\nreporting-enabled = false\nbind-address = %q\n[http]\nbind-address = %q\n[meta]\ndir = 'meta'\n[data]\ndir = 'data'\nwal-dir = 'wal'\n",
		host.Address(ports[1]), host.Address(ports[0]))
	must(t, os.WriteFile(filepath.Join(dir, "influxdb.conf"), []byte(config), 0o600))
	program.Program{TB: t, Path: influxd, Dir: dir}.Start("-config", "influxdb.conf")
	program.Await(t, "InfluxDB", func() bool {
		resp, err := http.Get(url + "/ping")
		return err == nil && resp.Body.Close() == nil
	})
	shell.Follow(Read(t, "docs/how-to/recipes.md").Section("InfluxDB"))

	// The same query, after one point was overwritten in the database.
	must(t, shell.Type(`sed -n '1000s/=[^ ]*/=3.3/p' pump.lp | curl -f "$INFLUX/write?db=plant" --data-binary @-
curl -f "$INFLUX/query?db=plant" -H 'Accept: application/csv' -d 'q=SELECT accel FROM pump LIMIT 2000 OFFSET 250' > export.csv
sigmark check export.csv --dir fleet --device pump  # exits 1`, "altered"))
}
