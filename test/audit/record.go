// Package audit reads everything that a pipeline has stored, and checks its
// promises: one verdict for each window, each alarm once, and an archive that
// holds the authentic windows once. It does not use the verifier's core.
package audit

import (
	"context"
	"errors"
	"fmt"

	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/internal/platform/bus"
	"github.com/sigmark/sigmark/schemas"
	"github.com/sigmark/sigmark/schemas/trusted"
)

// Record is what the streams hold. None of them may have dropped anything.
type Record struct {
	Fleet *fleet.Fleet
	// Sent holds each partition's embed stream, and Judged the stream that the
	// verifier reads. They differ in a drill.
	Sent, Judged [][]bus.Message
	Batches      []schemas.VerdictBatch
	Alarms       []schemas.Alarm
	Archive      []schemas.Window
}

// Collect reads the record of a pipeline that has judged all its frames. It needs the operator's client.
func Collect(ctx context.Context, client *bus.Client, f *fleet.Fleet, drill bool) (Record, error) {
	r := Record{Fleet: f}
	for p := range f.Partitions {
		sent, err := Read(ctx, client, bus.Embed(p))
		judged := sent
		if err == nil && drill {
			judged, err = Read(ctx, client, bus.ReplayAttack(p))
		}
		if err != nil {
			return r, err
		}
		r.Sent, r.Judged = append(r.Sent, sent), append(r.Judged, judged)
	}
	var batchErr, alarmErr error
	r.Batches, batchErr = parsed(ctx, client, bus.Verdicts, schemas.ParseVerdictBatch)
	r.Alarms, alarmErr = parsed(ctx, client, bus.Alarms, schemas.ParseAlarm)
	archive, err := parsed(ctx, client, bus.Trusted, trusted.Decode)
	for _, windows := range archive {
		r.Archive = append(r.Archive, windows...)
	}
	return r, errors.Join(batchErr, alarmErr, err)
}

// Read returns all messages of a stream, which must still hold its first.
func Read(ctx context.Context, client *bus.Client, s bus.Stream) ([]bus.Message, error) {
	var all []bus.Message
	err := client.Scan(ctx, s, bus.Selection{}, func(batch []bus.Message) error {
		for _, msg := range batch {
			if all = append(all, msg); msg.Seq != uint64(len(all)) {
				return fmt.Errorf("message %d of %s has sequence %d", len(all), s.Name, msg.Seq)
			}
		}
		return nil
	})
	return all, err
}

func parsed[T any](ctx context.Context, client *bus.Client, s bus.Stream, parse func([]byte) (T, error)) ([]T, error) {
	msgs, err := Read(ctx, client, s)
	if err != nil {
		return nil, err
	}
	values := make([]T, len(msgs))
	for i, msg := range msgs {
		if values[i], err = parse(msg.Data); err != nil {
			return nil, fmt.Errorf("message %d of %s: %w", msg.Seq, s.Name, err)
		}
	}
	return values, nil
}

// Counts adds up the verdicts.
func (r Record) Counts() schemas.Counts {
	var counts schemas.Counts
	for _, batch := range r.Batches {
		for _, v := range batch.Verdicts {
			*counts.Of(v.Outcome)++
		}
	}
	return counts
}

// Fired counts the incidents of each kind.
func (r Record) Fired() map[schemas.AlarmKind]int {
	fired := map[schemas.AlarmKind]int{}
	for _, alarm := range r.Alarms {
		if alarm.Data.State == schemas.Firing {
			fired[alarm.Data.Kind]++
		}
	}
	return fired
}
