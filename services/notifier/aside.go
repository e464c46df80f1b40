package notifier

import (
	"context"
	"slices"
	"time"

	"github.com/sigmark/sigmark/internal/gateway/incident"
	"github.com/sigmark/sigmark/internal/gateway/status"
	"github.com/sigmark/sigmark/internal/platform/bus"
	"github.com/sigmark/sigmark/schemas"
)

// maxAside bounds the refused alarms of a receiver, and the muted ones. Past it
// a refused alarm is tried for ever, and a muted one is delivered.
const maxAside = 4096

// aside names an alarm that stays in the stream for later.
type aside struct {
	Seq      uint64 `json:"seq"`
	Incident string `json:"incident"`
	Device   string `json:"device,omitempty"` // of a muted one
	// End is the incident's resolved event. It follows a firing event that is sent
	// again, or the receiver would take the incident to be open.
	End uint64 `json:"end,omitempty"`
}

// item is an alarm on its way to a receiver.
type item struct {
	bus.Message
	alarm schemas.Alarm
	done  bool
}

// without takes an alarm off a list. Its resolved event, if that is to follow, takes its place.
func without(list []aside, seq uint64) []aside {
	for i, a := range list {
		if a.Seq == seq && a.End > seq {
			list[i].Seq = a.End
		}
	}
	return slices.DeleteFunc(list, func(a aside) bool { return a.Seq == seq })
}

// settle records what came of an alarm.
func (at *position) settle(seq uint64, data schemas.AlarmData, result outcome) {
	at.Muted = without(at.Muted, seq)
	if data.State == schemas.Resolved {
		for i, a := range at.Refused {
			if a.Incident == data.Incident && a.Seq != seq {
				at.Refused[i].End = seq
			}
		}
	}
	switch {
	case result == taken:
		at.Refused = without(at.Refused, seq)
	case seq != 0 && data.Kind != schemas.AlarmTest && !slices.ContainsFunc(at.Refused, func(a aside) bool { return a.Seq == seq }):
		at.Refused = append(at.Refused, aside{Seq: seq, Incident: data.Incident})
	}
}

// fetch reads alarms that were set aside, in the stream's order. It counts and forgets those that are gone.
func (r *receiver) fetch(ctx context.Context, at *position, list []aside) ([]*item, error) {
	incidents := map[uint64]string{}
	var seqs []uint64
	for _, a := range list {
		for _, seq := range []uint64{a.Seq, a.End} {
			if _, known := incidents[seq]; seq != 0 && !known {
				incidents[seq], seqs = a.Incident, append(seqs, seq)
			}
		}
	}
	slices.Sort(seqs)
	var items []*item
	for _, seq := range seqs {
		msg, _, err := r.env.Bus.Get(ctx, bus.Alarms, seq)
		if err != nil {
			return nil, err
		}
		if alarm, err := schemas.ParseAlarm(msg.Data); err == nil && alarm.Data.Incident == incidents[seq] {
			items = append(items, &item{Message: msg, alarm: alarm})
			continue
		}
		at.Refused, at.Muted = without(at.Refused, seq), without(at.Muted, seq)
		r.lose(at, 1)
	}
	return items, nil
}

// obey carries out a new order on the refused alarms, and returns those to send again.
func (r *receiver) obey(ctx context.Context, at *position) []*item {
	order := r.notes.Order()
	if !order.Time.After(at.Ordered) {
		return nil
	}
	if order.Action == incident.Discard {
		if len(at.Refused) > 0 {
			r.log.Warn("an operator discarded the refused alarms", "alarms", len(at.Refused))
		}
		at.Refused, at.Lost = nil, 0
		if r.pause == 0 {
			r.update(func(report *status.Receiver) { report.Failure, report.Since = "", time.Time{} })
		}
	}
	items, err := r.fetch(ctx, at, at.Refused)
	if err == nil {
		at.Ordered, at.order = order.Time, order.Seq
	}
	return items
}
