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

func TestAKeyThatWasWithdrawnNeverComesBack(t *testing.T) {
	dir, f := newHome(t)
	config := func() []byte {
		text, err := os.ReadFile(dir.FleetFile())
		must(t, err)
		return text
	}
	apply := func(text []byte) error {
		_, err := dir.Replace(text)
		return err
	}
	a := f.Devices[1]
	a.ID = "a"
	enrol := func(want uint32) {
		t.Helper()
		must(t, dir.Enrol(a))
		if keys, err := dir.DeviceKeys(); err != nil || keys["a"].Version != want {
			t.Fatalf("a has key version %d, want %d (%v)", keys["a"].Version, want, err)
		}
	}
	without := config()
	enrol(1)
	first := config()
	must(t, dir.Revoke("a", time.Now()))
	must(t, apply(without))
	if err := apply(first); err == nil || !strings.Contains(err.Error(), "key_version: 2") {
		t.Errorf("a copy with the revoked key: %v", err)
	}
	enrol(2)

	// A device that only left the file may return, but a new one of its name gets a new key.
	second := config()
	must(t, apply(without))
	must(t, apply(second))
	must(t, apply(without))
	enrol(3)

	must(t, os.WriteFile(dir.FleetFile(), second, 0o644))
	if err := dir.Issue(); err == nil || !strings.Contains(err.Error(), "key_version: 4") {
		t.Errorf("an edit by hand that goes back: %v", err)
	}
}

func TestPutTakesOnlyTheUsersFiles(t *testing.T) {
	dir, _ := newHome(t)
	before := contents(t, string(dir))
	for _, name := range []string{"", "..", "../x", "/x", "state/broker/x", "secrets/nobody/x", "secrets/broker/..", "FLEET.yaml", "secrets/verifier/master.key", "secrets/notifier/gateway.nk"} {
		if dir.Put(name, []byte("x")) == nil {
			t.Errorf("%q is taken", name)
		}
	}
	if !maps.Equal(before, contents(t, string(dir))) {
		t.Error("files have changed")
	}
	for name, mode := range map[string]fs.FileMode{"ca.crt": 0o644, "secrets/notifier/pager": 0o600} {
		must(t, dir.Put(name, []byte("x")))
		if info, err := os.Stat(dir.Path(name)); err != nil || info.Mode() != mode || info.Size() != 1 {
			t.Errorf("%s: %v, %v", name, info, err)
		}
	}
}

func TestRetiringLeavesTheRealDevices(t *testing.T) {
	dir, _ := newHome(t)
	now := time.Now()
	for _, c := range []struct {
		after            time.Duration
		revoked, entries int
	}{{0, 1, 3}, {time.Minute, 0, 3}, {2 * time.Hour, 0, 2}} {
		revoked, err := dir.RetireSimulated(now.Add(c.after))
		must(t, err)
		f, err := fleet.Load(dir.FleetFile())
		must(t, err)
		keys, err := dir.DeviceKeys()
		if err != nil || len(revoked) != c.revoked || len(f.Devices) != c.entries || len(f.Active()) != 2 || len(keys) != 1 || keys["dev-0002"].Version != 1 {
			t.Errorf("after %v: revoked %v, leaving %+v and %d keys (%v)", c.after, revoked, f.Devices, len(keys), err)
		}
	}
}

func TestGoldenKeyVersions(t *testing.T) {
	dir, f := newHome(t)
	golden, err := os.ReadFile("testdata/v1/key-versions.json")
	must(t, err)
	must(t, os.WriteFile(dir.Path("key-versions.json"), golden, 0o600))
	f.Devices[1].ID = "pump-7"
	must(t, dir.Enrol(f.Devices[1]))
	if keys, err := dir.DeviceKeys(); err != nil || keys["pump-7"].Version != 4 {
		t.Errorf("version %d, %v", keys["pump-7"].Version, err)
	}
}
