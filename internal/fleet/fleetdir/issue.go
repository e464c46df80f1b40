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
	return d.Locked(func() error {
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
		if err := d.makeFleetKeys(); err != nil {
			return err
		}
		return Operator{Dir: d}.succeed(known, checked, text, func() error { return writeFile(d.FleetFile(), text, 0o644) })
	})
}

// Locked runs change while no other process edits the directory.
func (d Dir) Locked(change func() error) error {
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
	return makeSigningKeys(d.signingKeyFile(), d.publicKeyFile())
}

// makeSigningKeys makes a private key if there is none, and writes its public half.
func makeSigningKeys(privateFile, publicFile string) error {
	_, private, err := ed25519.GenerateKey(nil)
	if err != nil {
		return err
	}
	der, err := x509.MarshalPKCS8PrivateKey(private)
	if err != nil {
		return err
	}
	if err := keep(privateFile, pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: der})); err != nil {
		return err
	}
	if private, err = readSigningKey(privateFile); err != nil {
		return err
	}
	if der, err = x509.MarshalPKIXPublicKey(private.Public()); err != nil {
		return err
	}
	return writeFile(publicFile, pem.EncodeToMemory(&pem.Block{Type: "PUBLIC KEY", Bytes: der}), 0o644)
}

// issueCredentials makes and withdraws all secrets but the embedder's keys, and returns the text of the broker's users.
func (d Dir) issueCredentials(master watermark.MasterKey, f *fleet.Fleet) ([]byte, error) {
	old, err := d.Users()
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	users := Users{Version: 1, Services: map[bus.Role]map[bus.Account]string{}, Readers: map[string]string{}}
	for _, grant := range bus.Grants() {
		if users.Services[grant.Role] == nil {
			users.Services[grant.Role] = map[bus.Account]string{}
		}
		if users.Services[grant.Role][grant.Account], err = keepNkey(d.nkeyFile(grant.Role, grant.Account)); err != nil {
			return nil, err
		}
	}
	for _, r := range f.Readers {
		if users.Readers[r.Name], err = keepNkey(d.ReaderKey(r.Name)); err != nil {
			return nil, err
		}
	}
	if users.Sensors, err = d.issueDevices(master, f, old.Sensors); err != nil {
		return nil, err
	}
	text, err := marshal(users)
	if err != nil {
		return nil, err
	}
	return text, errors.Join(
		keep(d.consoleTokenFile(), randomLine()),
		keep(d.routePasswordFile(), randomLine()),
		writeFile(d.UsersFile(), text, 0o600),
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
