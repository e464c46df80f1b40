package journal_test

import (
	"slices"
	"testing"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/sigmark/sigmark/internal/gateway/journal"
	"github.com/sigmark/sigmark/internal/platform/bus"
	"github.com/sigmark/sigmark/internal/testkit/testbed"
	"github.com/sigmark/sigmark/schemas"
	"github.com/sigmark/sigmark/services/verifier"
)

func TestTheAuditorFindsOnlyWhatNoVerifierHolds(t *testing.T) {
	bed := testbed.New(t, testbed.Fleet(1))
	client := bed.Client(bus.Operator)
	forgotten := schemas.AlarmData{Incident: "forgotten", Device: "dev-0001", Kind: schemas.AlarmForged, State: schemas.Firing, Detected: time.Now()}
	if held, err := journal.ReadOpenIncidents(t.Context(), client, 2); err != nil || held.Lacks(forgotten) {
		t.Fatalf("with no verifier nothing can be known, but the held lacks the incident, or: %v", err)
	}

	stop := bed.Start(bus.Verifier, verifier.Run)
	if _, err := client.Publish(t.Context(), bus.Link, &nats.Msg{Subject: schemas.EmbedSubject(0), Data: []byte("no frame")}); err != nil {
		t.Fatal(err)
	}
	var held journal.OpenIncidents
	testbed.Eventually(t, "a real incident", func() bool {
		held, _ = journal.ReadOpenIncidents(t.Context(), client, 2)
		open := held.Open()
		if len(open) == 0 {
			return false
		}
		open[0].Incident = "another at that time"
		return held.Lacks(open[0])
	})
	stop()

	recent := forgotten
	recent.Incident, recent.Detected = "recent", time.Now().Add(time.Minute)
	open := slices.Values(append(held.Open(), forgotten, recent))
	auditor := journal.Auditor{Client: client, Partitions: 2, Every: time.Nanosecond}
	if got := auditor.Forgotten(t.Context(), open); len(got) != 0 {
		t.Errorf("a resolved event had no time to arrive: %v", got)
	}
	if got := auditor.Forgotten(t.Context(), open); len(got) != 1 || got[0].ID != "forgotten-resolved" {
		t.Errorf("got %+v, want the end of the forgotten incident", got)
	}
}
