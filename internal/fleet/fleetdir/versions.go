package fleetdir

import (
	"errors"
	"fmt"
	"io/fs"

	"github.com/sigmark/sigmark/internal/fleet"
)

// keyVersions remembers which keys each id has had. It lies beside fleet.yaml
// and not in it, because an older copy of that can be put back.
type keyVersions struct {
	Version int                   `json:"version"`
	Devices map[string]keyHistory `json:"devices"`

	unsaved *bool
}

type keyHistory struct {
	Last    uint32 `json:"last"`
	Revoked bool   `json:"revoked,omitempty"`
}

// least returns the lowest version that was neither rotated nor revoked.
func (h keyHistory) least() uint32 {
	if h.Revoked {
		return h.Last + 1
	}
	return h.Last
}

func (d Dir) keyVersionsFile() string { return d.Path("key-versions.json") }

// keyVersions reads the record, and adds what current shows, if that is not nil.
// A directory from the first release has no record yet.
func (d Dir) keyVersions(current *fleet.Fleet) (keyVersions, error) {
	known := keyVersions{unsaved: new(bool)}
	if err := ReadJSON(d.keyVersionsFile(), &known); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return known, err
	}
	if known.Version = 1; known.Devices == nil {
		known.Devices = map[string]keyHistory{}
	}
	if current != nil {
		known.add(current)
	}
	return known, nil
}

func (k keyVersions) add(f *fleet.Fleet) {
	for _, d := range f.Devices {
		if was := k.Devices[d.ID]; d.KeyVersion > was.Last || d.KeyVersion == was.Last && !d.Active() && !was.Revoked {
			k.Devices[d.ID], *k.unsaved = keyHistory{d.KeyVersion, !d.Active()}, true
		}
	}
}

func (k keyVersions) check(next *fleet.Fleet) error {
	for _, d := range next.Active() {
		if was := k.Devices[d.ID]; d.KeyVersion < was.least() {
			return fmt.Errorf(`%s would get back a key that was rotated or revoked: start from a fresh copy of the configuration, or give it a new key with "key_version: %d"`, d.ID, was.Last+1)
		}
	}
	return nil
}

func (d Dir) saveKeyVersions(k keyVersions) error {
	if !*k.unsaved {
		return nil
	}
	*k.unsaved = false
	return WriteJSON(d.keyVersionsFile(), k)
}
