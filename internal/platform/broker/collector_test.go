package broker

import "testing"

func TestGarbageMayPileUpOnlyBesideASmallBusyHeap(t *testing.T) {
	for _, c := range []struct {
		garbageMiB, liveMiB uint64
		want                int
	}{{0, 0, 50}, {1, 20, 50}, {300, 128, 200}, {300, 10, 400}, {4000, 1024, 50}} {
		if got := gcPercent(c.garbageMiB<<20, c.liveMiB<<20, 0); got != c.want {
			t.Errorf("%+v: GOGC is %d", c, got)
		}
	}
	if got := gcPercent(1<<20, 1<<30, 1<<30); got != 100 {
		t.Errorf("GOGC is %d for a heap full of pointers", got)
	}
}
