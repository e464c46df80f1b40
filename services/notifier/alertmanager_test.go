package notifier

import (
	"cmp"
	"encoding/json"
	"fmt"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/internal/gateway/status"
	"github.com/sigmark/sigmark/internal/platform/bus"
	"github.com/sigmark/sigmark/internal/testkit/testbed"
	"github.com/sigmark/sigmark/schemas"
)

// alertmanager is the real program, on loopback. It tells people through a webhook.
type alertmanager struct {
	t                *testing.T
	program, address string
	route            string
	people           *hook
}

func newAlertmanager(t *testing.T, route string) *alertmanager {
	debian, _ := exec.LookPath("prometheus-alertmanager")
	upstream, _ := exec.LookPath("alertmanager")
	if debian == "" && upstream == "" {
		if os.Getenv("CI") == "true" {
			t.Fatal("Alertmanager is not installed")
		}
		t.Skip("Alertmanager is not installed")
	}
	free, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer free.Close()
	return &alertmanager{t, cmp.Or(debian, upstream), free.Addr().String(), route, newHook(t, http.StatusOK)}
}

func (a *alertmanager) url() string { return "http://" + a.address }

// start starts it with no memory of any alert.
func (a *alertmanager) start() (stop func()) {
	dir := a.t.TempDir()
	config := fmt.Sprintf("route: {receiver: people, %s}\nreceivers: [{name: people, webhook_configs: [{url: %q}]}]\n", a.route, a.people.URL)
	if err := os.WriteFile(filepath.Join(dir, "config.yml"), []byte(config), 0o600); err != nil {
		a.t.Fatal(err)
	}
	cmd := exec.Command(a.program, "--config.file=config.yml", "--storage.path=.", "--web.listen-address="+a.address, "--cluster.listen-address=", "--log.level=warn")
	cmd.Dir, cmd.Stderr = dir, a.t.Output()
	if err := cmd.Start(); err != nil {
		a.t.Fatal(err)
	}
	stop = sync.OnceFunc(func() { _, _ = cmd.Process.Kill(), cmd.Wait() })
	a.t.Cleanup(stop)
	testbed.Eventually(a.t, "Alertmanager to start", func() bool { return a.firing() != nil })
	return stop
}

// firing returns its alerts by incident, or nil if it does not answer.
func (a *alertmanager) firing() map[string]postableAlert {
	resp, err := http.Get(a.url() + alertsPath)
	if err != nil {
		return nil
	}
	defer resp.Body.Close()
	var list []postableAlert
	if json.NewDecoder(resp.Body).Decode(&list) != nil {
		return nil
	}
	byIncident := map[string]postableAlert{}
	for _, alert := range list {
		byIncident[alert.Labels["incident"]] = alert
	}
	return byIncident
}

func (a *alertmanager) await(id string, after time.Time) (alert postableAlert) {
	a.t.Helper()
	testbed.Eventually(a.t, id+" to be sent", func() bool {
		alert = a.firing()[id]
		return alert.EndsAt.After(after)
	})
	return alert
}

// told returns what people have heard of an incident, in order.
func (a *alertmanager) told(id string) (states []string) {
	bodies, _ := a.people.taken()
	for _, body := range bodies {
		var message struct {
			Alerts []struct {
				Status string
				Labels map[string]string
			}
		}
		_ = json.Unmarshal(body, &message)
		for _, alert := range message.Alerts {
			if alert.Labels["incident"] == id {
				states = append(states, alert.Status)
			}
		}
	}
	return states
}

func (a *alertmanager) awaitTold(id, state string) {
	a.t.Helper()
	testbed.Eventually(a.t, "people to hear that "+id+" is "+state, func() bool { return slices.Contains(a.told(id), state) })
}

const quickRoute = "group_by: [incident], group_wait: 500ms, group_interval: 500ms"

