package archive

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"slices"
	"strconv"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/internal/platform/bus"
	"github.com/sigmark/sigmark/internal/platform/service"
	"github.com/sigmark/sigmark/schemas"
)

// changeover is how far apart the services may take up an edit of fleet.yaml.
const changeover = 2 * time.Second

// layout says what a device's channel numbers mean, from some time on. A window
// holds only the number, which is its channel's place in fleet.yaml.
type layout struct {
	Version  int       `json:"version"`
	Device   string    `json:"device"`
	Since    time.Time `json:"since"`
	Rate     float64   `json:"rate"`
	Channels []column  `json:"channels"`
}

// column is a channel in a layout or in a table.
type column struct {
	Name     string           `json:"name"`
	Encoding schemas.Encoding `json:"encoding"`
}

func layoutOf(d *fleet.Device, since time.Time) layout {
	l := layout{Version: 1, Device: d.ID, Since: since.UTC(), Rate: d.Rate}
	for _, ch := range d.Channels {
		l.Channels = append(l.Channels, column{ch.Name, ch.Encoding})
	}
	return l
}

func (l layout) same(other layout) bool {
	return l.Rate == other.Rate && slices.Equal(l.Channels, other.Channels)
}

func layoutSubject(device string) string { return "layout." + device }

// readLayouts returns the layouts of a device, or of all for "*", oldest first, and the sequence of each one's last.
func readLayouts(ctx context.Context, client *bus.Client, device string) (map[string][]layout, map[string]uint64, error) {
	layouts, last := map[string][]layout{}, map[string]uint64{}
	err := client.Scan(ctx, bus.Layouts, bus.Selection{Subject: layoutSubject(device)}, func(batch []bus.Message) error {
		for _, msg := range batch {
			var l layout
			if last[msg.Subject] = msg.Seq; json.Unmarshal(msg.Data, &l) == nil && l.Version == 1 && l.Rate > 0 {
				layouts[l.Device] = append(layouts[l.Device], l)
			}
		}
		return nil
	})
	return layouts, last, err
}

// editTime returns when fleet.yaml was last written, which is not before notBefore.
func editTime(env *service.Env, notBefore time.Time) time.Time {
	at := time.Now()
	if info, err := os.Stat(env.Dir.FleetFile()); err == nil && info.ModTime().Before(at) {
		at = info.ModTime()
	}
	return latest(at, notBefore)
}

func latest(a, b time.Time) time.Time {
	if a.Before(b) {
		return b
	}
	return a
}

// RecordLayouts stores each change to a device's channels or rate, until ctx
// ends, so that an export can name old windows. Several verifiers may run it.
func RecordLayouts(ctx context.Context, env *service.Env) {
	var recorded *fleet.Fleet
	var unchangedAt time.Time // a copied file may bring an old time with it
	for ok := true; ok; ok = bus.Sleep(ctx, changeover/8) {
		now, f := time.Now(), env.Fleet.Current()
		if f != recorded {
			since := editTime(env, unchangedAt)
			bus.Retry(ctx, env.Log, func() error { return record(ctx, env.Bus, f, since) })
		}
		recorded, unchangedAt = f, now
	}
}

func record(ctx context.Context, client *bus.Client, f *fleet.Fleet, since time.Time) error {
	layouts, last, err := readLayouts(ctx, client, "*")
	if err != nil {
		return err
	}
	for _, d := range f.Active() {
		next, past := layoutOf(d, since), layouts[d.ID]
		// A verifier with an older copy of the file must not undo a newer one's record.
		if n := len(past); n > 0 && (past[n-1].same(next) || since.Before(past[n-1].Since)) {
			continue
		}
		data, err := json.Marshal(next)
		if err != nil {
			return err
		}
		msg := &nats.Msg{Subject: layoutSubject(d.ID), Data: data}
		if _, err := client.Publish(ctx, bus.Gateway, msg, jetstream.WithExpectLastSequencePerSubject(last[msg.Subject])); err != nil {
			return err
		}
	}
	return nil
}

// history is a device's layouts, oldest first. The first also stands for the time before it.
type history []layout

// readHistory ends with what fleet.yaml says now, if it still lists the device.
func readHistory(ctx context.Context, env *service.Env, id string) (history, error) {
	var h history
	if schemas.CheckDeviceID(id) == nil {
		layouts, _, err := readLayouts(ctx, env.Bus, id)
		if err != nil && !errors.Is(err, jetstream.ErrStreamNotFound) {
			return nil, err
		}
		h = layouts[id]
	}
	switch device := env.Fleet.Current().Device(id); {
	case device == nil && len(h) == 0:
		return nil, fmt.Errorf("the fleet has no device %q", id)
	case device == nil:
	case len(h) == 0:
		h = history{layoutOf(device, time.Time{})}
	case !h.now().same(layoutOf(device, time.Time{})):
		h = append(h, layoutOf(device, editTime(env, h.now().Since)))
	}
	return h, nil
}

func (h history) now() layout { return h[len(h)-1] }

// at returns the index of the layout that was in force at a time.
func (h history) at(t time.Time) int {
	i := len(h) - 1
	for i > 0 && t.Before(h[i].Since) {
		i--
	}
	return i
}

// channelKey tells a table's columns apart across layouts.
type channelKey struct {
	name string
	// nth counts the channels of this name before it. For an unnamed or unknown channel it is the number.
	nth int
	// of is, for an unnamed channel, how many its layout has: another count may have moved it.
	// It is 0 for a named channel, and -1 for a number whose meaning is not known.
	of int
}

func (k channelKey) title() string {
	switch {
	case k.name != "":
		return k.name
	case k.of < 0:
		return "unknown_" + strconv.Itoa(k.nth)
	default:
		return "channel_" + strconv.Itoa(k.nth)
	}
}

func (l layout) key(channel int) channelKey {
	if channel >= len(l.Channels) {
		return channelKey{nth: channel, of: -1}
	}
	key := channelKey{name: l.Channels[channel].Name}
	if key.name == "" {
		return channelKey{nth: channel, of: len(l.Channels)}
	}
	for _, other := range l.Channels[:channel] {
		if other.Name == key.name {
			key.nth++
		}
	}
	return key
}

// place returns the channel of a window and its layout. A window from the moment of an edit may have been
// marked under either layout. Where they differ, its channel is unknown: no name is better than a wrong one.
func (h history) place(w schemas.Window) (channelKey, layout) {
	start, channel := time.Unix(0, w.Start), int(w.Channel)
	in := h[h.at(start)]
	end := time.Unix(0, sampleTime(w.Start, w.Samples.Len(), in.Rate))
	key := in.key(channel)
	for _, other := range h[h.at(start.Add(-changeover)) : h.at(end.Add(changeover))+1] {
		switch rival := other.key(channel); {
		case rival.of < 0: // that layout has no such channel
		case key.of < 0:
			key, in = rival, other
		case rival != key:
			return channelKey{nth: channel, of: -1}, in
		}
	}
	return key, in
}
