package releaser_test

import (
	"encoding/json"
	"os"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/internal/platform/bus"
	"github.com/sigmark/sigmark/internal/testkit/mosquitto"
	"github.com/sigmark/sigmark/internal/testkit/testbed"
	"github.com/sigmark/sigmark/schemas"
	"github.com/sigmark/sigmark/schemas/trusted"
	"github.com/sigmark/sigmark/services/releaser"
)

func publishingBed(t *testing.T, share float64, epoch time.Duration) (*testbed.Bed, *mosquitto.Broker) {
	t.Parallel()
	broker, f := mosquitto.Start(t), testbed.Fleet(3)
	f.Planner.Budget.Share, f.Planner.Epoch = share, epoch
	f.Devices = append(f.Devices, fleet.Device{
		ID: "pump", Rate: 1000, Window: 100, Channels: []fleet.Channel{{Name: "v.ax", Sensitivity: 1}}, Bare: &fleet.Bare{Publish: broker.Topic("verdicts")},
	})
	return testbed.New(t, f), broker
}

// commit stores verdicts as a verifier does: another device's, and an authentic and a forged one of the pump.
func commit(t *testing.T, bed *testbed.Bed, client *bus.Client, second int64) {
	partition, start := bed.Fleet.Current().Partition("pump"), time.Unix(second, 0).UTC()
	data, err := json.Marshal(schemas.VerdictBatch{Version: schemas.VerdictVersion, Verdicts: []schemas.Verdict{
		{Device: "other", Outcome: schemas.Authentic, Start: start},
		{Device: "pump", Outcome: schemas.Authentic, Start: start, Received: start, Samples: 2},
		{Device: "pump", Outcome: schemas.Forged, Start: start.Add(time.Second / 2), Received: start, Samples: 2},
	}})
	if err != nil {
		t.Fatal(err)
	}
	seq, err := client.Publish(t.Context(), bus.Gateway, &nats.Msg{Subject: schemas.VerifySubject(partition), Data: data})
	if err != nil {
		t.Fatal(err)
	}
	for i, device := range []string{"other", "pump"} {
		data, err := trusted.Encode([]schemas.Window{{Device: device, Start: start.UnixNano(), Samples: schemas.NewSamples(schemas.Float64, []float64{float64(i), 0.25})}})
		if err == nil {
			_, err = client.Publish(t.Context(), bus.Gateway, &nats.Msg{
				Subject: schemas.TrustedSubject(partition), Data: data, Header: nats.Header{bus.OriginHeader: {strconv.FormatUint(seq, 10)}},
			})
		}
		if err != nil {
			t.Fatal(err)
		}
	}
}

func TestVerdictsArePublishedAtOnceWhenAllIsCheckedAndOutlastAnOutage(t *testing.T) {
	bed, broker := publishingBed(t, 1, time.Hour)
	results, client := broker.Subscribe("verdicts"), bed.Client(bus.Operator)
	stop := bed.Start(bus.Releaser, releaser.Run)
	commit(t, bed, client, 1)
	want, err := os.ReadFile("testdata/results-v1.jsonl")
	if got := mosquitto.Take(t, results, 2); err != nil || string(got[0])+"\n"+string(got[1])+"\n" != string(want) {
		t.Errorf("got %s, %v", got, err)
	}
	broker.Stop()
	commit(t, bed, client, 2)
	stop()
	bed.Start(bus.Releaser, releaser.Run)
	broker.Resume()
	// The first two may come again, if the broker had not confirmed them.
	for range 5 {
		if got := string(mosquitto.Take(t, results, 1)[0]); strings.Contains(got, `"start":"1970-01-01T00:00:02Z"`) && strings.Contains(got, `"values":[1,0.25]`) {
			return
		}
	}
	t.Error("the verdict from the outage was not published with its values")
}

func TestVerdictsWaitForTheirEpochWhileNotAllIsChecked(t *testing.T) {
	bed, broker := publishingBed(t, 0.5, time.Second)
	results, client := broker.Subscribe("verdicts"), bed.Client(bus.Operator)
	bed.Start(bus.Releaser, releaser.Run)
	for second := range int64(2) { // the second comes early in an epoch
		_, _, end := bed.Fleet.Current().EpochAt(time.Now())
		commit(t, bed, client, second)
		if mosquitto.Take(t, results, 2); time.Now().Before(end) {
			t.Errorf("published %v before the epoch's end", time.Until(end))
		}
	}
}
