package notifier

import (
	"bytes"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/internal/gateway/journal"
	"github.com/sigmark/sigmark/internal/platform/atomicfile"
	"github.com/sigmark/sigmark/internal/platform/bus"
	"github.com/sigmark/sigmark/internal/platform/service"
	"github.com/sigmark/sigmark/internal/testkit/testbed"
	"github.com/sigmark/sigmark/schemas"
)

// hook is a receiver that answers with its status, and records what it takes.
type hook struct {
	*httptest.Server
	status, tries atomic.Int32

	mu       sync.Mutex
	bodies   [][]byte
	requests []*http.Request
}

func newHook(t *testing.T, status int32) *hook {
	h := &hook{}
	h.status.Store(status)
	h.Server = httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		status := int(h.status.Load())
		if bytes.Contains(body, []byte("poison")) {
			status = http.StatusUnprocessableEntity
		}
		if status == http.StatusOK || r.URL.Path == "/moved" {
			h.mu.Lock()
			h.bodies, h.requests, status = append(h.bodies, body), append(h.requests, r), http.StatusOK
			h.mu.Unlock()
		}
		h.tries.Add(1)
		w.Header().Set("Location", "/moved")
		w.WriteHeader(status)
	}))
	t.Cleanup(h.Close)
	return h
}

func (h *hook) taken() ([][]byte, []*http.Request) {
	h.mu.Lock()
	defer h.mu.Unlock()
	return slices.Clone(h.bodies), slices.Clone(h.requests)
}

// expect waits for the last of the events, and wants exactly these. Delivery is
// at least once, so an event may come twice in a row.
func (h *hook) expect(t *testing.T, want ...string) {
	t.Helper()
	var got []string
	testbed.Eventually(t, want[len(want)-1], func() bool {
		bodies, _ := h.taken()
		got = nil
		for _, body := range bodies {
			alarm, _ := schemas.ParseAlarm(body)
			got = append(got, alarm.ID)
		}
		return slices.Contains(got, want[len(want)-1])
	})
	if !slices.Equal(slices.Compact(got), want) {
		t.Fatalf("the webhook got %v, want %v", got, want)
	}
}

func event(id string, state schemas.AlarmState) schemas.Alarm {
	now := time.Now().UTC()
	return schemas.NewAlarm(now, schemas.AlarmData{
		Incident: id, Device: "dev-0001", Kind: schemas.AlarmForged, State: state, Onset: now, Detected: now,
		Summary: id + " is " + string(state), Score: 2.5, Threshold: 0.593, Evidence: schemas.Evidence{Stream: "EMBED_0", FromSeq: 7, ToSeq: 9},
	})
}

func raise(t *testing.T, bed *testbed.Bed, alarms ...schemas.Alarm) {
	t.Helper()
	client := bed.Client(bus.Operator)
	for _, alarm := range alarms {
		testbed.Eventually(t, "the alarm to be stored", func() bool { return journal.SendAlarm(t.Context(), client, alarm) == nil })
	}
}

func newBed(t *testing.T, notify fleet.Notify) *testbed.Bed {
	f := testbed.Fleet(1)
	f.Notify = notify
	return testbed.New(t, f)
}

func configure(t *testing.T, bed *testbed.Bed, notify fleet.Notify) {
	t.Helper()
	f := testbed.Fleet(1)
	f.Notify = notify
	time.Sleep(30 * time.Millisecond) // a file's time is coarser than an alarm's
	text, err := fleet.Render(f)
	if err == nil {
		err = atomicfile.Write(bed.Dir.FleetFile(), text, 0o644, true)
	}
	if err != nil {
		t.Fatal(err)
	}
}

// metric sums a metric over its labels.
func metric(t *testing.T, env *service.Env, name string) (sum float64) {
	families, err := env.Metrics.(*prometheus.Registry).Gather()
	if err != nil {
		t.Fatal(err)
	}
	for _, family := range families {
		for _, m := range family.Metric {
			if family.GetName() == "sigmark_notifier_"+name {
				sum += m.GetCounter().GetValue() + m.GetGauge().GetValue()
			}
		}
	}
	return sum
}

func TestAReceiverThatIsDownLosesNothingAndBlocksNothing(t *testing.T) {
	t.Parallel()
	up, down, moved := newHook(t, http.StatusOK), newHook(t, http.StatusUnauthorized), newHook(t, http.StatusFound)
	bed := newBed(t, fleet.Notify{Webhooks: []string{down.URL, moved.URL, up.URL}})
	env := bed.Env(bus.Notifier)
	stop := bed.StartEnv(env, Run)
	raise(t, bed, event("a", schemas.Firing), event("a", schemas.Resolved))
	up.expect(t, "a-firing", "a-resolved")
	testbed.Eventually(t, "retries", func() bool { return down.tries.Load() > 1 && moved.tries.Load() > 1 && metric(t, env, "failing") == 2 })

	stop()
	bed.StopBroker()
	bed.StartBroker()
	raise(t, bed, event("b", schemas.Firing))
	bed.Start(bus.Notifier, Run)
	up.expect(t, "a-firing", "a-resolved", "b-firing")
	for _, h := range []*hook{down, moved} {
		h.status.Store(http.StatusOK)
		h.expect(t, "a-firing", "a-resolved", "b-firing")
	}

	bodies, requests := up.taken()
	if stored := testbed.Stored(t, bed.Client(bus.Operator), bus.Alarms, ""); !bytes.Equal(bodies[0], stored[0].Data) {
		t.Errorf("the webhook got %s, and the stream holds %s", bodies[0], stored[0].Data)
	}
	if r := requests[0]; r.Method != http.MethodPost || r.Header.Get("Content-Type") != "application/cloudevents+json" {
		t.Errorf("the request is %s with %v", r.Method, r.Header)
	}
}

