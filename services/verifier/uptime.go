package verifier

import (
	"time"

	"github.com/sigmark/sigmark/internal/platform/bus"
)

// absence is the time between another verifier's last commit and this one's start.
type absence struct {
	from, until time.Time
	sameBroker  bool // the broker's process lived through it
}

// brokerID names the broker's process. It is new after every restart.
func (w *worker) brokerID() string {
	js, err := w.env.Bus.JetStream(bus.Link)
	if err != nil {
		return ""
	}
	return js.Conn().ConnectedServerId()
}

// noteAbsence is called on taking a partition over, at the broker's time now.
func (w *worker) noteAbsence(now time.Time) {
	const firstReading = 2 * time.Second
	if last := w.journal.Last; last != nil && last.Verifier != w.name {
		id := w.brokerID()
		w.absence = absence{last.Time, now.Add(firstReading), id != "" && id == w.position.Broker}
	}
}

// upSince tells a time in which no verifier looked from one in which the broker could receive nothing.
func (w *worker) upSince(at time.Time) time.Time {
	absent := at.Before(w.absence.until)
	switch {
	case absent && w.absence.sameBroker:
		return w.absence.from
	case absent || w.fleet.Storage.Replicas == 1:
		return w.plans.UpSince(at)
	}
	// On a cluster, one stream can be without a leader while the plans have one.
	return at
}
