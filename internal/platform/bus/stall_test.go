package bus_test

import (
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/sigmark/sigmark/internal/platform/bus"
	"github.com/sigmark/sigmark/internal/platform/service"
	"github.com/sigmark/sigmark/internal/testkit/testbed"
)

func TestAStalledReaderShowsEverywhere(t *testing.T) {
	t.Parallel()
	bed, ctx := testbed.New(t, testbed.Fleet(1)), t.Context()
	admin, operator := bed.Client(bus.Broker), bed.Client(bus.Operator)
	send := func(s bus.Stream, subject string) {
		testbed.Eventually(t, "a publish", func() bool { _, err := admin.Publish(ctx, s.Account, &nats.Msg{Subject: subject}); return err == nil })
	}
	readOne := func(r *bus.Reader) {
		testbed.Eventually(t, "a message", func() bool { batch, _ := r.Next(ctx, time.Second); return len(batch) > 0 })
	}
	// Each takes one message and then hangs, while a second one arrives on another subject or the same.
	hang := func(role bus.Role, s bus.Stream, filter, first, second string) (*service.Env, *bus.Reader) {
		env := bed.Env(role)
		env.Bus = bus.NewClient(bus.Options{
			Address: bed.Address, Role: role, Credentials: bed.Dir.Secrets(role), Fleet: bed.Fleet.Current, Log: bed.Log, StallAfter: 600 * time.Millisecond,
		})
		t.Cleanup(env.Bus.Close)
		env.SetReady(true)
		send(s, first)
		r := env.Bus.NewReader(s, bus.Selection{Subject: filter})
		readOne(r)
		send(s, second)
		return env, r
	}
	idle, _ := hang(bus.Planner, bus.Verdicts, "verify.0", "verify.0", "verify.1")
	holding, _ := hang(bus.Notifier, bus.Alarms, "", "alarm.a", "alarm.a")
	embedder, raw := hang(bus.Embedder, bus.RawSamples, "raw.*", "raw.a", "raw.b")
	verifier, frames := hang(bus.Verifier, bus.Embed(0), "", "embed.0", "embed.0")

	var stalls []bus.Stall
	testbed.Eventually(t, "two reports", func() bool {
		stalls, _ = operator.ReportedStalls(ctx)
		return len(stalls) == 2 && stalls[0].Service == bus.Embedder && stalls[0].Stream == "RAW" && stalls[1].Stream == "EMBED_0"
	})
	if !idle.Ready() || !holding.Ready() || embedder.Ready() {
		t.Errorf("ready: with nothing to read %v, waiting for a receiver %v, stalled %v", idle.Ready(), holding.Ready(), embedder.Ready())
	}
	monitor := service.Monitor(service.NewRegistry(), idle, verifier)
	for path, want := range map[string]string{"/readyz": "nothing from EMBED_0", "/metrics": `sigmark_service_stalled_readers{service="verifier"} 1`} {
		page := httptest.NewRecorder()
		monitor.ServeHTTP(page, httptest.NewRequest(http.MethodGet, path, nil))
		if body, _ := io.ReadAll(page.Body); !strings.Contains(string(body), want) {
			t.Errorf("%s lacks %q:\n%s", path, want, body)
		}
	}
	readOne(raw)
	frames.Close()
	testbed.Eventually(t, "both to be ready again", func() bool { return embedder.Ready() && verifier.Ready() })
}
