package verifier_test

import (
	"encoding/json"
	"slices"
	"testing"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/internal/platform/bus"
	"github.com/sigmark/sigmark/internal/testkit/testbed"
	"github.com/sigmark/sigmark/schemas"
	"github.com/sigmark/sigmark/services/verifier"
	"github.com/sigmark/sigmark/test/audit"
	"github.com/sigmark/sigmark/test/sensor"
)

// rig is a broker with two devices that the test speaks for: dev-0001 and
// dev-0002. With two partitions each has its own.
type rig struct {
	*testbed.Bed
	t               *testing.T
	field, operator *bus.Client
	one, two        *sensor.Sensor
	forged          []schemas.Window
	sent            uint64 // windows
}

// newRig has one partition, and a lateness bound that no slow machine reaches.
func newRig(t *testing.T, change func(*fleet.Fleet)) *rig {
	t.Parallel()
	return newSerialRig(t, change)
}

func newSerialRig(t *testing.T, change func(*fleet.Fleet)) *rig {
	f := testbed.Fleet(2)
	f.Partitions, f.Verifier.Lateness = 1, time.Hour
	if change != nil {
		change(&f)
	}
	r := &rig{Bed: testbed.New(t, f), t: t}
	r.field, r.operator = r.Client(bus.Embedder), r.Client(bus.Operator)
	start := time.Now().Add(-30 * time.Minute)
	r.one = sensor.New(t, r.Dir, r.Fleet.Current().Device("dev-0001"), start)
	r.two = sensor.New(t, r.Dir, r.Fleet.Current().Device("dev-0002"), start)
	return r
}

func (r *rig) start() (stop func()) { return r.Start(bus.Verifier, verifier.Run) }

func (r *rig) send(windows []schemas.Window) uint64 {
	r.t.Helper()
	r.sent += uint64(len(windows))
	return sensor.Send(r.t, r.field, r.Fleet.Current().Partition(windows[0].Device), sensor.Frame(r.t, windows))
}

func (r *rig) forge(s *sensor.Sensor, n int) uint64 {
	r.t.Helper()
	windows := s.Forged(n)
	r.forged = append(r.forged, windows...)
	return r.send(windows)
}

// last returns a partition's newest batch, or an empty one.
func (r *rig) last(partition int) schemas.VerdictBatch {
	msg, _, _ := r.operator.Last(r.t.Context(), bus.Verdicts, schemas.VerifySubject(partition))
	batch, _ := schemas.ParseVerdictBatch(msg.Data)
	return batch
}

func (r *rig) totals() (totals schemas.Counts) {
	for p := range r.Fleet.Current().Partitions {
		totals.Add(r.last(p).Totals)
	}
	return totals
}

// judged waits until every window sent has a verdict.
func (r *rig) judged() {
	r.t.Helper()
	testbed.Eventually(r.t, "the verdicts", func() bool { return r.totals().Total() >= r.sent })
}

// drain runs a verifier until it has judged and sent all.
func (r *rig) drain() {
	r.t.Helper()
	stop := r.start()
	r.judged()
	stop()
}

func (r *rig) expect(want schemas.Counts, alarms ...string) {
	r.t.Helper()
	if got := r.totals(); got != want {
		r.t.Errorf("the verdicts are %+v, want %+v", got, want)
	}
	var got []string
	for _, alarm := range r.alarms() {
		got = append(got, string(alarm.Data.Kind)+" "+string(alarm.Data.State))
	}
	if !slices.Equal(got, alarms) {
		r.t.Errorf("the alarms are %q, want %q", got, alarms)
	}
}

func (r *rig) alarms() []schemas.Alarm {
	return testbed.Parsed(r.t, r.operator, bus.Alarms, schemas.ParseAlarm)
}

func (r *rig) batches() []schemas.VerdictBatch {
	return testbed.Parsed(r.t, r.operator, bus.Verdicts, schemas.ParseVerdictBatch)
}

// audit checks the whole record. The verifiers must have stopped.
func (r *rig) audit() {
	r.t.Helper()
	record, err := audit.Collect(r.t.Context(), r.operator, r.Fleet.Current(), false)
	if err == nil {
		err = record.Check(r.forged)
	}
	if err != nil {
		r.t.Error(err)
	}
}

// plan publishes a plan that holds for an hour either side of now.
func (r *rig) plan(devices ...string) {
	r.t.Helper()
	data, err := json.Marshal(schemas.Plan{Version: schemas.PlanVersion, From: time.Now().Add(-time.Hour), Until: time.Now().Add(time.Hour), Devices: devices})
	if err == nil {
		_, err = r.operator.Publish(r.t.Context(), bus.Gateway, &nats.Msg{Subject: schemas.PlanSubject, Data: data})
	}
	r.must(err)
}

// stream returns a stream for the test to damage, with the connection that it is on.
func (r *rig) stream(s bus.Stream) (jetstream.JetStream, jetstream.Stream) {
	r.t.Helper()
	js, err := r.operator.JetStream(s.Account)
	r.must(err)
	stream, err := r.operator.Open(r.t.Context(), s)
	r.must(err)
	return js, stream
}

// block makes a stream take no messages until the result is called.
func (r *rig) block(s bus.Stream) (unblock func()) {
	js, stream := r.stream(s)
	config := stream.CachedInfo().Config
	blocked := config
	blocked.MaxMsgSize = 1
	_, err := js.UpdateStream(r.t.Context(), blocked)
	r.must(err)
	return func() {
		_, err := js.UpdateStream(r.t.Context(), config)
		r.must(err)
	}
}

func (r *rig) must(err error) {
	r.t.Helper()
	if err != nil {
		r.t.Fatal(err)
	}
}
