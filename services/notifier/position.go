package notifier

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/sigmark/sigmark/internal/gateway/status"
	"github.com/sigmark/sigmark/internal/platform/bus"
	"github.com/sigmark/sigmark/internal/platform/service"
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
	// Told lists the alarms past Seq that need no delivery, because they overtook others. It is sorted.
	Told    []uint64 `json:"told,omitempty"`
	Muted   []aside  `json:"muted,omitempty"`
	Refused []aside  `json:"refused,omitempty"`
	// Lost counts the alarms that the stream dropped first, until an operator discards the count.
	Lost uint64 `json:"lost,omitempty"`
	// Ordered is the time of the last order on the refused alarms that was taken up.
	Ordered time.Time `json:"ordered,omitzero"`

	order uint64 // that order's sequence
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

// enrol gives each new receiver a position, and drops those of receivers that are
// gone, so that one that comes back is new. Mending an address replaces a receiver,
// so those that come in one edit get what waited for those that go.
func enrol(ctx context.Context, env *service.Env, wanted map[string]*receiver, added time.Time) error {
	bucket, err := openBucket(ctx, env.Bus)
	if err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(ctx, 10*time.Second)
	defer cancel()
	keys, err := bucket.Keys(ctx)
	if err != nil && !errors.Is(err, jetstream.ErrNoKeysFound) {
		return err
	}
	gone := slices.DeleteFunc(keys, func(key string) bool { return !strings.HasPrefix(key, positionPrefix) || wanted[key] != nil })
	start := position{Time: added.UTC(), Ordered: added.UTC()}
	for _, key := range gone {
		entry, err := bucket.Get(ctx, key)
		if err != nil {
			return err
		}
		if old, err := parsePosition(entry.Value()); err == nil {
			start.inherit(old)
		}
	}
	first, err := start.encode()
	if err != nil {
		return err
	}
	heirs := 0
	for key := range wanted {
		if _, err := bucket.Create(ctx, key, first); err == nil {
			heirs++
		} else if !errors.Is(err, jetstream.ErrKeyExists) {
			return err
		}
	}
	if len(gone) > 0 && heirs == 0 {
		env.Log.Warn("receivers were removed, and with them whatever waited for them", "receivers", len(gone), "refused", len(start.Refused))
	}
	for _, key := range gone {
		if err := bucket.Delete(ctx, key); err != nil {
			return err
		}
	}
	return nil
}

// inherit adds what another position has yet to deliver.
func (at *position) inherit(old position) {
	if old.Time.Before(at.Time) {
		at.Seq, at.Time = old.Seq, old.Time
	}
	join := func(a, b []aside) []aside {
		all := slices.SortedFunc(slices.Values(slices.Concat(a, b)), func(x, y aside) int { return cmp.Compare(x.Seq, y.Seq) })
		return slices.CompactFunc(all, func(x, y aside) bool { return x.Seq == y.Seq })
	}
	at.Muted, at.Refused, at.Lost = join(at.Muted, old.Muted), join(at.Refused, old.Refused), max(at.Lost, old.Lost)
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
	r.account(at, false)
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
		at.Seq, at.Told = 0, nil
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

// saver stores a position when it has changed. After a fault it tries again at the next call.
type saver struct{ stored []byte }

// save also reports on the position. obeyed says that no resent alarm is still on its way.
func (s *saver) save(ctx context.Context, r *receiver, at position, obeyed bool) {
	if data, err := at.encode(); err == nil && !bytes.Equal(data, s.stored) && r.save(ctx, at) == nil {
		s.stored = data
	}
	r.account(at, obeyed)
}

func (r *receiver) account(at position, obeyed bool) {
	r.update(func(report *status.Receiver) {
		if report.Name, report.Refused, report.Lost = r.config.Name(), len(at.Refused), at.Lost; obeyed {
			report.Obeyed = at.order
		}
	})
}