func TestAlertmanagerFiresResendsAndResolves(t *testing.T) {
	t.Parallel()
	am := newAlertmanager(t, quickRoute)
	stopAM := am.start()
	bed := newBed(t, fleet.Notify{Alertmanagers: []string{am.url() + "/"}, Resend: 300 * time.Millisecond})
	env := bed.Env(bus.Notifier)
	env.Getenv = func(name string) string {
		return map[string]string{"SIGMARK_CONSOLE_URL": "http://localhost:8470"}[name]
	}
	stop := bed.StartEnv(env, Run)

	raise(t, bed, event("over", schemas.Firing), event("long", schemas.Firing))
	alert := am.await("long", time.Now())
	got := fmt.Sprint(alert.Labels, alert.Annotations["summary"], " ", alert.Annotations["score"], " ", alert.GeneratorURL)
	if want := "map[alertname:SigmarkIncident device:dev-0001 incident:long kind:forged severity:critical]long is firing 2.5 http://localhost:8470/#device=dev-0001&incident=long"; got != want {
		t.Errorf("the alert is\n%s, want\n%s", got, want)
	}
	am.awaitTold("over", "firing")
	raise(t, bed, event("over", schemas.Resolved))
	am.awaitTold("over", "resolved")
	am.await("long", am.await("long", alert.EndsAt).EndsAt)

	// Both forget everything.
	stop()
	stopAM()
	am.start()
	bed.Start(bus.Notifier, Run)
	am.await("long", time.Now())
	if _, back := am.firing()["over"]; back {
		t.Error("a resolved incident fires again after the restart")
	}

	bed.StopBroker()
	am.await("long", time.Now().Add(leastLease+time.Second))
	bed.StartBroker()
	am.awaitTold("long", "firing")
	raise(t, bed, event("long", schemas.Resolved))
	am.awaitTold("long", "resolved")
	if firing := am.firing(); len(firing) != 0 {
		t.Errorf("still firing: %v", firing)
	}
}

func TestAnIncidentThatEndedWhileAlertmanagerWasDownReachesPeople(t *testing.T) {
	t.Parallel()
	am := newAlertmanager(t, quickRoute)
	notify := fleet.Notify{Alertmanagers: []string{am.url()}, Hold: time.Hour}
	bed := newBed(t, notify)
	env := bed.Env(bus.Notifier)
	stop := bed.StartEnv(env, Run)
	raise(t, bed, event("brief", schemas.Firing), event("brief", schemas.Resolved))
	testbed.Eventually(t, "a failed post", func() bool { return metric(t, env, "failing") == 1 })
	am.start()
	am.awaitTold("brief", "firing")

	// The resolution that is owed survives a restart.
	stop()
	notify.Hold = time.Millisecond
	configure(t, bed, notify)
	bed.Start(bus.Notifier, Run)
	am.awaitTold("brief", "resolved")
}

func TestABriefIncidentInAGroupThatWasJustFlushedReachesPeople(t *testing.T) {
	t.Parallel()
	am := newAlertmanager(t, `routes: [{matchers: ['alertname = SigmarkIncident'], group_wait: 0s, group_interval: 3s}]`)
	am.start()
	bed := newBed(t, fleet.Notify{Alertmanagers: []string{am.url() + alertsPath}})
	bed.Start(bus.Notifier, Run)
	raise(t, bed, event("first", schemas.Firing))
	am.await("first", time.Now())
	am.awaitTold("first", "firing")
	raise(t, bed, event("brief", schemas.Firing), event("brief", schemas.Resolved))
	am.awaitTold("brief", "resolved")
	if told := am.told("brief"); told[0] != "firing" {
		t.Errorf("people heard %v", told)
	}
}

func statusOf(config string) []byte {
	return fmt.Appendf(nil, `{"config":{"original":%q}}`, "receivers: [{name: nobody}, {name: people, email_configs: [{}]}]\n"+config)
}

