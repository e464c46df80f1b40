package fleet

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"time"

	"github.com/sigmark/sigmark/internal/message"
	"github.com/sigmark/sigmark/internal/scheme/spread"
	"github.com/sigmark/sigmark/schemas"
)

// DefaultTolerance is how far a path may move a bare stream's times, unless fleet.yaml says otherwise.
const DefaultTolerance = 5 * time.Second

// Bare holds the settings of a device whose marked values travel on the user's own path.
type Bare struct {
	// The embedder marks the messages of From, and publishes them on To.
	From Topic `yaml:"from,omitempty"`
	To   Topic `yaml:"to,omitempty"`
	// Watch is where the watcher reads the marked messages, and Publish where their verdicts go.
	Watch   Topic `yaml:"watch,omitempty"`
	Publish Topic `yaml:"publish,omitempty"`
	// Messages is the layout of the sensor's messages, and Watched that at the end of a path that changes it.
	Messages *message.Layout `yaml:"messages,omitempty"`
	Watched  *message.Layout `yaml:"watched,omitempty"`
	// Tolerance is how far the path may move a sample's time.
	Tolerance time.Duration `yaml:"tolerance,omitempty"`
}

// Tolerance returns how far the path may move the times of a bare device.
func (d *Device) Tolerance() time.Duration { return cmp.Or(d.Bare.Tolerance, DefaultTolerance) }

// Era returns the period, in whole seconds, by which a bare device numbers its
// windows. Four windows tie the times closely, and leave three that a search can find.
func (d *Device) Era() time.Duration {
	return time.Duration(max(1, math.Ceil(4*d.WindowDuration().Seconds()))) * time.Second
}

// WatchedLayout returns the layout of the messages that the watcher reads, or nil if there is none.
func (b *Bare) WatchedLayout() *message.Layout { return cmp.Or(b.Watched, b.Messages) }

// Undo returns the value that a bare stream's marker wrote, from what the path made of it.
func (ch Channel) Undo(v float64) float64 { return (v - ch.Offset) / cmp.Or(ch.Scale, 1) }

// source returns the source of a device that names none.
func (b *Bare) source() Source {
	switch {
	case b == nil:
		return Raw
	case b.From.IsZero():
		return Filter
	default:
		return MQTT
	}
}

const (
	maxTolerance = time.Hour
	// maxSpreadWindow bounds a window that is found by correlation, whose cost grows with its square.
	maxSpreadWindow = 4096
)

// LeastRatio returns the weakest beta_ratio at which the windows of a bare stream of bits can be found.
func (d *Device) LeastRatio() float64 { return spread.LeastRatio(d.Window, d.Chips) }

func (d *Device) checkBare() error {
	for i, ch := range d.Channels {
		if err := ch.checkBare(d); err != nil {
			return fmt.Errorf("channel %d: %w", i, err)
		}
	}
	b := d.Bare
	if b == nil {
		if d.Source == MQTT || d.Source == Filter {
			return fmt.Errorf(`"source: %s" needs the settings under "bare"`, d.Source)
		}
		return nil
	}
	switch {
	case d.Source != MQTT && d.Source != Filter && d.Source != Self:
		return fmt.Errorf("the source of a bare device is mqtt, filter or self, not %s", d.Source)
	case d.Forgeable():
		return errors.New("a bare device needs the lattice scheme, or lstm with the rolling key schedule: a mark that repeats says nothing of its place")
	case d.Traits().Bits && d.Window > maxSpreadWindow:
		return fmt.Errorf("window is %d, and a bare %s device can have at most %d", d.Window, d.Scheme, maxSpreadWindow)
	case b.Tolerance < 0 || b.Tolerance > maxTolerance:
		return fmt.Errorf("bare: tolerance is %v, and must be at most %v", b.Tolerance, maxTolerance)
	}
	return within("bare", cmp.Or(b.checkTopics(d.Source), within("messages", d.checkLayout(b.Messages)), within("watched", d.checkLayout(b.Watched))))
}

