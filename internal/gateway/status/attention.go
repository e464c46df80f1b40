package status

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/sigmark/sigmark/internal/fleet/distribute"
	"github.com/sigmark/sigmark/internal/gateway/incident"
	"github.com/sigmark/sigmark/internal/platform/bus"
	"github.com/sigmark/sigmark/internal/platform/report"
	"github.com/sigmark/sigmark/internal/platform/service"
)

// Attention is all that goes unchecked or undelivered without raising an
// incident. "sigmark status" and the console show the same.
type Attention struct {
	Receivers []Receiver      `json:"receivers"`
	Refusals  []report.Entry  `json:"refusals"`
	Stalls    []bus.Stall     `json:"stalls"`
	Mutes     []incident.Mute `json:"mutes"`
	// Warnings leave the pipeline ready.
	Warnings []string `json:"warnings"`
}

// ReadAttention also returns what keeps the pipeline from being ready. It brings the notes up to date.
func ReadAttention(ctx context.Context, env *service.Env, notes *incident.Notebook) (a Attention, problems []string, err error) {
	a.Warnings = []string{}
	if _, err = env.Bus.Open(ctx, bus.Notes); errors.Is(err, jetstream.ErrStreamNotFound) {
		a.Warnings = append(a.Warnings, `the broker lacks the streams for notes and evidence, so neither is kept: run "sigmark provision"`)
	} else if err != nil {
		return a, nil, err
	} else if err := notes.Sync(ctx); err != nil {
		return a, nil, err
	}
	a.Mutes = notes.Mutes(time.Now())

	hosts, err := distribute.Warnings(ctx, env)
	if err != nil {
		return a, nil, err
	}
	a.Warnings = append(a.Warnings, hosts...)

	stalls, err := env.Bus.ReportedStalls(ctx)
	if err != nil {
		return a, nil, err
	}
	a.Stalls = append([]bus.Stall{}, stalls...)
	for _, stall := range stalls {
		problems = append(problems, stall.String())
	}

	if a.Refusals, err = report.Read(ctx, env.Bus); err != nil {
		return a, nil, err
	}
	var down []report.Entry
	for _, entry := range a.Refusals {
		if entry.Kind == report.Down {
			down = append(down, entry)
		}
	}
	if len(down) > 0 {
		problem := RefusalLine(down[0])
		if len(down) > 1 {
			problem += fmt.Sprintf(" (and %d more)", len(down)-1)
		}
		problems = append(problems, problem)
	}

	a.Receivers = []Receiver{}
	f := env.Fleet.Current()
	if len(f.Notify.Receivers()) == 0 {
		return a, problems, nil
	}
	receivers, running, err := ReadReceivers(ctx, env.Bus, f)
	if !running {
		problems = append(problems, "no notifier is running, so alarms wait for their receivers")
	}
	for _, r := range receivers {
		a.Receivers, problems = append(a.Receivers, r), append(problems, r.Problems()...)
	}
	return a, problems, err
}

// RefusalLine names the device, the count and the cause.
func RefusalLine(e report.Entry) string {
	if e.Device == "" {
		return "the " + e.Service + ": " + e.String()
	}
	return e.Device + ": " + e.String()
}
