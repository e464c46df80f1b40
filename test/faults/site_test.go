//go:build unix

package faults

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/sigmark/sigmark/internal/bare/excerpt"
	"github.com/sigmark/sigmark/internal/fleet/fleetdir"
	"github.com/sigmark/sigmark/internal/gateway/status"
	"github.com/sigmark/sigmark/internal/platform/mqtt"
	"github.com/sigmark/sigmark/internal/sim/plant"
	"github.com/sigmark/sigmark/internal/sim/vibration"
	"github.com/sigmark/sigmark/internal/testkit/mosquitto"
	"github.com/sigmark/sigmark/internal/testkit/realdata"
	"github.com/sigmark/sigmark/internal/testkit/testbed"
	"github.com/sigmark/sigmark/schemas"
	"github.com/sigmark/sigmark/test/host"
)

// site is a user's plant: their Mosquitto and InfluxDB, and Sigmark by its commands alone.
type site struct {
	t        *testing.T
	dir      fleetdir.Dir
	env      []string
	mqtt     *mosquitto.Broker
	influx   string // its port
	services map[string]*process
}

func newSite(t *testing.T) *site {
	if os.Getenv("SIGMARK_PLANT") == "" {
		t.Skip(`run "make test-plant"`)
	}
	s := &site{t: t, dir: fleetdir.Dir(t.TempDir()), mqtt: mosquitto.Start(t), services: map[string]*process{}}
	s.startInflux()
	s.sigmark("init", "--devices", "0")
	return s
}

func (s *site) startInflux() {
	ports, dir := host.Ports(s.t, 2), s.t.TempDir()
	config := fmt.Sprintf("reporting-enabled = false\nbind-address = %q\n[meta]\ndir = %q\n[data]\ndir = %q\nwal-dir = %q\n[monitor]\nstore-enabled = false\n[http]\nbind-address = %q\nlog-enabled = false\n",
		host.Address(ports[0]), dir+"/meta", dir+"/data", dir+"/wal", host.Address(ports[1]))
	must(s.t, os.WriteFile(dir+"/influx.conf", []byte(config), 0o600))
	server := exec.Command("influxd", "-config", dir+"/influx.conf")
	must(s.t, server.Start())
	s.t.Cleanup(func() {
		_ = server.Process.Kill()
		_ = server.Wait()
	})
	s.influx = strconv.Itoa(ports[1])
	testbed.Eventually(s.t, "InfluxDB", func() bool { return s.post("query?q=CREATE+DATABASE+plant", nil) == nil })
}

func (s *site) post(path string, body []byte) error {
	resp, err := http.Post("http://127.0.0.1:"+s.influx+"/"+path, "text/plain", bytes.NewReader(body))
	if err != nil {
		return err
	}
	defer resp.Body.Close()
	if text, _ := io.ReadAll(resp.Body); resp.StatusCode >= http.StatusMultipleChoices {
		return errors.New(string(text))
	}
	return nil
}

// sigmark runs a command, which may exit with 1.
func (s *site) sigmark(args ...string) (out []byte, ok bool) {
	s.t.Helper()
	cmd, stderr := command(s.t, s.env, append(args, "--dir", string(s.dir))...), new(bytes.Buffer)
	cmd.Stderr = stderr
	out, err := cmd.Output()
	if err != nil && cmd.ProcessState.ExitCode() != 1 {
		s.t.Fatalf("sigmark %v: %v\n%s", args, err, stderr)
	}
	return out, err == nil
}

func (s *site) start() {
	port := host.Ports(s.t, 1)[0]
	startAll(newProcess(s.t, "broker", s.dir, nil, "broker", "--port", strconv.Itoa(port)))
	s.env = []string{"NATS_URL=nats://" + host.Address(port)}
	var all []*process
	for _, name := range []string{"verifier", "watcher", "embedder"} {
		s.services[name] = newProcess(s.t, name, s.dir, s.env, name)
		all = append(all, s.services[name])
	}
	startAll(all...)
}

func (s *site) verdicts() schemas.Counts {
	var now status.Status
	out, _ := s.sigmark("status", "--json")
	must(s.t, json.Unmarshal(out, &now))
	return now.Verdicts
}

func (s *site) incidents() (fired []schemas.AlarmData) {
	out, _ := s.sigmark("alarms", "--json")
	for line := range bytes.Lines(out) {
		alarm, err := schemas.ParseAlarm(line)
		if must(s.t, err); alarm.Data.State == schemas.Firing {
			fired = append(fired, alarm.Data)
		}
	}
	return fired
}

// check exports a span of a sensor from InfluxDB, and checks it.
func (s *site) check(id string, from, to int64) (report excerpt.Report, ok bool) {
	query := fmt.Sprintf("SELECT * FROM vibration WHERE sensor = '%s' AND time >= %d AND time < %d", id, from, to)
	csv, err := exec.Command("influx", "-host", "127.0.0.1", "-port", s.influx, "-database", "plant", "-format", "csv", "-execute", query).Output()
	must(s.t, err)
	path := filepath.Join(s.t.TempDir(), "export.csv")
	must(s.t, os.WriteFile(path, csv, 0o600))
	out, ok := s.sigmark("check", path, "--device", id, "--json")
	must(s.t, json.Unmarshal(out, &report))
	return report, ok
}

