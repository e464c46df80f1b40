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
		old, _ := fleet.Load(d.FleetFile()) // a file that cannot be read is there to be replaced
		if old != nil && next.Partitions != old.Partitions {
			return fmt.Errorf("partitions cannot change from %d once the streams exist", old.Partitions)
		}
		return d.succeed(old, next, text)
	})
}

// succeed puts text, which describes next, in the place of old, which may be nil, and issues its secrets.
func (d Dir) succeed(old, next *fleet.Fleet, text []byte) error {
	known, err := d.keyVersions(old)
	if err != nil {
		return err
	}
	if err := known.check(next); err != nil {
		return err
	}
	// First what only the old file may show.
	if err := WriteJSON(d.keyVersionsFile(), known); err != nil {
		return err
	}
	// Verifiers must know of a device or key before anything can be marked with it.
	if err := writeFile(d.FleetFile(), text, 0o644); err != nil {
		return err
	}
	return d.issue(next)
}
