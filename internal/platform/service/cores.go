package service

import (
	"os"
	"runtime"
	"sync/atomic"
)

// spareThreads is how many threads may wait for the disk without idling a core.
const spareThreads = 2

// cores is GOMAXPROCS from before AllowForDisk, or 0.
var cores atomic.Int64

// Cores returns how many cores the process may use.
func Cores() int {
	if n := cores.Load(); n > 0 {
		return int(n)
	}
	return runtime.GOMAXPROCS(0)
}

// AllowForDisk raises GOMAXPROCS above Cores, unless the user has set it. A broker's process
// needs that: one goroutine writes each stream, and after every slow system call it would queue
// behind all other work. The busiest stream then falls behind while the cores have time to spare.
func AllowForDisk() {
	if n := Cores(); os.Getenv("GOMAXPROCS") == "" && cores.CompareAndSwap(0, int64(n)) {
		runtime.GOMAXPROCS(n + spareThreads)
	}
}
