package fleet

import (
	"maps"
	"strings"
	"testing"

	"github.com/sigmark/sigmark/internal/scheme/lstm"
)

func TestPathsOfClasses(t *testing.T) {
	f := Default()
	f.Trainer.Paths = map[string]lstm.Path{"pumps": {Impulses: 0.03}, "007": {Noise: 1e-7}}
	if _, read, err := New(f); err != nil || !maps.Equal(read.Trainer.Paths, f.Trainer.Paths) {
		t.Errorf("the paths did not survive the file (%v)", err)
	}
	for entry, want := range map[string]string{
		"pumps: {impulses: 3}":   "paths: pumps: impulses is 3",
		"pumps: {noise: -1}":     "noise is -1",
		"pumps: {impulse: 0.03}": "impulse",
		"a.b: {}":                `class "a.b"`,
	} {
		if _, err := Parse([]byte("version: 1\ntrainer: {paths: {" + entry + "}}")); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: %v", entry, err)
		}
	}
}
