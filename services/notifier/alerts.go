package notifier

import (
	"cmp"
	"slices"
	"time"

	"github.com/sigmark/sigmark/schemas"
)

// alert is an incident that Alertmanager has yet to see end.
type alert struct {
	data        schemas.AlarmData // as it fired, but for what its end has added
	seq         uint64            // of its latest event, if that is known
	ended       time.Time         // zero while the incident is open
	first, last time.Time         // when Alertmanager took it as firing
}

// alerts decides what Alertmanager must be told, and when. It does no I/O.
//
// Alertmanager tells nobody of an alert that resolves before its group is
// flushed. So each alert is first sent as firing, even if its incident is long
// over, and resolved only a hold later.
type alerts map[string]*alert

func (as alerts) add(alarm schemas.Alarm, seq uint64) {
	a := as[alarm.Data.Incident]
	if a == nil {
		a = &alert{data: alarm.Data}
		as[alarm.Data.Incident] = a
	}
	if a.seq = max(a.seq, seq); alarm.Data.State == schemas.Resolved {
		summary := a.data.Summary
		a.data, a.ended = alarm.Data, alarm.Time
		a.data.Summary = summary
	}
}

// open yields the incidents that have not ended.
func (as alerts) open(yield func(schemas.AlarmData) bool) {
	for _, a := range as {
		if a.ended.IsZero() && !yield(a.data) {
			return
		}
	}
}

// held returns the ids of the incidents that have ended, sorted.
func (as alerts) held() []string {
	var ids []string
	for id, a := range as {
		if !a.ended.IsZero() {
			ids = append(ids, id)
		}
	}
	slices.Sort(ids)
	return ids
}

// notice is one alert to send.
type notice struct {
	*alert
	resolve bool
}

// due returns what is to be sent now: critical incidents first, then the oldest. It calls hold only
// for an alert that Alertmanager has taken and whose incident has ended.
func (as alerts) due(now time.Time, resend time.Duration, hold func() time.Duration) []notice {
	var due []notice
	for _, a := range as {
		switch {
		case !a.first.IsZero() && !a.ended.IsZero() && now.Sub(a.first) >= hold():
			due = append(due, notice{a, true})
		case a.first.IsZero() || now.Sub(a.last) >= resend:
			due = append(due, notice{a, false})
		}
	}
	rank := func(n notice) int { return slices.Index([]schemas.Severity{schemas.Critical}, n.data.Severity) }
	slices.SortFunc(due, func(a, b notice) int { return cmp.Or(rank(b)-rank(a), a.data.Detected.Compare(b.data.Detected)) })
	return due
}

// unmuted leaves out the incidents that fired while their device was muted, until
// they outlast the mute. It forgets those that do not.
func (as alerts) unmuted(due []notice, now time.Time, muted func(device string, at time.Time) bool) []notice {
	return slices.DeleteFunc(due, func(n notice) bool {
		if !n.first.IsZero() || n.data.Kind == schemas.AlarmTest || !muted(n.data.Device, n.data.Detected) {
			return false
		}
		if n.ended.IsZero() {
			return muted(n.data.Device, now)
		}
		if muted(n.data.Device, n.ended) {
			delete(as, n.data.Incident)
			return true
		}
		return false
	})
}

// sent records that Alertmanager took the notices.
func (as alerts) sent(notices []notice, now time.Time) {
	for _, n := range notices {
		if n.last = now; n.first.IsZero() {
			n.first = now
		}
		if n.resolve {
			delete(as, n.data.Incident)
		}
	}
}
