// Package install tests Sigmark from outside its checkout: as an installed program and as a library.
package install

import (
	"bytes"
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"testing"
)

// run runs a command in dir and returns its standard output.
func run(t *testing.T, dir string, env []string, name string, args ...string) string {
	t.Helper()
	cmd := exec.CommandContext(t.Context(), name, args...)
	var stderr bytes.Buffer
	cmd.Dir, cmd.Stderr = dir, &stderr
	cmd.Env = append(cmd.Environ(), env...)
	out, err := cmd.Output()
	if err != nil {
		t.Fatalf("%s %s: %v\n%s%s", name, strings.Join(args, " "), err, out, &stderr)
	}
	return string(out)
}

func checkout(t *testing.T) string {
	t.Helper()
	root, err := filepath.Abs("../..")
	if err != nil {
		t.Fatal(err)
	}
	return root
}

func long(t *testing.T) {
	t.Helper()
	if os.Getenv("SIGMARK_LONG") == "" {
		t.Skip("this builds the whole program; make test-install runs it")
	}
}

// tryInstalled runs the program in an empty folder, with an empty home.
func tryInstalled(t *testing.T, program, version string) {
	t.Helper()
	dir := t.TempDir()
	env := []string{"HOME=" + dir}
	if got := run(t, dir, env, program, "--version"); !strings.Contains(got, version) {
		t.Errorf("--version printed %q, want %q", got, version)
	}
	var demo struct {
		Windows     int `json:"windows"`
		FalseAlarms int `json:"false_alarms"`
		Attacks     []struct{ Detected bool }
	}
	out := run(t, dir, env, program, "demo", "--json")
	if err := json.Unmarshal([]byte(out), &demo); err != nil || demo.Windows == 0 || demo.FalseAlarms > 0 || len(demo.Attacks) == 0 {
		t.Fatalf("demo printed %s: %v", out, err)
	}
	for _, attack := range demo.Attacks {
		if !attack.Detected {
			t.Errorf("an attack was missed: %s", out)
		}
	}
	if left, _ := os.ReadDir(dir); len(left) > 0 {
		t.Errorf("the demo left %v behind", left)
	}
}

func TestInstallFromAnArchive(t *testing.T) {
	long(t)
	dist, target := t.TempDir(), t.TempDir()
	run(t, checkout(t), nil, "make", "dist", "VERSION=v0.0.0-test", "DIST="+dist, "PLATFORMS="+runtime.GOOS+"/"+runtime.GOARCH)
	name := fmt.Sprintf("sigmark_v0.0.0-test_%s_%s", runtime.GOOS, runtime.GOARCH)
	archive, err := os.ReadFile(filepath.Join(dist, name+".tar.gz"))
	if err != nil {
		t.Fatal(err)
	}
	if sums, err := os.ReadFile(filepath.Join(dist, "SHA256SUMS")); err != nil || string(sums) != fmt.Sprintf("%x  %s.tar.gz\n", sha256.Sum256(archive), name) {
		t.Errorf("SHA256SUMS is %q: %v", sums, err)
	}
	run(t, target, nil, "tar", "xzf", filepath.Join(dist, name+".tar.gz"))
	if _, err := os.Stat(filepath.Join(target, name, "docs", "how-to", "files.md")); err != nil {
		t.Error(err)
	}
	tryInstalled(t, filepath.Join(target, name, "sigmark"), "v0.0.0-test")
}

func TestInstallFromAClone(t *testing.T) {
	long(t)
	clone, prefix := t.TempDir(), filepath.Join(t.TempDir(), "my tools")
	run(t, clone, nil, "git", "clone", "--quiet", "file://"+checkout(t), ".")
	version := strings.TrimSpace(run(t, clone, nil, "git", "describe", "--tags", "--always"))
	run(t, clone, nil, "make", "install", "PREFIX="+prefix)
	if err := os.RemoveAll(clone); err != nil {
		t.Fatal(err)
	}
	program := filepath.Join(prefix, "bin", "sigmark")
	tryInstalled(t, program, version)
	run(t, checkout(t), nil, "make", "uninstall", "PREFIX="+prefix)
	if _, err := os.Stat(program); err == nil {
		t.Error("uninstall left the program")
	}
}
