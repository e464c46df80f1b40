package fleet

import (
	"fmt"
	"log/slog"
	"os"
	"sync"
)

// Load reads and checks a fleet.yaml.
func Load(path string) (*Fleet, error) {
	if info, err := os.Stat(path); err == nil && info.Size() > MaxFileBytes {
		return nil, fmt.Errorf("%s has %d bytes, and the limit is %d", path, info.Size(), MaxFileBytes)
	}
	text, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	f, err := Parse(text)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return f, nil
}

// Watcher follows a fleet.yaml as it is edited. It is safe for concurrent use.
type Watcher struct {
	path string
	log  *slog.Logger

	mu      sync.Mutex
	stamp   Stamp
	current *Fleet
}

// Watch loads the file, which must be valid now.
func Watch(path string, log *slog.Logger) (*Watcher, error) {
	w := &Watcher{path: path, log: log}
	w.stamp.Changed(path)
	var err error
	w.current, err = Load(path)
	return w, err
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
	next, err := Load(w.path)
	if err == nil && next.Partitions != w.current.Partitions {
		err = fmt.Errorf("%s: partitions cannot change from %d once the streams exist", w.path, w.current.Partitions)
	}
	if err != nil {
		w.log.Error("the changed configuration is refused, and the last good one stays in force", "err", err)
		return w.current
	}
	w.log.Info("configuration reloaded", "devices", len(next.Active()))
	w.current = next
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