func (b *Bare) checkTopics(source Source) error {
	switch marks := source == MQTT; {
	case marks == b.From.IsZero() || marks == b.To.IsZero():
		return errors.New(`"source: mqtt", "from" and "to" go together`)
	case marks && b.Messages == nil, !b.Watch.IsZero() && b.WatchedLayout() == nil:
		return errors.New(`the layout under "messages" is missing`)
	case b.To.HasWildcard() || b.Publish.HasWildcard():
		return errors.New(`"to" and "publish" must each name one topic, without + or #`)
	case b.From.Covers(b.To):
		return errors.New(`"from" takes in the topic of "to", so marked messages would be marked again`)
	case b.From.Covers(b.Publish) || b.Watch.Covers(b.Publish):
		return errors.New(`"from" or "watch" takes in the topic of "publish", so verdicts would be read as samples`)
	case b.Watch.Covers(b.From):
		return errors.New(`"watch" takes in the topic of "from", whose messages are not marked yet`)
	default:
		return nil
	}
}

func (d *Device) checkLayout(l *message.Layout) error {
	if l == nil {
		return nil
	}
	if len(l.Fields) != len(d.Channels) {
		return fmt.Errorf("fields names %d, and the device has %d channels", len(l.Fields), len(d.Channels))
	}
	return l.Check()
}

func (ch Channel) checkBare(d *Device) error {
	switch {
	case d.Bare == nil && (ch.Decimals != nil || ch.Scale != 0 || ch.Offset != 0):
		return errors.New("decimals, scale and offset belong to bare devices")
	case ch.Decimals != nil && (*ch.Decimals < 0 || *ch.Decimals > message.MaxDecimals):
		return fmt.Errorf("decimals is %d, and must be 0 to %d", *ch.Decimals, message.MaxDecimals)
	case ch.Decimals != nil && *ch.Decimals > 0 && (ch.Encoding == schemas.Int16 || ch.Encoding == schemas.Int32):
		return fmt.Errorf("decimals is %d, and the encoding %s holds none", *ch.Decimals, ch.Encoding)
	case d.Bare != nil && d.Traits().Learns && math.IsInf(d.LeastRatio(), 1):
		return fmt.Errorf("chips is %d, which is too few to find the windows of a bare stream", d.Chips)
	case d.Bare != nil && d.Traits().Learns && ch.BetaRatio < d.LeastRatio():
		return fmt.Errorf("beta_ratio is %v, and the windows of a bare stream are found only from %v", ch.BetaRatio, d.LeastRatio())
	case math.IsNaN(ch.Scale+ch.Offset) || math.IsInf(ch.Scale+ch.Offset, 0):
		return fmt.Errorf("scale is %v and offset is %v, and both must be numbers", ch.Scale, ch.Offset)
	default:
		return nil
	}
}

// BareDevice returns the active bare device with the given id.
func (f *Fleet) BareDevice(id string) (*Device, error) {
	switch d := f.Device(id); {
	case d == nil || !d.Active():
		return nil, fmt.Errorf("%q is not enrolled", id)
	case d.Bare == nil:
		return nil, fmt.Errorf("%s was not enrolled with --bare", id)
	default:
		return d, nil
	}
}

// checkSharedTopics refuses two markers side by side. Each hands on all that it
// reads, so every message would arrive twice, and once unmarked.
func (f *Fleet) checkSharedTopics() error {
	type pair struct{ from, to Topic }
	plain := func(t Topic) Topic { return Topic{Host: t.Host, Name: t.Name} }
	// Only a wildcard needs comparing with each of the others.
	exact, writers, wild := map[pair]*Device{}, map[Topic][]*Device{}, map[Topic][]*Device{}
	for _, d := range f.Active() {
		if d.Source != MQTT {
			continue
		}
		from, to := plain(d.Bare.From), plain(d.Bare.To)
		others := wild[to]
		if from.HasWildcard() {
			others, wild[to] = writers[to], append(wild[to], d)
		} else if same := exact[pair{from, to}]; same != nil {
			others = []*Device{same}
		}
		for _, other := range others {
			if other.Bare.From.Covers(d.Bare.From) || d.Bare.From.Covers(other.Bare.From) {
				return fmt.Errorf(`%s and %s would both copy the same messages to %s: let the "to" of one be the "from" of the other`, other.ID, d.ID, d.Bare.To)
			}
		}
		exact[pair{from, to}], writers[to] = d, append(writers[to], d)
	}
	return nil
}
