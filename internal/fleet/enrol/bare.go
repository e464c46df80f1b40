package enrol

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"strconv"
	"time"

	"github.com/sigmark/sigmark/internal/bare/lanes"
	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/internal/fleet/fleetdir"
	"github.com/sigmark/sigmark/internal/message"
	"github.com/sigmark/sigmark/internal/platform/bus"
	"github.com/sigmark/sigmark/internal/platform/mqtt"
)

// MaxSample bounds the messages that a layout is learned from, in bytes.
const MaxSample = 16 << 20

// Access holds the secrets that were given for each topic's broker.
type Access map[fleet.Topic]mqtt.Secrets

// Add is AddBy, and publishes nothing.
func Add(dir fleetdir.Dir, d fleet.Device, access Access) error {
	return AddBy(fleetdir.Operator{Dir: dir}, d, access)
}

// AddBy enrols a device.
func AddBy(op fleetdir.Operator, d fleet.Device, access Access) error {
	if err := op.Enrol(d); err != nil {
		return err
	}
	return equip(op.Dir, []fleet.Device{d}, access)
}

// equip notes that bare devices are new, and gives each service the secrets of the topics that it uses.
func equip(dir fleetdir.Dir, devices []fleet.Device, access Access) error {
	var errs []error
	for _, d := range devices {
		if d.Bare == nil {
			continue
		}
		if d.Source != fleet.Self {
			errs = append(errs, lanes.Of(dir, &d, 0).Create())
		}
		for _, use := range []struct {
			role  bus.Role
			topic fleet.Topic
		}{{bus.Embedder, d.Bare.From}, {bus.Embedder, d.Bare.To}, {bus.Watcher, d.Bare.Watch}, {bus.Releaser, d.Bare.Publish}} {
			errs = append(errs, access[use.topic].Save(dir.Secrets(use.role), use.topic))
		}
	}
	return errors.Join(errs...)
}

// Listen returns the entry of a bare device, from the messages that its topic
// carries for a while. Where they state no times, their arrivals give the rate.
func (r Request) Listen(ctx context.Context, topic mqtt.Endpoint, period time.Duration, hints message.Hints) (Entry, error) {
	heard, err := listen(ctx, topic, period)
	if err != nil {
		return Entry{}, err
	}
	learned, err := message.Learn(heard.text, hints)
	if err != nil {
		return Entry{}, err
	}
	if learned.Layout.Time == "" {
		learned.Interval = heard.last.Sub(heard.first) / time.Duration(heard.count-1)
		if rate := float64(len(learned.Channels[0].Values)) / float64(heard.count) / learned.Interval.Seconds(); learned.Rate == 0 {
			learned.Rate, _ = strconv.ParseFloat(strconv.FormatFloat(rate, 'g', 3, 64), 64)
		}
	}
	e, err := r.FromMessages(learned)
	if err != nil || learned.Layout.Time == "" {
		return e, err
	}
	if off := learned.Latest.Sub(heard.last); off.Abs() > e.Device.Tolerance()+learned.Interval {
		e.Warnings = append(e.Warnings, fmt.Sprintf("the messages' times differ from this machine's clock by %v, which raises alarms: set the clocks, or give --zone or --time none", off.Round(time.Second)))
	}
	return e, nil
}

// hearing is some messages, one a line, and when they came.
type hearing struct {
	text        []byte
	count       int
	first, last time.Time
}

func listen(ctx context.Context, topic mqtt.Endpoint, period time.Duration) (h hearing, err error) {
	listening, stop := context.WithCancel(ctx)
	defer stop()
	messages, ended := make(chan mqtt.Message), make(chan error, 1)
	go func() { ended <- topic.Subscribe(listening, "", messages, func() { time.AfterFunc(period, stop) }) }()
	for open := true; open && len(h.text) < MaxSample; {
		select {
		case m := <-messages:
			m.Ack()
			h.text = append(append(h.text, bytes.TrimRight(m.Payload, "\r\n")...), '\n')
			h.count, h.first, h.last = h.count+1, cmp.Or(h.first, m.Arrived), m.Arrived
		case err := <-ended:
			if open = false; listening.Err() == nil || ctx.Err() != nil {
				return h, err
			}
		}
	}
	if !h.last.After(h.first) {
		return h, fmt.Errorf("%s carried %d messages in %v: give a longer --listen, or saved messages with --input", topic.Topic, h.count, period)
	}
	return h, nil
}
