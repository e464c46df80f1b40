package main

import (
	"encoding/json"
	"net/http"
	"net/http/httptest"
	"regexp"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/sigmark/sigmark/game"
	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/internal/gateway/incident"
	"github.com/sigmark/sigmark/internal/platform/bus"
	"github.com/sigmark/sigmark/internal/testkit/testbed"
	"github.com/sigmark/sigmark/schemas"
	"github.com/sigmark/sigmark/services/notifier"
	"github.com/sigmark/sigmark/services/planner"
	"github.com/sigmark/sigmark/services/verifier"
)

func TestAnOperatorWorksAnIncidentFromTheCommandLine(t *testing.T) {
	t.Parallel()
	var mended atomic.Bool
	hook := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		if !mended.Load() {
			http.Error(w, "no_text", http.StatusBadRequest)
		}
	}))
	defer hook.Close()
	f := testbed.Fleet(2)
	f.Partitions, f.Planner.Budget, f.Notify.Webhooks = 1, game.Budget{Share: 1}, []string{hook.URL}
	f.Verifier.Silence, f.Devices[0].Source, f.Devices[1].Source = time.Hour, fleet.Self, fleet.Raw
	bed := testbed.New(t, f)
	bed.Start(bus.Planner, planner.Run)
	bed.Start(bus.Verifier, verifier.Run)
	bed.Start(bus.Notifier, notifier.Run)
	try := func(exit int, pattern string, args ...string) (string, bool) {
		text, got := runCommand(t, append(args, "--dir="+string(bed.Dir))...)
		return text, got == exit && regexp.MustCompile("(?s)"+pattern).MatchString(text)
	}
	expect := func(exit int, pattern string, args ...string) string {
		t.Helper()
		text, ok := try(exit, pattern, args...)
		if !ok {
			t.Fatalf("%v: want exit %d and %s, got:\n%s", args, exit, pattern, text)
		}
		return text
	}
	await := func(exit int, pattern string, args ...string) {
		t.Helper()
		testbed.Eventually(t, pattern, func() bool {
			_, ok := try(exit, pattern, args...)
			return ok
		})
	}
	await(0, `checks 2 of 2.*2 devices not yet heard from: dev-0001, dev-0002`, "status")
	expect(0, `^\[\]\n$`, "incident", "list", "--json")

	values := make([]float64, 100)
	values[99] = 42.5
	frame, err := schemas.EncodeFrame([]schemas.Window{{
		Device: "dev-0001", Start: time.Now().Add(-time.Second).UnixNano(), Scheme: uint8(f.Devices[0].Scheme), KeyVersion: 1, Samples: schemas.NewSamples(schemas.Float32, values),
	}})
	if err == nil {
		_, err = bed.Client(bus.Operator).Publish(t.Context(), bus.Link, &nats.Msg{Subject: schemas.EmbedSubject(0), Data: frame})
	}
	if err != nil {
		t.Fatal(err)
	}
	await(exitFinding, `400 Bad Request: no_text.*refused \d alarm.*1 device not yet heard from: dev-0002`, "status")
	expect(exitFinding, `FAILED  webhook:\S+ .*400 Bad Request: no_text`, "alarms", "--test", "--wait=1m")
	mended.Store(true)
	expect(0, `ok .* no refused alarm is left`, "alarms", "--resend", "--wait=1m")
	expect(0, `ok +webhook:\S+  200 OK`, "alarms", "--test", "--wait=1m")

	list := func() (entries []incident.Entry) {
		if err := json.Unmarshal([]byte(expect(0, "", "incident", "list", "--json", "forged")), &entries); err != nil || len(entries) != 1 {
			t.Fatalf("the list is %+v: %v", entries, err)
		}
		return entries
	}
	id := list()[0].Incident
	expect(0, "Acknowledged "+id, "incident", "ack", id[:8], "--note=Cable pulled", "--by=Ana")
	expect(0, "muted until", "incident", "mute", "dev-0001", "--for=2d")
	if e := list()[0]; e.Notes[0].Text != "Cable pulled" || time.Since(e.Acknowledged) > time.Hour || e.Mute.Until.Sub(e.Mute.Made) != 48*time.Hour {
		t.Errorf("the entry is %+v", e)
	}
	expect(0, `OPEN +critical +forged.*by Ana: Cable pulled.*resolved +info +test.*Muted: dev-0001`, "incident", "list", "--all")
	await(0, `muted +dev-0001 until.*forged since .*, acknowledged`, "status")
	if text := expect(0, `time,channel,value,verdict.*,42\.5,forged,`, "incident", "export", id); strings.Count(text, ",forged,") != 100 {
		t.Errorf("the export is:\n%s", text)
	}
	expect(0, "no longer muted", "incident", "unmute", "dev-0001")
	expect(exitUsage, "is not muted", "incident", "unmute", "dev-0001")
	expect(exitUsage, "not enrolled", "incident", "mute", "nobody", "--for=1h")
	expect(exitUsage, "1 second to 30 days", "incident", "mute", "dev-0001", "--for=31d")
	expect(exitUsage, "no incident has the id", "incident", "ack", "")
}
