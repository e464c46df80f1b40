package journal

import (
	"context"
	"encoding/json"
	"fmt"
	"slices"
	"strconv"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/sigmark/sigmark/internal/gateway/judge"
	"github.com/sigmark/sigmark/internal/platform/bus"
	"github.com/sigmark/sigmark/schemas"
	"github.com/sigmark/sigmark/schemas/trusted"
)

// Settle sends what the loaded commit may still owe. remake makes its archive
// entries again. Message ids stop a repeat only for a while, so Settle first
// looks at what is already there.
func (j *Journal) Settle(ctx context.Context, remake func([]judge.Ref) ([]judge.Entry, error)) error {
	ctx, cancel := context.WithTimeout(ctx, maxSendTime)
	defer cancel()
	alarms := j.owed.Alarms
	// They went out in order, so everything up to the last one that is stored is.
	for i, alarm := range slices.Backward(alarms) {
		last, found, err := j.client.Last(ctx, bus.Alarms, schemas.AlarmSubject(alarm.Subject))
		if err != nil {
			return err
		}
		if found && last.Header.Get(jetstream.MsgIDHeader) == alarm.ID {
			alarms = alarms[i+1:]
			break
		}
	}
	if err := j.sendAlarms(ctx, alarms); err != nil || len(j.owed.Archive) == 0 || j.commit == 0 {
		return err
	}
	last, _, err := j.client.Last(ctx, bus.Trusted, schemas.TrustedSubject(j.partition))
	if err != nil {
		return err
	}
	sent, count := part(last)
	if last.Origin() != j.commit {
		sent = 0
	} else if sent == count {
		return nil
	}
	entries, err := remake(j.owed.Archive)
	if err != nil {
		return err
	}
	return j.sendArchive(ctx, entries, sent)
}

// SendAlarm publishes an alarm. A repeat of it is dropped by the broker.
func SendAlarm(ctx context.Context, client *bus.Client, alarm schemas.Alarm) error {
	data, err := json.Marshal(alarm)
	if err != nil {
		return err
	}
	msg := &nats.Msg{Subject: schemas.AlarmSubject(alarm.Subject), Data: data, Header: nats.Header{"Content-Type": {schemas.AlarmContentType}}}
	_, err = client.Publish(ctx, bus.Gateway, msg, jetstream.WithMsgID(alarm.ID))
	return err
}

func (j *Journal) sendAlarms(ctx context.Context, alarms []schemas.Alarm) error {
	for _, alarm := range alarms {
		if err := SendAlarm(ctx, j.client, alarm); err != nil {
			return err
		}
	}
	return nil
}

// sendArchive publishes the entries of the last commit, but for the first sent messages.
func (j *Journal) sendArchive(ctx context.Context, entries []judge.Entry, sent int) error {
	windows := make([]schemas.Window, len(entries))
	for i := range entries {
		windows[i] = entries[i].Window
	}
	var parts [][]schemas.Window
	for len(windows) > 0 {
		n := trusted.Fit(windows)
		parts, windows = append(parts, windows[:n]), windows[n:]
	}
	for i := sent; i < len(parts); i++ {
		data, err := trusted.Encode(parts[i])
		if err != nil {
			return err
		}
		msg := &nats.Msg{Subject: schemas.TrustedSubject(j.partition), Data: data, Header: partOf(i+1, len(parts))}
		msg.Header.Set("Content-Type", trusted.ContentType)
		msg.Header.Set(bus.OriginHeader, strconv.FormatUint(j.commit, 10))
		// The time tells this commit from one that had its sequence before a power cut.
		id := fmt.Sprintf("%d-%d-%d", j.commit, j.Last.Time.UnixNano(), i)
		if _, err := j.client.Publish(ctx, bus.Gateway, msg, jetstream.WithMsgID(id)); err != nil {
			return err
		}
	}
	return nil
}
