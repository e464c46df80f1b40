package attackersim_test

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"maps"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/internal/platform/bus"
	"github.com/sigmark/sigmark/internal/sim/drill"
	"github.com/sigmark/sigmark/internal/sim/vibration"
	"github.com/sigmark/sigmark/internal/testkit/testbed"
	"github.com/sigmark/sigmark/schemas"
	attackersim "github.com/sigmark/sigmark/services/attacker-sim"
)

const victim, bystander = "dev-0001", "dev-0002"

// rig is attacker-sim on a real broker, with the test in the embedder's place.
type rig struct {
	*testbed.Bed
	t      *testing.T
	bus    *bus.Client
	field  *bus.Client
	drill  drill.Client
	signal *vibration.Vibration
	start  int64
	sent   []schemas.Window
}

func newRig(t *testing.T, partitions int, edits ...func(*fleet.Fleet)) *rig {
	t.Parallel()
	f := testbed.Fleet(2)
	f.Partitions, f.Planner.Epoch = partitions, 200*time.Millisecond
	for _, edit := range edits {
		edit(&f)
	}
	bed := testbed.New(t, f)
	operator := bed.Client(bus.Operator)
	return &rig{
		Bed: bed, t: t, bus: operator, field: bed.Client(bus.Embedder), signal: vibration.NewVibration(1, 1000), start: time.Now().UnixNano(),
		drill: drill.Client{Bus: operator, Fleet: bed.Fleet.Current, Patience: testbed.Patience},
	}
}

func (r *rig) run() (stop func()) { return r.Start(bus.AttackerSim, attackersim.Run) }

func (r *rig) publish(partition int, msg *nats.Msg) {
	r.t.Helper()
	msg.Subject = schemas.EmbedSubject(partition)
	if _, err := r.field.Publish(r.t.Context(), bus.Field, msg); err != nil {
		r.t.Fatal(err)
	}
}

// send publishes the next n windows of each device, in one frame for each partition.
func (r *rig) send(n int) {
	r.t.Helper()
	frames := map[int][]schemas.Window{}
	for range n {
		r.start += int64(100 * time.Millisecond)
		for _, id := range []string{victim, bystander} {
			w := schemas.Window{Device: id, Start: r.start, Scheme: 3, Samples: schemas.NewSamples(schemas.Float32, r.signal.Take(100))}
			p := r.Fleet.Current().Partition(id)
			frames[p], r.sent = append(frames[p], w), append(r.sent, w)
		}
	}
	for p, windows := range frames {
		frame, err := schemas.EncodeFrame(windows)
		if err != nil {
			r.t.Fatal(err)
		}
		r.publish(p, &nats.Msg{Data: frame})
	}
}

// relayed waits until the bystander's last window is through, and returns a device's windows.
func (r *rig) relayed(device string, atLeast int) (windows []schemas.Window) {
	r.t.Helper()
	testbed.Eventually(r.t, "the frames to be relayed", func() bool {
		windows = nil
		through := false
		for p := range r.Fleet.Current().Partitions {
			for _, w := range slices.Concat(testbed.Parsed(r.t, r.bus, bus.ReplayAttack(p), schemas.DecodeFrame)...) {
				if through = through || w.Device == bystander && w.Start == r.start; w.Device == device {
					windows = append(windows, w)
				}
			}
		}
		return through && len(windows) >= atLeast
	})
	return windows
}

func (r *rig) genuine(device string) []schemas.Window {
	return slices.DeleteFunc(slices.Clone(r.sent), func(w schemas.Window) bool { return w.Device != device })
}

func (r *rig) attack(what schemas.DrillAttack) string {
	r.t.Helper()
	started, err := r.drill.Start(r.t.Context(), drill.Attack{DrillAttack: what, For: time.Hour})
	if err != nil {
		r.t.Fatal(err)
	}
	return started[0].ID
}

func (r *rig) stop(id string) schemas.DrillTruth {
	r.t.Helper()
	stopped, err := r.drill.Stop(r.t.Context(), id)
	if err != nil {
		r.t.Fatal(err)
	}
	return stopped[0]
}

func equal(a, b schemas.Window) bool {
	return a.Device == b.Device && a.Start == b.Start && bytes.Equal(a.Samples.Data, b.Samples.Data)
}

