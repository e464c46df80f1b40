//go:build unix

package bench

import (
	"runtime"
	"syscall"
	"time"
)

func rusage() (usage syscall.Rusage) {
	_ = syscall.Getrusage(syscall.RUSAGE_SELF, &usage) // fails only for bad arguments
	return usage
}

func cpuTime() time.Duration {
	usage := rusage()
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
}

// peakMemory returns the most that the process has had resident, in bytes.
func peakMemory() float64 {
	if runtime.GOOS == "darwin" {
		return float64(rusage().Maxrss)
	}
	return float64(rusage().Maxrss) * 1024
}
