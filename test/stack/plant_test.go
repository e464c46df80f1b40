package stack

import (
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	mqtt "github.com/eclipse/paho.mqtt.golang"

	"github.com/sigmark/sigmark/internal/platform/bus"
	"github.com/sigmark/sigmark/internal/sim/vibration"
	"github.com/sigmark/sigmark/internal/testkit/testbed"
	"github.com/sigmark/sigmark/test/host"
)

// startMosquitto runs this machine's Mosquitto in a container on the project's
// network. It returns the container's name, and its port on this machine.
func (p *project) startMosquitto(image string) (name string, port int) {
	t, root := p.t, p.t.TempDir()
	name, port = uniqueName(), host.Ports(t, 1)[0]
	program, err := exec.LookPath("mosquitto")
	must(t, err)
	files := map[string][]byte{"/mosquitto.conf": []byte("listener 1883\nallow_anonymous true\n")}
	for _, path := range append(regexp.MustCompile(`/\S+`).FindAllString(run(t, nil, "ldd", program), -1), program) {
		files[path], err = os.ReadFile(path)
		must(t, err)
	}
	for path, data := range files {
		must(t, os.MkdirAll(filepath.Join(root, filepath.Dir(path)), 0o755))
		must(t, os.WriteFile(filepath.Join(root, path), data, 0o755))
	}
	must(t, os.Chmod(root, 0o755))
	network := p.containers("watcher")[0].HostConfig.NetworkMode
	run(t, nil, "docker", "create", "--name", name, "--network", network, "--publish", host.Address(port)+":1883", "--entrypoint", program, image, "-c", "/mosquitto.conf")
	t.Cleanup(func() { run(t, nil, "docker", "rm", "--force", "--volumes", name) })
	run(t, nil, "docker", "cp", root+"/.", name+":/")
	run(t, nil, "docker", "start", name)
	return name, port
}

// joinAPlant follows the head of compose.plant.yaml, and then writes false readings to the marked topic.
func (p *project) joinAPlant(image string) {
	const rate, batch = 500, 50
	t := p.t
	name, port := p.startMosquitto(image)
	sensor := mqtt.NewClient(mqtt.NewClientOptions().AddBroker("tcp://" + host.Address(port)))
	testbed.Eventually(t, "Mosquitto", func() bool {
		login := sensor.Connect()
		return login.Wait() && login.Error() == nil
	})
	var forging atomic.Bool
	var sending sync.WaitGroup
	t.Cleanup(func() {
		sending.Wait()
		sensor.Disconnect(100)
	})
	sending.Go(func() {
		signal := vibration.NewVibration(1, rate)
		for at := time.Now(); bus.Sleep(t.Context(), time.Until(at)); at = at.Add(batch * time.Second / rate) {
			topic := "raw/pump"
			if forging.Load() {
				topic = "plant/pump"
			}
			values, _ := json.Marshal(signal.Take(batch))
			sensor.Publish(topic, 1, false, fmt.Sprintf(`{"t":%d,"x":%s}`, at.UnixMilli(), values))
		}
	})

	if before := p.status(); before.Devices != 0 || len(p.containers("attacker-sim")) > 0 {
		t.Errorf("a plant starts with a drill: %+v", before)
	}
	p.operate("enrol", "pump", "--from", "mqtt://"+name+"/raw/pump", "--to", "mqtt://"+name+"/plant/pump")
	testbed.Eventually(t, "authentic windows", func() bool { return p.status().Verdicts.Authentic > 10 })
	if now := p.status(); now.Verdicts.Forged > 0 {
		t.Errorf("an honest sensor has %+v", now.Verdicts)
	}
	forging.Store(true)
	testbed.Eventually(t, "the alarm", func() bool { return strings.Contains(p.operate("alarms"), "pump fail their check") })
}
