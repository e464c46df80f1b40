package stack

import (
	"archive/tar"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/cookiejar"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	mqtt "github.com/eclipse/paho.mqtt.golang"
	"github.com/nats-io/nats.go"

	"github.com/sigmark/sigmark/internal/fleet/fleetdir"
	"github.com/sigmark/sigmark/internal/gateway/status"
	"github.com/sigmark/sigmark/internal/sim/vibration"
	"github.com/sigmark/sigmark/internal/testkit/testbed"
	"github.com/sigmark/sigmark/schemas"
	"github.com/sigmark/sigmark/test/host"
)

func TestStack(t *testing.T) {
	if os.Getenv("SIGMARK_STACK") == "" {
		t.Skip(`run "make test-stack"`)
	}
	name := uniqueName()
	builder, image := name+":builder", name+":runtime"
	importBuilder(t, builder)
	t.Cleanup(func() { removeBuilt(t, builder, image) })
	p := newProject(t, image, "compose.yaml")
	p.env = append(p.env, "SIGMARK_BUILDER="+builder)
	p.compose("build", "--force-rm")

	t.Run("every way to say drill", func(t *testing.T) {
		for value, replicas := range map[string]string{"": "1", "true": "1", "0": "0", "false": "0", "production": "0"} {
			p := newProject(t, image, "compose.yaml")
			p.env = append(p.env, "SIGMARK_DRILL="+value)
			if config := p.compose("config"); !strings.Contains(config, "replicas: "+replicas) {
				t.Errorf("SIGMARK_DRILL=%s gives:\n%s", value, config)
			}
		}
	})
	t.Run("tutorial", func(t *testing.T) {
		p := newProject(t, image, "compose.yaml")
		p.env = append(p.env, "SIGMARK_BUILDER="+builder)
		p.removeAtEnd()
		p.followTutorial()
	})
	t.Run("single", func(t *testing.T) {
		p := newProject(t, image, "compose.yaml")
		p.env = append(p.env, "SIGMARK_NOTIFY_CA=/fleet/ca.crt", "SIGMARK_NOTIFY_NO_PROXY=plant.example")
		p.removeAtEnd()
		p.startFromFirstRelease(builder)
		p.up()
		p.attackWithWebhook(image, "dev-0001")
		p.checkConsole()
		p.checkConfinement()
		p.checkFiles()
		p.goToProduction()
	})
	t.Run("plant", func(t *testing.T) {
		p := newProject(t, image, "compose.yaml", "compose.plant.yaml")
		p.removeAtEnd()
		p.up()
		p.joinAPlant(image)
	})
	t.Run("cluster", func(t *testing.T) {
		p := newProject(t, image, "compose.yaml", "compose.cluster.yaml")
		p.removeAtEnd()
		p.up()
		p.checkConfinement()
		if parts := p.status().Partitions; parts[0].Verifier == parts[1].Verifier {
			t.Errorf("one verifier has all partitions: %+v", parts)
		}
		p.enrolSensor()
		for _, port := range []string{"MQTT_PORT", "MQTT_PORT_2", "MQTT_PORT_3"} {
			p.awaitMQTT(port)
		}
		node := p.containers("broker-2")[0]
		for network := range node.NetworkSettings.Networks {
			run(t, nil, "docker", "network", "disconnect", network, node.ID)
		}
		run(t, nil, "docker", "stop", "--time", "0", p.containers("verifier")[0].ID)
		p.attack("dev-0002")
	})
}

// removeBuilt removes the image, and the untagged ones that a build without BuildKit has made from the builder.
func removeBuilt(t *testing.T, builder, image string) {
	_, _ = try(nil, "", "docker", "rmi", image) // the build may have failed
	base := strings.TrimSpace(run(t, nil, "docker", "inspect", "--format", "{{.Id}}", builder))
	for _, id := range strings.Fields(run(t, nil, "docker", "images", "--quiet", "--filter", "dangling=true", "--filter", "since="+builder)) {
		if history, _ := try(nil, "", "docker", "history", "--quiet", "--no-trunc", id); strings.Contains(history, base) {
			run(t, nil, "docker", "rmi", id)
		}
	}
}

// startFromFirstRelease makes the configuration's volume as that release's image did, without the watcher's folders.
func (p *project) startFromFirstRelease(builder string) {
	dirs := []string{"", "state", "state/broker", "state/embedder", "secrets"}
	for role := range strings.FieldsSeq("broker embedder attacker-sim verifier planner trainer releaser notifier console") {
		dirs = append(dirs, "secrets/"+role)
	}
	var layout strings.Builder
	archive := tar.NewWriter(&layout)
	for _, dir := range dirs {
		must(p.t, archive.WriteHeader(&tar.Header{Typeflag: tar.TypeDir, Name: path.Join("fleet", dir), Mode: 0o755, Uid: 65532, Gid: 65532}))
	}
	must(p.t, archive.Close())
	name := p.argv[slices.Index(p.argv, "--project-name")+1]
	run(p.t, nil, "docker", "volume", "create", "--label", "com.docker.compose.project="+name, "--label", "com.docker.compose.volume=config", name+"_config")
	id := strings.TrimSpace(run(p.t, nil, "docker", "create", "--volume", name+"_config:/fleet", builder, "sh"))
	defer run(p.t, nil, "docker", "rm", id)
	_, err := try(nil, layout.String(), "docker", "cp", "-", id+":/")
	must(p.t, err)
}