type signal struct {
	name     string
	values   []float64
	decimals int
}

// signals returns the real recordings, or without them a generated one.
func signals(t *testing.T) (all []signal) {
	if os.Getenv("SIGMARK_DATA") == "" {
		return []signal{{"generated", vibration.NewVibration(1, 1000).Take(20000), 4}}
	}
	for _, r := range realdata.Recordings() {
		all = append(all, signal{r.Name, realdata.Signal(t, r.Name), map[bool]int{false: 4}[r.Integer]})
	}
	return all
}

// batchSize is the number of samples in a sensor's message.
const batchSize = 128

// plantSensor plays a signal in a loop, in messages of its own layout. Its relay re-batches the marked
// ones, reorders their keys, rounds, restamps and repeats them, for the watcher and for InfluxDB.
type plantSensor struct {
	signal
	site         *site
	id           string
	rate         float64 // as it really is
	raw, relayed *mqtt.Publisher
	marked       <-chan []byte
	random       *rand.Rand
	skew         time.Duration // of the relay's clock
	played       int
}

func (s *site) enrol(id string, sig signal, rate, speed float64) *plantSensor {
	d := &plantSensor{
		signal: sig, site: s, id: id, rate: rate * speed, random: rand.New(rand.NewPCG(uint64(len(id)), uint64(id[len(id)-1]))),
		raw: s.mqtt.Publisher("raw/" + id), relayed: s.mqtt.Publisher("site/" + id), marked: s.mqtt.Subscribe("marked/" + id),
	}
	d.skew = time.Duration(d.random.Int64N(8000)-4000) * time.Millisecond
	sample := filepath.Join(s.t.TempDir(), "sample.jsonl")
	must(s.t, os.WriteFile(sample, bytes.Join(d.messages(time.Now(), min(len(sig.values), 20000)), []byte("\n")), 0o600))
	// The machine may be busy, and lateness is not what is tested.
	s.sigmark("enrol", id, "--bare", "--input", sample, "--rate", fmt.Sprint(rate), "--window", "100", "--decimals", strconv.Itoa(sig.decimals), "--lateness", "10m",
		"--from", s.mqtt.URL("raw/"+id), "--to", s.mqtt.URL("marked/"+id), "--watch", s.mqtt.URL("site/"+id))
	d.played = 0
	return d
}

func list(values []float64, decimals int) string {
	texts := make([]string, len(values))
	for i, v := range values {
		texts[i] = strconv.FormatFloat(v, 'f', decimals, 64)
	}
	return strings.Join(texts, ",")
}

// messages returns the next n samples, of which the first is taken at a time.
func (d *plantSensor) messages(at time.Time, n int) (messages [][]byte) {
	for done := 0; done < n; done += batchSize {
		values := make([]float64, min(batchSize, n-done))
		for i := range values {
			values[i], d.played = d.values[d.played%len(d.values)], d.played+1
		}
		ts := at.Add(time.Duration(float64(done) / d.rate * 1e9)).UnixMicro()
		messages = append(messages, fmt.Appendf(nil, `{"ts":%d,"unit":"g","v":{"ax":[%s]}}`, ts, list(values, d.decimals*3/2)))
	}
	return messages
}

// receive returns the samples of a marked message, with the relay's times.
func (d *plantSensor) receive(payload []byte) (plant.Stream, error) {
	var msg struct {
		TS int64
		V  struct{ AX []float64 }
	}
	err := json.Unmarshal(payload, &msg)
	return plant.Even(msg.V.AX, time.UnixMicro(msg.TS).Add(d.skew), d.rate), err
}

// forward sends samples on, and returns those that do not fill a message, unless all is set.
func (d *plantSensor) forward(s plant.Stream, all bool) (rest plant.Stream, _ error) {
	var messages [][]byte
	var lines []byte
	from := 0
	for from < s.Len() {
		to := from + 1 + d.random.IntN(2*batchSize)
		if to > s.Len() && !all {
			break
		}
		to = min(to, s.Len())
		for i := from + 1; i < to; i++ {
			if step := float64(s.Times[i]-s.Times[i-1]) * d.rate / 1e9; step < 0.5 || step > 1.5 {
				to = i
			}
		}
		messages = append(messages, fmt.Appendf(nil, `{"v": {"ax": [%s]}, "via": "relay", "ts": %d}`, list(s.Values[from:to], d.decimals), s.Times[from]/1000))
		if d.random.IntN(50) == 0 {
			messages = append(messages, messages[len(messages)-1])
		}
		for ; from < to; from++ {
			lines = fmt.Appendf(lines, "vibration,sensor=%s v_ax=%.*f %d\n", d.id, d.decimals, s.Values[from], s.Times[from])
		}
	}
	if len(messages) == 0 {
		return s, nil
	}
	_, err := d.relayed.Publish(d.site.t.Context(), messages...)
	return s.Slice(from, s.Len()), errors.Join(err, d.site.post("write?db=plant", lines))
}
