package fleetdir

import (
	"fmt"
	"io/fs"
	"path/filepath"
	"slices"
	"strings"

	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/internal/platform/bus"
)

func (d Dir) nkeyFile(role bus.Role, account bus.Account) string {
	return d.secret(role, string(account)+".nk")
}

func (d Dir) passwordFile(id string) string  { return filepath.Join(d.DeviceSecrets(id), "password") }
func (d Dir) deviceKeyFile(id string) string { return filepath.Join(d.DeviceSecrets(id), "device.key") }
func (d Dir) routePasswordFile() string      { return d.secret(bus.Broker, "route.password") }

// FieldCredential returns the path of the key with which devices publish their own frames.
func (d Dir) FieldCredential() string { return d.nkeyFile(bus.Publisher, bus.Field) }

// ReaderCredential returns the path of a listed reader's key.
func (d Dir) ReaderCredential(f *fleet.Fleet, name string) (string, error) {
	if !slices.ContainsFunc(f.Readers, func(r fleet.Reader) bool { return r.Name == name }) {
		return "", fmt.Errorf("%q is not among the readers in %s", name, d.FleetFile())
	}
	return d.ReaderKey(name), nil
}

// Put stores a file of the user's, such as a certificate or a receiver's secret.
// Its name is NAME, or secrets/SERVICE/NAME for a file that one service alone may read.
func (d Dir) Put(name string, data []byte) error {
	parts, mode := strings.Split(name, "/"), fs.FileMode(0o644)
	secret := len(parts) == 3 && parts[0] == "secrets" && slices.ContainsFunc(bus.Grants(), func(g bus.Grant) bool { return string(g.Role) == parts[1] })
	if secret {
		mode = 0o600
	}
	base, path := parts[len(parts)-1], d.Path(parts...)
	if !secret && len(parts) > 1 || base == "" || base[0] == '.' || strings.ContainsAny(base, `\:`) {
		return fmt.Errorf("%q must be a plain name like ca.crt, or one like secrets/notifier/pager", name)
	}
	own := []string{
		d.FleetFile(), d.keyVersionsFile(), d.publicKeyFile(), d.masterKeyFile(), d.signingKeyFile(),
		d.consoleTokenFile(), d.DeviceKeysFile(), d.UsersFile(), d.routePasswordFile(),
		d.revisionFile(), d.configKeyFile(), d.configPublicFile(),
	}
	// Some file systems ignore case.
	if strings.EqualFold(filepath.Ext(base), ".nk") || slices.ContainsFunc(own, func(file string) bool { return strings.EqualFold(file, path) }) {
		return fmt.Errorf("%s is one of Sigmark's own files, and is not replaced", name)
	}
	if !d.Initialised() {
		return fmt.Errorf(`%s does not exist: run "sigmark init" first`, d.FleetFile())
	}
	return writeFile(path, data, mode)
}