func (p *project) status() (s status.Status) {
	p.t.Helper()
	must(p.t, json.Unmarshal([]byte(p.operate("status", "--json")), &s))
	return s
}

// attack forges a device's readings, and expects the alarm at a reader outside the stack and on the command line.
func (p *project) attack(device string) {
	t, seed := p.t, filepath.Join(p.t.TempDir(), "reader.nk")
	must(t, os.WriteFile(seed, []byte(p.operate("credential", "reader", "reader")), 0o600))
	key, err := nats.NkeyOptionFromSeed(seed)
	must(t, err)
	conn, err := nats.Connect(host.Address(p.ports["NATS_PORT"]), key, nats.IgnoreDiscoveredServers())
	must(t, err)
	defer conn.Close()
	alarms, err := conn.SubscribeSync("alarm.>")
	must(t, errors.Join(err, conn.Flush()))
	testbed.Eventually(t, "the attack to be accepted", func() bool {
		_, err := p.operator("", "attack", "inject", "--device", device, "--for", "1m")
		return err == nil
	})
	for {
		msg, err := alarms.NextMsg(testbed.Patience)
		must(t, err)
		alarm, err := schemas.ParseAlarm(msg.Data)
		must(t, err)
		t.Log(alarm.Data.Summary)
		switch {
		case alarm.Data.Kind == schemas.AlarmSilent || alarm.Data.Kind == schemas.AlarmLate: // an election can hold frames up
		case alarm.Data.Kind != schemas.AlarmForged || alarm.Data.Device != device:
			t.Fatal("that alarm is false")
		default:
			testbed.Eventually(t, "the command line to list the alarm", func() bool {
				out, _ := p.operator("", "alarms", "--json")
				return strings.Contains(out, alarm.ID)
			})
			return
		}
	}
}

func (p *project) checkConsole() {
	jar, err := cookiejar.New(nil)
	must(p.t, err)
	link := p.status().ConsoleURL
	if !strings.HasPrefix(link, "http://"+host.Address(p.ports["CONSOLE_PORT"])) {
		p.t.Fatalf("the console is at %q", link)
	}
	resp, err := (&http.Client{Jar: jar, Timeout: testbed.Patience}).Get(link)
	must(p.t, err)
	defer resp.Body.Close()
	if resp.StatusCode != http.StatusOK {
		p.t.Errorf("the console answers %s", resp.Status)
	}
}

// files returns what a container sees under /fleet/secrets. "docker cp" takes in its volumes.
func (p *project) files(c container) map[string]string {
	files := map[string]string{}
	archive := tar.NewReader(strings.NewReader(run(p.t, nil, "docker", "cp", c.ID+":/fleet/secrets", "-")))
	for {
		header, err := archive.Next()
		if errors.Is(err, io.EOF) {
			return files
		}
		must(p.t, err)
		if header.Typeflag == tar.TypeReg {
			content, err := io.ReadAll(archive)
			must(p.t, err)
			files[header.Name] = string(content)
		}
	}
}

func (p *project) checkConfinement() {
	t, copied, published := p.t, fleetdir.Dir(p.t.TempDir()), 0
	for _, c := range p.containers() {
		name := c.service()
		if c.Config.User != "65532:65532" || !c.HostConfig.ReadonlyRootfs || c.RestartCount > 0 {
			t.Errorf("%s runs as %q, read-only %v, after %d restarts", name, c.Config.User, c.HostConfig.ReadonlyRootfs, c.RestartCount)
		}
		for port, bindings := range c.HostConfig.PortBindings {
			for _, binding := range bindings {
				if published++; binding.HostIP != "127.0.0.1" {
					t.Errorf("%s publishes %s on %q", name, port, binding.HostIP)
				}
			}
		}
		files := p.files(c)
		if name == "operator" {
			for file, content := range files {
				must(t, errors.Join(os.MkdirAll(copied.Path(path.Dir(file)), 0o700), os.WriteFile(copied.Path(file), []byte(content), 0o600)))
			}
			continue
		}
		if len(files) == 0 {
			t.Errorf("%s does not see its own secrets", name)
		}
		for file := range files {
			if path.Dir(file) != "secrets/"+strings.TrimRight(name, "-23") {
				t.Errorf("%s can read %s", name, file)
			}
		}
		for _, mount := range c.Mounts {
			if mount.RW && !strings.HasPrefix(mount.Destination, "/fleet/state/") {
				t.Errorf("%s can write to %s", name, mount.Destination)
			}
		}
	}
	if published < 3 {
		t.Errorf("only %d ports are published", published)
	}
	host.CheckNoSecrets(t, copied, p.compose("logs", "--no-color"))
}

