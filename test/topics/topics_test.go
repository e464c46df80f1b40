// Package topics tests marking and watching on a real Mosquitto, with processes that are killed.
package topics

import (
	"bytes"
	"context"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"os"
	"os/exec"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/sigmark/sigmark/internal/bare/lanes"
	"github.com/sigmark/sigmark/internal/bare/relay"
	"github.com/sigmark/sigmark/internal/bare/wire"
	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/internal/fleet/enrol"
	"github.com/sigmark/sigmark/internal/fleet/fleetdir"
	"github.com/sigmark/sigmark/internal/message"
	"github.com/sigmark/sigmark/internal/platform/bus"
	"github.com/sigmark/sigmark/internal/platform/report"
	"github.com/sigmark/sigmark/internal/platform/service"
	"github.com/sigmark/sigmark/internal/testkit/mosquitto"
	"github.com/sigmark/sigmark/internal/testkit/testbed"
	"github.com/sigmark/sigmark/schemas"
	"github.com/sigmark/sigmark/services/embedder"
	"github.com/sigmark/sigmark/services/verifier"
	"github.com/sigmark/sigmark/services/watcher"
	"github.com/sigmark/sigmark/watermark"
)

var services = map[bus.Role]service.Run{bus.Embedder: embedder.Run, bus.Watcher: watcher.Run}

