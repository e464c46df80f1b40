package atomicfile

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"testing"
)

func expectOnly(t *testing.T, path, content string) {
	t.Helper()
	got, err := os.ReadFile(path)
	entries, _ := os.ReadDir(filepath.Dir(path))
	if err != nil || string(got) != content || len(entries) != 1 {
		t.Errorf("read %q, %v, beside %v; want %q alone", got, err, entries, content)
	}
}

func TestOverwritesOnlyWhenTold(t *testing.T) {
	path := filepath.Join(t.TempDir(), "out")
	if err := Write(path, []byte("first"), 0o600, false); err != nil {
		t.Fatal(err)
	}
	if err := Write(path, []byte("second"), 0o600, false); !errors.Is(err, fs.ErrExist) {
		t.Errorf("got %v", err)
	}
	expectOnly(t, path, "first")
	if err := Write(path, []byte("third"), 0o600, true); err != nil {
		t.Fatal(err)
	}
	expectOnly(t, path, "third")
	if err := Write(filepath.Dir(path), nil, 0o600, true); err == nil {
		t.Error("a folder was replaced")
	}
}

func TestNameTakenMeanwhile(t *testing.T) {
	dir := t.TempDir()
	var files []*File
	for _, name := range []string{"a", "b"} {
		f, err := Create(filepath.Join(dir, name), 0o600, false)
		if err != nil {
			t.Fatal(err)
		}
		files = append(files, f)
	}
	if err := os.WriteFile(filepath.Join(dir, "b"), []byte("theirs"), 0o600); err != nil {
		t.Fatal(err)
	}
	if err := Commit(files...); !errors.Is(err, fs.ErrExist) {
		t.Errorf("got %v", err)
	}
	for _, f := range files {
		f.Discard()
	}
	expectOnly(t, filepath.Join(dir, "b"), "theirs")
}
