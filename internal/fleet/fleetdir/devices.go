package fleetdir

import (
	"fmt"
	"time"

	"github.com/sigmark/sigmark/internal/fleet"
)

// Enrolment adds devices and kinds to a fleet.
type Enrolment struct {
	*fleet.Editor
	file  string
	known keyVersions
}

// Add adds a device, and returns it with its key version. An id that was in use
// before comes back with a key that its old holder cannot have.
func (e *Enrolment) Add(device fleet.Device) (fleet.Device, error) {
	if old := e.Before.Device(device.ID); old != nil && old.Active() {
		return device, fmt.Errorf("%s is already enrolled: edit its entry in %s", device.ID, e.file)
	}
	device.KeyVersion = max(device.KeyVersion, e.known.Devices[device.ID].Last+1)
	return device, e.Set(device)
}

// EnrolAll makes all the additions of add, or none if it fails.
func (o Operator) EnrolAll(add func(*Enrolment) error) error {
	return o.edit(func(editor *fleet.Editor, known keyVersions) error {
		return add(&Enrolment{editor, o.FleetFile(), known})
	})
}

// Enrol adds a device.
func (o Operator) Enrol(device fleet.Device) error {
	return o.EnrolAll(func(e *Enrolment) error {
		_, err := e.Add(device)
		return err
	})
}

// Revoke withdraws a device's key and credentials.
func (o Operator) Revoke(id string, now time.Time) error {
	return o.changeDevice(id, func(device *fleet.Device) error {
		device.Revoked = now.UTC().Truncate(time.Second)
		return nil
	})
}

// Rotate gives a device its next key, and returns its version. The old key stays valid for grace.
func (o Operator) Rotate(id string, now time.Time, grace time.Duration) (version uint32, err error) {
	err = o.changeDevice(id, func(device *fleet.Device) error {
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

func (o Operator) changeDevice(id string, change func(*fleet.Device) error) error {
	return o.edit(func(editor *fleet.Editor, _ keyVersions) error {
		old := editor.Before.Device(id)
		if old == nil || !old.Active() {
			return fmt.Errorf("%q is not enrolled in %s", id, o.FleetFile())
		}
		device := *old
		if err := change(&device); err != nil {
			return err
		}
		return editor.Set(device)
	})
}
