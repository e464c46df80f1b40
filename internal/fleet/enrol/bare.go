package enrol

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"math"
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

// Add enrols a device, and gives each service the secrets of the topics that it uses.
func Add(dir fleetdir.Dir, d fleet.Device, access Access) error {
	if err := dir.Enrol(d); err != nil || d.Bare == nil {
		return err
	}
	var errs []error
	if d.Source != fleet.Self {
		errs = append(errs, lanes.Of(dir, &d, 0).Create())
	}
	for _, use := range []struct {
		role  bus.Role
		topic fleet.Topic
	}{{bus.Embedder, d.Bare.From}, {bus.Embedder, d.Bare.To}, {bus.Watcher, d.Bare.Watch}, {bus.Releaser, d.Bare.Publish}} {
		errs = append(errs, access[use.topic].Save(dir.Secrets(use.role), use.topic))
	}
	return errors.Join(errs...)
}

// Listen learns from the messages that a topic carries for a while. Where they
// state no times, their arrivals give the rate.
func Listen(ctx context.Context, topic mqtt.Endpoint, period time.Duration, hints message.Hints) (message.Learned, error) {
	listening, stop := context.WithCancel(ctx)
	defer stop()
	messages, ended := make(chan mqtt.Message), make(chan error, 1)
	go func() { ended <- topic.Subscribe(listening, "", messages, func() { time.AfterFunc(period, stop) }) }()
	var text []byte
	var arrivals []time.Time
	for open := true; open && len(text) < MaxSample; {
		select {
		case m := <-messages:
			m.Ack()
			text, arrivals = append(append(text, bytes.TrimRight(m.Payload, "\r\n")...), '\n'), append(arrivals, m.Arrived)
		case err := <-ended:
			if open = false; listening.Err() == nil || ctx.Err() != nil {
				return message.Learned{}, err
			}
		}
	}
	if len(arrivals) < 2 {
		return message.Learned{}, fmt.Errorf("%s carried %d messages in %v: give a longer --listen, or saved messages with --input", topic.Topic, len(arrivals), period)
	}
	learned, err := message.Learn(text, hints)
	if err == nil && learned.Layout.Time == "" {
		learned.Interval = arrivals[len(arrivals)-1].Sub(arrivals[0]) / time.Duration(len(arrivals)-1)
		if rate := float64(len(learned.Channels[0].Values)) / float64(len(arrivals)) / learned.Interval.Seconds(); learned.Rate == 0 {
			third := math.Pow10(2 - int(math.Floor(math.Log10(rate))))
			learned.Rate = math.Round(rate*third) / third
		}
	}
	return learned, err
}
