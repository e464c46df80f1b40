package service

import (
	"runtime"
	"testing"
)

// "budget: auto" divides by Cores, so the spare threads must not count.
func TestSpareThreadsAreNotCores(t *testing.T) {
	t.Setenv("GOMAXPROCS", "")
	before := Cores()
	AllowForDisk()
	AllowForDisk()
	if got := runtime.GOMAXPROCS(0); Cores() != before || got != before+spareThreads {
		t.Errorf("%d cores became %d, with GOMAXPROCS %d", before, Cores(), got)
	}
}
