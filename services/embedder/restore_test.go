package embedder_test

import (
	"context"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"testing"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/internal/fleet/fleetdir"
	"github.com/sigmark/sigmark/internal/platform/bus"
	"github.com/sigmark/sigmark/internal/platform/report"
	"github.com/sigmark/sigmark/internal/platform/service"
	"github.com/sigmark/sigmark/internal/testkit/testbed"
	"github.com/sigmark/sigmark/services/embedder"
)

func TestLostStateFailsSafeAndANewDeviceIsFree(t *testing.T) {
	t.Parallel()
	const state, witness, streams = "state/embedder", "secrets/embedder/witness.json", "state/broker"
	for name, lose := range map[string][]string{
		"the state": {state}, "only the ledger": {state + "/ledger"}, "as under Compose": {state, witness},
		"with the broker's": {state, streams}, "an old copy": {state},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			p, old := newPlant(t, time.Hour), t.TempDir()
			p.start()()
			must(t, os.CopyFS(old, os.DirFS(p.Dir.Path(state))))
			stop := p.start()
			p.send(device, 0, 300)
			p.expect(device, stretch{0, 300})
			stop()
			p.StopBroker()
			for _, path := range lose {
				must(t, os.RemoveAll(p.Dir.Path(path)))
				if path == streams {
					p.read = 0
				}
			}
			if name == "an old copy" {
				must(t, os.CopyFS(p.Dir.Path(state), os.DirFS(old)))
			}
			fresh := p.Fleet.Current().Devices[0]
			fresh.ID = "fresh"
			must(t, p.Dir.Enrol(fresh))
			clear(p.sensors)
			p.StartBroker()
			p.start()

			p.send(device, 100, 300)
			p.expectReport(device, "300 samples refused", "no record")
			p.send(fresh.ID, 0, 300)
			p.expect(fresh.ID, stretch{0, 300})
			soon := p.present() + 1500
			p.send(device, soon, 100)
			p.expect(device, stretch{0, 300}, stretch{soon, soon + 100})
		})
	}
}

// The witness cannot list so many, so after a loss no device is known to be new.
func TestALargeFleetsLostStateFailsSafe(t *testing.T) {
	t.Parallel()
	p := newPlant(t, time.Hour, func(f *fleet.Fleet) {
		for other := f.Devices[0]; len(f.Devices) < 33_000; f.Devices = append(f.Devices, other) {
			other.ID, other.Source, other.Rate = fmt.Sprint("other-", len(f.Devices)), fleet.Generator, 0.002
		}
	})
	stop := p.start()
	p.send(device, 0, 300)
	p.expect(device, stretch{0, 300})
	stop()
	if witness, _, err := p.operator.Last(t.Context(), bus.Reports, bus.WitnessSubject); err != nil || len(witness.Data) > 1000 {
		t.Errorf("the witness has %d bytes: %v", len(witness.Data), err)
	}
	must(t, os.RemoveAll(p.Dir.Path("state/embedder")))
	p.start()()
	later := p.Fleet.Current().Devices[0]
	later.ID = "later"
	must(t, p.Dir.Enrol(later))
	p.start()
	for _, id := range []string{device, later.ID} {
		p.send(id, 100, 300)
		p.expectReport(id, "300 samples refused", "no record")
	}
}

func TestTheStartsOfAReleaseWithoutALedgerAreKept(t *testing.T) {
	t.Parallel()
	p := newPlant(t, time.Hour)
	p.send(device, 0, 100) // which that release has taken
	state, err := p.Dir.State(bus.Embedder)
	must(t, err)
	file := fmt.Sprintf(`{"version": 1, "used": %d, "raw_seq": 1, "clean": true}`, p.origin.Add(999*time.Millisecond).UnixNano())
	must(t, os.WriteFile(filepath.Join(state, "starts.json"), []byte(file), 0o600))
	p.send(device, 900, 300)
	p.start()
	p.expect(device, stretch{1000, 1200})
	p.expectReport(device, "100 samples refused", "no record")
}

