//go:build linux || darwin

package embedder

import "syscall"

// roomOnDisk reports whether a backlog may grow by size. It leaves 1 GiB free, or a
// tenth of a small disk: on a full one the ledger could not record its shrinking.
func roomOnDisk(dir string, size int) bool {
	var disk syscall.Statfs_t
	if syscall.Statfs(dir, &disk) != nil {
		return true
	}
	block := uint64(disk.Bsize)
	return disk.Bavail*block >= uint64(size)+min(1<<30, disk.Blocks*block/10)
}
