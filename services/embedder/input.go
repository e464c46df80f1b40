package embedder

import (
	"context"
	"slices"

	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/internal/fleet/fleetdir"
)

// input is one way in which samples reach the embedder. One that receives a
// sensor's messages embeds a feed, which times, marks and frames them.
type input interface {
	// serves reports whether a device's samples come this way. At most one input serves a device.
	serves(device *fleet.Device) bool
	// changeDevices drops the touched ids that it has, and takes the given devices, which
	// are active and have a key: before run, and beside it after each change. It must not
	// block. A device that cannot be set up is left out and named in the error, and the others go on.
	changeDevices(touched []string, devices []keyed) error
	// run works until ctx ends. An error stops the embedder.
	run(ctx context.Context) error
}

// inputs lists every input.
var inputs = []func(*embedder) input{newRawInput, newPipeInput, newSimulator, newTopicInput}

// keyed is a device and its key in force.
type keyed struct {
	config *fleet.Device
	key    fleetdir.DeviceKey
}

// framed reports that a device's windows go out in frames, and that its source is one of those given.
func framed(device *fleet.Device, sources ...fleet.Source) bool {
	return device.Bare == nil && slices.Contains(sources, device.Source)
}
