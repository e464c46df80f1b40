package notifier

import (
	"slices"
	"time"

	"github.com/sigmark/sigmark/internal/gateway/incident"
	"github.com/sigmark/sigmark/internal/gateway/status"
	"github.com/sigmark/sigmark/schemas"
)

const (
	maxGathered = 16384
	// These are multiples of notify.gather. A gathering ends when no alarm has joined for
	// 1, or after longestGather. In a storm, once a crowd has been told, both are stretched.
	longestGather = 6
	stormQuiet    = 12
	longestStorm  = 120
)

// digest is the queue for people. It does no I/O of its own.
type digest struct {
	gather   func() time.Duration
	console  func() string
	readPace func() status.Pace

	urgent   []*item // critical incidents and tests
	singles  []*item
	gathered []*item // of silent and late devices
	crowd    []*item // a gathering that has ended, and is not yet told

	first, last time.Time // when alarms joined the gathering
	storm       bool
	pace        status.Pace // the worst that was seen during the gathering
	crowdPace   status.Pace
}

func (d *digest) add(it *item, now time.Time) {
	switch data := it.alarm.Data; {
	case data.Kind == schemas.AlarmTest && data.State == schemas.Resolved:
		it.done = true
	case data.Kind.Severity() != schemas.Warning:
		d.urgent = append(d.urgent, it)
	case !incident.Folds(data.Kind):
		d.singles = append(d.singles, it)
	default:
		if len(d.gathered) == 0 {
			d.first, d.storm = now, d.storm && now.Sub(d.last) < stormQuiet*d.gather()
		}
		d.gathered, d.last = append(d.gathered, it), now
	}
}

func (d *digest) next(now time.Time) (message, []*item) {
	d.urgent, d.singles, d.crowd = dropDone(d.urgent), dropDone(d.singles), dropDone(d.crowd)
	if len(d.urgent) > 0 {
		return message{text: textOf(d.urgent[0].alarm.Data, d.console())}, d.urgent[:1]
	}
	if len(d.crowd) == 0 && len(d.gathered) > 0 {
		d.endGathering(now)
	}
	switch {
	case len(d.singles) > 0:
		return message{text: textOf(d.singles[0].alarm.Data, d.console())}, d.singles[:1]
	case len(d.crowd) > 0:
		return message{text: crowdText(dataOf(d.crowd), d.crowdPace, d.console())}, d.crowd
	default:
		return message{}, nil
	}
}

// endGathering does so if it is time.
func (d *digest) endGathering(now time.Time) {
	if len(d.gathered) >= incident.LeastCrowd {
		if pace := d.readPace(); pace.Partitions > 0 && pace.Behind >= d.pace.Behind {
			d.pace = pace
		}
	}
	quiet, longest := d.gather(), longestGather*d.gather()
	if d.storm {
		quiet, longest = stormQuiet*d.gather(), longestStorm*d.gather()
	}
	if now.Sub(d.last) < quiet && now.Sub(d.first) < longest && len(d.gathered) < maxGathered {
		return
	}
	events := dataOf(d.gathered)
	if d.storm = incident.CrowdOf(events).Devices >= incident.LeastCrowd; d.storm {
		d.crowd, d.crowdPace = d.gathered, d.pace
		d.storm = slices.ContainsFunc(events, func(data schemas.AlarmData) bool { return data.State == schemas.Firing })
	} else {
		d.singles = append(d.singles, d.gathered...)
	}
	d.gathered, d.pace = nil, status.Pace{}
}

func dataOf(items []*item) []schemas.AlarmData {
	events := make([]schemas.AlarmData, len(items))
	for i, it := range items {
		events[i] = it.alarm.Data
	}
	return events
}
