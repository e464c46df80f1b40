package embedder

import (
	"slices"

	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/internal/fleet/fleetdir"
	"github.com/sigmark/sigmark/schemas"
	"github.com/sigmark/sigmark/watermark"
)

// feed gives a device's windows, with rising start times that are never after now.
type feed interface {
	// next returns a window for each channel, if one is due. The samples are the
	// caller's to change, until the next call.
	next(now int64, into *scratch) (start int64, channels [][]float64, ok bool)
}

// device is one sensor that the embedder marks for.
type device struct {
	config   *fleet.Device
	key      fleetdir.DeviceKey
	feed     feed
	channels []channel
}

type channel struct {
	marker  *watermark.Marker
	model   *watermark.Model // that the marker was asked to use
	version uint32           // of the model that it uses
	rounder watermark.Rounder
}

// newDevice sets a device up. It carries on with old's samples and timeline if they still fit.
func (e *embedder) newDevice(config *fleet.Device, key fleetdir.DeviceKey, old *device) (*device, error) {
	d := &device{config: config, key: key, channels: make([]channel, len(config.Channels))}
	switch {
	case old != nil && sameFeed(old.config, config):
		d.feed = old.feed
	case config.Source == fleet.Raw || config.Source == fleet.Pipe:
		d.feed = newIntake(config, e.starts.highest)
	default:
		signals, err := e.library.signals(config)
		if err != nil {
			return nil, err
		}
		d.feed = newSimulation(config, signals, e.starts.highest)
	}
	return d, nil
}

func sameFeed(a, b *fleet.Device) bool {
	return a.Source == b.Source && a.Recording == b.Recording && a.Rate == b.Rate && a.Window == b.Window &&
		slices.EqualFunc(a.Channels, b.Channels, func(a, b fleet.Channel) bool { return a.Column == b.Column })
}

// mark changes samples, and returns them as a window.
func (d *device) mark(c int, start int64, samples []float64, model *watermark.Model) (schemas.Window, error) {
	ch := &d.channels[c]
	if ch.marker == nil || ch.model != model {
		params := d.config.Params(c)
		if params.Model = model; params.Validate() != nil {
			params.Model = nil // it was trained for other parameters
		}
		marker, err := watermark.NewMarker(d.key.Key, params)
		if err != nil {
			return schemas.Window{}, err
		}
		*ch = channel{marker: marker, model: model, version: params.Model.Version(), rounder: d.config.Channels[c].Rounder()}
	}
	if err := ch.marker.Mark(uint16(c), start, samples, ch.rounder); err != nil {
		return schemas.Window{}, err
	}
	return schemas.Window{
		Device: d.config.ID, Channel: uint16(c), Start: start, Scheme: uint8(d.config.Scheme),
		KeyVersion: d.key.Version, ModelVersion: ch.version,
		Samples: schemas.NewSamples(d.config.Channels[c].Encoding, samples),
	}, nil
}
