//go:build unix

package faults

import (
	"io"
	"log/slog"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"os"
	"slices"
	"strconv"
	"sync"
	"testing"
	"time"

	"github.com/sigmark/sigmark/game"
	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/internal/fleet/fleetdir"
	"github.com/sigmark/sigmark/internal/platform/bus"
	"github.com/sigmark/sigmark/internal/platform/service"
	"github.com/sigmark/sigmark/internal/testkit/mosquitto"
	"github.com/sigmark/sigmark/internal/testkit/testbed"
	"github.com/sigmark/sigmark/schemas"
	"github.com/sigmark/sigmark/test/host"
)

const simulated = 8

// pipeline is a drill on eight simulated devices, and a ninth that the test speaks for.
type pipeline struct {
	t     *testing.T
	dir   fleetdir.Dir
	fleet *fleet.Fleet
	seed  uint64
	rng   *rand.Rand

	brokers, verifiers, services []*process // services includes the verifiers
	operator, field              *bus.Client
	traffic                      *traffic
	plant                        *mosquitto.Broker // the bare devices' own
	bare                         []*bareDevice
	slowestTakeover              time.Duration
	notified                     sync.Map // the ids of the alarms that reached the webhook
	forgetful                    bool     // the broker was made to lose what it had acknowledged
}

func newPipeline(t *testing.T, replicas int) *pipeline {
	if os.Getenv("SIGMARK_BINARY") == "" {
		t.Skip(`run "make test-faults-short"`)
	}
	p := &pipeline{t: t, dir: fleetdir.Dir(t.TempDir())}
	var err error
	if p.seed, err = strconv.ParseUint(os.Getenv("SIGMARK_SEED"), 10, 64); err != nil {
		p.seed = rand.Uint64N(1e6)
	}
	p.rng = rand.New(rand.NewPCG(p.seed, 0))
	t.Logf("SIGMARK_SEED=%d", p.seed)

	webhook := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		if alarm, err := schemas.ParseAlarm(body); err == nil {
			p.notified.Store(alarm.ID, true)
		}
	}))
	t.Cleanup(webhook.Close)
	f := testbed.Fleet(simulated + 1)
	f.Partitions, f.Storage.Replicas, f.Notify.Webhooks = 4, replicas, []string{webhook.URL}
	f.Planner.Budget, f.Devices[simulated].Source = game.Budget{Share: 0.8}, fleet.Self
	// attacker-sim takes a round trip for each frame, which on a busy machine is a tenth of a second.
	for i := range simulated {
		f.Devices[i].Rate = 250
	}
	f.Devices[simulated].Rate = 500
	must(t, p.dir.Init(f, nil))
	p.fleet, err = fleet.Load(p.dir.FleetFile())
	must(t, err)
	return p
}

// startBroker starts a single broker, and returns its URL.
func (p *pipeline) startBroker() string {
	port := host.Ports(p.t, 1)[0]
	p.brokers = []*process{newProcess(p.t, "broker", p.dir, nil, "broker", "--port", strconv.Itoa(port))}
	startAll(p.brokers...)
	return "nats://" + host.Address(port)
}

// connect makes the test's own clients. env holds further NATS_* variables.
func (p *pipeline) connect(url string, env map[string]string) {
	log := slog.New(slog.DiscardHandler)
	watcher, err := fleet.Watch(p.dir.FleetFile(), log)
	must(p.t, err)
	own := service.Process{Dir: p.dir, Fleet: watcher, Address: bus.Address{URL: url}, Log: log, Getenv: func(name string) string { return env[name] }}
	p.operator, p.field = own.Env(bus.Operator).Bus, own.Env(bus.Embedder).Bus
	p.t.Cleanup(p.operator.Close)
	p.t.Cleanup(p.field.Close)
}

func environment(url string, env map[string]string) []string {
	list := []string{"NATS_URL=" + url, "SIGMARK_DRILL=true"}
	for name, value := range env {
		list = append(list, name+"="+value)
	}
	return list
}

// start runs every service, with two verifiers, under traffic and attack.
func (p *pipeline) start(url string, env map[string]string) {
	p.connect(url, env)
	for _, role := range []bus.Role{bus.Verifier, bus.Verifier, bus.AttackerSim, bus.Planner, bus.Trainer, bus.Releaser, bus.Notifier, bus.Console, bus.Watcher, bus.Embedder} {
		p.services = append(p.services, newProcess(p.t, string(role), p.dir, environment(url, env), string(role)))
	}
	p.verifiers = p.services[:2]
	startAll(p.services...)
	p.traffic = startTraffic(p)
	for _, d := range p.bare {
		d.start(p)
	}
	p.awaitProgress(time.Now())
}

func (p *pipeline) service(role bus.Role) *process {
	return p.services[slices.IndexFunc(p.services, func(s *process) bool { return s.name == string(role) })]
}

// last returns a partition's newest batch, or an empty one.
func (p *pipeline) last(partition int) schemas.VerdictBatch {
	msg, _, _ := p.operator.Last(p.t.Context(), bus.Verdicts, schemas.VerifySubject(partition))
	batch, _ := schemas.ParseVerdictBatch(msg.Data)
	return batch
}

// awaitProgress waits until each partition has judged a window that began after since, and returns how long that took.
func (p *pipeline) awaitProgress(since time.Time) time.Duration {
	p.t.Helper()
	for partition := range p.fleet.Partitions {
		testbed.Eventually(p.t, "verdicts in partition "+strconv.Itoa(partition), func() bool {
			return slices.ContainsFunc(p.last(partition).Verdicts, func(v schemas.Verdict) bool { return v.Start.After(since) })
		})
	}
	return time.Since(since).Round(100 * time.Millisecond)
}

// awaitSharing waits until both verifiers hold partitions.
func (p *pipeline) awaitSharing() {
	p.t.Helper()
	testbed.Eventually(p.t, "the verifiers to share the partitions", func() bool {
		a, b := p.last(0).Verifier, p.last(1).Verifier
		return a != "" && b != "" && a != b
	})
}

func (p *pipeline) pause(most time.Duration) { time.Sleep(time.Duration(p.rng.Int64N(int64(most)))) }

// killAtRandom sends kill -9 to the victims in shuffled rounds, at random moments.
// One comes back at the next kill or the one after, so outages overlap. Between
// rounds the verdicts must flow again, or a busy machine would only see processes start.
func (p *pipeline) killAtRandom(kills int, victims ...*process) {
	var down []*process
	var round []int
	ready := 0
	for range kills {
		if len(round) == 0 {
			startAll(down...)
			p.awaitProgress(time.Now())
			down, round = nil, p.rng.Perm(len(victims))
		}
		victim := victims[round[0]]
		if round = round[1:]; slices.Contains(down, victim) {
			down = slices.DeleteFunc(down, func(d *process) bool { return d == victim })
			victim.start()
		}
		p.pause(1500 * time.Millisecond)
		if victim.ready() {
			ready++
		}
		victim.kill()
		down = append(down, victim)
		p.pause(500 * time.Millisecond)
		for keep := p.rng.IntN(2); len(down) > keep; down = down[1:] {
			down[0].start()
		}
	}
	startAll(down...)
	p.t.Logf("sent kill -9 %d times, %d of them to a process that was ready", kills, ready)
}
