package fleet

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"time"

	"github.com/sigmark/sigmark/internal/scheme"
	"github.com/sigmark/sigmark/internal/scheme/shape"
	"github.com/sigmark/sigmark/schemas"
	"github.com/sigmark/sigmark/watermark"
)

// Source says where a device's samples come from.
type Source string

// The sources. The embedder holds the keys of all but Self.
const (
	Generator Source = "generator" // simulated vibration
	Playback  Source = "recording" // a file, played in a loop
	Raw       Source = "raw"       // raw.<device>, over NATS or MQTT
	Pipe      Source = "pipe"      // the embedder's standard input
	Self      Source = "self"      // the device marks its own windows, and publishes frames or a bare stream
	MQTT      Source = "mqtt"      // bare: a topic of the user's own broker
	Filter    Source = "filter"    // bare: the standard input of "sigmark filter"
)

// KeySchedule says how often the lstm scheme changes its key sequence.
type KeySchedule string

// The key schedules.
const (
	Rolling KeySchedule = "rolling"
	Fixed   KeySchedule = "fixed"
)

const (
	// Grace is how long after a rotation the old key is accepted by default, and how
	// long after a revocation windows on their way raise no alarm.
	Grace = 30 * time.Second

	// MaxChannels bounds the channels of a device.
	MaxChannels = 64

	minWindowDuration = time.Millisecond
	maxWindowDuration = 24 * time.Hour
)

// Device is one sensor.
type Device struct {
	ID          string           `yaml:"id,omitempty"`
	Kind        string           `yaml:"kind,omitempty"` // has the settings that the entry leaves out
	Source      Source           `yaml:"source,omitempty"`
	Recording   string           `yaml:"recording,omitempty"` // relative to the fleet's directory
	Rate        float64          `yaml:"rate,omitempty"`      // of each channel, in hertz
	Scheme      watermark.Scheme `yaml:"scheme,omitempty"`
	Window      int              `yaml:"window,omitempty"`
	Chips       int              `yaml:"chips,omitempty"`
	KeySchedule KeySchedule      `yaml:"key_schedule,omitempty"`
	Class       string           `yaml:"class,omitempty"` // devices of a class share their lstm models; default: the id
	Value       float64          `yaml:"value,omitempty"`
	Cost        float64          `yaml:"cost,omitempty"`
	KeyVersion  uint32           `yaml:"key_version,omitempty"`
	OldKeyUntil time.Time        `yaml:"old_key_until,omitempty"` // the previous key version is accepted until then
	Revoked     time.Time        `yaml:"revoked,omitempty"`
	Timing      `yaml:",inline"`
	Bare        *Bare     `yaml:"bare,omitempty"` // nil unless the marked values travel on the user's own path
	Channels    []Channel `yaml:"channels,omitempty"`
}

// Channel is one of a device's signals. Its place in the list is its number in frames.
type Channel struct {
	Name        string           `yaml:"name,omitempty"`
	Column      string           `yaml:"column,omitempty"` // of the recording, by name or number; default: the signal columns in order
	Encoding    schemas.Encoding `yaml:"encoding,omitempty"`
	Sensitivity float64          `yaml:"sensitivity,omitempty"`
	Beta        float64          `yaml:"beta,omitempty"`
	BetaRatio   float64          `yaml:"beta_ratio,omitempty"`
	// Min and Max are the sensor's full scale. The mark stays within them.
	Min float64 `yaml:"min,omitempty"`
	Max float64 `yaml:"max,omitempty"`
	// Decimals is how many a bare stream's marker writes. Nil is as many as a float64 needs.
	Decimals *int `yaml:"decimals,omitempty"`
	// A bare stream's path may turn each value v into v*Scale + Offset. A Scale of 0 stands for 1.
	Scale  float64 `yaml:"scale,omitempty"`
	Offset float64 `yaml:"offset,omitempty"`
	// Form concerns the marker alone.
	shape.Form `yaml:",inline"`
}

// Traits returns those of the device's scheme.
func (d *Device) Traits() scheme.Traits { return scheme.Of(d.Scheme) }

// Active reports that the device is not revoked.
func (d *Device) Active() bool { return d.Revoked.IsZero() }

// Forgeable reports that the device uses one of the paper's broken baselines.
func (d *Device) Forgeable() bool {
	return d.Traits().Repeats || d.KeySchedule == Fixed
}

// WindowDuration returns the time that one window covers.
func (d *Device) WindowDuration() time.Duration {
	return time.Duration(math.Round(float64(d.Window) / d.Rate * float64(time.Second)))
}

// SamplesPerSecond returns the rate of all channels together.
func (d *Device) SamplesPerSecond() float64 { return d.Rate * float64(len(d.Channels)) }

// ModelClass returns the class whose models the device uses.
func (d *Device) ModelClass() string { return cmp.Or(d.Class, d.ID) }

// Params returns the public parameters of a channel's mark, with model version 0.
func (d *Device) Params(channel int) watermark.Params {
	ch := d.Channels[channel]
	return watermark.Params{
		Scheme:      d.Scheme,
		Window:      d.Window,
		Sensitivity: ch.Sensitivity,
		Beta:        ch.Beta,
		BetaRatio:   ch.BetaRatio,
		Chips:       d.Chips,
		FixedKey:    d.KeySchedule == Fixed,
	}
}

