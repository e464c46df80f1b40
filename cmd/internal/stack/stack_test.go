package stack_test

import (
	"log/slog"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/prometheus/client_golang/prometheus"

	"github.com/sigmark/sigmark/cmd/internal/stack"
	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/internal/platform/bus"
	"github.com/sigmark/sigmark/internal/platform/service"
	"github.com/sigmark/sigmark/internal/sim/drill"
	"github.com/sigmark/sigmark/internal/testkit/schematest"
	"github.com/sigmark/sigmark/internal/testkit/testbed"
	"github.com/sigmark/sigmark/schemas"
)

type pipeline struct {
	*service.Env
	t *testing.T
}

func start(t *testing.T, f fleet.Fleet, isDrill bool) pipeline {
	t.Parallel()
	process := service.Process{Log: slog.New(slog.NewTextHandler(t.Output(), nil)), Metrics: prometheus.NewRegistry(), Drill: isDrill}
	s, err := stack.Temporary(t.Context(), process, f, nil)
	if err != nil {
		t.Fatal(err)
	}
	p := pipeline{s.Process.Env(bus.Operator), t}
	t.Cleanup(func() {
		p.Bus.Close()
		s.Stop()
		if _, err := os.Stat(string(p.Dir)); err == nil || s.Err() != nil {
			t.Errorf("the directory is left behind, or a service failed: %v", s.Err())
		}
	})
	return p
}

func (p pipeline) must(err error) {
	p.t.Helper()
	if err != nil {
		p.t.Fatal(err)
	}
}

func (p pipeline) verdicts(device string) (all []schemas.Verdict) {
	for _, batch := range testbed.Parsed(p.t, p.Bus, bus.Verdicts, schemas.ParseVerdictBatch) {
		all = append(all, slices.DeleteFunc(batch.Verdicts, func(v schemas.Verdict) bool { return v.Device != device })...)
	}
	return all
}

func (p pipeline) alarms() []schemas.Alarm {
	return testbed.Parsed(p.t, p.Bus, bus.Alarms, schemas.ParseAlarm)
}

// awaitAuthentic waits for n more authentic windows of a device under a key version.
func (p pipeline) awaitAuthentic(device string, keyVersion uint32, n int) {
	p.t.Helper()
	count := func() int {
		return len(slices.DeleteFunc(p.verdicts(device), func(v schemas.Verdict) bool {
			return v.Outcome != schemas.Authentic || v.KeyVersion != keyVersion
		}))
	}
	n += count()
	testbed.Eventually(p.t, "authentic windows of "+device, func() bool { return count() >= n })
}

func TestAReplayIsOneIncidentThatFiresAtItsFirstWindow(t *testing.T) {
	p := start(t, testbed.Fleet(3), true)
	p.awaitAuthentic("dev-0002", 1, 10)
	_, err := drill.Client{Bus: p.Bus, Fleet: p.Fleet.Current}.Start(t.Context(),
		drill.Attack{DrillAttack: schemas.DrillAttack{Kind: "replay", Device: "dev-0002"}, For: 2 * time.Second})
	p.must(err)
	testbed.Eventually(t, "two alarms", func() bool { return len(p.alarms()) >= 2 })
	p.awaitAuthentic("dev-0002", 1, 5)

	alarms, verdicts := p.alarms(), p.verdicts("dev-0002")
	first := verdicts[slices.IndexFunc(verdicts, func(v schemas.Verdict) bool { return v.Outcome != schemas.Authentic })]
	fired, resolved := alarms[0].Data, alarms[1].Data
	if len(alarms) != 2 || fired.Device != "dev-0002" || fired.Kind != schemas.AlarmForged || fired.State != schemas.Firing ||
		resolved.State != schemas.Resolved || resolved.Incident != fired.Incident {
		t.Errorf("alarms: %+v", alarms)
	}
	if fired.Evidence.ToSeq != first.Seq || fired.Windows != 1 {
		t.Errorf("it fired with %+v, and the first bad window is %+v", fired, first)
	}
	for name, stream := range map[string]bus.Stream{"verdicts": bus.Verdicts, "plan": bus.Plans, "alarm": bus.Alarms} {
		validate, messages := schematest.Validator(t, name), testbed.Stored(t, p.Bus, stream, "")
		if len(messages) == 0 {
			t.Errorf("%s is empty", stream.Name)
		}
		for _, msg := range messages {
			p.must(validate(msg.Data))
		}
	}
}

func TestChangingTheFleetUnderTrafficRaisesNoAlarm(t *testing.T) {
	f := testbed.Fleet(4)
	newcomer := f.Devices[3]
	f.Devices = f.Devices[:3]
	p := start(t, f, false)
	p.awaitAuthentic("dev-0001", 1, 3)

	p.must(p.Dir.Enrol(newcomer))
	_, err := p.Dir.Rotate("dev-0001", time.Now(), fleet.Grace)
	p.must(err)
	p.must(p.Dir.Revoke("dev-0002", time.Now()))
	p.awaitAuthentic(newcomer.ID, 1, 5)
	p.awaitAuthentic("dev-0001", 2, 5)
	p.must(p.Dir.Enrol(f.Devices[1]))
	p.awaitAuthentic("dev-0002", 2, 5)

	// By hand: a broken file, then new parameters for all, and one more device.
	text, err := os.ReadFile(p.Dir.FleetFile())
	p.must(err)
	p.must(os.WriteFile(p.Dir.FleetFile(), []byte("devices: ["), 0o644))
	p.awaitAuthentic("dev-0003", 1, 3)
	edited := strings.ReplaceAll(string(text), "sensitivity: 0.006", "sensitivity: 0.003") +
		"  - {id: by-hand, source: generator, rate: 2000, window: 128, channels: [{sensitivity: 0.01}]}\n"
	p.must(os.WriteFile(p.Dir.FleetFile(), []byte(edited), 0o644))
	// Past the lateness bound, so that any missing window would have shown.
	p.awaitAuthentic("by-hand", 1, 110)

	if alarms := p.alarms(); len(alarms) != 0 {
		t.Errorf("alarms: %+v", alarms)
	}
}

func TestBadFramesHoldNoDeviceUp(t *testing.T) {
	p := start(t, testbed.Fleet(1), false)
	field := p.Process.Env(bus.Embedder).Bus
	defer field.Close()
	stranger, err := schemas.EncodeFrame([]schemas.Window{{Device: "stranger", Samples: schemas.NewSamples(schemas.Int16, []float64{1})}})
	p.must(err)
	for _, data := range [][]byte{[]byte("hello"), nil, stranger} {
		_, err := field.Publish(t.Context(), bus.Field, &nats.Msg{Subject: schemas.EmbedSubject(p.Fleet.Current().Partition("dev-0001")), Data: data})
		p.must(err)
	}
	testbed.Eventually(t, "two alarms", func() bool { return len(p.alarms()) >= 2 })
	p.awaitAuthentic("dev-0001", 1, 5)
	alarms := p.alarms()
	if len(alarms) != 2 || !strings.Contains(alarms[0].Data.Summary, "not a frame") || alarms[1].Subject != "stranger" || alarms[1].Data.Kind != schemas.AlarmUnknownDevice {
		t.Errorf("alarms: %+v", alarms)
	}
}
