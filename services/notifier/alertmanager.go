package notifier

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/sigmark/sigmark/internal/gateway/journal"
	"github.com/sigmark/sigmark/internal/platform/bus"
	"github.com/sigmark/sigmark/internal/platform/service"
	"github.com/sigmark/sigmark/schemas"
)

const (
	alertName     = "SigmarkIncident"
	alertsPath    = "/api/v2/alerts"
	alertsPerPost = 256
	// maxHeld bounds the ended incidents that wait out their hold. Further alarms wait in the stream.
	maxHeld = 16384
	// leastLease is how long an alert fires on without being sent again. It covers a restart of the notifier.
	leastLease = 10 * time.Minute
	readWait   = 500 * time.Millisecond
)

// deliverToAlertmanager keeps one Alertmanager's alerts in step with the incidents.
func deliverToAlertmanager(ctx context.Context, r *receiver) error {
	at, err := r.resume(ctx)
	if err != nil {
		return err
	}
	firing, err := recall(ctx, r, at)
	if err != nil {
		return err
	}
	auditor := journal.Auditor{Client: r.env.Bus, Partitions: r.env.Fleet.Current().Partitions}
	reader := r.env.Bus.NewReader(bus.Alarms, at.rest())
	defer reader.Close()
	var holder holder
	for saved := at; ctx.Err() == nil; {
		// A fault of the broker must not stop the re-sending, or open incidents would seem to end.
		var batch []bus.Message
		if len(at.Held) >= maxHeld {
			bus.Sleep(ctx, readWait)
		} else if batch, err = reader.Next(ctx, readWait); err != nil {
			bus.Sleep(ctx, readWait)
		} else if len(batch) == 0 {
			for _, alarm := range auditor.Forgotten(ctx, firing.open) {
				firing.add(alarm)
			}
		}
		for _, msg := range batch {
			if alarm, ok := r.take(&at, msg); ok {
				firing.add(alarm)
			}
		}
		if err := tell(ctx, r, firing, &holder); err != nil {
			return err
		}
		if at.Held = firing.held(); at.Seq == saved.Seq && slices.Equal(at.Held, saved.Held) {
			continue
		}
		if r.save(ctx, at) == nil {
			saved = at
		}
	}
	return nil
}

var errRecalled = errors.New("the position is reached")

// recall rebuilds what was firing at a position.
func recall(ctx context.Context, r *receiver, at position) (alerts, error) {
	verifiers, err := journal.ReadOpenIncidents(ctx, r.env.Bus, r.env.Fleet.Current().Partitions)
	if err != nil {
		r.log.Warn("the verifiers' open incidents cannot be read, so only the stored alarms count", "err", err)
	}
	firing, held := alerts{}, map[string]bool{}
	for _, id := range at.Held {
		held[id] = true
	}
	for _, data := range verifiers.Open() {
		firing.add(schemas.Alarm{Data: data})
	}
	err = r.env.Bus.Scan(ctx, bus.Alarms, bus.Selection{}, func(batch []bus.Message) error {
		for _, msg := range batch {
			if !at.covers(msg) {
				return errRecalled
			}
			switch alarm, err := schemas.ParseAlarm(msg.Data); {
			case err != nil:
			case held[alarm.Data.Incident], alarm.Data.State == schemas.Firing && !verifiers.Lacks(alarm.Data):
				firing.add(alarm)
			default: // an incident that ends after the position comes back with its resolved event
				delete(firing, alarm.Data.Incident)
			}
		}
		return nil
	})
	if errors.Is(err, errRecalled) {
		err = nil
	}
	return firing, err
}

// tell sends what is due.
func tell(ctx context.Context, r *receiver, firing alerts, h *holder) error {
	config := r.env.Fleet.Current().Notify
	resend, hold := config.ResendEvery(), func() time.Duration { return h.current(ctx, r, config.Hold) }
	lease := max(leastLease, 4*resend)
	for notices := range slices.Chunk(firing.due(time.Now(), resend, hold), alertsPerPost) {
		body := func() ([]byte, error) {
			list, console := make([]postableAlert, len(notices)), consoleURL(r.env)
			for i, n := range notices {
				list[i] = postable(n, time.Now().Add(lease), console)
			}
			return json.Marshal(list)
		}
		if err := r.send(ctx, message{alertsPath, "application/json", len(notices), body}); err != nil {
			return err
		}
		firing.sent(notices, time.Now())
	}
	return nil
}

// consoleURL returns the console's address, without its token, or "" if it is not known.
func consoleURL(env *service.Env) string {
	getenv := env.Getenv
	if getenv == nil {
		getenv = func(string) string { return "" }
	}
	running, _ := env.Dir.Find(getenv)
	if u, err := url.Parse(running.Console); err != nil || u.Host == "" {
		return "" // Alertmanager would refuse the alert
	}
	return strings.TrimSuffix(running.Console, "/") + "/"
}

// postableAlert is an alert in Alertmanager's API, version 2.
type postableAlert struct {
	Labels       map[string]string `json:"labels"` // its identity
	Annotations  map[string]string `json:"annotations"`
	StartsAt     time.Time         `json:"startsAt"`
	EndsAt       time.Time         `json:"endsAt"`
	GeneratorURL string            `json:"generatorURL,omitempty"`
}

func postable(n notice, leaseEnd time.Time, console string) postableAlert {
	d := n.data
	p := postableAlert{
		Labels: map[string]string{
			"alertname": alertName, "device": d.Device, "kind": string(d.Kind), "severity": string(d.Severity), "incident": d.Incident,
		},
		Annotations: map[string]string{"summary": d.Summary, "detected": d.Detected.Format(time.RFC3339Nano)},
		StartsAt:    d.Onset, EndsAt: leaseEnd,
	}
	if d.Evidence.Stream != "" {
		p.Annotations["evidence"] = fmt.Sprintf("%s %d-%d", d.Evidence.Stream, d.Evidence.FromSeq, d.Evidence.ToSeq)
		p.Annotations["channel"], p.Annotations["windows"] = strconv.Itoa(int(d.Channel)), strconv.FormatUint(d.Windows, 10)
	}
	if d.Score != 0 || d.Threshold != 0 {
		p.Annotations["score"], p.Annotations["threshold"] = fmt.Sprintf("%.4g", d.Score), fmt.Sprintf("%.4g", d.Threshold)
	}
	if !n.ended.IsZero() {
		p.Annotations["ended"] = n.ended.Format(time.RFC3339Nano)
	}
	if n.resolve {
		p.EndsAt = n.ended
	}
	if p.EndsAt.Before(p.StartsAt) {
		p.StartsAt = p.EndsAt
	}
	if console != "" {
		p.GeneratorURL = console + "#" + url.Values{"device": {d.Device}, "incident": {d.Incident}}.Encode()
	}
	return p
}
