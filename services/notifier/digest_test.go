package notifier

import (
	"encoding/json"
	"fmt"
	"net/http"
	"regexp"
	"testing"
	"time"

	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/internal/gateway/status"
	"github.com/sigmark/sigmark/internal/platform/bus"
	"github.com/sigmark/sigmark/internal/testkit/testbed"
	"github.com/sigmark/sigmark/schemas"
)

func eventOn(device int, kind schemas.AlarmKind, state schemas.AlarmState) schemas.Alarm {
	now := time.Now()
	return schemas.NewAlarm(now, schemas.AlarmData{Incident: fmt.Sprint(kind, device), Device: fmt.Sprintf("dev-%04d", device), Kind: kind, State: state, Onset: now, Detected: now})
}

func expectTexts(t *testing.T, got []string, want ...string) {
	t.Helper()
	if len(got) != len(want) {
		t.Fatalf("got %d messages, want %d: %.2000q", len(got), len(want), got)
	}
	for i := range want {
		if !regexp.MustCompile("(?s)" + want[i]).MatchString(got[i]) {
			t.Errorf("message %d is %q, want %s", i+1, got[i], want[i])
		}
	}
}

func TestOneCauseMakesOneMessage(t *testing.T) {
	now, pace := time.Now(), status.Pace{Behind: 2, Partitions: 4}
	d := &digest{gather: fleet.Notify{}.GatherFor, console: func() string { return "" }, readPace: func() status.Pace { return pace }}
	var texts []string
	pass := func(seconds int) {
		for range seconds {
			now = now.Add(time.Second)
			for m, items := d.next(now); len(items) > 0; m, items = d.next(now) {
				texts = append(texts, m.title+"\n"+m.sentence)
				for _, it := range items {
					it.done = true
				}
			}
		}
	}
	add := func(from, to int, kind schemas.AlarmKind, state schemas.AlarmState) {
		for device := from; device < to; device++ {
			d.add(&item{alarm: eventOn(device, kind, state)}, now)
		}
	}
	expect := func(want ...string) {
		t.Helper()
		expectTexts(t, texts, want...)
		texts = nil
	}

	add(0, 3000, schemas.AlarmLate, schemas.Firing)
	add(7, 8, schemas.AlarmForged, schemas.Firing)
	pass(3)
	pace.Behind = 0
	add(0, 1105, schemas.AlarmSilent, schemas.Firing)
	add(9, 10, schemas.AlarmReplayed, schemas.Firing)
	pass(6)
	expect("CRITICAL: dev-0007 forged", "CRITICAL: dev-0009 replayed", "3000 devices went silent or late.*dev-0004 and 2995 more.*itself is behind on 2 of 4")

	// An overload that comes and goes is summed up when it is over.
	for range 10 {
		add(0, 300, schemas.AlarmLate, schemas.Resolved)
		pass(15)
		add(0, 300, schemas.AlarmLate, schemas.Firing)
		pass(15)
	}
	expect()
	pass(60)
	expect("300 devices went late.*Still affected: 300.*keeping up")
	add(0, 1105, schemas.AlarmSilent, schemas.Resolved)
	pass(61)
	expect("1105 devices are back")

	// A few devices are told one by one, and soon.
	add(0, 4, schemas.AlarmSilent, schemas.Firing)
	add(5, 6, schemas.AlarmMalformed, schemas.Firing)
	pass(5)
	expect("warning: dev-0005 malformed", "warning: dev-0000 silent", "dev-0001 silent", "dev-0002 silent", "dev-0003 silent")

	// A trickle that never ends is told all the same.
	for device := range 8 {
		add(device, device+1, schemas.AlarmLate, schemas.Firing)
		pass(4)
	}
	expect("8 devices went late")
}

func TestAfterAFloodPeopleHearOfTheAttacksFirst(t *testing.T) {
	t.Parallel()
	const crowd = 300
	slack, h := mockSlack(t), newHook(t, http.StatusOK)
	bed := newBed(t, fleet.Notify{Slack: []string{slack.url}, Webhooks: []string{h.URL}, Gather: 200 * time.Millisecond})
	bed.Start(bus.Notifier, Run)()
	var alarms []schemas.Alarm
	for device := range crowd {
		alarms = append(alarms, eventOn(device, schemas.AlarmSilent, schemas.Firing))
	}
	raise(t, bed, append(alarms, eventOn(1, schemas.AlarmForged, schemas.Firing), eventOn(2, schemas.AlarmCut, schemas.Firing))...)
	bed.Start(bus.Notifier, Run)
	expectTexts(t, slack.await(t, "went"), "dev-0001 forged", "dev-0002 cut", "300 devices went silent.*itself is behind on 2 of 2")

	var bodies [][]byte
	testbed.Eventually(t, "programs to get every alarm", func() bool {
		bodies, _ = h.taken()
		return len(bodies) == crowd+2
	})
	if want, _ := json.Marshal(alarms[crowd-1]); string(bodies[crowd-1]) != string(want) {
		t.Errorf("the webhook got %s, want %s", bodies[crowd-1], want)
	}
}
