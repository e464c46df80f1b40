package notifier

import (
	"bytes"
	"net/http"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/internal/gateway/incident"
	"github.com/sigmark/sigmark/internal/gateway/status"
	"github.com/sigmark/sigmark/internal/platform/bus"
	"github.com/sigmark/sigmark/internal/testkit/testbed"
	"github.com/sigmark/sigmark/schemas"
)

type report = status.Receiver

// awaitReports waits until there are n, and all satisfy done.
func awaitReports(t *testing.T, bed *testbed.Bed, n int, done func(int, report) bool) (reports []report) {
	t.Helper()
	client := bed.Client(bus.Operator)
	testbed.Eventually(t, "the receivers' reports", func() bool {
		reports, _, _ = status.ReadReceivers(t.Context(), client, bed.Fleet.Current())
		for i, r := range reports {
			if !done(i, r) {
				return false
			}
		}
		return len(reports) == n
	})
	return reports
}

func note(t *testing.T, bed *testbed.Bed, n incident.Note) {
	t.Helper()
	if _, err := incident.Write(t.Context(), bed.Client(bus.Operator), n); err != nil {
		t.Fatal(err)
	}
}

func TestRefusedAlarmsReachTheMendedReceiver(t *testing.T) {
	t.Parallel()
	slack := mockSlack(t)
	bed := newBed(t, fleet.Notify{Webhooks: []string{slack.url}})
	stop := bed.Start(bus.Notifier, Run)
	raise(t, bed, event("a", schemas.Firing))
	r := awaitReports(t, bed, 1, func(_ int, r report) bool { return r.Refused == 1 })[0]
	if r.Failure != "it answered 400 Bad Request: invalid_payload" || len(r.Problems()) != 2 {
		t.Errorf("the report is %+v", r)
	}
	stop()
	raise(t, bed, event("a", schemas.Resolved))
	configure(t, bed, fleet.Notify{Slack: []string{slack.url}})
	testbed.Eventually(t, "the edit", func() bool { return len(bed.Fleet.Current().Notify.Slack) == 1 })
	bed.Start(bus.Notifier, Run)
	slack.await(t, "a is resolved")
	note(t, bed, incident.Note{Action: incident.Resend})
	awaitReports(t, bed, 1, func(_ int, r report) bool { return r.Obeyed > 0 && len(r.Problems()) == 0 })
	if texts := slack.await(t, "a is firing"); len(texts) != 3 || texts[2] != texts[0] {
		t.Errorf("the firing event must be followed by its end again: %q", texts)
	}
}

func TestAlertmanagersRefusalsAreKept(t *testing.T) {
	t.Parallel()
	h := newHook(t, http.StatusBadRequest)
	bed := newBed(t, fleet.Notify{Alertmanagers: []string{h.URL}, Hold: time.Millisecond})
	bed.Start(bus.Notifier, Run)
	raise(t, bed, event("a", schemas.Firing), event("a", schemas.Resolved))
	awaitReports(t, bed, 1, func(_ int, r report) bool { return r.Refused == 1 && r.Tries >= 2*refusals })
	h.status.Store(http.StatusOK)
	note(t, bed, incident.Note{Action: incident.Resend})
	awaitReports(t, bed, 1, func(_ int, r report) bool { return len(r.Problems()) == 0 })
	if bodies, _ := h.taken(); len(bodies) == 0 || !bytes.Contains(bodies[0], []byte(`"incident":"a"`)) {
		t.Errorf("it got %s", bodies)
	}
}

func TestAMuteHoldsBackWhatBeginsInIt(t *testing.T) {
	t.Parallel()
	h, manager := newHook(t, http.StatusOK), newHook(t, http.StatusOK)
	bed := newBed(t, fleet.Notify{Webhooks: []string{h.URL}, Alertmanagers: []string{manager.URL}, Hold: time.Hour})
	other := func(id string) schemas.Alarm {
		alarm := event(id, schemas.Firing)
		alarm.Data.Device = "dev-0002"
		return alarm
	}
	alerted := func(id string) bool {
		bodies, _ := manager.taken()
		return bytes.Contains(bytes.Join(bodies, nil), []byte(`"incident":"`+id+`"`))
	}
	stop := bed.Start(bus.Notifier, Run)
	raise(t, bed, event("before", schemas.Firing))
	note(t, bed, incident.Note{Action: incident.MuteDevice, Device: "dev-0001", For: time.Hour})
	raise(t, bed, event("brief", schemas.Firing), event("lasting", schemas.Firing), event("before", schemas.Resolved), other("one"))
	h.expect(t, "before-firing", "before-resolved", "one-firing")
	stop()
	raise(t, bed, event("brief", schemas.Resolved), other("two"))
	bed.Start(bus.Notifier, Run)
	h.expect(t, "before-firing", "before-resolved", "one-firing", "two-firing")
	if testbed.Eventually(t, "Alertmanager", func() bool { return alerted("two") }); alerted("lasting") {
		t.Error("Alertmanager was told during the mute")
	}
	note(t, bed, incident.Note{Action: incident.Unmute, Device: "dev-0001"})
	h.expect(t, "before-firing", "before-resolved", "one-firing", "two-firing", "lasting-firing")
	if testbed.Eventually(t, "Alertmanager", func() bool { return alerted("lasting") }); alerted("brief") {
		t.Error("Alertmanager was told of an incident that ended in the mute")
	}
}

func TestAnAnswerIsShownWithoutTheSecretsThatItRepeats(t *testing.T) {
	to := target{"https://user:hush1@example.org/hush%202/x?sig=hush%2B3", http.Header{"Authorization": {"Bearer hush4"}}}
	got := to.quote("Cannot POST /hush%202/x?sig=hush%2B3\n\x1b[0m hush 2 hush+3 hush1 hush4 " + strings.Repeat("y", 1000))
	if strings.ContainsAny(got, "h\n\x1b") || !strings.HasPrefix(got, "Cannot POST /***/x") || len([]rune(got)) != maxQuoted {
		t.Errorf("got %q", got)
	}
}

func TestWhatIsSetAsideKeepsItsForm(t *testing.T) {
	golden, err := os.ReadFile("testdata/position.v1.aside.json")
	if err != nil {
		t.Fatal(err)
	}
	at, err := parsePosition(golden)
	if again, _ := at.encode(); err != nil || !bytes.Equal(again, bytes.TrimSpace(golden)) {
		t.Errorf("it is now written as %s: %v", again, err)
	}
}
