package fleetdir

import (
	"fmt"
	"time"

	"github.com/sigmark/sigmark/internal/fleet"
)

// Enrol adds a device. An id that was in use before comes back with a key that its old holder cannot have.
func (d Dir) Enrol(device fleet.Device) error {
	return d.setDevice(func(f *fleet.Fleet) (fleet.Device, error) {
		if old := f.Device(device.ID); old != nil && old.Active() {
			return device, fmt.Errorf("%s is already enrolled: edit its entry in %s", device.ID, d.FleetFile())
		}
		known, err := d.keyVersions(f)
		device.KeyVersion = max(device.KeyVersion, known.Devices[device.ID].Last+1)
		return device, err
	})
}

// Revoke withdraws a device's key and credentials.
func (d Dir) Revoke(id string, now time.Time) error {
	return d.changeDevice(id, func(device *fleet.Device) error {
		device.Revoked = now.UTC().Truncate(time.Second)
		return nil
	})
}

// Rotate gives a device its next key, and returns its version. The old key stays valid for grace.
func (d Dir) Rotate(id string, now time.Time, grace time.Duration) (version uint32, err error) {
	err = d.changeDevice(id, func(device *fleet.Device) error {
		switch {
		case grace < 0:
			return fmt.Errorf("the grace is %v, and must not be negative", grace)
		case grace > 0 && now.Before(device.OldKeyUntil):
			// Only one old key is accepted, and the device may still be using the one before.
			return fmt.Errorf("%s is still in the grace of its last rotation: wait %v, or use --grace 0", id, device.OldKeyUntil.Sub(now).Round(time.Second))
		}
		device.KeyVersion, device.OldKeyUntil = device.KeyVersion+1, now.Add(grace).UTC().Truncate(time.Millisecond)
		version = device.KeyVersion
		return nil
	})
	return version, err
}

func (d Dir) changeDevice(id string, change func(*fleet.Device) error) error {
	return d.setDevice(func(f *fleet.Fleet) (fleet.Device, error) {
		old := f.Device(id)
		if old == nil || !old.Active() {
			return fleet.Device{}, fmt.Errorf("%q is not enrolled in %s", id, d.FleetFile())
		}
		device := *old
		err := change(&device)
		return device, err
	})
}