// Rounder returns the channel's format, with its floor, ceiling and shape, for marking.
func (ch Channel) Rounder() watermark.Rounder { return ch.Apply(ch.format()) }

func (ch Channel) format() watermark.Rounder {
	scale := watermark.Grid{Min: ch.Min, Max: ch.Max}
	bounded := ch.Min < ch.Max
	if ch.Decimals != nil {
		scale.Step = math.Pow10(-*ch.Decimals)
		return scale
	}
	switch ch.Encoding {
	case schemas.Int16, schemas.Int32:
		limit := math.Ldexp(1, 8*ch.Encoding.Size()-1)
		if !bounded {
			scale.Min, scale.Max = -limit, limit-1
		}
		return watermark.Grid{Step: 1, Min: max(scale.Min, -limit), Max: min(scale.Max, limit-1)}
	case schemas.Float32:
		if bounded {
			return boundedFloat32{scale}
		}
		return watermark.Float32{}
	default:
		if bounded {
			return scale
		}
		return nil
	}
}

type boundedFloat32 struct{ scale watermark.Grid }

func (b boundedFloat32) Round(samples []float64) {
	b.scale.Round(samples)
	watermark.Float32{}.Round(samples)
}

func (d *Device) fillDefaults() {
	d.Source = cmp.Or(d.Source, d.Bare.source())
	d.Scheme = cmp.Or(d.Scheme, watermark.Lattice)
	d.KeyVersion = cmp.Or(d.KeyVersion, 1)
	if d.Traits().Bits {
		d.Chips = cmp.Or(d.Chips, 10)
	}
	for i, ch := range d.Channels {
		switch {
		case ch.Encoding != 0:
		case d.Bare != nil:
			d.Channels[i].Encoding = schemas.Float64
		default:
			d.Channels[i].Encoding = schemas.Float32
		}
	}
}

// Check fills in the defaults, and reports the first setting that cannot work.
func (d *Device) Check() error {
	d.fillDefaults()
	switch d.Source {
	case Generator, Playback, Raw, Pipe, Self, MQTT, Filter:
	default:
		return fmt.Errorf("unknown source %q: use raw, pipe, self, recording or generator, or for a bare device mqtt or filter", d.Source)
	}
	switch {
	case (d.Source == Playback) != (d.Recording != ""):
		return errors.New(`"source: recording" and "recording: FILE" go together`)
	case d.KeySchedule != "" && d.KeySchedule != Rolling && d.KeySchedule != Fixed:
		return fmt.Errorf("unknown key_schedule %q: use rolling or fixed", d.KeySchedule)
	case d.KeySchedule != "" && !d.Traits().Learns:
		return fmt.Errorf("key_schedule belongs to the lstm scheme, not to %s", d.Scheme)
	case d.Class != "" && schemas.CheckDeviceID(d.Class) != nil:
		return fmt.Errorf("class %q must start with a letter or digit and hold only letters, digits, '-' and '_'", d.Class)
	case !(d.Rate > 0) || math.IsInf(d.Rate, 0):
		return fmt.Errorf("rate is %v, and must be a positive number of samples a second", d.Rate)
	case d.Window < 1 || d.Window > schemas.MaxWindowSamples:
		return fmt.Errorf("window is %d, and must be 1 to %d samples", d.Window, schemas.MaxWindowSamples)
	case float64(d.Window)/d.Rate < minWindowDuration.Seconds() || float64(d.Window)/d.Rate > maxWindowDuration.Seconds():
		return fmt.Errorf("a window of %d samples at %v Hz lasts %.3g s, and must last %v to %v", d.Window, d.Rate, float64(d.Window)/d.Rate, minWindowDuration, maxWindowDuration)
	case !(d.Value >= 0) || !(d.Cost >= 0) || math.IsInf(d.Value+d.Cost, 0):
		return fmt.Errorf("value is %v and cost is %v, and both must be positive or left out", d.Value, d.Cost)
	case len(d.Channels) < 1 || len(d.Channels) > MaxChannels:
		return fmt.Errorf("it has %d channels, and must have 1 to %d", len(d.Channels), MaxChannels)
	}
	for i := range d.Channels {
		if err := d.checkChannel(i); err != nil {
			return fmt.Errorf("channel %d: %w", i, err)
		}
	}
	return errors.Join(d.checkTiming(), d.checkBare())
}

func (d *Device) checkChannel(i int) error {
	ch := &d.Channels[i]
	if (ch.Column == "") != (d.Channels[0].Column == "") {
		return errors.New("either every channel names its column, or none does")
	}
	if (ch.Min != 0 || ch.Max != 0) && !(ch.Min < ch.Max) {
		return fmt.Errorf("min is %v, and must be below max, which is %v", ch.Min, ch.Max)
	}
	if err := cmp.Or(d.Params(i).Validate(), ch.Validate()); err != nil {
		return err
	}
	integer := ch.Encoding == schemas.Int16 || ch.Encoding == schemas.Int32
	if least := watermark.MinSensitivity(1, d.Window); integer && !d.Traits().Bits && ch.Sensitivity < least {
		return fmt.Errorf("sensitivity is %v, and whole numbers in a window of %d need at least %.3g", ch.Sensitivity, d.Window, least)
	}
	return nil
}
