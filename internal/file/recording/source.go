package recording

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
)

// maxSpooled bounds the temporary copy of a pipe.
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
		return spool(ctx, stdin)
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
	return spool(ctx, file)
}

func spool(ctx context.Context, r io.Reader) (*source, error) {
	file, err := os.CreateTemp("", "sigmark-input-*")
	if err != nil {
		return nil, fmt.Errorf("keeping a copy of the piped input: %w", err)
	}
	// Where an open file can lose its name, not even a crash leaves it behind.
	s := &source{file: file, remove: os.Remove(file.Name()) != nil}
	done := make(chan error, 1)
	go func() { // a read from a pipe cannot be interrupted
		var err error
		if s.size, err = io.Copy(file, io.LimitReader(r, maxSpooled+1)); s.size > maxSpooled {
			err = fmt.Errorf("it is larger than %d GiB; save it as a file", maxSpooled>>30)
		}
		done <- err
	}()
	select {
	case err = <-done:
	case <-ctx.Done():
		err = ctx.Err()
	}
	if err != nil {
		_ = s.close()
		return nil, fmt.Errorf("keeping a copy of the piped input: %w", err)
	}
	return s, nil
}

func (s *source) close() error {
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

// detectFormat tells the format from the first bytes, whatever the file's name.
func detectFormat(src *io.SectionReader) (string, error) {
	head := make([]byte, 16)
	n, err := src.ReadAt(head, 0)
	if n == 0 {
		if errors.Is(err, io.EOF) {
			err = errors.New("the file is empty")
		}
		return "", err
	}
	has := func(prefix string) bool { return bytes.HasPrefix(head[:n], []byte(prefix)) }
	switch {
	case has("RIFF"), has("RF64"), has("BW64"):
		return "wav", nil
	case has(arrowMagic), has("\xff\xff\xff\xff"):
		return "arrow", nil
	}
	for _, other := range []struct{ magic, advice string }{
		{"PK\x03\x04", "a zip archive or a spreadsheet workbook; unpack it, or save the sheet as CSV"},
		{"\xd0\xcf\x11\xe0", "a spreadsheet workbook; save the sheet as CSV"},
		{"\x1f\x8b", "compressed with gzip; unpack it, or pipe it in and give - as the file"},
		{"\x28\xb5\x2f\xfd", "compressed with zstd; unpack it, or pipe it in and give - as the file"},
		{"PAR1", "a Parquet file; save it as Arrow IPC or CSV"},
		{"\x89HDF", "an HDF5 file; export it as Arrow IPC or CSV"},
		{"MATLAB 5", "a MATLAB file; export it as CSV"},
		{"\x93NUMPY", "a NumPy array; export it as Arrow IPC or CSV"},
		{"fLaC", "a FLAC file; convert it to WAV"},
		{"RIFX", "a big-endian WAV file; convert it to an ordinary one"},
	} {
		if has(other.magic) {
			return "", errors.New("this is " + other.advice)
		}
	}
	return "text", nil
}