// TestMain runs one service if the test binary was started as one.
func TestMain(m *testing.M) {
	role := bus.Role(os.Getenv("TOPICS_ROLE"))
	if role == "" {
		os.Exit(m.Run())
	}
	p := service.Process{Dir: fleetdir.Dir(os.Args[1]), Address: bus.Address{URL: os.Args[2]}, Log: slog.Default(), Metrics: prometheus.NewRegistry()}
	var err error
	if p.Fleet, err = fleet.Watch(p.Dir.FleetFile(), p.Log); err == nil {
		err = services[role](context.Background(), p.Env(role))
	}
	fmt.Fprintln(os.Stderr, err)
	os.Exit(1)
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

type plant struct {
	*testbed.Bed
	t      *testing.T
	broker *mosquitto.Broker
	marked <-chan []byte
	sent   [][]byte
	began  int64 // in milliseconds
	random *rand.Rand
}

func newPlant(t *testing.T) *plant {
	t.Parallel()
	p := &plant{Bed: testbed.New(t, testbed.Fleet(0)), t: t, broker: mosquitto.Start(t), began: time.Now().UnixMilli(), random: rand.New(rand.NewPCG(1, 2))}
	decimals := 4
	must(t, enrol.Add(p.Dir, fleet.Device{
		ID: "pump", Rate: 1000, Window: 100, Channels: []fleet.Channel{{Sensitivity: 0.03, Decimals: &decimals}},
		Bare: &fleet.Bare{
			From: p.broker.Topic("raw"), To: p.broker.Topic("marked"), Watch: p.broker.Topic("marked"),
			Messages: &message.Layout{Format: message.JSON, Time: "t", TimeFormat: message.Milliseconds, Fields: []string{"x"}},
		},
	}, nil))
	p.marked = p.broker.Subscribe("marked")
	return p
}

// send publishes the sensor's next n messages.
func (p *plant) send(n int) {
	for range n {
		p.sent = append(p.sent, fmt.Appendf(nil, `{"t":%d,"x":%.4f}`, p.began+int64(len(p.sent)), p.random.NormFloat64()))
	}
	p.broker.Publish("raw", p.sent[len(p.sent)-n:]...)
}

// spawn starts a service's process, and returns the function that kills it.
func (p *plant) spawn(role bus.Role) (kill func()) {
	cmd := exec.Command(os.Args[0], string(p.Dir), p.Address.URL)
	cmd.Env, cmd.Stderr = append(os.Environ(), "TOPICS_ROLE="+string(role)), p.t.Output()
	must(p.t, cmd.Start())
	kill = func() {
		_ = cmd.Process.Kill()
		_ = cmd.Wait()
	}
	p.t.Cleanup(kill)
	return kill
}

// history is the marked stream as a historian keeps it.
type history struct {
	*plant
	values  []float64
	payload [][]byte
}

// await reads until n different messages have come. Each must be the next, or a recent one again to the byte.
func (h *history) await(n int) {
	for len(h.values) < n {
		payload := mosquitto.Take(h.t, h.marked, 1)[0]
		var at int64
		var value float64
		_, err := fmt.Sscanf(string(payload), `{"t":%d,"x":%g}`, &at, &value)
		must(h.t, err)
		switch i := int(at - h.began); {
		case i == len(h.values):
			h.values, h.payload = append(h.values, value), append(h.payload, payload)
		case i > len(h.values) || i < len(h.values)-relay.MaxInFlight || !bytes.Equal(payload, h.payload[i]):
			h.t.Fatalf("message %d is %s, after %d", i, payload, len(h.values))
		}
	}
}

// check finds every sample in a window, with no break but the first, and at the verifier's door.
func (h *history) check() {
	d := h.Fleet.Current().Device("pump")
	master, err := h.Dir.MasterKey()
	must(h.t, err)
	var position int64
	for from, count := 0, int64(0); from < len(h.values); count++ {
		n := 0
		for try := 0; n == 0 && try <= 100; try++ {
			params := d.Params(0)
			if try > 0 {
				params.Window = 63 + try
			}
			checker, err := watermark.NewChecker(master.Device("pump", 1), params)
			must(h.t, err)
			for guess := int64(0); n == 0 && guess < 32 && from+params.Window <= len(h.values); guess++ {
				next := []int64{count % 2048, max(position, 2047) + 1}[guess%2]
				start := (h.began+int64(from))/1000<<24 | guess/2<<20 | next<<1 | max(0, 1-count)
				if checker.Check(0, start, h.values[from:from+params.Window]).Authentic {
					n, position = params.Window, next
				}
			}
		}
		if from += n; n == 0 {
			h.t.Fatalf("no window starts at sample %d", from)
		}
	}
	operator := h.Client(bus.Operator)
	testbed.Eventually(h.t, "every sample on the verifier's stream", func() bool {
		var values []float64
		for _, pieces := range testbed.Parsed(h.t, operator, bus.Embed(h.Fleet.Current().Partition("pump")), wire.Decode) {
			for i, at := range pieces[0].Times {
				if at/1e6-h.began == int64(len(values)) {
					values = append(values, pieces[0].Values[i])
				}
			}
		}
		return slices.Equal(values, h.values)
	})
}

func TestKillingMarkerAndWatcherLosesNothing(t *testing.T) {
	p := newPlant(t)
	for role, run := range services {
		p.Start(role, run)() // the broker keeps messages once there is a session
	}
	const rounds, each = 5, 1500
	p.send(rounds * each)
	h := history{plant: p}
	for round := 1; round <= rounds; round++ {
		kills := []func(){p.spawn(bus.Embedder), p.spawn(bus.Watcher)}
		if round == rounds {
			h.await(len(p.sent))
			break
		}
		h.await(min(len(p.sent), len(h.values)+300+p.random.IntN(500)))
		for _, kill := range kills {
			kill()
		}
	}
	h.check()
}

func TestABrokerThatIsDownIsReportedAndRiddenOut(t *testing.T) {
	p := newPlant(t)
	for role, run := range services {
		p.Start(role, run)
	}
	operator, h := p.Client(bus.Operator), history{plant: p}
	down := func(n int) func() bool {
		return func() bool {
			entries, err := report.Read(t.Context(), operator)
			return err == nil && strings.Count(fmt.Sprint(entries), "is down: "+p.broker.URL("")) == n
		}
	}
	p.send(330)
	h.await(200)
	p.broker.Stop()
	testbed.Eventually(t, "word from marker and watcher", down(2))
	stop := p.Start(bus.Verifier, verifier.Run)
	testbed.Eventually(t, "an alarm that names the cause", func() bool {
		return slices.ContainsFunc(testbed.Parsed(t, operator, bus.Alarms, schemas.ParseAlarm), func(a schemas.Alarm) bool {
			return a.Data.Kind == schemas.AlarmSilent && strings.Contains(a.Data.Summary, "The watcher reports that a connection is down.")
		})
	})
	stop()
	p.broker.Resume()
	testbed.Eventually(t, "the all clear", down(0))
	p.StopBroker()
	p.send(300)
	h.await(630)
	p.StartBroker()
	h.check()
}

func TestADeviceThatAppearsInARunningFleetIsNew(t *testing.T) {
	p := newPlant(t)
	p.Start(bus.Embedder, embedder.Run)
	fan := *p.Fleet.Current().Device("pump")
	fan.ID, fan.Source, fan.Bare = "fan", fleet.Filter, &fleet.Bare{Messages: fan.Bare.Messages}
	must(t, p.Dir.Enrol(fan))
	testbed.Eventually(t, "its lanes", func() bool {
		_, err := os.Stat(p.Dir.Path("state", "embedder", "lanes", "fan.json"))
		return err == nil
	})
	_, err := lanes.Of(p.Dir, &fan, 1).Reserve(1, 2)
	must(t, err)
}
