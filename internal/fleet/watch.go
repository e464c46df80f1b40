package fleet

import (
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"log/slog"
	"os"
	"sync"
	"time"
)

// Load reads and checks a fleet.yaml.
func Load(path string) (*Fleet, error) {
	f, _, err := load(path)
	return f, err
}

// Digest returns the SHA-256 of a file's content.
func Digest(content []byte) string {
	sum := sha256.Sum256(content)
	return hex.EncodeToString(sum[:])
}

func load(path string) (f *Fleet, text []byte, err error) {
	if info, err := os.Stat(path); err == nil && info.Size() > MaxFileBytes {
		return nil, nil, fmt.Errorf("%s has %d bytes, and the limit is %d", path, info.Size(), MaxFileBytes)
	}
	if text, err = os.ReadFile(path); err != nil {
		return nil, nil, err
	}
	if f, err = Parse(text); err != nil {
		return nil, nil, fmt.Errorf("%s: %w", path, err)
	}
	return f, text, nil
}

// Watcher follows a fleet.yaml as it is edited. It is safe for concurrent use.
type Watcher struct {
	path string
	log  *slog.Logger

	mu      sync.Mutex
	stamp   Stamp
	current *Fleet
	digest  string
	written time.Time
}

// Watch loads the file, which must be valid now.
func Watch(path string, log *slog.Logger) (*Watcher, error) {
	w := &Watcher{path: path, log: log}
	w.stamp.Changed(path)
	f, text, err := load(path)
	if err == nil {
		w.take(f, text)
	}
	return w, err
}

func (w *Watcher) take(f *Fleet, text []byte) {
	if w.current, w.digest = f, Digest(text); w.stamp.last != nil {
		w.written = w.stamp.last.ModTime()
	}
}

// Source returns the digest of the text from which Current comes, and when that was written.
func (w *Watcher) Source() (digest string, written time.Time) {
	w.Current()
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.digest, w.written
}

// Current returns the newest valid configuration, at the price of one stat
// call. The pointer changes only when the file does, so compare pointers to see
// a change. A bad edit is logged once, and the last good configuration stays.
func (w *Watcher) Current() *Fleet {
	w.mu.Lock()
	defer w.mu.Unlock()
	if !w.stamp.Changed(w.path) {
		return w.current
	}
	next, text, err := load(w.path)
	if err == nil && next.Partitions != w.current.Partitions {
		err = fmt.Errorf("%s: partitions cannot change from %d once the streams exist", w.path, w.current.Partitions)
	}
	if err != nil {
		w.log.Error("the changed configuration is refused, and the last good one stays in force", "err", err)
		return w.current
	}
	w.log.Info("configuration reloaded", "devices", len(next.Active()))
	w.take(next, text)
	return next
}

// Stamp notices when a file changes. The zero value has seen no file.
type Stamp struct{ last os.FileInfo }

// Changed reports whether the file differs from what the previous call saw.
func (s *Stamp) Changed(path string) bool {
	last := s.last
	s.last, _ = os.Stat(path)
	if last == nil || s.last == nil {
		return last != s.last
	}
	return !os.SameFile(last, s.last) || !last.ModTime().Equal(s.last.ModTime()) || last.Size() != s.last.Size()
}
