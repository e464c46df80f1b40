package console

import (
	"context"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/sigmark/sigmark/internal/gateway/incident"
	"github.com/sigmark/sigmark/internal/gateway/status"
	"github.com/sigmark/sigmark/internal/platform/bus"
	"github.com/sigmark/sigmark/internal/platform/report"
	"github.com/sigmark/sigmark/internal/platform/service"
	"github.com/sigmark/sigmark/internal/testkit/testbed"
)

func TestStatusAndThePageTellWhatGoesUnchecked(t *testing.T) {
	t.Parallel()
	f := testbed.Fleet(2)
	f.Notify.Webhooks = []string{"secret:pager"}
	bed := testbed.New(t, f)
	s, operator := startSite(t, bed, "127.0.0.1:0", ""), bed.Env(bus.Operator)

	tally := report.NewTally(string(bus.Embedder), bed.Log)
	tally.Add("dev-0001", report.Malformed, 3, errors.New("it has 2 channels"))
	tally.Add("dev-0002", report.Down, 1, errors.New("connection refused"))
	bed.Start(bus.Embedder, func(ctx context.Context, env *service.Env) error {
		_, err := env.Bus.JetStream(bus.Models)
		env.SetReady(true)
		tally.Run(ctx, env.Bus)
		return err
	})
	hung := bus.NewClient(bus.Options{
		Address: bed.Address, Role: bus.Planner, Credentials: bed.Dir.Secrets(bus.Planner), Fleet: bed.Fleet.Current, Log: bed.Log, StallAfter: 600 * time.Millisecond,
	})
	defer hung.Close()
	defer hung.NewReader(bus.Notes, bus.Selection{}).Close()
	if _, err := incident.Write(t.Context(), operator.Bus, incident.Note{Action: incident.MuteDevice, Device: "dev-0002", For: time.Hour}); err != nil {
		t.Fatal(err)
	}

	lacksAny := func(text string) bool {
		return slices.ContainsFunc([]string{
			`dev-0001:? 3 messages refused: it has 2 channels`, `dev-0002: a connection is down: connection refused`,
			`he planner has read nothing from NOTES`, `o notifier is running`, `2 devices not yet heard from`,
		}, func(pattern string) bool { return !regexp.MustCompile(pattern).MatchString(text) })
	}
	testbed.Eventually(t, "status to tell all", func() bool {
		var text strings.Builder
		state, err := status.Read(t.Context(), operator)
		return err == nil && state.WriteText(&text) == nil && !lacksAny(text.String()) && len(state.Stalls) == 1 && len(state.Mutes) == 1
	})
	await(s, "/api/state", func(o overview) bool {
		return !lacksAny(fmt.Sprint(o.Problems, o.Notices)) && slices.Equal(o.Muted, []string{"dev-0002"})
	})
	await(s, "/api/devices/dev-0001", func(d deviceView) bool { return len(d.Refusals) == 1 && d.Remark == remarkTexts[remarkUnheard] })
}
