package progress

import (
	"bytes"
	"os"
	"strings"
	"testing"
	"time"
)

func TestSilentOffATerminal(t *testing.T) {
	file, err := os.Create(t.TempDir() + "/log")
	if err != nil {
		t.Fatal(err)
	}
	defer file.Close()
	bar := New(file, "work")
	bar.Set(1, 2)
	bar.Close()
	if bar != nil || New(new(bytes.Buffer), "work") != nil {
		t.Error("got a bar for a file or a buffer")
	}
}

func TestDrawsOnlyLongWork(t *testing.T) {
	var screen bytes.Buffer
	bar := &Bar{w: &screen, label: "work", start: time.Now().Add(time.Hour)}
	if bar.Set(1, 4); screen.Len() > 0 {
		t.Errorf("drew %q at once", screen.String())
	}
	bar.start = time.Now().Add(-patience)
	if bar.Set(1, 4); !strings.Contains(screen.String(), "work  25%") {
		t.Errorf("drew %q", screen.String())
	}
}
