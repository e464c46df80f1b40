// Package marking is the core of live marking: it gives samples their times,
// cuts them into runs and windows, and marks those. It does no I/O and has no
// clock of its own.
package marking

import (
	"fmt"

	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/watermark"
)

// Channel marks the windows of one channel, of any length that fits its device.
// The caller sees to it that no start is used twice under one key; starts need
// not rise. A Channel is not safe for concurrent use.
type Channel struct {
	device  *fleet.Device
	index   int
	key     watermark.Key
	rounder watermark.Rounder

	model   *watermark.Model // that was asked for
	whole   *watermark.Marker
	version uint32 // of the model that whole uses
	last    int64  // the start of the last window, if marked is set
	marked  bool
}

// NewChannel returns the marker of a device's channel. It keeps to the channel's
// format, full scale, floor, ceiling and shape.
func NewChannel(device *fleet.Device, channel int, key watermark.Key) *Channel {
	return &Channel{device: device, index: channel, key: key, rounder: device.Channels[channel].Rounder()}
}

// Mark hides the mark in samples, in place, and returns the version of the model
// that it used. model is nil for version 0, and for a scheme that has none.
// After an error the samples are as they were, and the start is unused.
func (c *Channel) Mark(start int64, samples []float64, model *watermark.Model) (version uint32, err error) {
	if !c.device.Fits(len(samples)) {
		return 0, fmt.Errorf("%d samples make no window for a device whose window is %d", len(samples), c.device.Window)
	}
	if c.marked && start == c.last {
		return 0, fmt.Errorf("start %d: %w", start, watermark.ErrStartReused)
	}
	marker, version := c.whole, c.version
	if whole := len(samples) == c.device.Window; !whole || marker == nil || model != c.model || start < c.last {
		if marker, version, err = c.newMarker(len(samples), model); err != nil {
			return 0, err
		}
		if c.whole = nil; whole && !c.device.Seldom() {
			c.whole, c.version, c.model = marker, version, model
		}
	}
	if err := marker.Mark(uint16(c.index), start, samples, c.rounder); err != nil {
		return 0, err
	}
	c.last, c.marked = start, true
	return version, nil
}

func (c *Channel) newMarker(window int, model *watermark.Model) (*watermark.Marker, uint32, error) {
	params := c.device.Params(c.index)
	if params.Window, params.Model = window, model; params.Validate() != nil {
		params.Model = nil // it was trained for other parameters
	}
	marker, err := watermark.NewMarker(c.key, params)
	return marker, params.Model.Version(), err
}
