package embedder_test

import (
	"bytes"
	"context"
	"flag"
	"testing"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/internal/platform/bus"
	"github.com/sigmark/sigmark/internal/testkit/testbed"
	"github.com/sigmark/sigmark/schemas"
	attackersim "github.com/sigmark/sigmark/services/attacker-sim"
	"github.com/sigmark/sigmark/services/embedder"
	"github.com/sigmark/sigmark/services/verifier"
)

var backlog = flag.Duration("backlog", time.Hour, "the length of the backlog to test, at 1 kHz")

func TestBurstsKeepTheirTimesAndShortRunsAreReported(t *testing.T) {
	t.Parallel()
	p := newPlant(t, time.Hour)
	p.start()
	p.send(device, 0, 2048)
	p.send(device, 600_000, 2048)
	p.send(device, 602_348, 2048)
	p.send(device, 700_000, 63)
	p.send(device, 800_000, 64)
	p.expect(device, stretch{0, 2048}, stretch{600_000, 602_048}, stretch{602_348, 604_396}, stretch{800_000, 800_064})
	p.expectReport(device, "63 samples not protected", "a mark needs 64")
}

func TestNullsAndWrongShapesAreReportedAndSpoilNothingElse(t *testing.T) {
	t.Parallel()
	p := newPlant(t, time.Minute)
	p.start()
	p.publish(device, bytes.Replace(p.message(0, 500), []byte(",250.0000,"), []byte(",null,"), 1), nil)
	p.publish(other, []byte(`{"value": 1}`), nil)
	p.publish(other, []byte(`{"channels": [[1], [2]]}`), nil)
	p.expect(device, stretch{0, 250}, stretch{251, 500})
	p.expectReport(device, "1 sample missing", "channel 0")
	p.expectReport(other, "2 messages refused", "it has 2 channels, and the device has 1")
}

func TestStatedTimesSurviveARestartBesideOtherDevices(t *testing.T) {
	t.Parallel()
	p := newPlant(t, 3*time.Second, func(f *fleet.Fleet) { f.Devices[1].Source = fleet.Generator })
	stop := p.start()
	p.send(device, 0, 530)
	p.send(device, 1000, 30) // too short for a window, so it is in hand at the stop
	p.expect(device, stretch{0, 530})
	stop()
	p.send(device, 1030, 470)
	p.start()
	p.expect(device, stretch{0, 530}, stretch{1000, 1500})
}

func TestAMessageIDBelongsToItsSensor(t *testing.T) {
	t.Parallel()
	p, id := newPlant(t, time.Minute), nats.Header{"Nats-Msg-Id": {"1"}}
	stop := p.start()
	p.publish(device, p.message(0, 100), id)
	p.publish(other, p.message(0, 100), id)
	p.publish(device, p.message(1000, 100), id)
	p.expect(other, stretch{0, 100})
	stop()
	p.start()
	p.publish(device, p.message(2000, 100), id)
	p.send(device, 3000, 100)
	p.expect(device, stretch{0, 100}, stretch{3000, 3100})
}

func TestABacklogWaitsForTheVerifierAndHoldsNobodyUp(t *testing.T) {
	t.Parallel()
	p, total := newPlant(t, *backlog+time.Minute), int(backlog.Milliseconds())
	// A verifier that is there, and gets nowhere.
	stuck, unstick := context.WithCancel(t.Context())
	defer unstick()
	go func(client *bus.Client) {
		for ok := true; ok; ok = bus.Sleep(stuck, 100*time.Millisecond) {
			client.TellProgress(0, 0)
		}
	}(p.Client(bus.Verifier))
	stop := p.start()
	for from := 0; from < total; from += 10_000 {
		p.send(device, from, 10_000)
	}
	now := p.present() - 200
	p.send(other, now, 200)
	p.expect(other, stretch{now, now + 200})
	if got := p.published(device); len(got) != 1 || got[0].to > total/2 {
		t.Fatalf("%v of %d samples went ahead of the verifier", got, total)
	}
	stop()
	unstick()
	p.Start(bus.Verifier, verifier.Run)
	p.start()
	for done := 0; done < total; { // patience is for each step
		testbed.Eventually(t, "the backlog to move", func() bool { return p.published(device)[0].to > done })
		done = p.covered[device][0].to
	}
	p.expect(device, stretch{0, total})
	testbed.Eventually(t, "every window to be authentic", func() bool {
		msg, _, _ := p.operator.Last(t.Context(), bus.Verdicts, schemas.VerifySubject(0))
		batch, err := schemas.ParseVerdictBatch(msg.Data)
		return err == nil && batch.Totals.Authentic == uint64(len(p.starts))
	})
}

func TestInADrillDevicesWaitForTheRelay(t *testing.T) {
	t.Parallel()
	bed := testbed.New(t, oneDevice(fleet.Generator))
	bed.Drill = true
	bed.Start(bus.Embedder, embedder.Run)
	time.Sleep(time.Second) // ten windows' time
	relayed := time.Now()
	bed.Start(bus.AttackerSim, attackersim.Run)
	if early := relayed.Sub(time.Unix(0, await(t, bed, 1)[0].Start)); early > 100*time.Millisecond {
		t.Errorf("the first window began %v before the relay", early)
	}
}
