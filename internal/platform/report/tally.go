package report

import (
	"context"
	"encoding/json"
	"log/slog"
	"maps"
	"slices"
	"strings"
	"sync"
	"time"
	"unicode"

	"github.com/nats-io/nats.go"

	"github.com/sigmark/sigmark/internal/platform/bus"
	"github.com/sigmark/sigmark/schemas"
)

const (
	// With these bounds a sheet fits one message, even if JSON escapes every byte of a cause.
	maxEntries = 512
	maxCause   = 240

	publishEvery = 500 * time.Millisecond
	// The log gets at most logLines entries in logEvery, and each entry once.
	logEvery = 10 * time.Second
	logLines = 32
)

type key struct {
	device string
	kind   Kind
}

// Tally collects a service's entries, and logs them without flooding the log.
// It is safe for concurrent use, and its methods never wait for the broker.
type Tally struct {
	service string
	log     *slog.Logger

	mu      sync.Mutex
	entries map[key]Entry
	changed bool
	logged  map[key]bool
	since   time.Time // of logged
}

// NewTally returns an empty tally. The service's name is one token of a subject,
// and only one running Tally may have it.
func NewTally(service string, log *slog.Logger) *Tally {
	return &Tally{service: service, log: log, entries: map[key]Entry{}, logged: map[key]bool{}, changed: true}
}

// Add counts cases of a kind.
func (t *Tally) Add(device string, kind Kind, count int, cause error) {
	if count <= 0 {
		return
	}
	if schemas.CheckDeviceID(device) != nil {
		device = ""
	}
	now := time.Now().UTC()
	t.mu.Lock()
	defer t.mu.Unlock()
	e := t.merge(Entry{t.service, device, kind, uint64(count), printable(cause.Error()), now, now})
	if now.Sub(t.since).Abs() > logEvery {
		clear(t.logged)
		t.since = now
	}
	if k := (key{e.Device, kind}); !t.logged[k] && len(t.logged) < logLines {
		t.logged[k] = true
		t.log.Warn("not all data is protected", "device", device, "kind", kind, "so_far", e.Count, "err", e.Cause)
	}
}

// Clear forgets a device's entry of a kind, as when its connection is up again.
func (t *Tally) Clear(device string, kind Kind) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if _, ok := t.entries[key{device, kind}]; ok {
		delete(t.entries, key{device, kind})
		t.changed = true
	}
}

// Entries returns what has been counted, by device and kind.
func (t *Tally) Entries() []Entry {
	t.mu.Lock()
	defer t.mu.Unlock()
	return slices.SortedFunc(maps.Values(t.entries), compare)
}

// merge adds e to its entry. In a full tally, further devices are counted together.
func (t *Tally) merge(e Entry) Entry {
	if _, known := t.entries[key{e.Device, e.Kind}]; !known && e.Device != "" && len(t.entries) >= maxEntries {
		e.Device, e.Cause = "", printable(e.Device+", among others: "+e.Cause)
	}
	k := key{e.Device, e.Kind}
	if old, ok := t.entries[k]; ok {
		if e.Count += old.Count; old.First.Before(e.First) {
			e.First = old.First
		}
		if old.Last.After(e.Last) {
			e.Cause, e.Last = old.Cause, old.Last
		}
	}
	t.entries[k], t.changed = e, true
	return e
}

func printable(text string) string {
	if len(text) > maxCause {
		text = strings.ToValidUTF8(text[:maxCause], "") + "..."
	}
	return strings.Map(func(r rune) rune {
		if unicode.IsPrint(r) {
			return r
		}
		return '?'
	}, text)
}

// Run carries on from the service's last report, and publishes each change until
// ctx ends, and once more then. Its role needs a grant with Reports.
func (t *Tally) Run(ctx context.Context, client *bus.Client) {
	log := t.log.With("effect", `refusals do not show in "sigmark status"`)
	if !bus.Retry(ctx, log, func() error { return t.resume(ctx, client) }) {
		return
	}
	for bus.Retry(ctx, log, func() error { return t.publish(ctx, client) }) {
		bus.Sleep(ctx, publishEvery)
	}
	last, cancel := context.WithTimeout(context.WithoutCancel(ctx), time.Second)
	defer cancel()
	if err := t.publish(last, client); err != nil {
		log.Warn("the last refusals were not reported", "err", err)
	}
}

func (t *Tally) resume(ctx context.Context, client *bus.Client) error {
	msg, found, err := client.Last(ctx, bus.Reports, bus.RefusalSubject(t.service))
	if !found {
		return err
	}
	entries, err := parse(msg.Data)
	if err != nil {
		t.log.Warn("the counts of refusals begin again", "err", err)
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, e := range entries {
		if e.Kind != Down { // the connections are new
			t.merge(e)
		}
	}
	return nil
}

func (t *Tally) publish(ctx context.Context, client *bus.Client) error {
	t.mu.Lock()
	maps.DeleteFunc(t.entries, func(_ key, e Entry) bool { return time.Since(e.Last) > keep })
	changed := t.changed
	t.changed = false
	t.mu.Unlock()
	if !changed {
		return nil
	}
	data, err := json.Marshal(sheet{version, t.Entries()})
	if err == nil {
		_, err = client.Publish(ctx, bus.Reports.Account, &nats.Msg{Subject: bus.RefusalSubject(t.service), Data: data})
	}
	if err != nil {
		t.mu.Lock()
		t.changed = true
		t.mu.Unlock()
	}
	return err
}