func TestASimulatedDeviceThatBecomesASensorKeepsItsStarts(t *testing.T) {
	t.Parallel()
	p := newPlant(t, time.Minute, func(f *fleet.Fleet) { f.Devices[0].Source = fleet.Generator })
	p.start()()
	text, err := os.ReadFile(p.Dir.FleetFile())
	must(t, err)
	changed := p.Fleet.Current().Devices[0]
	changed.Source = fleet.Raw
	text, err = fleet.SetDevice(text, changed)
	must(t, err)
	must(t, os.WriteFile(p.Dir.FleetFile(), text, 0o644))
	must(t, p.Dir.Issue())
	p.start()
	p.send(device, 0, 100)
	p.expectReport(device, "100 samples refused", "no record")
}

func TestFramesThatAStopLeftUnsentGoOutUnlessTheirKeyIsWithdrawn(t *testing.T) {
	t.Parallel()
	p := newPlant(t, 0)
	stop := p.start()
	p.send(device, 0, 100)
	p.expect(device, stretch{0, 100})
	// These wait for their time, which comes when the broker has gone.
	from := p.present() + 1500
	p.send(device, from, 3000)
	p.send(other, from, 3000)
	p.publish(other, []byte("the end"), nil)
	p.expectReport(other, "1 message refused", "")
	p.StopBroker()
	time.Sleep(time.Until(p.origin.Add(time.Duration(from+3200) * time.Millisecond)))
	stop()
	_, err := p.Dir.Rotate(other, time.Now(), 0)
	must(t, err)
	p.StartBroker()
	before := len(await(t, p.Bed, 1))
	p.start()
	p.expect(device, stretch{0, 100}, stretch{from, from + 3000})
	for _, w := range await(t, p.Bed, 1)[before:] {
		if w.Device == other && w.KeyVersion == 1 {
			t.Fatal("a window went out under the old key")
		}
	}
}

const childDir, childURL = "EMBEDDER_TEST_DIR", "EMBEDDER_TEST_URL"

// TestMain lets a test run an embedder as a process that it can kill.
func TestMain(m *testing.M) {
	dir := fleetdir.Dir(os.Getenv(childDir))
	if dir == "" {
		os.Exit(m.Run())
	}
	watcher, err := fleet.Watch(dir.FleetFile(), slog.Default())
	if err == nil {
		process := service.Process{Dir: dir, Fleet: watcher, Address: bus.Address{URL: os.Getenv(childURL)}, Log: slog.Default(), Metrics: prometheus.NewRegistry()}
		err = embedder.Run(context.Background(), process.Env(bus.Embedder))
	}
	slog.Error("the embedder has ended", "err", err)
}

func TestACrashLosesNothingAndRepeatsNothing(t *testing.T) {
	t.Parallel()
	p, rng, sent, trickled := newPlant(t, 10*time.Hour), rand.New(rand.NewPCG(1, 2)), 0, 0
	self, err := os.Executable()
	must(t, err)
	send := func(messages, most int) {
		for range messages {
			n := 100 + rng.IntN(most)
			p.send(device, sent, n)
			p.send(other, trickled, 7) // which makes few windows, and so is committed less often
			sent, trickled = sent+n, trickled+7
		}
	}
	for round := range 12 {
		child := exec.CommandContext(t.Context(), self)
		child.Env, child.Stderr = append(os.Environ(), childDir+"="+string(p.Dir), childURL+"="+p.Address.URL), t.Output()
		must(t, child.Start())
		t.Cleanup(func() { _ = child.Wait() })
		send(5, 300)
		before := len(p.starts)
		testbed.Eventually(t, "a window", func() bool { return p.published(device) != nil && len(p.starts) > before })
		send(rng.IntN(12), []int{300, 40_000}[round%2]) // every other time, enough for the spool
		time.Sleep(time.Duration(rng.IntN(50)) * time.Millisecond)
		must(t, child.Process.Kill())
		_ = child.Wait()
		p.published(device)
	}
	p.start()
	p.send(other, trickled, 64)
	p.expect(device, stretch{0, sent})
	p.expect(other, stretch{0, trickled + 64})
	if entries, err := report.Read(t.Context(), p.operator); err != nil || len(entries) > 0 {
		t.Errorf("reported: %v, %v", entries, err)
	}
}
