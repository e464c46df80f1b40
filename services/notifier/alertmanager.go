package notifier

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strconv"
	"time"

	"github.com/sigmark/sigmark/internal/gateway/journal"
	"github.com/sigmark/sigmark/internal/platform/bus"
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
	var (
		holder holder
		saver  saver
	)
	for ctx.Err() == nil {
		// A fault of the broker must not stop the re-sending, or open incidents would seem to end.
		var batch []bus.Message
		if len(at.Held) >= maxHeld {
			bus.Sleep(ctx, readWait)
		} else if batch, err = r.read(ctx, reader, readWait); err == nil && len(batch) == 0 {
			for _, alarm := range auditor.Forgotten(ctx, firing.open) {
				firing.add(alarm, 0)
			}
		}
		for _, msg := range batch {
			if alarm, ok := r.parse(&at, at.Seq, msg); ok {
				firing.add(alarm, msg.Seq)
			}
			at.Seq, at.Time = msg.Seq, msg.Time
		}
		for _, it := range r.obey(ctx, &at) {
			firing.add(it.alarm, it.Seq)
			firing[it.alarm.Data.Incident].first = time.Time{}
		}
		reader.Hold()
		if err := tell(ctx, r, firing, &holder, &at); err != nil {
			return err
		}
		at.Held, at.Told, at.Muted = firing.held(), nil, nil
		saver.save(ctx, r, at, true)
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
		firing.add(schemas.Alarm{Data: data}, 0)
	}
	err = r.env.Bus.Scan(ctx, bus.Alarms, bus.Selection{}, func(batch []bus.Message) error {
		for _, msg := range batch {
			if !at.covers(msg) {
				return errRecalled
			}
			switch alarm, err := schemas.ParseAlarm(msg.Data); {
			case err != nil:
			case held[alarm.Data.Incident], alarm.Data.State == schemas.Firing && !verifiers.Lacks(alarm.Data):
				firing.add(alarm, msg.Seq)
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
func tell(ctx context.Context, r *receiver, firing alerts, h *holder, at *position) error {
	config := r.env.Fleet.Current().Notify
	resend, hold := config.ResendEvery(), func() time.Duration { return h.current(ctx, r, config.Hold) }
	lease := max(leastLease, 4*resend)
	due := firing.unmuted(firing.due(time.Now(), resend, hold), time.Now(), func(device string, at time.Time) bool { return r.notes.MuteAt(device, at) != nil })
	for notices := range slices.Chunk(due, alertsPerPost) {
		result := failed
		for result == failed {
			list, console, test := make([]postableAlert, len(notices)), consoleURL(r.env), ""
			for i, n := range notices {
				if list[i] = postable(n, time.Now().Add(lease), console); n.data.Kind == schemas.AlarmTest && n.first.IsZero() {
					test = n.data.Incident
				}
			}
			body, err := json.Marshal(list)
			if err = cmp.Or(err, ctx.Err()); err != nil {
				return err
			}
			result = r.try(ctx, message{body: body}, len(notices), test, len(at.Refused) >= maxAside)
		}
		for _, n := range notices {
			at.settleAlert(n.alert, result)
		}
		firing.sent(notices, time.Now())
	}
	return nil
}

// settleAlert keeps one event for each refused alert: the latest, which has all that the alert needs.
func (at *position) settleAlert(a *alert, result outcome) {
	if result == taken || a.seq != 0 {
		at.Refused = slices.DeleteFunc(at.Refused, func(old aside) bool { return old.Incident == a.data.Incident })
		at.settle(a.seq, a.data, result)
	}
}

func sendAlerts(ctx context.Context, r *receiver, m message) (string, error) {
	return r.post(ctx, alertsPath, http.Header{"Content-Type": {"application/json"}}, m.body)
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
		StartsAt:    d.Onset, EndsAt: leaseEnd, GeneratorURL: incidentLink(console, d),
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
	return p
}
