package broker

import (
	"context"
	"os"
	"runtime/debug"
	"runtime/metrics"
	"time"

	"github.com/sigmark/sigmark/internal/platform/bus"
)

const (
	// The server may cache 10 s of what it stores. That holds no pointers, so collecting soon costs little.
	leastGCPercent, mostGCPercent = 50, 400
	// But it also copies each message several times, and a small heap would be collected many
	// times a second. So the garbage of gcInterval may pile up, as far as maxGarbage.
	gcInterval, maxGarbage = 250 * time.Millisecond, 256 << 20
	largeScan              = 128 << 20
)

// paceCollector sets the process's GOGC by its traffic until ctx ends, unless the user has set it.
func paceCollector(ctx context.Context) {
	if os.Getenv("GOGC") != "" {
		return
	}
	heap := []metrics.Sample{{Name: "/gc/heap/allocs:bytes"}, {Name: "/gc/heap/live:bytes"}, {Name: "/gc/scan/heap:bytes"}}
	metrics.Read(heap)
	percent := leastGCPercent
	debug.SetGCPercent(percent)
	for before := heap[0].Value.Uint64(); bus.Sleep(ctx, gcInterval); before = heap[0].Value.Uint64() {
		metrics.Read(heap)
		if want := gcPercent(heap[0].Value.Uint64()-before, heap[1].Value.Uint64(), heap[2].Value.Uint64()); want != percent {
			percent = want
			debug.SetGCPercent(percent)
		}
	}
}

// gcPercent goes in coarse steps, because each change stops the world.
func gcPercent(garbage, live, scanned uint64) int {
	percent := min(100*min(garbage, maxGarbage)/max(live, 1), mostGCPercent)
	// A large fleet's state is full of pointers, and each collection must follow them all.
	if scanned > largeScan && scanned > live/2 {
		percent = max(percent, 2*leastGCPercent)
	}
	return max(leastGCPercent, int(percent-percent%leastGCPercent))
}