func TestIdleRelayPassesEverythingOnAsItIs(t *testing.T) {
	r := newRig(t, 1)
	r.run()
	frames := [][]byte{[]byte("not a frame"), {}, make([]byte, 1<<20-100)}
	for _, frame := range frames {
		r.publish(0, &nats.Msg{Data: frame, Header: nats.Header{bus.OriginHeader: {"999"}, "Sigmark-Owed": {"1.0"}}})
	}
	var got []bus.Message
	testbed.Eventually(t, "the frames", func() bool {
		got = testbed.Stored(t, r.bus, bus.ReplayAttack(0), "")
		return len(got) == len(frames)
	})
	for i, msg := range got {
		want := frames[i][:min(len(frames[i]), schemas.MaxFrameBytes+1)]
		if !bytes.Equal(msg.Data, want) || msg.Origin() != uint64(i+1) || msg.Header.Get("Sigmark-Owed") != "" {
			t.Errorf("frame %d has %d bytes and the headers %v", i, len(msg.Data), msg.Header)
		}
	}
}

func TestReplayPlaysWhatCrossedTheLinkBeforeTheOrder(t *testing.T) {
	r := newRig(t, 1)
	r.run()
	r.send(3)
	r.relayed(victim, 3)
	id := r.attack(schemas.DrillAttack{Kind: "replay", Device: victim})
	r.send(2)
	r.relayed(victim, 5)
	truth := r.stop(id)
	r.send(1)

	want := r.genuine(victim)
	want[3].Samples, want[4].Samples = want[0].Samples, want[1].Samples
	if !slices.EqualFunc(r.relayed(victim, 6), want, equal) {
		t.Error("windows 3 and 4 are not windows 0 and 1 under new start times")
	}
	if !slices.EqualFunc(r.relayed(bystander, 6), r.genuine(bystander), equal) {
		t.Error("the bystander's windows changed")
	}
	if truth.Windows != 2 || truth.First.Before(truth.From) || truth.Last.Before(truth.First) || truth.State != schemas.DrillEnded {
		t.Errorf("the truth is %+v", truth)
	}
}

func TestSpliceFindsADonorInAnotherPartition(t *testing.T) {
	r := newRig(t, 2)
	if f := r.Fleet.Current(); f.Partition(victim) == f.Partition(bystander) {
		t.Fatal("the devices share a partition")
	}
	r.run()
	r.send(1)
	r.relayed(victim, 1)
	r.attack(schemas.DrillAttack{Kind: "splice", Device: victim})
	r.send(1)
	got := r.relayed(victim, 2)[1]
	if !slices.ContainsFunc(r.genuine(bystander), func(w schemas.Window) bool { return bytes.Equal(w.Samples.Data, got.Samples.Data) }) {
		t.Error("the victim's window holds no samples of the other device")
	}
}

// The service keeps nothing of its own, so ending it between any two calls is
// what a kill does. For part of the time two run at once.
func TestRestartsLoseAndDoubleNothing(t *testing.T) {
	for _, kind := range []string{"delay", "jitter"} {
		t.Run(kind, func(t *testing.T) {
			r := newRig(t, 1)
			stop := r.run()
			id := r.attack(schemas.DrillAttack{Kind: kind, Device: victim, DelayMS: 2000})
			for round := range 12 {
				for range 10 {
					r.send(1)
				}
				time.Sleep(time.Duration(round%4) * time.Millisecond)
				if old := stop; round%3 == 0 {
					stop = r.run()
					r.send(1)
					old()
				} else {
					old()
					stop = r.run()
				}
			}
			r.relayed(victim, 0)
			if truth := r.stop(id); truth.First.IsZero() {
				t.Errorf("the attack never began: %+v", truth)
			}
			r.send(1)
			for _, device := range []string{victim, bystander} {
				got := r.relayed(device, 0)
				slices.SortFunc(got, func(a, b schemas.Window) int { return int(a.Start - b.Start) })
				if want := r.genuine(device); !slices.EqualFunc(got, want, equal) {
					t.Errorf("%s: %d windows came through for %d", device, len(got), len(want))
				}
			}
		})
	}
}

func TestAFrameThatGrowsIsSplit(t *testing.T) {
	r := newRig(t, 1)
	r.run()
	r.attack(schemas.DrillAttack{Kind: "race", Device: victim})
	r.send(schemas.MaxFrameWindows / 2)
	if got := len(r.relayed(victim, 0)); got != schemas.MaxFrameWindows {
		t.Errorf("%d windows came through, want a fake and a genuine one for each of %d", got, schemas.MaxFrameWindows/2)
	}
}

