package fleetdir

import (
	"errors"
	"fmt"
	"os"
	"time"

	"github.com/sigmark/sigmark/internal/fleet"
)

// Operator changes the fleet in a directory.
type Operator struct {
	Dir
	// Publisher, if set, takes each change to the other hosts.
	Publisher Publisher
}

// A Publisher is called with the directory locked.
type Publisher interface {
	// Prepare may refuse a change before anything is written.
	Prepare() error
	// Publish comes before the change takes effect here. It reports its own
	// failure, for a fleet must be editable while its broker is down.
	Publish(Configuration)
}

// Configuration is what other hosts need of a directory. It holds no secret.
type Configuration struct {
	Fleet []byte // fleet.yaml
	Users []byte // the broker's users.json
}

// Enrol is [Operator.Enrol], and publishes nothing.
func (d Dir) Enrol(device fleet.Device) error { return Operator{Dir: d}.Enrol(device) }

// Revoke is [Operator.Revoke], and publishes nothing.
func (d Dir) Revoke(id string, now time.Time) error { return Operator{Dir: d}.Revoke(id, now) }

// Rotate is [Operator.Rotate], and publishes nothing.
func (d Dir) Rotate(id string, now time.Time, grace time.Duration) (uint32, error) {
	return Operator{Dir: d}.Rotate(id, now, grace)
}

// Replace is [Operator.Replace], and publishes nothing.
func (d Dir) Replace(text []byte) (*fleet.Fleet, error) { return Operator{Dir: d}.Replace(text) }

// Issue is [Operator.Issue], and publishes nothing.
func (d Dir) Issue() error { return Operator{Dir: d}.Issue() }

// Issue brings the keys and credentials in line with fleet.yaml: it makes those
// that are missing, and withdraws those of devices and readers that are gone.
func (o Operator) Issue() error { return o.issueUnless(func([]byte) bool { return false }) }

// IssueIfEdited is Issue, unless that has been done for the present text of fleet.yaml.
func (o Operator) IssueIfEdited() error {
	return o.issueUnless(func(text []byte) bool {
		r, err := o.Revision()
		return err == nil && r.Issued == fleet.Digest(text)
	})
}

func (o Operator) issueUnless(done func(text []byte) bool) error {
	return o.Locked(func() error {
		text, err := os.ReadFile(o.FleetFile())
		if err != nil || done(text) {
			return err
		}
		f, err := fleet.Parse(text)
		if err != nil {
			return fmt.Errorf("%s: %w", o.FleetFile(), err)
		}
		known, err := o.keyVersions(nil)
		if err != nil {
			return err
		}
		return o.succeed(known, f, text, func() error { return nil })
	})
}

// Replace puts text in the place of fleet.yaml, and issues what it calls for.
// Text that a running pipeline would refuse changes nothing.
func (o Operator) Replace(text []byte) (*fleet.Fleet, error) {
	next, err := fleet.Parse(text)
	if err != nil {
		return nil, err
	}
	return next, o.Locked(func() error {
		known, err := o.checkSuccessor(next)
		if err != nil {
			return err
		}
		return o.succeed(known, next, text, func() error { return o.putFleet(known, text) })
	})
}

// checkSuccessor refuses a fleet that cannot follow the present one, and returns the keys known so far.
func (d Dir) checkSuccessor(next *fleet.Fleet) (keyVersions, error) {
	old, _ := fleet.Load(d.FleetFile()) // a file that cannot be read is there to be replaced
	if old != nil && next.Partitions != old.Partitions {
		return keyVersions{}, fmt.Errorf("partitions cannot change from %d once the streams exist", old.Partitions)
	}
	known, err := d.keyVersions(old)
	if err != nil {
		return known, err
	}
	return known, known.check(next)
}

// edit lets change edit fleet.yaml, and issues the secrets that the result calls for.
// If change fails, or leaves the fleet invalid, nothing is written.
func (o Operator) edit(change func(*fleet.Editor, keyVersions) error) error {
	return o.Locked(func() error {
		text, err := os.ReadFile(o.FleetFile())
		if err != nil {
			return err
		}
		editor, err := fleet.Edit(text)
		if err != nil {
			return fmt.Errorf("%s: %w", o.FleetFile(), err)
		}
		known, err := o.keyVersions(editor.Before)
		if err != nil {
			return err
		}
		if err := change(editor, known); err != nil {
			return err
		}
		text, next, err := editor.Finish()
		if err != nil {
			return err
		}
		return o.succeed(known, next, text, func() error { return o.putFleet(known, text) })
	})
}

func (d Dir) putFleet(known keyVersions, text []byte) error {
	// First what only the old file may show.
	if err := d.saveKeyVersions(known); err != nil {
		return err
	}
	return writeFile(d.FleetFile(), text, 0o644)
}

// succeed issues the secrets of next, whose text put brings into force. The
// embedder's keys come last: the verifiers on every host must know of a device
// or key before anything is marked with it.
func (o Operator) succeed(known keyVersions, next *fleet.Fleet, text []byte, put func() error) error {
	master, err := o.MasterKey()
	if err != nil {
		return err
	}
	if err := errors.Join(known.check(next), o.makeConfigKey()); err != nil {
		return err
	}
	if o.Publisher != nil {
		if err := o.Publisher.Prepare(); err != nil {
			return err
		}
	}
	users, err := o.issueCredentials(master, next)
	if err != nil {
		return err
	}
	if o.Publisher != nil {
		o.Publisher.Publish(Configuration{text, users})
	}
	if err := put(); err != nil {
		return err
	}
	known.add(next)
	if err := o.saveKeyVersions(known); err != nil {
		return err
	}
	if err := o.writeDeviceKeys(master, next); err != nil {
		return err
	}
	return o.changeRevision(func(r *Revision) { r.Issued = fleet.Digest(text) })
}