func TestTheHoldFollowsTheRoutes(t *testing.T) {
	for config, want := range map[string]time.Duration{
		"route: {receiver: people}":                       5*time.Minute + 15*time.Second,
		"route: {receiver: people, group_by: [incident]}": 45 * time.Second,
		"route: {receiver: people, group_interval: 1d}":   longestHold + 15*time.Second,
		"route: {receiver: nobody}":                       time.Second,
		"route: {receiver: nobody, group_by: ['...'], routes: [{receiver: people, group_wait: 2s}]}":           4 * time.Second,
		"route: {receiver: people, group_by: [incident], routes: [{group_by: [device]}]}":                      5*time.Minute + 15*time.Second,
		"route: {receiver: people, routes: [{match: {alertname: SigmarkIncident}, group_by: [incident]}, {}]}": 45 * time.Second,
		"route: {receiver: people, routes: [{match: {kind: forged}, group_by: [incident]}]}":                   5*time.Minute + 15*time.Second,
		"route: {group_wait: soon}": 0,
		"":                          0,
	} {
		if got, err := holdOf(statusOf(config)); got != want || (err != nil) != (want == 0) {
			t.Errorf("%s: the hold is %v, %v; want %v", config, got, err, want)
		}
	}
}

func TestTheShippedRoutesHaveTheDocumentedHold(t *testing.T) {
	config, err := os.ReadFile("../../deploy/alertmanager.yml")
	if err != nil {
		t.Fatal(err)
	}
	if hold, err := holdOf(fmt.Appendf(nil, `{"config":{"original":%q}}`, config)); hold != 45*time.Second {
		t.Errorf("the hold is %v, %v", hold, err)
	}
}

func FuzzHoldOf(f *testing.F) {
	f.Add(statusOf("route: {receiver: people, routes: [{group_wait: 1m}, null]}"))
	f.Fuzz(func(t *testing.T, status []byte) {
		if hold, err := holdOf(status); err == nil && (hold <= 0 || hold > longestHold+time.Minute) {
			t.Errorf("the hold is %v", hold)
		}
	})
}

func TestBriefAlarmsOutlastTheDefaultGroupWait(t *testing.T) {
	if os.Getenv("SIGMARK_LONG") == "" {
		t.Skip("takes 30 s: set SIGMARK_LONG=1")
	}
	t.Parallel()
	am := newAlertmanager(t, "")
	am.start()
	bed := newBed(t, fleet.Notify{Alertmanagers: []string{am.url()}})
	bed.Start(bus.Notifier, Run)
	test := status.TestAlarms(status.TestDevice, time.Now())
	raise(t, bed, append(test, event("brief", schemas.Firing), event("brief", schemas.Resolved))...)
	am.awaitTold(test[0].Data.Incident, "firing")
	am.awaitTold("brief", "firing")
}

func TestAlertsAreResentAndHeld(t *testing.T) {
	as, began := alerts{}, time.Now()
	step := func(second int, want string) {
		t.Helper()
		now := began.Add(time.Duration(second) * time.Second)
		due := as.due(now, 30*time.Second, func() time.Duration { return 10 * time.Second })
		var got []string
		for _, n := range due {
			got = append(got, map[bool]string{false: "+", true: "-"}[n.resolve]+string(n.data.Kind))
		}
		if slices.Sort(got); strings.Join(got, " ") != want {
			t.Errorf("at %d s: sent %v, want %s", second, got, want)
		}
		as.sent(due, now)
	}
	silent := event("open", schemas.Firing)
	silent.Data.Kind = schemas.AlarmSilent
	for _, alarm := range []schemas.Alarm{silent, event("brief", schemas.Firing), event("brief", schemas.Resolved)} {
		as.add(alarm, 0)
	}
	if summary := as["brief"].data.Summary; summary != "brief is firing" {
		t.Errorf("people would be told %q", summary)
	}
	step(0, "+forged +silent")
	step(9, "")
	step(10, "-forged")
	step(30, "+silent")
	step(59, "")
	step(60, "+silent")
}
