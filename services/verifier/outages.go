package verifier

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/sigmark/sigmark/internal/platform/bus"
	"github.com/sigmark/sigmark/internal/platform/report"
	"github.com/sigmark/sigmark/schemas"
)

// outageWait bounds how long an alarm waits for word of its cause.
const outageWait = time.Second

// explainSilence adds to a bare device's silent alarm that its marker or watcher
// reports a connection that is down. Their own words stay out: the watcher is not trusted.
func (w *worker) explainSilence(ctx context.Context, alarms []schemas.Alarm) {
	var entries []report.Entry
	for i := range alarms {
		data := &alarms[i].Data
		if d := w.fleet.Device(data.Device); d == nil || d.Bare == nil || data.Kind != schemas.AlarmSilent || data.State != schemas.Firing {
			continue
		}
		if entries == nil {
			reading, cancel := context.WithTimeout(ctx, outageWait)
			entries, _ = report.Read(reading, w.env.Bus) // the alarm stands without it
			cancel()
		}
		for _, role := range []bus.Role{bus.Embedder, bus.Watcher} {
			if slices.ContainsFunc(entries, func(e report.Entry) bool {
				return e.Device == data.Device && e.Kind == report.Down && e.Service == string(role)
			}) {
				data.Summary += fmt.Sprintf(" The %s reports that a connection is down.", role)
			}
		}
	}
}
