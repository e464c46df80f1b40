package broker

import (
	"errors"
	"os"

	"golang.org/x/sys/unix"
)

// evictFile drops a file from the system's cache. It returns only the failure of a
// write, of which the system may then tell nobody else.
func evictFile(path string) error {
	file, err := os.Open(path)
	if err != nil {
		return nil // the stream has dropped it
	}
	defer file.Close()
	// Only what is on disk can be dropped.
	switch err := unix.SyncFileRange(int(file.Fd()), 0, 0, unix.SYNC_FILE_RANGE_WRITE_AND_WAIT); {
	case err == nil:
		_ = unix.Fadvise(int(file.Fd()), 0, 0, unix.FADV_DONTNEED)
	case errors.Is(err, unix.EIO), errors.Is(err, unix.ENOSPC), errors.Is(err, unix.EDQUOT):
		return &os.PathError{Op: "write", Path: path, Err: err}
	}
	return nil
}

// fetchFile starts to read a file into the system's cache.
func fetchFile(path string) {
	file, err := os.Open(path)
	if err != nil {
		return
	}
	defer file.Close()
	const step = 128 << 10 // one call reads no more than the disk's read-ahead
	info, err := file.Stat()
	for at := int64(0); err == nil && at < info.Size(); at += step {
		err = unix.Fadvise(int(file.Fd()), at, step, unix.FADV_WILLNEED)
	}
}
