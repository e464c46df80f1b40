package fleetdir_test

import (
	"bytes"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"golang.org/x/crypto/bcrypt"

	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/internal/fleet/fleetdir"
	"github.com/sigmark/sigmark/internal/platform/bus"
	"github.com/sigmark/sigmark/internal/testkit/testbed"
	"github.com/sigmark/sigmark/watermark"
)

// newKindHome has two raw sensors and a self-marking device, all of one kind.
func newKindHome(t *testing.T) fleetdir.Dir {
	f := testbed.Fleet(3)
	for i, source := range []fleet.Source{fleet.Raw, fleet.Raw, fleet.Self} {
		f.Devices[i].Source, f.Devices[i].Kind = source, "pump"
	}
	f.Kinds = map[string]fleet.Device{"pump": f.Devices[0].Settings()}
	dir := fleetdir.Dir(filepath.Join(t.TempDir(), "fleet"))
	must(t, dir.Init(f, nil))
	return dir
}

func load(t *testing.T, dir fleetdir.Dir) *fleet.Fleet {
	t.Helper()
	f, err := fleet.Load(dir.FleetFile())
	must(t, err)
	return f
}

func TestDevicesOfAKindKeepTheirSecretsInOneTable(t *testing.T) {
	dir := newKindHome(t)
	secret := func(id string) string {
		t.Helper()
		text, err := dir.DeviceCredential(load(t, dir), id)
		must(t, err)
		return strings.TrimSpace(string(text))
	}
	first, second := secret("dev-0001"), secret("dev-0002")
	if _, err := os.Stat(dir.Path("secrets", "devices")); err == nil || first == second {
		t.Error("the devices have folders, or one password")
	}
	users, err := dir.BcryptUsers()
	must(t, err)
	must(t, bcrypt.CompareHashAndPassword([]byte(users.Sensors["dev-0001"]), []byte(first)))

	for _, id := range []string{"dev-0001", "dev-0003"} {
		_, err := dir.Rotate(id, time.Now(), 0)
		must(t, err)
	}
	again := *load(t, dir).Device("dev-0002")
	must(t, dir.Revoke("dev-0002", time.Now()))
	must(t, dir.Enrol(again))
	master, err := dir.MasterKey()
	must(t, err)
	if secret("dev-0001") != first || secret("dev-0002") == second || secret("dev-0003")+"\n" != string(master.Device("dev-0003", 2).Encode()) {
		t.Error("a rotation must change only the key, and a revocation the password too")
	}

	must(t, os.WriteFile(dir.DeviceTable(), []byte("id;password;key\n"), 0o600))
	if err := dir.Issue(); err == nil || !strings.Contains(err.Error(), "damaged in line 1") {
		t.Errorf("a table that a spreadsheet has saved: %v", err)
	}
}

func TestGoldenTable(t *testing.T) {
	password, err := fleetdir.Dir("testdata/v1").SensorPassword("pump-8")
	if err != nil || !fleetdir.PasswordMatches("sha256:dYRlgS8yHTsLeX8AjgxbwSD9", password) || fleetdir.PasswordMatches("", password) {
		t.Errorf("%q, %v", password, err)
	}
}

func TestTheKeyRingFollowsIssuesOrDerives(t *testing.T) {
	var ring fleetdir.KeyRing
	holds := func(dir fleetdir.Dir, master watermark.MasterKey, id string, version uint32) bool {
		t.Helper()
		_, err := ring.Refresh(dir)
		must(t, err)
		key, ok := ring.Key(&fleet.Device{ID: id, KeyVersion: version})
		return ok && key.Version == version && bytes.Equal(key.Key.Encode(), master.Device(id, version).Encode())
	}
	if !holds("testdata/v1", watermark.MasterKeyFromSeed(1), "pump-7", 3) {
		t.Error("the released layout is not read")
	}
	dir := newKindHome(t)
	master, err := dir.MasterKey()
	must(t, err)
	if !holds(dir, master, "dev-0001", 1) || !holds(dir, master, "dev-0002", 1) || holds(dir, master, "dev-0003", 1) {
		t.Error("the ring does not hold just the embedder's keys")
	}
	_, err = dir.Rotate("dev-0001", time.Now(), 0)
	must(t, err)
	must(t, dir.Revoke("dev-0002", time.Now()))
	if keys, err := dir.DeviceKeys(); err != nil || len(keys) != 1 || !holds(dir, master, "dev-0001", 2) || holds(dir, master, "dev-0002", 1) {
		t.Errorf("after a rotation and a revocation: %v", err)
	}
	if changed, err := ring.Refresh(dir); changed || err != nil {
		t.Errorf("an unchanged file was read again: %v", err)
	}
	must(t, os.WriteFile(filepath.Join(dir.Secrets(bus.Embedder), "master.key"), master.Encode(), 0o600))
	if !holds(dir, master, "never-issued", 7) {
		t.Error("with the master key, nothing is derived")
	}
}