// checkFiles gives the notifier a secret and an authority, and takes an export out.
func (p *project) checkFiles() {
	t, here := p.t, p.t.TempDir()
	for _, name := range []string{"secrets/notifier/pager", "ca.crt"} {
		_, err := p.operator("https://plant.example/hook", "config", "--put", name)
		must(t, err)
	}
	notifier := p.containers("notifier")[0]
	if env := notifier.Config.Env; p.files(notifier)["secrets/notifier/pager"] == "" || !slices.Contains(env, "SSL_CERT_FILE=/fleet/ca.crt") || !slices.Contains(env, "NO_PROXY=plant.example") {
		t.Errorf("the notifier lacks its secret, or a setting in %q", env)
	}
	var messages strings.Builder
	began := time.Now().Add(-time.Minute).UnixMilli()
	for i, sample := range vibration.NewVibration(1, 100).Take(1000) {
		fmt.Fprintf(&messages, `{"t":%d,"x":%.5f}`+"\n", began+10*int64(i), sample)
	}
	_, err := p.operator(messages.String(), "enrol", "fan", "--bare", "--input", "-")
	must(t, err)
	if marked, err := p.operator(messages.String(), "filter", "--device", "fan"); err != nil || marked == messages.String() || strings.Count(marked, "\n") != 1000 {
		t.Errorf("the filter gives %.100s: %v", marked, err)
	}
	p.operate("revoke", "fan")
	p.operate("export", "--device", "dev-0002", "--from", "7d", "-o", "pump.csv")
	must(t, p.volumes(here, "get", "pump.csv"))
	if text, err := os.ReadFile(filepath.Join(here, "pump.csv")); err != nil || strings.Count(string(text), "\n") < 100 {
		t.Errorf("the export has %d bytes: %v", len(text), err)
	}
}

func (p *project) enrolSensor() {
	var recording strings.Builder
	for _, sample := range vibration.NewVibration(1, 1000).Take(3000) {
		fmt.Fprintln(&recording, sample)
	}
	_, err := p.operator(recording.String(), "enrol", "pump-7", "--input", "-", "--rate", "1000")
	must(p.t, err)
}

// awaitMQTT waits until the sensor can log in at a published port.
func (p *project) awaitMQTT(port string) {
	opts := mqtt.NewClientOptions().AddBroker("tcp://" + host.Address(p.ports[port])).SetProtocolVersion(4).SetClientID(port)
	client := mqtt.NewClient(opts.SetUsername("pump-7").SetPassword(strings.TrimSpace(p.operate("credential", "device", "pump-7"))))
	testbed.Eventually(p.t, "the sensor's login at "+port, func() bool {
		login := client.Connect()
		return login.Wait() && login.Error() == nil
	})
	client.Disconnect(100)
}

// goToProduction edits the configuration, enrols a sensor, starts again from a backup, and ends the drill.
func (p *project) goToProduction() {
	t, before := p.t, p.status()
	if _, err := p.operator("version: 1\npartitions: none\n", "config", "--apply", "-"); err == nil {
		t.Error("a broken configuration was applied")
	}
	p.editConfig("strategy: adaptive", "strategy: equal")
	p.enrolSensor()
	p.awaitMQTT("MQTT_PORT")
	p.backUpAndRestore()
	p.up()
	if after := p.status(); after.Devices != before.Devices+1 || after.Plan.Strategy != "equal" || after.Verdicts.Authentic <= before.Verdicts.Authentic {
		t.Errorf("the stack has not carried on from %+v: %+v", before, after)
	}

	p.env = append(p.env, "SIGMARK_DRILL=production")
	p.up()
	after := p.status()
	if len(p.containers("attacker-sim")) > 0 || slices.ContainsFunc(after.Partitions, func(part status.Partition) bool { return !strings.HasPrefix(part.Stream, "EMBED_") }) {
		t.Errorf("the drill goes on: %+v", after.Partitions)
	}
	if after.Devices != 1 || slices.ContainsFunc(after.OpenIncidents, func(open schemas.AlarmData) bool { return open.Device != "pump-7" }) {
		t.Errorf("production starts with %d devices, and the incidents %+v", after.Devices, after.OpenIncidents)
	}
	if !strings.Contains(p.operate("alarms"), "dev-0001 fail their check") {
		t.Error("the alarm from before the backup is gone")
	}
	p.awaitMQTT("MQTT_PORT")
}

// backUpAndRestore follows docs/how-to/operations.md, and deletes the volumes in between.
func (p *project) backUpAndRestore() {
	t, here := p.t, p.t.TempDir()
	p.compose("run", "-T", "operator", "--version") // its container stays
	must(t, p.volumes(here, "backup", "saved"))
	if !p.containers("broker")[0].State.Running {
		t.Error("the backup leaves the broker stopped")
	}
	if err := p.volumes(here, "restore", "saved"); err == nil || !strings.Contains(err.Error(), "already hold a fleet") {
		t.Errorf("restoring over a fleet: %v", err)
	}
	p.compose("down", "--volumes", "--remove-orphans")
	if p.volumes(here, "backup", "saved") == nil {
		t.Error("a backup of nothing succeeds")
	}
	must(t, p.volumes(here, "restore", "saved"))
}