func TestANewReceiverGetsNoHistory(t *testing.T) {
	t.Parallel()
	h, bed := newHook(t, http.StatusOK), newBed(t, fleet.Notify{})
	env := bed.Env(bus.Notifier)
	bed.StartEnv(env, Run)
	raise(t, bed, event("before", schemas.Firing))
	configure(t, bed, fleet.Notify{Webhooks: []string{h.URL}})
	raise(t, bed, event("after", schemas.Firing)) // before the notifier has seen the edit
	h.expect(t, "after-firing")

	configure(t, bed, fleet.Notify{})
	testbed.Eventually(t, "the receiver to go", func() bool { return metric(t, env, "receivers") == 0 })
	raise(t, bed, event("between", schemas.Firing))
	configure(t, bed, fleet.Notify{Webhooks: []string{h.URL}})
	raise(t, bed, event("again", schemas.Firing))
	h.expect(t, "after-firing", "again-firing")
}

func TestARefusedAlarmDoesNotHideTheNext(t *testing.T) {
	t.Parallel()
	h := newHook(t, http.StatusOK)
	bed := newBed(t, fleet.Notify{Webhooks: []string{h.URL}})
	env := bed.Env(bus.Notifier)
	bed.StartEnv(env, Run)
	raise(t, bed, event("poison", schemas.Firing), event("next", schemas.Firing))
	h.expect(t, "next-firing")
	if dropped := metric(t, env, "dropped_total"); dropped != 1 {
		t.Errorf("%v alarms are counted as dropped, want 1", dropped)
	}
}

func TestAPositionBeyondTheStreamFallsBackOnItsTime(t *testing.T) {
	t.Parallel()
	h := newHook(t, http.StatusOK)
	bed := newBed(t, fleet.Notify{Webhooks: []string{h.URL}})
	raise(t, bed, event("delivered", schemas.Firing))
	env := bed.Env(bus.Notifier)
	for _, r := range receivers(env, env.Fleet.Current().Notify) {
		var err error
		if r.bucket, err = openBucket(t.Context(), env.Bus); err == nil {
			err = r.save(t.Context(), position{Seq: 50, Time: time.Now()})
		}
		if err != nil {
			t.Fatal(err)
		}
	}
	raise(t, bed, event("new", schemas.Firing))
	bed.StartEnv(env, Run)
	h.expect(t, "new-firing")
}

func TestSecretsReachTheReceiverAndNotTheLog(t *testing.T) {
	t.Parallel()
	h := newHook(t, http.StatusOK)
	// It hangs up, so that the client's own error names the URL.
	broken := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) }))
	defer broken.Close()
	bed := newBed(t, fleet.Notify{Webhooks: []string{"secret:pager", strings.Replace(broken.URL, "//", "//user:hush@", 1) + "/hush?key=hush"}})
	var log bytes.Buffer
	env := bed.Env(bus.Notifier)
	env.Log = slog.New(slog.NewTextHandler(&log, nil))
	stop := bed.StartEnv(env, Run)
	raise(t, bed, event("a", schemas.Firing))
	testbed.Eventually(t, "both to fail", func() bool { return metric(t, env, "failing") == 2 })

	secret := fmt.Sprintf("%s/hush\r\nAuthorization: Bearer hush\r\n", h.URL)
	if err := os.WriteFile(filepath.Join(bed.Dir.Secrets(bus.Notifier), "pager"), []byte(secret), 0o600); err != nil {
		t.Fatal(err)
	}
	h.expect(t, "a-firing")
	if _, requests := h.taken(); requests[0].URL.Path != "/hush" || requests[0].Header.Get("Authorization") != "Bearer hush" {
		t.Errorf("the request went to %v with %v", requests[0].URL, requests[0].Header)
	}
	stop()
	if text := log.String(); strings.Contains(text, "hush") || strings.Count(text, "takes no alarms") < 2 {
		t.Errorf("the log must tell of both faults, and of no secret:\n%s", text)
	}
}

func TestTheStoredPositionKeepsItsForm(t *testing.T) {
	golden, err := os.ReadFile("testdata/position.v1.json")
	if err != nil {
		t.Fatal(err)
	}
	at, err := parsePosition(golden)
	if err != nil || at.Seq != 42 || at.Time.Nanosecond() != 123456789 || len(at.Held) != 1 {
		t.Fatalf("got %+v, %v", at, err)
	}
	if again, _ := at.encode(); !bytes.Equal(again, bytes.TrimSpace(golden)) {
		t.Errorf("it is now written as %s", again)
	}
	if _, err := parsePosition([]byte(`{"version":2}`)); err == nil {
		t.Error("a later version was accepted")
	}
}

func FuzzParseSecret(f *testing.F) {
	f.Add("https://example.org/hook\nX-Key: 1\n")
	f.Add("\ufeffhttp://example.org\r\n\r\nno header")
	f.Fuzz(func(t *testing.T, text string) {
		if to, err := parseSecret(text, fleet.Notify{}.Lists()[0].Check); err == nil && !fleet.IsHTTP(to.address) {
			t.Errorf("%q was accepted", to.address)
		}
	})
}
