package incident_test

import (
	"slices"
	"testing"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/sigmark/sigmark/internal/bus"
	"github.com/sigmark/sigmark/internal/incident"
	"github.com/sigmark/sigmark/internal/testbed"
	"github.com/sigmark/sigmark/schemas"
	"github.com/sigmark/sigmark/services/verifier"
)

func TestTheAuditorFindsOnlyWhatNoVerifierHolds(t *testing.T) {
	bed := testbed.New(t, testbed.Fleet(1))
	client := bed.Client(bus.Operator)
	forgotten := schemas.AlarmData{Incident: "forgotten", Device: "dev-0001", Kind: schemas.AlarmForged, State: schemas.Firing, Detected: time.Now()}
	if roll, err := incident.Call(t.Context(), client, 2); err != nil || roll.Lacks(forgotten) {
		t.Fatalf("with no verifier nothing can be known, but the roll lacks the incident, or: %v", err)
	}

	stop := bed.Start(bus.Verifier, verifier.Run)
	if _, err := client.Publish(t.Context(), bus.Link, &nats.Msg{Subject: schemas.EmbedSubject(0), Data: []byte("no frame")}); err != nil {
		t.Fatal(err)
	}
	var roll incident.Roll
	testbed.Eventually(t, "a real incident", func() bool {
		roll, _ = incident.Call(t.Context(), client, 2)
		held := roll.Open()
		if len(held) == 0 {
			return false
		}
		held[0].Incident = "another at that time"
		return roll.Lacks(held[0])
	})
	stop()

	recent := forgotten
	recent.Incident, recent.Detected = "recent", time.Now().Add(time.Minute)
	open := slices.Values(append(roll.Open(), forgotten, recent))
	auditor := incident.Auditor{Client: client, Partitions: 2, Every: time.Nanosecond}
	if got := auditor.Forgotten(t.Context(), open); len(got) != 0 {
		t.Errorf("a resolved event had no time to arrive: %v", got)
	}
	if got := auditor.Forgotten(t.Context(), open); len(got) != 1 || got[0].ID != "forgotten-resolved" {
		t.Errorf("got %+v, want the end of the forgotten incident", got)
	}
}

func TestFilter(t *testing.T) {
	noon := time.Date(2026, 3, 1, 12, 0, 0, 0, time.UTC)
	alarm := schemas.NewAlarm(noon, schemas.AlarmData{Device: "pump-7", Kind: schemas.AlarmLate})
	for _, c := range []struct {
		filter incident.Filter
		want   bool
	}{
		{incident.Filter{}, true},
		{incident.Filter{Devices: []string{"fan", "pump-*"}, Kinds: []string{"forged", "late"}, Since: noon}, true},
		{incident.Filter{Devices: []string{"pump"}}, false},
		{incident.Filter{Kinds: []string{"forged"}}, false},
		{incident.Filter{Since: noon.Add(1)}, false},
		{incident.Filter{Until: noon}, false},
		{incident.Filter{Until: noon.Add(1)}, true},
	} {
		if err := c.filter.Check(); err != nil || c.filter.Selects(alarm) != c.want {
			t.Errorf("%+v: want %v; %v", c.filter, c.want, err)
		}
	}
	for _, bad := range []incident.Filter{{Devices: []string{"["}}, {Kinds: []string{"froged"}}, {Since: noon, Until: noon}} {
		if bad.Check() == nil {
			t.Errorf("%+v was accepted", bad)
		}
	}
}

func TestParseTime(t *testing.T) {
	now := time.Date(2026, 3, 8, 12, 0, 0, 0, time.FixedZone("", 3600))
	for text, want := range map[string]string{
		"90m": "2026-03-08T09:30:00Z", "7d": "2026-03-01T11:00:00Z", "2026-03-01": "2026-02-28T23:00:00Z",
		"2026-03-01 14:00": "2026-03-01T13:00:00Z", "2026-03-01 14:00:05.250": "2026-03-01T13:00:05.25Z", "2026-03-01T14:00:00Z": "2026-03-01T14:00:00Z",
		"": "", "7days": "", "yesterday": "", "15": "",
	} {
		at, err := incident.ParseTime(text, now)
		if got := at.UTC().Format(time.RFC3339Nano); (err != nil) != (want == "") || err == nil && got != want {
			t.Errorf("%q is %s, %v; want %q", text, got, err, want)
		}
	}
}
