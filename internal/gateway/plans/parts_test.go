package plans_test

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/nats-io/nats.go"

	"github.com/sigmark/sigmark/game"
	"github.com/sigmark/sigmark/internal/gateway/plans"
	"github.com/sigmark/sigmark/internal/platform/bus"
	"github.com/sigmark/sigmark/internal/testkit/schematest"
	"github.com/sigmark/sigmark/internal/testkit/testbed"
	"github.com/sigmark/sigmark/schemas"
)

// longIDs returns devices whose ids do not compress well: 40,000 take three parts.
func longIDs(n int) []game.Device {
	rng, devices := rand.New(rand.NewPCG(1, 1)), make([]game.Device, n)
	for i := range devices {
		devices[i].ID = fmt.Sprintf("%016x%016x%016x%016x", rng.Uint64(), rng.Uint64(), rng.Uint64(), rng.Uint64())
	}
	return devices
}

func numbered(n int) []game.Device {
	devices := make([]game.Device, n)
	for i := range devices {
		devices[i].ID = fmt.Sprintf("d-%06d", i)
	}
	return devices
}

// record is a stream of plans in memory.
type record struct {
	t        *testing.T
	writer   *plans.Writer
	size     int
	joiner   plans.Joiner
	messages []bus.Message
}

func newRecord(t *testing.T, devices []game.Device) *record {
	return &record{t: t, writer: plans.NewWriter(devices), size: len(devices)}
}

func drawOf(epoch, size int) (checked []bool, coverage []float64) {
	rng := rand.New(rand.NewPCG(2, uint64(epoch)))
	for range size {
		x := rng.Float64()
		checked, coverage = append(checked, rng.Float64() < x), append(coverage, x)
	}
	return checked, coverage
}

// write stores an epoch's plan but for its last lost parts, and returns what it stored.
func (r *record) write(epoch, lost int) []bus.Message {
	r.t.Helper()
	checked, coverage := drawOf(epoch, r.size)
	before := len(r.messages)
	all, err := r.writer.Messages(planOf(float64(epoch)), r.writer.Pack(checked, coverage), plans.Tail{Read: &r.joiner, First: 1, Last: uint64(before)})
	if err != nil {
		r.t.Fatal(err)
	}
	for _, data := range all[:len(all)-lost] {
		msg := bus.Message{Data: data, Seq: uint64(len(r.messages) + 1)}
		r.messages = append(r.messages, msg)
		_, _ = r.joiner.Add(msg)
	}
	return r.messages[before:]
}

func join(messages []bus.Message) (whole []*plans.Plan, faults error) {
	var joiner plans.Joiner
	for _, msg := range messages {
		plan, err := joiner.Add(msg)
		if faults = errors.Join(faults, err); plan != nil {
			whole = append(whole, plan)
		}
	}
	return whole, faults
}

func TestTheLargestFleetOfTheFirstFormatKeepsIt(t *testing.T) {
	devices := numbered(30_000)
	want := planOf(1)
	want.Coverage = map[string]float64{}
	checked, coverage := drawOf(1, len(devices))
	for i, d := range devices {
		if want.Coverage[d.ID] = math.Round(coverage[i]*1e4) / 1e4; checked[i] {
			want.Devices = append(want.Devices, d.ID)
		}
	}
	text, _ := json.Marshal(want)
	if got := newRecord(t, devices).write(1, 0); len(got) != 1 || !bytes.Equal(got[0].Data, text) {
		t.Errorf("it is written in %d messages, or differently", len(got))
	}
	if !plans.NewWriter(numbered(30_001)).InParts() {
		t.Error("one more device should take parts")
	}
}

func TestPartsSayWhatWasDrawn(t *testing.T) {
	devices := longIDs(40_000)
	r := newRecord(t, devices)
	if first, next := r.write(0, 0), r.write(1, 0); len(first) < 3 || len(next) != 1 {
		t.Fatalf("%d messages with the ids, and %d without", len(first), len(next))
	}
	validate := schematest.Validator(t, "plan-part")
	for _, msg := range r.messages {
		if _, err := schemas.ParsePlan(msg.Data); err == nil || bytes.Contains(msg.Data, []byte(`"devices"`)) {
			t.Error("a part passes for a plan")
		}
		if err := validate(msg.Data); err != nil || len(msg.Data) > 900_000 {
			t.Errorf("a part of %d bytes: %v", len(msg.Data), err)
		}
	}
	whole, err := join(r.messages)
	if err != nil || len(whole) != 2 {
		t.Fatalf("%d plans, %v", len(whole), err)
	}
	var recent plans.Recent
	for epoch, plan := range whole {
		recent.AddJoined(plan, second(float64(epoch)))
	}
	for epoch, plan := range whole {
		checked, coverage := drawOf(epoch, len(devices))
		if !slices.Equal(plan.Drawn(devices), checked) || !slices.Equal(plan.Drawn(devices[7:]), checked[7:]) {
			t.Error("the set has changed")
		}
		chance, at := plan.Chances(), second(float64(epoch)+0.5)
		for i, d := range devices {
			planned, known := recent.Planned(d.ID, at)
			if x, _ := chance(d.ID); !known || planned != checked[i] || math.Abs(x-coverage[i]) > 0.51e-4 {
				t.Fatalf("device %d: planned %v with %v, want %v with %v", i, planned, x, checked[i], coverage[i])
			}
		}
		for _, d := range numbered(1000) {
			if planned, _ := recent.Planned(d.ID, at); !planned {
				t.Fatalf("%s is new, and goes unchecked", d.ID)
			}
		}
	}
}

