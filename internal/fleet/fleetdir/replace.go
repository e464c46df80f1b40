package fleetdir

import (
	"fmt"

	"github.com/sigmark/sigmark/internal/fleet"
)

// Replace puts text in the place of fleet.yaml, and issues what it calls for.
// Text that a running pipeline would refuse changes nothing.
func (d Dir) Replace(text []byte) (*fleet.Fleet, error) {
	next, err := fleet.Parse(text)
	if err != nil {
		return nil, err
	}
	if _, err := d.MasterKey(); err != nil {
		return nil, err
	}
	return next, d.locked(func() error {
		// A file that cannot be read is there to be replaced.
		if old, err := fleet.Load(d.FleetFile()); err == nil {
			if err := checkSuccessor(old, next); err != nil {
				return err
			}
		}
		if err := writeFile(d.FleetFile(), text, 0o644); err != nil {
			return err
		}
		return d.issue(next)
	})
}

func checkSuccessor(old, next *fleet.Fleet) error {
	if next.Partitions != old.Partitions {
		return fmt.Errorf("partitions cannot change from %d once the streams exist", old.Partitions)
	}
	for _, d := range next.Active() {
		if was := old.Device(d.ID); was != nil && (d.KeyVersion < was.KeyVersion || d.KeyVersion == was.KeyVersion && !was.Active()) {
			return fmt.Errorf("%s would get back a key that was rotated or revoked: start from a fresh copy of the configuration", d.ID)
		}
	}
	return nil
}
