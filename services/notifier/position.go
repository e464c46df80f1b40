package notifier

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/sigmark/sigmark/internal/platform/bus"
)

const (
	positionPrefix  = "notifier."
	positionVersion = 1
)

// position is how far a receiver has got. It is a value in the state bucket and
// not a consumer's acknowledgement, which a killed broker loses.
type position struct {
	Version int `json:"version"`
	// Seq is the last alarm delivered, or 0 if there was none yet.
	Seq uint64 `json:"seq"`
	// Time is when that alarm was stored, or else when the receiver was added.
	Time time.Time `json:"time"`
	// Held lists the incidents, resolved up to Seq, that still fire in Alertmanager.
	Held []string `json:"held,omitempty"`
}

func parsePosition(data []byte) (position, error) {
	var at position
	if err := json.Unmarshal(data, &at); err != nil {
		return position{}, err
	}
	if at.Version != positionVersion {
		return position{}, fmt.Errorf("it has version %d, and this release reads version %d", at.Version, positionVersion)
	}
	return at, nil
}

func (at position) encode() ([]byte, error) {
	at.Version = positionVersion
	return json.Marshal(at)
}

// covers reports whether a message needs no delivery.
func (at position) covers(msg bus.Message) bool {
	return msg.Seq <= at.Seq || at.Seq == 0 && !msg.Time.After(at.Time)
}

// rest reads what the position does not cover.
func (at position) rest() bus.Selection {
	if at.Seq == 0 {
		return bus.Selection{FromTime: at.Time.Add(time.Nanosecond)}
	}
	return bus.Selection{FromSeq: at.Seq + 1}
}

func openBucket(ctx context.Context, client *bus.Client) (jetstream.KeyValue, error) {
	js, err := client.JetStream(bus.Gateway)
	if err != nil {
		return nil, err
	}
	return js.KeyValue(ctx, bus.StateBucket)
}

// enrol gives each new receiver a position, and drops those of receivers that
// are gone, so that one that comes back is new.
func enrol(ctx context.Context, client *bus.Client, wanted map[string]*receiver, added time.Time) error {
	bucket, err := openBucket(ctx, client)
	if err != nil {
		return err
	}
	first, err := position{Time: added.UTC()}.encode()
	if err != nil {
		return err
	}
	for key := range wanted {
		if _, err := bucket.Create(ctx, key, first); err != nil && !errors.Is(err, jetstream.ErrKeyExists) {
			return err
		}
	}
	ctx, cancel := context.WithTimeout(ctx, 5*time.Second)
	defer cancel()
	keys, err := bucket.Keys(ctx)
	if errors.Is(err, jetstream.ErrNoKeysFound) {
		return nil
	}
	for _, key := range keys {
		if strings.HasPrefix(key, positionPrefix) && wanted[key] == nil {
			err = errors.Join(err, bucket.Delete(ctx, key))
		}
	}
	return err
}

// resume loads the receiver's position.
func (r *receiver) resume(ctx context.Context) (at position, err error) {
	if r.bucket, err = openBucket(ctx, r.env.Bus); err != nil {
		return at, err
	}
	entry, err := r.bucket.Get(ctx, r.key)
	if err == nil {
		at, err = parsePosition(entry.Value())
	} else if !errors.Is(err, jetstream.ErrKeyNotFound) {
		return at, err
	}
	if err != nil {
		// Repeats do less harm than a receiver that stays cut off.
		r.log.Error("the receiver's position cannot be read, so it gets the last hour's alarms again", "err", err)
		at = position{Time: time.Now().Add(-time.Hour)}
		return at, r.save(ctx, at)
	}
	if at.Seq == 0 {
		return at, nil
	}
	// After a power cut or a restore, the stream may give the same sequences to other alarms.
	stream, err := r.env.Bus.Open(ctx, bus.Alarms)
	if err != nil {
		return at, err
	}
	last, found, err := r.env.Bus.Get(ctx, bus.Alarms, at.Seq)
	if found && !last.Time.Equal(at.Time) || at.Seq > stream.CachedInfo().State.LastSeq {
		at.Seq = 0
	}
	return at, err
}

// save stores the position, also while the service is stopping.
func (r *receiver) save(ctx context.Context, at position) error {
	data, err := at.encode()
	if err == nil {
		_, err = r.bucket.Put(context.WithoutCancel(ctx), r.key, data)
	}
	return err
}
