// Package report carries word of what markers and watchers could not protect
// to "sigmark status" and the console: for each device, how much and why.
package report

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/sigmark/sigmark/internal/platform/bus"
)

// Kind says what befell a device's data.
type Kind string

// The kinds. Each counts samples, of all channels together, unless it says otherwise.
const (
	Malformed Kind = "malformed" // messages in the wrong shape
	Null      Kind = "null"      // samples that had no value
	Short     Kind = "short"     // in a run too short to carry a mark
	Refused   Kind = "refused"   // for their time, or for coming too fast
	Unmarked  Kind = "unmarked"  // that could not be marked for another cause
	Lost      Kind = "lost"      // that were marked, and may not have reached the broker
	Dropped   Kind = "dropped"   // messages that were given up unread
	Down      Kind = "down"      // a connection; the count is of failed attempts
)

// Entry is all that one service has seen of one kind, for one device.
type Entry struct {
	Service string `json:"service"`
	// Device is empty for what belongs to no one enrolled device.
	Device string `json:"device"`
	Kind   Kind   `json:"kind"`
	Count  uint64 `json:"count"`
	// Cause is that of the latest case. It may quote the sensor's own text.
	Cause string    `json:"cause"`
	First time.Time `json:"first"`
	Last  time.Time `json:"last"`
}

// String says what happened and why, without the device.
func (e Entry) String() string {
	unit, fate := "sample", "not protected"
	switch e.Kind {
	case Down:
		return "a connection is down: " + e.Cause
	case Malformed:
		unit, fate = "message", "refused"
	case Dropped:
		unit, fate = "message", "dropped"
	case Null:
		fate = "missing"
	case Refused:
		fate = "refused"
	case Lost:
		fate = "perhaps lost"
	case Short, Unmarked:
	}
	if e.Count != 1 {
		unit += "s"
	}
	return fmt.Sprintf("%d %s %s: %s", e.Count, unit, fate, e.Cause)
}

const (
	version = 1
	// keep is how long an entry outlives its latest case.
	keep = 24 * time.Hour
)

// sheet is one service's entries, as they are stored.
type sheet struct {
	Version int     `json:"version"`
	Entries []Entry `json:"entries"`
}

func parse(data []byte) ([]Entry, error) {
	var s sheet
	if err := json.Unmarshal(data, &s); err != nil {
		return nil, fmt.Errorf("a report is damaged: %w", err)
	}
	if s.Version != version {
		return nil, fmt.Errorf("a report has version %d, and this release reads version %d", s.Version, version)
	}
	return s.Entries, nil
}

// Read returns the entries of all services that had a case in the last day, by
// device and kind. It needs a role that may read the models.
func Read(ctx context.Context, client *bus.Client) ([]Entry, error) {
	all := []Entry{}
	err := client.Scan(ctx, bus.Reports, bus.Selection{Subject: bus.RefusalSubject("*")}, func(batch []bus.Message) error {
		for _, msg := range batch {
			entries, err := parse(msg.Data)
			if err != nil {
				return err
			}
			all = append(all, entries...)
		}
		return nil
	})
	if errors.Is(err, jetstream.ErrStreamNotFound) {
		err = nil // the streams were provisioned by an earlier release
	}
	all = slices.DeleteFunc(all, func(e Entry) bool { return time.Since(e.Last) > keep })
	slices.SortFunc(all, compare)
	return all, err
}

func compare(a, b Entry) int {
	return cmp.Or(strings.Compare(a.Device, b.Device), cmp.Compare(a.Kind, b.Kind), strings.Compare(a.Service, b.Service))
}
