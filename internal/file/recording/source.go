package recording

import (
	"compress/gzip"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
)

// maxSpooled bounds the temporary copy of a pipe, or of what a file unpacks to.
const maxSpooled = 64 << 30

// source is a file that can be read many times over.
type source struct {
	file   *os.File
	size   int64
	remove bool // a temporary file that still has its name
}

func openSource(ctx context.Context, path string, stdin io.Reader) (*source, error) {
	if path == "-" {
		if stdin == nil {
			stdin = os.Stdin
		}
		return spool(ctx, stdin, "keeping a copy of the piped input")
	}
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	info, err := file.Stat()
	if err == nil && info.Mode().IsRegular() {
		return &source{file: file, size: info.Size()}, nil
	}
	defer file.Close()
	if err != nil {
		return nil, err
	}
	if info.IsDir() {
		return nil, fmt.Errorf("%s is a folder, not a recording", path)
	}
	return spool(ctx, file, "keeping a copy of the piped input")
}

// unpack returns what a gzip file holds.
func (s *source) unpack(ctx context.Context) (*source, error) {
	r, err := gzip.NewReader(s.section())
	if err != nil {
		return nil, fmt.Errorf("unpacking it: %w", err)
	}
	return spool(ctx, r, "unpacking it")
}

// temporary returns an empty private file.
func temporary() (*source, error) {
	file, err := os.CreateTemp("", "sigmark-input-*")
	if err != nil {
		return nil, err
	}
	// Where an open file can lose its name, not even a crash leaves it behind.
	return &source{file: file, remove: os.Remove(file.Name()) != nil}, nil
}

// Write adds to a temporary file.
func (s *source) Write(p []byte) (int, error) {
	n, err := s.file.Write(p)
	s.size += int64(n)
	return n, err
}

func spool(ctx context.Context, r io.Reader, doing string) (*source, error) {
	s, err := temporary()
	if err != nil {
		return nil, fmt.Errorf("%s: %w", doing, err)
	}
	done := make(chan error, 1)
	go func() { // a read from a pipe cannot be interrupted
		n, err := io.Copy(s, io.LimitReader(r, maxSpooled+1))
		if n > maxSpooled {
			err = fmt.Errorf("it is larger than %d GiB; save it as a plain file", maxSpooled>>30)
		}
		done <- err
	}()
	select {
	case err = <-done:
	case <-ctx.Done():
		err = ctx.Err()
	}
	if err != nil {
		_ = s.Close()
		return nil, fmt.Errorf("%s: %w", doing, err)
	}
	return s, nil
}

// Close releases the file, and removes a temporary one.
func (s *source) Close() error {
	err := s.file.Close()
	if s.remove {
		err = errors.Join(err, os.Remove(s.file.Name()))
	}
	return err
}

func (s *source) section() *io.SectionReader { return io.NewSectionReader(s.file, 0, s.size) }

// watched is section with every read reported to progress.
func (s *source) watched(progress func(done, total int64)) *io.SectionReader {
	if progress == nil {
		return s.section()
	}
	return io.NewSectionReader(&watcher{source: s, progress: progress}, 0, s.size)
}

type watcher struct {
	*source
	done     int64
	progress func(done, total int64)
}

func (w *watcher) ReadAt(p []byte, off int64) (int, error) {
	n, err := w.file.ReadAt(p, off)
	w.done = min(w.done+int64(n), w.size)
	w.progress(w.done, w.size)
	return n, err
}
