package verifier_test

import (
	"bytes"
	"log/slog"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/internal/platform/bus"
	"github.com/sigmark/sigmark/internal/testkit/testbed"
	"github.com/sigmark/sigmark/schemas"
	"github.com/sigmark/sigmark/services/verifier"
)

func TestWithoutAValidPlanAllIsCheckedAndItSaysSo(t *testing.T) {
	r := newRig(t, nil)
	_, err := r.operator.Publish(t.Context(), bus.Gateway, &nats.Msg{Subject: schemas.PlanSubject, Data: []byte(`{"version": 99}`)})
	r.must(err)
	r.send(append(r.one.Genuine(1), r.two.Genuine(1)...))
	r.drain()
	r.expect(schemas.Counts{Authentic: 2})

	r.plan("dev-0001")
	r.send(append(r.one.Genuine(1), r.two.Genuine(1)...))
	r.drain()
	r.expect(schemas.Counts{Authentic: 3, Unchecked: 1})
	busy := slices.DeleteFunc(r.batches(), func(b schemas.VerdictBatch) bool { return len(b.Verdicts) == 0 })
	if len(busy) != 2 || !busy[0].Unplanned || busy[1].Unplanned {
		t.Errorf("only the first of two batches must be unplanned: %+v", busy)
	}
}

func TestAVerifierThatIsBehindSaysSo(t *testing.T) {
	const lateness = 200 * time.Millisecond
	r := newRig(t, func(f *fleet.Fleet) { f.Verifier.Lateness = lateness })
	r.send(r.one.Genuine(1))
	time.Sleep(2 * lateness)
	var log bytes.Buffer
	r.Log = slog.New(slog.NewTextHandler(&log, nil))
	stop := r.StartEnv(r.Env(bus.Verifier), verifier.Run)
	testbed.Eventually(t, "the verifier to catch up", func() bool { return !r.last(0).Load.Behind })
	stop()
	if load := r.batches()[0].Load; !load.Behind || load.LagMS < 400 {
		t.Errorf("the first batch has %+v", load)
	}
	for _, line := range []string{"the verifier is behind", "the verifier has caught up"} {
		if !strings.Contains(log.String(), line) {
			t.Errorf("the log does not say %q:\n%s", line, &log)
		}
	}
}

// A verifier that stops with verdicts in its hold has not committed them, so the next one gives them.
func TestHeldVerdictsSurviveARestart(t *testing.T) {
	r := newRig(t, nil)
	const rounds, frames = 2, 30
	for range rounds {
		stop := r.start()
		for range frames {
			r.send(r.one.Genuine(1))
			time.Sleep(40 * time.Millisecond)
		}
		stop()
	}
	r.drain()
	r.expect(schemas.Counts{Authentic: rounds * frames})
	r.audit()
}
