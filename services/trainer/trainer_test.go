package trainer

import (
	"slices"
	"testing"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/prometheus/client_golang/prometheus"

	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/internal/gateway/modelstore"
	"github.com/sigmark/sigmark/internal/platform/bus"
	"github.com/sigmark/sigmark/internal/sim/vibration"
	"github.com/sigmark/sigmark/internal/testkit/realdata"
	"github.com/sigmark/sigmark/internal/testkit/testbed"
	"github.com/sigmark/sigmark/schemas"
	"github.com/sigmark/sigmark/schemas/trusted"
	"github.com/sigmark/sigmark/watermark"
)

func TestSchedule(t *testing.T) {
	s, start := schedule{}, time.Unix(1e9, 0)
	var tries []int
	for minute := range 140 {
		now := start.Add(time.Duration(minute) * time.Minute)
		if len(s.due([]string{"a"}, time.Hour, now)) > 0 {
			tries = append(tries, minute)
			s.tried("a", minute >= 10, now) // there is enough data after ten minutes
		}
	}
	if want := []int{1, 3, 7, 15, 75, 135}; !slices.Equal(tries, want) {
		t.Errorf("tried at minutes %v, want %v", tries, want)
	}
	if due := s.due([]string{"a"}, 0, start.Add(1000*time.Hour)); due != nil {
		t.Errorf("with the schedule off, %v is due", due)
	}
}

func TestDatasetIsBoundedUniformAndSplitByTime(t *testing.T) {
	const length = 4096
	d := dataset{params: watermark.Params{Window: length}}
	values := make([]float64, length+10)
	for start := range 1000 {
		for i := range values {
			values[i] = float64(2 * start)
		}
		d.add(schemas.Window{Start: int64(start), Samples: schemas.NewSamples(schemas.Int16, values)}, 2)
	}
	early, late := d.split()
	if d.samples() != fleet.MaxTrainingSamples || len(early) != 3*len(late) || len(late[0]) != length {
		t.Fatalf("%d samples, in %d and %d windows", d.samples(), len(early), len(late))
	}
	if last, first := early[len(early)-1][0], late[0][0]; last >= first || first < 500 || first > 950 {
		t.Errorf("training ends at %g, and the held-out quarter starts at %g of 1000", last, first)
	}
}

func TestOutcomes(t *testing.T) {
	if realdata.Race {
		t.Skip("too slow under the race detector; the end-to-end test covers the service")
	}
	f := testbed.Fleet(3)
	f.Trainer = fleet.QuickTrainer()
	f.Trainer.Steps, f.Trainer.Every = 800, 0
	for i := range 2 {
		d := &f.Devices[i]
		d.Scheme, d.Chips, d.Channels = watermark.LSTM, 10, []fleet.Channel{{BetaRatio: 0.5}}
	}
	bed := testbed.New(t, f)
	env := bed.Env(bus.Trainer)
	var windows []schemas.Window
	source := vibration.NewVibration(1, 1000)
	for i := range 100 {
		windows = append(windows, schemas.Window{Device: "dev-0001", Start: int64(i), Scheme: uint8(watermark.LSTM), Samples: schemas.NewSamples(schemas.Float32, source.Take(100))})
	}
	data, err := trusted.Encode(windows)
	if err != nil {
		t.Fatal(err)
	}
	if _, err := env.Bus.Publish(t.Context(), bus.Gateway, &nats.Msg{Subject: schemas.TrustedSubject(f.Partition("dev-0001")), Data: data}); err != nil {
		t.Fatal(err)
	}
	expect := func(req Request, want Result, version uint32) {
		t.Helper()
		var got []Outcome
		if err := Train(t.Context(), env, req, func(o Outcome) { got = append(got, o) }); err != nil {
			t.Fatal(err)
		}
		if len(got) != 2 || got[0].Result != want || got[0].Current != version || got[1].Result != Waiting {
			t.Fatalf("got %+v (%+v), want %s and version %d", got, got[0].Contest, want, version)
		}
	}
	expect(Request{scheduled: true}, Promoted, 1)
	expect(Request{Steps: 1, Hidden: 1}, Rejected, 1)
	store, err := modelstore.NewSigningStore(env)
	if err != nil {
		t.Fatal(err)
	}
	if _, err := store.Rollback(t.Context(), "dev-0001", 0); err != nil {
		t.Fatal(err)
	}
	expect(Request{scheduled: true}, Waiting, 0)
	expect(Request{}, Promoted, 2)
	bed.StartEnv(env, Run)
	testbed.Eventually(t, "the gauge to show version 2", func() bool {
		families, _ := env.Metrics.(*prometheus.Registry).Gather()
		for _, family := range families {
			if family.GetName() == "sigmark_trainer_model_version" {
				return family.GetMetric()[0].GetGauge().GetValue() == 2
			}
		}
		return false
	})
	if err := Train(t.Context(), env, Request{Classes: []string{"dev-0003"}}, nil); err == nil {
		t.Error("a lattice device was accepted as a class")
	}
}
