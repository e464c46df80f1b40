package verifier_test

import (
	"bytes"
	"fmt"
	"log/slog"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/sigmark/sigmark/game"
	"github.com/sigmark/sigmark/internal/gateway/plans"
	"github.com/sigmark/sigmark/internal/platform/bus"
	"github.com/sigmark/sigmark/schemas"
	"github.com/sigmark/sigmark/services/verifier"
)

func TestAPlanInPartsAppliesOnlyWhenItIsWhole(t *testing.T) {
	r := newRig(t, nil)
	devices, checked := make([]game.Device, 40_000), make([]bool, 40_000)
	for i := range devices {
		devices[i].ID = fmt.Sprintf("dev-%04d", i+1)
	}
	checked[0] = true
	writer := plans.NewWriter(devices)
	plan := schemas.Plan{From: time.Now().Add(-time.Hour), Until: time.Now().Add(time.Hour)}
	messages, err := writer.Messages(plan, writer.Pack(checked, make([]float64, len(devices))), plans.Tail{Read: &plans.Joiner{}})
	r.must(err)
	publish := func(data []byte) {
		_, err := r.operator.Publish(t.Context(), bus.Gateway, &nats.Msg{Subject: schemas.PlanSubject, Data: data})
		r.must(err)
	}

	publish(bytes.Replace(messages[0], []byte(`"parts":1`), []byte(`"parts":2`), 1))
	r.send(append(r.one.Genuine(1), r.two.Genuine(1)...))
	r.drain()
	r.expect(schemas.Counts{Authentic: 2})
	for _, batch := range r.batches() {
		if len(batch.Verdicts) > 0 && !batch.Unplanned {
			t.Error("the batch does not say that it had no plan")
		}
	}

	publish(messages[0])
	r.send(append(r.one.Genuine(1), r.two.Genuine(1)...))
	var log bytes.Buffer
	r.Log = slog.New(slog.NewTextHandler(&log, nil))
	stop := r.StartEnv(r.Env(bus.Verifier), verifier.Run)
	r.judged()
	stop()
	r.expect(schemas.Counts{Authentic: 3, Unchecked: 1})
	if !strings.Contains(log.String(), "stops after 1 of its 2 parts") {
		t.Errorf("the log does not tell of the first plan:\n%s", &log)
	}
}