func TestOrdersThatCannotBePlayedAreRefused(t *testing.T) {
	r := newRig(t, 1)
	r.run()
	for _, order := range []string{
		`garbage`,
		`{"version":1,"id":"a","attack":{"kind":"bias","device":"nobody"},"for_ms":1000}`,
		`{"version":1,"id":"b","attack":{"kind":"bias","device":"dev-0001"},"for_ms":9223372036854775807}`,
	} {
		if _, err := r.bus.Publish(t.Context(), bus.Drill, &nats.Msg{Subject: schemas.DrillOrderSubject, Data: []byte(order)}); err != nil {
			t.Fatal(err)
		}
	}
	r.attack(schemas.DrillAttack{Kind: "bias", Device: victim})
	list, err := r.drill.List(t.Context())
	if err != nil || len(list) != 3 || !strings.Contains(list[0].Reason, `"nobody" is not enrolled`) || list[1].State != schemas.DrillRefused {
		t.Errorf("List = %+v, %v", list, err)
	}
}

func TestAnUnansweredOrderIsWithdrawn(t *testing.T) {
	r := newRig(t, 1)
	impatient := r.drill
	impatient.Patience = time.Millisecond
	_, err := impatient.Start(t.Context(), drill.Attack{DrillAttack: schemas.DrillAttack{Kind: "bias", Device: victim}, For: time.Hour})
	if !errors.Is(err, drill.ErrNoAttacker) {
		t.Fatalf("Start = %v", err)
	}
	r.run()
	r.send(1)
	if !slices.EqualFunc(r.relayed(victim, 1), r.genuine(victim), equal) {
		t.Error("the withdrawn attack was played")
	}
}

func TestAnAttackerChoosesByTheExpiredPlans(t *testing.T) {
	r := newRig(t, 1)
	r.run()
	expire := func(f *fleet.Fleet) {
		epoch, from, until := f.EpochAt(time.Now().Add(-f.Planner.Epoch))
		data, _ := json.Marshal(schemas.Plan{Version: schemas.PlanVersion, Epoch: epoch, From: from, Until: until, Devices: []string{bystander}})
		if _, err := r.bus.Publish(context.Background(), bus.Drill, &nats.Msg{Subject: bus.ExpiredPlanSubject, Data: data}); err != nil {
			t.Fatal(err)
		}
	}
	expire(r.Fleet.Current())
	id := r.attack(schemas.DrillAttack{Kind: "inject", Attacker: "fictitious", Taps: 1})
	touched := map[string]int{}
	testbed.Eventually(t, "two epochs of attack", func() bool {
		expire(r.Fleet.Current())
		r.send(1)
		list, _ := r.drill.List(t.Context())
		clear(touched)
		for _, a := range list {
			if a.Parent == id && a.Windows > 0 {
				touched[a.Device]++
			}
		}
		return touched[victim]+touched[bystander] >= 2
	})
	if got := slices.Collect(maps.Keys(touched)); len(got) != 1 || got[0] != victim {
		t.Errorf("attacked %v, want only the device that was never checked", got)
	}
	if truth := r.stop(id); truth.State != schemas.DrillEnded {
		t.Errorf("the truth is %+v", truth)
	}
}

func TestWaitJoinsTheTruthWithAnAlarm(t *testing.T) {
	r := newRig(t, 1)
	r.run()
	started, err := r.drill.Start(t.Context(), drill.Attack{DrillAttack: schemas.DrillAttack{Kind: "bias", Device: victim}, For: time.Hour})
	if err != nil {
		t.Fatal(err)
	}
	r.send(1)
	r.relayed(victim, 1)
	for _, device := range []string{victim, bystander} {
		now := time.Now()
		data, _ := json.Marshal(schemas.NewAlarm(now, schemas.AlarmData{
			Incident: device, Device: device, Kind: schemas.AlarmForged, State: schemas.Firing, Onset: started[0].From, Detected: now,
		}))
		if _, err := r.bus.Publish(t.Context(), bus.Gateway, &nats.Msg{Subject: schemas.AlarmSubject(device), Data: data}); err != nil {
			t.Fatal(err)
		}
	}
	stopped := make(chan error, 1)
	go func() {
		_, err := r.drill.Stop(t.Context())
		stopped <- err
	}()
	board, err := r.drill.Wait(t.Context(), started)
	if err := errors.Join(err, <-stopped); err != nil {
		t.Fatal(err)
	}
	if board.Detected != 1 || board.Attacks[0].State != schemas.DrillEnded || len(board.FalseIncidents) != 1 || board.FalseIncidents[0].Device != bystander {
		t.Errorf("the board is %+v", board)
	}
}
