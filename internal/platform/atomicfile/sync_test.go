package atomicfile

import (
	"os"
	"path/filepath"
	"slices"
	"testing"
)

func TestEveryNewNameIsFlushed(t *testing.T) {
	root, actual := t.TempDir(), syncDir
	dir := filepath.Join(root, "a", "b")
	var flushed []string
	syncDir = func(path string) error {
		entries, err := os.ReadDir(path)
		if err != nil || len(entries) != 1 {
			t.Fatalf("%s holds %v: %v", path, entries, err)
		}
		flushed = append(flushed, entries[0].Name())
		return actual(path)
	}
	t.Cleanup(func() { syncDir = actual })
	if err := MkdirAll(dir, 0o700); err != nil {
		t.Fatal(err)
	}
	for _, overwrite := range []bool{false, true} {
		if err := Write(filepath.Join(dir, "key"), nil, 0o600, overwrite); err != nil {
			t.Fatal(err)
		}
	}
	if want := []string{"a", "b", "key", "key"}; !slices.Equal(flushed, want) {
		t.Errorf("flushed %v, want %v", flushed, want)
	}
}
