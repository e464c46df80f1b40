package embedder_test

import (
	"encoding/json"
	"fmt"
	"math"
	"os"
	"os/exec"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/prometheus/client_golang/prometheus"

	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/internal/platform/broker"
	"github.com/sigmark/sigmark/internal/platform/bus"
	"github.com/sigmark/sigmark/internal/platform/service"
	"github.com/sigmark/sigmark/internal/sim/vibration"
	"github.com/sigmark/sigmark/internal/testkit/testbed"
	"github.com/sigmark/sigmark/schemas"
	"github.com/sigmark/sigmark/services/embedder"
	"github.com/sigmark/sigmark/watermark"
)

const device = "dev-0001"

func oneDevice(source fleet.Source) fleet.Fleet {
	f := testbed.Fleet(1)
	f.Partitions, f.Devices[0].Source = 1, source
	return f
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// await returns the published windows once there are n, having checked each one's mark.
func await(t *testing.T, bed *testbed.Bed, n int) (windows []schemas.Window) {
	t.Helper()
	client := bed.Client(bus.Operator)
	testbed.Eventually(t, fmt.Sprint(n, " windows"), func() bool {
		windows = nil
		for _, frame := range testbed.Parsed(t, client, bus.Embed(0), schemas.DecodeFrame) {
			windows = append(windows, frame...)
		}
		return len(windows) >= n
	})
	master, err := bed.Dir.MasterKey()
	must(t, err)
	for _, w := range windows {
		params := bed.Fleet.Current().Device(w.Device).Params(int(w.Channel))
		params.Window = w.Samples.Len()
		checker, err := watermark.NewChecker(master.Device(w.Device, w.KeyVersion), params)
		must(t, err)
		if !checker.Check(w.Channel, w.Start, w.Samples.Floats(nil)).Authentic {
			t.Fatalf("a window of %s does not check", w.Device)
		}
	}
	return windows
}

// wantSignal checks that the windows are exactly the samples sent, but for the mark.
func wantSignal(t *testing.T, windows []schemas.Window, sent []float64) {
	t.Helper()
	var got []float64
	for _, w := range windows {
		got = append(got, w.Samples.Floats(nil)...)
	}
	if len(got) != len(sent) {
		t.Fatalf("%d samples for %d sent", len(got), len(sent))
	}
	for i := range got {
		if math.Abs(got[i]-sent[i]) > 0.02 {
			t.Fatalf("sample %d is %v, and %v was sent", i, got[i], sent[i])
		}
	}
}

func counter(t *testing.T, env *service.Env, name string) (sum float64) {
	families, err := env.Metrics.(prometheus.Gatherer).Gather()
	must(t, err)
	for _, family := range families {
		for _, series := range family.GetMetric() {
			if family.GetName() == "sigmark_embedder_"+name {
				sum += series.GetCounter().GetValue()
			}
		}
	}
	return sum
}

func message(samples []float64) []byte {
	text, _ := json.Marshal(map[string][]float64{"samples": samples})
	return text
}

func TestRawSamplesOverNATSAcrossARestart(t *testing.T) {
	t.Parallel()
	bed := testbed.New(t, oneDevice(fleet.Raw))
	env := bed.Env(bus.Embedder)
	stop := bed.StartEnv(env, embedder.Run)
	password, err := bed.Dir.SensorPassword(device)
	must(t, err)
	sensor, err := nats.Connect(bed.Address.URL, nats.UserInfo(device, password))
	must(t, err)
	defer sensor.Close()
	send := func(data []byte) {
		_, err := sensor.Request(schemas.RawSubject(device), data, testbed.Patience)
		must(t, err)
	}
	sent := vibration.NewVibration(1, 1000).Take(500)
	send(message(sent[:130]))
	for _, bad := range []string{"hello", "[NaN]", `{"channels": [[1], [2]]}`} {
		send([]byte(bad))
	}
	send(message(sent[130:300]))
	await(t, bed, 3)
	stop()
	if n := counter(t, env, "refused_inputs_total"); n != 3 {
		t.Errorf("%v inputs were refused, want 3", n)
	}
	send(message(sent[300:]))
	bed.Start(bus.Embedder, embedder.Run)
	wantSignal(t, await(t, bed, 5), sent)
}

func TestRawSamplesOverMQTT(t *testing.T) {
	t.Parallel()
	if _, err := exec.LookPath("mosquitto_pub"); err != nil && os.Getenv("CI") == "" {
		t.Skip("mosquitto_pub is not installed")
	}
	bed := testbed.NewWith(t, oneDevice(fleet.Raw), broker.Options{MQTTPort: broker.AnyPort})
	bed.Start(bus.Embedder, embedder.Run)
	password, err := bed.Dir.SensorPassword(device)
	must(t, err)
	publish := func(password, qos string, samples []float64) ([]byte, error) {
		return exec.CommandContext(t.Context(), "mosquitto_pub", "-h", "127.0.0.1", "-p", strconv.Itoa(bed.Broker.MQTTPort()), "-V", "mqttv311",
			"-u", device, "-P", password, "-q", qos, "-t", "raw/"+device, "-m", string(message(samples))).CombinedOutput()
	}
	sent := vibration.NewVibration(1, 1000).Take(300)
	if out, err := publish("wrong", "1", sent); err == nil {
		t.Errorf("a wrong password was let in: %s", out)
	}
	for qos := range 3 {
		if out, err := publish(password, strconv.Itoa(qos), sent[100*qos:][:100]); err != nil {
			t.Fatalf("%v: %s", err, out)
		}
		await(t, bed, qos+1)
	}
	wantSignal(t, await(t, bed, 3), sent)
}

func TestSamplesFromAPipe(t *testing.T) {
	t.Parallel()
	bed := testbed.New(t, oneDevice(fleet.Pipe))
	sent, text := vibration.NewVibration(1, 1000).Take(400), strings.Builder{}
	text.WriteString("\ufeffvalue\r\n" + strings.Repeat("1", 3<<20) + "\n\n")
	for _, v := range sent {
		fmt.Fprintf(&text, "%g\r\n", v)
	}
	bed.Stdin = strings.NewReader(text.String())
	env := bed.Env(bus.Embedder)
	bed.StartEnv(env, embedder.Run)
	wantSignal(t, await(t, bed, 4), sent)
	if n := counter(t, env, "refused_inputs_total"); n != 2 {
		t.Errorf("%v lines were refused, want the header and the long one", n)
	}
}

func TestAWindowThatCannotBeMarkedHoldsNothingUp(t *testing.T) {
	t.Parallel()
	bed := testbed.New(t, oneDevice(fleet.Pipe))
	sent := vibration.NewVibration(1, 1000).Take(100)
	bed.Stdin = strings.NewReader(strings.Repeat("1e30\n", 100) + string(message(sent)))
	env := bed.Env(bus.Embedder)
	bed.StartEnv(env, embedder.Run)
	wantSignal(t, await(t, bed, 1), sent)
	if n := counter(t, env, "dropped_windows_total"); n != 1 {
		t.Errorf("%v windows were reported dropped", n)
	}
}

func TestAnOutageWithinTheBufferLosesNothing(t *testing.T) {
	t.Parallel()
	f := oneDevice(fleet.Generator)
	f.Devices[0].Channels = append(f.Devices[0].Channels, fleet.Channel{Encoding: schemas.Float64, Sensitivity: 0.001})
	bed := testbed.New(t, f)
	bed.Start(bus.Embedder, embedder.Run)
	before := len(await(t, bed, 4))
	bed.StopBroker()
	time.Sleep(time.Second)
	bed.StartBroker()
	windows := await(t, bed, before+40)
	for i, w := range windows {
		if want := windows[0].Start + int64(i/2)*1e8; w.Start != want || int(w.Channel) != i%2 {
			t.Fatalf("window %d is channel %d, %v from its place", i, w.Channel, time.Duration(w.Start-want))
		}
	}
}

func TestAFullBufferDropsTheOldestAndSaysSo(t *testing.T) {
	t.Parallel()
	f := oneDevice(fleet.Generator)
	f.Storage.Buffer, f.Devices[0].Rate, f.Devices[0].Window, f.Devices[0].Channels[0].Encoding = fleet.MiB, 100_000, 10_000, schemas.Float64
	bed := testbed.New(t, f)
	env := bed.Env(bus.Embedder)
	stop := bed.StartEnv(env, embedder.Run)
	await(t, bed, 1)
	bed.StopBroker()
	testbed.Eventually(t, "a drop", func() bool { return counter(t, env, "dropped_windows_total") > 0 })
	if env.Ready() {
		t.Error("the embedder says it is ready")
	}
	bed.StartBroker()
	testbed.Eventually(t, "the embedder to recover", env.Ready)
	stop()
	windows := await(t, bed, 2)
	due := (windows[len(windows)-1].Start-windows[0].Start)/1e8 + 1
	if dropped := int64(counter(t, env, "dropped_windows_total")); due == int64(len(windows)) || due-int64(len(windows)) > dropped {
		t.Errorf("%d of %d windows arrived, and %d were reported dropped", len(windows), due, dropped)
	}
}

// A state file from the future is what an embedder finds after its clock has stepped back.
func TestStartTimesAreNeverReused(t *testing.T) {
	t.Parallel()
	bed := testbed.New(t, oneDevice(fleet.Generator))
	golden, err := os.ReadFile("testdata/starts-v1.json")
	must(t, err)
	state, err := bed.Dir.State(bus.Embedder)
	must(t, err)
	path, used := state+"/starts.json", time.Now().Add(1500*time.Millisecond).UnixNano()
	must(t, os.WriteFile(path, []byte(strings.Replace(string(golden), "4102444800000000000", fmt.Sprint(used), 1)), 0o600))

	stop := bed.Start(bus.Embedder, embedder.Run)
	windows := await(t, bed, 3)
	// What a crash would leave on disk covers all that was published.
	var onDisk struct{ Used int64 }
	text, err := os.ReadFile(path)
	must(t, err)
	if must(t, json.Unmarshal(text, &onDisk)); onDisk.Used < windows[len(windows)-1].Start {
		t.Error("a start time was used before it was reserved")
	}
	stop()
	n := len(await(t, bed, 3))
	bed.Start(bus.Embedder, embedder.Run)
	for _, w := range await(t, bed, n+3) {
		if w.Start <= used {
			t.Fatalf("start %d is not after %d", w.Start, used)
		}
		used = w.Start
	}
}

func TestAMissingRecordingIsNamed(t *testing.T) {
	t.Parallel()
	f := oneDevice(fleet.Playback)
	f.Devices[0].Recording = "gone.csv"
	err := embedder.Run(t.Context(), testbed.New(t, f).Env(bus.Embedder))
	if err == nil || !strings.Contains(err.Error(), device) || !strings.Contains(err.Error(), "gone.csv") {
		t.Errorf("got %v", err)
	}
}
