package fleetdir_test

import (
	"bytes"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/internal/fleet/fleetdir"
	"github.com/sigmark/sigmark/internal/platform/bus"
	"github.com/sigmark/sigmark/internal/testkit/testbed"
	"github.com/sigmark/sigmark/watermark"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func newHome(t *testing.T) (fleetdir.Dir, fleet.Fleet) {
	f := testbed.Fleet(3)
	f.Devices[1].Source, f.Devices[2].Source = fleet.Raw, fleet.Self
	dir := fleetdir.Dir(filepath.Join(t.TempDir(), "fleet"))
	must(t, dir.Init(f, nil))
	return dir, f
}

func contents(t *testing.T, dir string) map[string]string {
	files := map[string]string{}
	must(t, filepath.WalkDir(dir, func(path string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() {
			return err
		}
		text, err := os.ReadFile(path)
		files[path] = string(text)
		return err
	}))
	return files
}

func TestInitAndIssueOverwriteNothing(t *testing.T) {
	dir, f := newHome(t)
	before := contents(t, string(dir))
	if err := dir.Init(f, nil); err == nil || !strings.Contains(err.Error(), "never overwrites") {
		t.Errorf("a second init: %v", err)
	}
	must(t, dir.Issue())
	// As if the first init had been cut off before its last step.
	must(t, os.Remove(dir.FleetFile()))
	must(t, dir.Init(f, nil))
	if !maps.Equal(before, contents(t, string(dir))) {
		t.Error("files have changed")
	}
}

func TestSecretsArePrivateAndApart(t *testing.T) {
	dir, _ := newHome(t)
	must(t, filepath.WalkDir(dir.Path("secrets"), func(path string, entry fs.DirEntry, err error) error {
		if err != nil {
			return err
		}
		info, err := entry.Info()
		if err == nil && info.Mode().Perm()&0o077 != 0 {
			t.Errorf("%s has mode %v", path, info.Mode())
		}
		return err
	}))
	master, err := dir.MasterKey()
	must(t, err)
	password, err := dir.SensorPassword("dev-0002")
	must(t, err)
	for secret, holder := range map[string]string{
		string(master.Encode()):                       dir.Secrets(bus.Verifier),
		string(master.Device("dev-0001", 1).Encode()): dir.Secrets(bus.Embedder),
		string(master.Device("dev-0003", 1).Encode()): dir.DeviceSecrets("dev-0003"),
		password: dir.DeviceSecrets("dev-0002"),
	} {
		var holders []string
		for path, text := range contents(t, string(dir)) {
			if strings.Contains(text, strings.TrimSpace(secret)) {
				holders = append(holders, filepath.Dir(path))
			}
		}
		if len(holders) != 1 || holders[0] != holder {
			t.Errorf("a secret of %s is in %q", holder, holders)
		}
	}
}

func TestALostMasterKeyIsNotReplaced(t *testing.T) {
	dir, _ := newHome(t)
	must(t, os.Remove(filepath.Join(dir.Secrets(bus.Verifier), "master.key")))
	if err := dir.Issue(); err == nil || !strings.Contains(err.Error(), "master.key") {
		t.Errorf("got %v", err)
	}
}

func TestARevokedIdComesBackWithNewSecrets(t *testing.T) {
	dir, f := newHome(t)
	secrets := func() (key []byte, password string) {
		keys, err := dir.DeviceKeys()
		must(t, err)
		if issued, ok := keys["dev-0002"]; ok {
			key = issued.Key.Encode()
		}
		password, _ = dir.SensorPassword("dev-0002")
		return key, password
	}
	oldKey, oldPassword := secrets()
	if err := dir.Enrol(f.Devices[1]); err == nil {
		t.Error("an active device was enrolled again")
	}
	must(t, dir.Revoke("dev-0002", time.Now()))
	users, err := dir.Users()
	if key, password := secrets(); err != nil || key != nil || password != "" || len(users.Sensors) != 0 {
		t.Errorf("secrets remain after revocation: %v", err)
	}
	must(t, dir.Enrol(f.Devices[1]))
	if key, password := secrets(); key == nil || password == "" || bytes.Equal(key, oldKey) || password == oldPassword {
		t.Error("the secrets are missing, or the old ones")
	}
}

func TestRotationWaitsForTheLastGrace(t *testing.T) {
	dir, _ := newHome(t)
	now := time.Now()
	for i, c := range []struct {
		after, grace time.Duration
		version      uint32
	}{{0, time.Minute, 2}, {time.Second, time.Minute, 0}, {time.Second, 0, 3}, {2 * time.Second, time.Minute, 4}} {
		if version, err := dir.Rotate("dev-0001", now.Add(c.after), c.grace); version != c.version || (err != nil) != (c.version == 0) {
			t.Errorf("rotation %d: version %d, %v", i, version, err)
		}
	}
}

func TestOneProcessForEachState(t *testing.T) {
	dir, _ := newHome(t)
	unlock, err := dir.Lock(bus.Embedder)
	must(t, err)
	if _, err := dir.Lock(bus.Embedder); err == nil || !strings.Contains(err.Error(), "another embedder") {
		t.Errorf("got %v", err)
	}
	unlock()
	unlock, err = dir.Lock(bus.Embedder)
	must(t, err)
	unlock()
}

// The files hold no real secret: the key is that of watermark.MasterKeyFromSeed(1).
func TestGoldenFiles(t *testing.T) {
	dir := fleetdir.Dir("testdata/v1")
	keys, err := dir.DeviceKeys()
	must(t, err)
	if got := keys["pump-7"]; got.Version != 3 || !bytes.Equal(got.Key.Encode(), watermark.MasterKeyFromSeed(1).Device("pump-7", 3).Encode()) {
		t.Error("the device key has changed")
	}
	users, err := dir.Users()
	if err != nil || users.Services[bus.Verifier][bus.Link] != "UVERIFIER" || users.Sensors["pump-7"] != "hash" || users.Readers["scada"] != "UREADER" {
		t.Errorf("%+v, %v", users, err)
	}
}