func TestAnIncompletePlanNeverApplies(t *testing.T) {
	r := newRecord(t, longIDs(40_000))
	parts := len(r.write(0, 0))
	for lost := range parts {
		messages := slices.Delete(slices.Clone(r.messages), lost, lost+1)
		messages = append(messages, bus.Message{Data: []byte(`{"version":1,"from":"2026-01-01T00:00:00Z","until":"2026-01-02T00:00:00Z"}`), Seq: uint64(parts + 1)})
		if whole, err := join(messages); err == nil || len(whole) != 1 || whole[0].Version != 1 {
			t.Errorf("without part %d: %d plans, %v", lost, len(whole), err)
		}
	}
	if whole, err := join(r.write(1, 0)); len(whole) > 0 || !errors.Is(err, plans.ErrNoRoster) {
		t.Errorf("without the ids: %d plans, %v", len(whole), err)
	}
}

func TestAStreamWithAnAbandonedPlan(t *testing.T) {
	f := testbed.Fleet(1)
	client := testbed.New(t, f).Client(bus.Operator)
	devices := longIDs(40_000)
	r := newRecord(t, devices)
	r.write(0, 0)
	r.write(1, 0)
	r.writer, r.size = plans.NewWriter(devices[1:]), len(devices)-1
	r.write(2, 1)
	listed := r.write(3, 0)[0].Seq
	r.write(4, 0)
	for _, msg := range r.messages {
		if _, err := client.Publish(t.Context(), bus.Gateway, &nats.Msg{Subject: schemas.PlanSubject, Data: msg.Data}); err != nil {
			t.Fatal(err)
		}
	}
	for epoch := range int64(6) {
		plan, found, err := plans.InForce(t.Context(), client, second(float64(epoch)+0.5))
		if err != nil || found != (epoch != 2 && epoch != 5) || found && plan.Epoch != epoch {
			t.Errorf("in epoch %d: %d, %v, %v", epoch, plan.Epoch, found, err)
		}
	}
	if whole, err := join(r.messages); len(whole) != 4 || err == nil || !strings.Contains(err.Error(), "epoch 2 stops after") {
		t.Errorf("%d plans, %v", len(whole), err)
	}
	for seq := listed; seq <= uint64(len(r.messages)); seq++ {
		if from, err := plans.Start(t.Context(), client, seq); err != nil || from != listed {
			t.Errorf("message %d needs those from %d, not %d: %v", seq, listed, from, err)
		}
	}
}

func TestTheIDsComeAgainBeforeTheStreamLosesThem(t *testing.T) {
	devices := numbered(30_001)
	writer, checked, coverage := plans.NewWriter(devices), make([]bool, len(devices)), make([]float64, len(devices))
	var joiner plans.Joiner
	var listing []uint64
	for last := range uint64(160) {
		first := uint64(1)
		if last >= 150 {
			first = 140
		}
		messages, err := writer.Messages(planOf(float64(last)), writer.Pack(checked, coverage), plans.Tail{Read: &joiner, First: first, Last: last})
		if err != nil {
			t.Fatal(err)
		}
		if plan, err := joiner.Add(bus.Message{Data: messages[0], Seq: last + 1}); plan == nil {
			t.Fatal(err)
		}
		if bytes.Contains(messages[0], []byte(`"ids"`)) {
			listing = append(listing, last+1)
		}
	}
	if want := []uint64{1, 102, 151}; !slices.Equal(listing, want) {
		t.Errorf("the ids are in %v, want %v", listing, want)
	}
}

func goldenPart(tb testing.TB) []byte {
	text, err := os.ReadFile("../../../schemas/testdata/plan-part-v2.json")
	if err != nil {
		tb.Fatal(err)
	}
	return text
}

func TestGoldenPart(t *testing.T) {
	text := goldenPart(t)
	part, err := schemas.ParsePlanPart(text)
	if again, _ := json.MarshalIndent(part, "", "  "); err != nil || !bytes.Equal(again, bytes.TrimSpace(text)) {
		t.Errorf("it does not survive a round trip: %v\n%s", err, again)
	}
	if err := schematest.Validator(t, "plan-part")(text); err != nil {
		t.Error(err)
	}
	whole, err := join([]bus.Message{{Data: text, Seq: 1}})
	if err != nil {
		t.Fatal(err)
	}
	drawn := whole[0].Drawn([]game.Device{{ID: "dev-0001"}, {ID: "dev-0002"}})
	if x, _ := whole[0].Chances()("dev-0002"); x != 0.6 || !slices.Equal(drawn, []bool{false, true}) {
		t.Errorf("it draws %v, and dev-0002 with %v", drawn, x)
	}
	for _, damage := range [][2]string{{`"size": 2`, `"size": 3`}, {`"skipped": 1`, `"skipped": 0`}, {`"roster": "`, `"roster": "0`}, {`"set": "e`, `"set": "f`}, {`"parts": 1`, `"parts": 0`}} {
		if whole, err := join([]bus.Message{{Data: bytes.Replace(text, []byte(damage[0]), []byte(damage[1]), 1), Seq: 1}}); err == nil || len(whole) > 0 {
			t.Errorf("%s is accepted", damage[1])
		}
	}
}

func FuzzJoiner(f *testing.F) {
	f.Add(goldenPart(f), goldenPart(f))
	f.Fuzz(func(_ *testing.T, a, b []byte) {
		whole, _ := join([]bus.Message{{Data: a, Seq: 1}, {Data: b, Seq: 2}})
		var recent plans.Recent
		for _, plan := range whole {
			recent.AddJoined(plan, plan.From)
			recent.Planned("dev-0002", plan.From)
			plan.Drawn(numbered(3))
			if chance := plan.Chances(); chance != nil {
				chance("dev-0002")
			}
		}
	})
}
