package fleetdir

import (
	"crypto/ed25519"
	"errors"
	"fmt"
	"io/fs"
	"os"

	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/internal/platform/bus"
)

// Revision says which published configuration a directory has, or has sent.
type Revision struct {
	Version int `json:"version"`
	// Number rises with each publication. It is 0 before the first.
	Number uint64 `json:"revision"`
	// Fleet and Users are the digests of what was published.
	Fleet string `json:"fleet,omitempty"`
	Users string `json:"users,omitempty"`
	// Issued is the digest of the fleet.yaml whose secrets were last issued here.
	Issued string `json:"issued,omitempty"`
}

func (d Dir) revisionFile() string     { return d.Path("revision.json") }
func (d Dir) configKeyFile() string    { return d.secret(bus.Operator, "config-signing.key") }
func (d Dir) configPublicFile() string { return d.Path("config-signing.pub") }

// Revision reads the record. A directory without one is at revision 0.
func (d Dir) Revision() (r Revision, err error) {
	if err = ReadJSON(d.revisionFile(), &r); errors.Is(err, fs.ErrNotExist) {
		err = nil
	}
	return r, err
}

func (d Dir) changeRevision(change func(*Revision)) error {
	r, err := d.Revision()
	if err != nil {
		return err
	}
	change(&r)
	r.Version = 1
	text, err := marshal(r)
	if err != nil {
		return err
	}
	return writeFile(d.revisionFile(), text, 0o644)
}

// SetRevision records a publication. The directory must be locked.
func (d Dir) SetRevision(to Revision) error {
	return d.changeRevision(func(r *Revision) { r.Number, r.Fleet, r.Users = to.Number, to.Fleet, to.Users })
}

// ConfigSigningKey reads the key with which the operator signs the configuration. No service has it.
func (d Dir) ConfigSigningKey() (ed25519.PrivateKey, error) { return readSigningKey(d.configKeyFile()) }

// ConfigPublicKey reads the key that checks a published configuration.
func (d Dir) ConfigPublicKey() (ed25519.PublicKey, error) { return readPublicKey(d.configPublicFile()) }

// makeConfigKey also serves a directory from an earlier release. One that has
// only the public key is another host's copy, and must not get a pair of its own.
func (d Dir) makeConfigKey() error {
	_, noPublic := os.Lstat(d.configPublicFile())
	if _, noPrivate := os.Lstat(d.configKeyFile()); noPublic == nil && noPrivate != nil {
		return fmt.Errorf("%s is missing: change the fleet in the operator's directory, or if that key is lost, delete %s and copy the new one to every host", d.configKeyFile(), d.configPublicFile())
	}
	return makeSigningKeys(d.configKeyFile(), d.configPublicFile())
}

// RunsBroker reports that the directory holds the broker's users.
func (d Dir) RunsBroker() bool {
	_, err := os.Lstat(d.UsersFile())
	return err == nil
}

// Configuration reads what the other hosts should have. The directory must be locked.
func (d Dir) Configuration() (c Configuration, err error) {
	if c.Fleet, err = os.ReadFile(d.FleetFile()); err == nil {
		c.Users, err = os.ReadFile(d.UsersFile())
	}
	return c, err
}

// Adopt puts a published configuration in place, unless the directory has that revision
// or a later one. It refuses what Replace would. A fleet.yaml that was edited here is kept as fleet.yaml.replaced.
func (d Dir) Adopt(published Revision, c Configuration) error {
	next, err := fleet.Parse(c.Fleet)
	if err != nil {
		return err
	}
	if c.Users != nil {
		if err := parseJSON("its list of users", c.Users, new(Users)); err != nil {
			return err
		}
	}
	return d.Locked(func() error {
		have, err := d.Revision()
		if err != nil || have.Number >= published.Number {
			return err
		}
		known, err := d.checkSuccessor(next)
		if err != nil {
			return err
		}
		if old, err := os.ReadFile(d.FleetFile()); err == nil && fleet.Digest(old) != have.Fleet && fleet.Digest(old) != published.Fleet {
			if err := writeFile(d.FleetFile()+".replaced", old, 0o644); err != nil {
				return err
			}
		}
		if c.Users != nil {
			if err := writeFile(d.UsersFile(), c.Users, 0o600); err != nil {
				return err
			}
		}
		// The revision comes last, so that a crash before it only repeats the work.
		if err := d.putFleet(known, c.Fleet); err != nil {
			return err
		}
		return d.SetRevision(published)
	})
}
