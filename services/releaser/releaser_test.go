package releaser_test

import (
	"encoding/json"
	"strconv"
	"testing"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/internal/platform/bus"
	"github.com/sigmark/sigmark/internal/testkit/testbed"
	"github.com/sigmark/sigmark/schemas"
	"github.com/sigmark/sigmark/services/releaser"
)

func newBed(t *testing.T, epoch time.Duration, readers ...fleet.Reader) (*testbed.Bed, *bus.Client) {
	t.Parallel()
	f := testbed.Fleet(1)
	f.Planner.Epoch, f.Readers = epoch, readers
	bed := testbed.New(t, f)
	return bed, bed.Client(bus.Operator)
}

func publish(t *testing.T, client *bus.Client, subject string, data []byte) {
	t.Helper()
	if _, err := client.Publish(t.Context(), bus.Gateway, &nats.Msg{Subject: subject, Data: data}); err != nil {
		t.Fatal(err)
	}
}

func await(t *testing.T, client *bus.Client, s bus.Stream, n int) (stored []bus.Message) {
	t.Helper()
	testbed.Eventually(t, s.Name, func() bool {
		stored = testbed.Stored(t, client, s, "")
		return len(stored) >= n
	})
	return stored
}

func TestEachMessageIsReleasedOnceAndAfterItsEpoch(t *testing.T) {
	bed, client := newBed(t, 300*time.Millisecond, fleet.Reader{Name: "reader", Archive: true})
	const rounds, each = 3, 10
	for round := range rounds {
		// Two at once, stopped wherever they are.
		stops := []func(){bed.Start(bus.Releaser, releaser.Run), bed.Start(bus.Releaser, releaser.Run)}
		for i := range each {
			for _, subject := range []string{schemas.VerifySubject(i % 2), schemas.TrustedSubject(i % 2)} {
				publish(t, client, subject, []byte(strconv.Itoa(round*each+i)))
			}
			time.Sleep(30 * time.Millisecond)
		}
		for _, stop := range stops {
			stop()
		}
	}
	bed.Start(bus.Releaser, releaser.Run)
	for from, to := range map[bus.Stream]bus.Stream{bus.Verdicts: bus.ReleasedVerdicts, bus.Trusted: bus.ReleasedTrusted} {
		originals, copies := await(t, client, from, rounds*each), await(t, client, to, rounds*each)
		if len(copies) != len(originals) {
			t.Fatalf("%s has %d messages of %d", to.Name, len(copies), len(originals))
		}
		for i, original := range originals {
			_, _, until := bed.Fleet.Current().EpochAt(original.Time)
			if c := copies[i]; c.Subject != original.Subject || string(c.Data) != string(original.Data) || c.Time.Before(until) {
				t.Errorf("%s #%d is %q on %s, %v after its epoch", to.Name, c.Seq, c.Data, c.Subject, c.Time.Sub(until))
			}
		}
	}
}

// fleet.yaml has a short epoch, as just after an edit, and the plan in force a long one.
func TestThePlanInForceSaysWhenItsEpochEnds(t *testing.T) {
	bed, client := newBed(t, 100*time.Millisecond, fleet.Reader{Name: "reader"})
	bed.Start(bus.Releaser, releaser.Run)
	now := time.Now()
	until := now.Add(1500 * time.Millisecond)
	for _, plan := range []schemas.Plan{{From: now.Add(-time.Second), Until: until}, {From: until, Until: until.Add(time.Hour)}} {
		plan.Version = schemas.PlanVersion
		data, err := json.Marshal(plan)
		if err != nil {
			t.Fatal(err)
		}
		publish(t, client, schemas.PlanSubject, data)
	}
	publish(t, client, schemas.TrustedSubject(0), nil)
	publish(t, client, schemas.VerifySubject(0), nil)
	if late := time.Now().After(until); late {
		t.Skip("the machine is too busy to publish within the plan")
	}
	for _, s := range []bus.Stream{bus.ReleasedVerdicts, bus.ExpiredPlans} {
		if stored := await(t, client, s, 1); len(stored) != 1 || stored[0].Time.Before(until) {
			t.Errorf("%s has %d messages, the first %v after the plan's end", s.Name, len(stored), stored[0].Time.Sub(until))
		}
	}
	if stored := testbed.Stored(t, client, bus.ReleasedTrusted, ""); len(stored) > 0 {
		t.Error("the archive is copied, and no reader may have it")
	}
}
