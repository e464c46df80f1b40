// Package fleetdir lays out a fleet's directory, and makes and reads its secrets.
//
//	fleet.yaml               configuration; no secrets
//	key-versions.json        the keys that each id has had; no secrets
//	model-signing.pub        checks the models' signatures
//	config-signing.pub       checks a published configuration
//	revision.json            which of those the directory has
//	secrets/<role>/          what one service may read, and nothing else
//	secrets/devices/<id>/    what to copy to a device
//	secrets/devices.csv      the same, for devices of a kind
//	secrets/readers/<name>.nk
//	state/<role>/            what one service writes
package fleetdir

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/gofrs/flock"

	"github.com/sigmark/sigmark/internal/platform/atomicfile"
	"github.com/sigmark/sigmark/internal/platform/bus"
)

// Dir is the path of a fleet's directory.
type Dir string

// Path returns the path of a file in the directory. An absolute name stays as it is.
func (d Dir) Path(elem ...string) string {
	if name := filepath.Join(elem...); filepath.IsAbs(name) {
		return name
	}
	return filepath.Join(string(d), filepath.Join(elem...))
}

// FleetFile returns the path of fleet.yaml.
func (d Dir) FleetFile() string { return d.Path("fleet.yaml") }

// Secrets returns the directory of a role's secrets.
func (d Dir) Secrets(role bus.Role) string { return d.Path("secrets", string(role)) }

// DeviceSecrets returns the directory of what a raw or self-marking device needs.
func (d Dir) DeviceSecrets(id string) string { return d.Path("secrets", "devices", id) }

// ReaderKey returns the path of a reader's credential.
func (d Dir) ReaderKey(name string) string { return d.Path("secrets", "readers", name+".nk") }

// State returns the directory that a role writes to, and creates it.
func (d Dir) State(role bus.Role) (string, error) {
	path := d.Path("state", string(role))
	return path, atomicfile.MkdirAll(path, 0o700)
}

// Initialised reports whether the directory has a fleet.yaml.
func (d Dir) Initialised() bool {
	_, err := os.Lstat(d.FleetFile())
	return !errors.Is(err, fs.ErrNotExist)
}

// Lock makes sure that only one process uses a role's state. The lock ends with
// unlock, or with the process.
func (d Dir) Lock(role bus.Role) (unlock func(), err error) {
	state, err := d.State(role)
	if err != nil {
		return nil, err
	}
	lock := flock.New(filepath.Join(state, "lock"))
	got, err := lock.TryLock()
	if err != nil {
		return nil, err
	}
	if !got {
		return nil, fmt.Errorf("another %s is already running in %s", role, d)
	}
	return func() { _ = lock.Close() }, nil
}

// Running says where a broker, and a console beside it, are listening. It lets
// later commands find them through the directory.
type Running struct {
	Version int `json:"version"`
	bus.Address
	Console string `json:"console,omitempty"` // its URL, without the token
}

func (d Dir) runFile() string { return d.Path("state", string(bus.Broker), "running.json") }

// Announce records r. The returned function withdraws it.
func (d Dir) Announce(r Running) (withdraw func(), err error) {
	r.Version = 1
	return func() { _ = os.Remove(d.runFile()) }, WriteJSON(d.runFile(), r)
}

// Find returns the addresses in NATS_URL and SIGMARK_CONSOLE_URL, or else those announced.
func (d Dir) Find(getenv func(string) string) (Running, error) {
	var r Running
	err := ReadJSON(d.runFile(), &r)
	if url := getenv("NATS_URL"); url != "" {
		r.Address, err = bus.Address{URL: url}, nil
	}
	if errors.Is(err, fs.ErrNotExist) {
		err = fmt.Errorf(`no broker is running in %s: start "sigmark up --dir %[1]s", or set NATS_URL`, d)
	}
	r.Console = cmp.Or(getenv("SIGMARK_CONSOLE_URL"), r.Console)
	return r, err
}

// ReadJSON decodes a file whose "version" field is 1.
func ReadJSON[T any](path string, into *T) error {
	text, err := os.ReadFile(path)
	if err != nil {
		return err
	}
	return parseJSON(path, text, into)
}

func parseJSON[T any](path string, text []byte, into *T) (err error) {
	var head struct {
		Version int `json:"version"`
	}
	// A large file is decoded only once.
	if !bytes.HasPrefix(text, []byte("{\n \"version\": 1,\n")) {
		if err = json.Unmarshal(text, &head); err == nil && head.Version != 1 {
			return fmt.Errorf("%s has version %d, and this release reads version 1", path, head.Version)
		}
	}
	if err = cmp.Or(err, json.Unmarshal(text, into)); err != nil {
		// The decoder's message may quote the file, which may be a secret.
		return fmt.Errorf("%s is damaged: it is not the JSON that Sigmark wrote", path)
	}
	return nil
}

// WriteJSON replaces a private file, atomically and durably.
func WriteJSON[T any](path string, value T) error {
	text, err := marshal(value)
	if err != nil {
		return err
	}
	return writeFile(path, text, 0o600)
}

func marshal[T any](value T) ([]byte, error) {
	text, err := json.MarshalIndent(value, "", " ")
	return append(text, '\n'), err
}

// writeFile replaces a file, atomically and durably, unless it already holds data.
func writeFile(path string, data []byte, mode fs.FileMode) error {
	if info, err := os.Stat(path); err == nil && info.Size() == int64(len(data)) {
		if old, err := os.ReadFile(path); err == nil && bytes.Equal(old, data) {
			return nil
		}
	}
	if err := atomicfile.MkdirAll(filepath.Dir(path), mode|mode>>2&0o111); err != nil {
		return err
	}
	file, err := atomicfile.Create(path, mode, true)
	if err != nil {
		return err
	}
	defer file.Discard()
	_, err = file.Write(data)
	// Whatever the umask: a service may run as another user.
	if err := errors.Join(err, file.Chmod(mode)); err != nil {
		return err
	}
	return atomicfile.Commit(file)
}
