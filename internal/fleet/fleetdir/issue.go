package fleetdir

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/gofrs/flock"
	"github.com/nats-io/nkeys"

	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/internal/platform/bus"
	"github.com/sigmark/sigmark/watermark"
)

// Init writes a new fleet.yaml, the files that it names, and all its keys and
// credentials. It overwrites nothing. fleet.yaml comes last, so an Init that was
// cut off can be run again.
func (d Dir) Init(f fleet.Fleet, files map[string][]byte) error {
	// The master key may be left from an earlier fleet.yaml.
	known, err := d.keyVersions(nil)
	if err != nil {
		return err
	}
	f.Devices = slices.Clone(f.Devices)
	for i, device := range f.Devices {
		f.Devices[i].KeyVersion = max(device.KeyVersion, known.Devices[device.ID].least())
	}
	text, checked, err := fleet.New(f)
	if err != nil {
		return err
	}
	if err := os.MkdirAll(string(d), 0o755); err != nil {
		return err
	}
	return d.locked(func() error {
		if d.Initialised() {
			return fmt.Errorf("%s already exists, and init never overwrites", d.FleetFile())
		}
		for name, data := range files {
			if old, err := os.ReadFile(d.Path(name)); err == nil && string(old) != string(data) {
				return fmt.Errorf("%s already exists, and init never overwrites", d.Path(name))
			}
			if err := writeFile(d.Path(name), data, 0o644); err != nil {
				return err
			}
		}
		if err := errors.Join(d.makeFleetKeys(), d.issue(checked)); err != nil {
			return err
		}
		return writeFile(d.FleetFile(), text, 0o644)
	})
}

// Issue brings the keys and credentials in line with fleet.yaml: it makes those
// that are missing, and withdraws those of devices and readers that are gone.
func (d Dir) Issue() error {
	return d.locked(func() error {
		f, err := fleet.Load(d.FleetFile())
		if err != nil {
			return err
		}
		return d.issue(f)
	})
}

// edit lets change edit fleet.yaml, and issues the secrets that the result calls for.
// If change fails, or leaves the fleet invalid, nothing is written.
func (d Dir) edit(change func(*fleet.Editor) error) error {
	return d.locked(func() error {
		text, err := os.ReadFile(d.FleetFile())
		if err != nil {
			return err
		}
		editor, err := fleet.Edit(text)
		if err != nil {
			return fmt.Errorf("%s: %w", d.FleetFile(), err)
		}
		// Without the master key the edit could be written but not carried out.
		if _, err := d.MasterKey(); err != nil {
			return err
		}
		if err := change(editor); err != nil {
			return err
		}
		text, next, err := editor.Finish()
		if err != nil {
			return err
		}
		return d.succeed(editor.Before, next, text)
	})
}

// setDevice adds or replaces the device that edit returns.
func (d Dir) setDevice(edit func(*fleet.Fleet) (fleet.Device, error)) error {
	return d.edit(func(editor *fleet.Editor) error {
		device, err := edit(editor.Before)
		if err != nil {
			return err
		}
		return editor.Set(device)
	})
}

// locked runs change while no other process edits the directory.
func (d Dir) locked(change func() error) error {
	lock := flock.New(d.Path(".lock"))
	if err := lock.Lock(); err != nil {
		return err
	}
	defer lock.Close()
	return change()
}

// makeFleetKeys makes the keys that cannot be replaced without breaking what
// was marked or signed. Only Init does: later, a missing one is an error.
func (d Dir) makeFleetKeys() error {
	if err := keep(d.masterKeyFile(), watermark.GenerateMasterKey().Encode()); err != nil {
		return err
	}
	_, private, err := ed25519.GenerateKey(nil)
	if err != nil {
		return err
	}
	der, err := x509.MarshalPKCS8PrivateKey(private)
	if err != nil {
		return err
	}
	if err := keep(d.signingKeyFile(), pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: der})); err != nil {
		return err
	}
	if private, err = d.ModelSigningKey(); err != nil {
		return err
	}
	if der, err = x509.MarshalPKIXPublicKey(private.Public()); err != nil {
		return err
	}
	return writeFile(d.publicKeyFile(), pem.EncodeToMemory(&pem.Block{Type: "PUBLIC KEY", Bytes: der}), 0o644)
}

func (d Dir) issue(f *fleet.Fleet) error {
	if err := d.recordKeyVersions(f); err != nil {
		return err
	}
	old, err := d.Users()
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	users := Users{Version: 1, Services: map[bus.Role]map[bus.Account]string{}, Readers: map[string]string{}}
	for _, grant := range bus.Grants() {
		if users.Services[grant.Role] == nil {
			users.Services[grant.Role] = map[bus.Account]string{}
		}
		if users.Services[grant.Role][grant.Account], err = keepNkey(d.nkeyFile(grant.Role, grant.Account)); err != nil {
			return err
		}
	}
	for _, r := range f.Readers {
		if users.Readers[r.Name], err = keepNkey(d.ReaderKey(r.Name)); err != nil {
			return err
		}
	}
	master, err := d.MasterKey()
	if err != nil {
		return err
	}
	if users.Sensors, err = d.issueDevices(master, f, old.Sensors); err != nil {
		return err
	}
	return errors.Join(
		d.writeDeviceKeys(master, f),
		keep(d.consoleTokenFile(), randomLine()),
		keep(d.routePasswordFile(), randomLine()),
		WriteJSON(d.UsersFile(), users),
		// A name that comes back must not find its old credential.
		prune(d.Path("secrets", "readers"), func(name string) bool { return users.Readers[strings.TrimSuffix(name, ".nk")] != "" }),
		prune(d.Path("secrets", "devices"), func(id string) bool { return f.Device(id) != nil && f.Device(id).Active() }),
	)
}

// keepNkey makes a NATS user key if the file is missing, and returns its public half.
func keepNkey(path string) (string, error) {
	pair, err := nkeys.CreateUser()
	if err != nil {
		return "", err
	}
	seed, err := pair.Seed()
	if err != nil {
		return "", err
	}
	if err := keep(path, append(seed, '\n')); err != nil {
		return "", err
	}
	if pair, err = parseFile(path, nkeys.ParseDecoratedUserNKey); err != nil {
		return "", err
	}
	return pair.PublicKey()
}

// keep writes a secret unless the file exists.
func keep(path string, secret []byte) error {
	if _, err := os.Lstat(path); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return writeFile(path, secret, 0o600)
}

func randomLine() []byte { return []byte(rand.Text() + "\n") }

// prune removes the entries of dir that are not wanted.
func prune(dir string, wanted func(name string) bool) error {
	entries, err := os.ReadDir(dir)
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	for _, entry := range entries {
		if !wanted(entry.Name()) {
			err = errors.Join(err, os.RemoveAll(filepath.Join(dir, entry.Name())))
		}
	}
	return err
}
