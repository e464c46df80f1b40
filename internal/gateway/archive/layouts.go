package archive

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/internal/platform/service"
	"github.com/sigmark/sigmark/schemas"
)

// changeover is how far apart the services may take up an edit of fleet.yaml.
const changeover = 2 * time.Second

// layout says what a device's channel numbers mean, from some time on. A window
// holds only the number, which is its channel's place in fleet.yaml.
type layout struct {
	Version  int       `json:"version"`
	Device   string    `json:"device,omitempty"`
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

// history is a device's layouts, oldest first. The first also stands for the time before it.
type history []layout

// readHistory ends with what fleet.yaml says now, if it still lists the device.
func readHistory(ctx context.Context, env *service.Env, id string) (history, error) {
	var h history
	if schemas.CheckDeviceID(id) == nil {
		var err error
		if h, err = readLayouts(ctx, env.Bus, id); err != nil && !errors.Is(err, jetstream.ErrStreamNotFound) {
			return nil, err
		}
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
