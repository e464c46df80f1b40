// Package shelf keeps the models of bare devices, as files in the fleet's directory:
//
//	models/<class>/<number>.model
//
// The highest number marks. The broker's store will not do for them: a filter and
// the check of an excerpt have no broker, and an excerpt outlives what it keeps.
package shelf

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/internal/fleet/fleetdir"
	"github.com/sigmark/sigmark/internal/platform/atomicfile"
	"github.com/sigmark/sigmark/watermark"
)

const (
	// Kept is how many of a class's newest models are read.
	Kept = 8
	// A running marker takes up a model only after settle, by when every verifier has seen it.
	poll, settle = 250 * time.Millisecond, 2 * time.Second
	maxFileBytes = 16 << 20
	suffix       = ".model"
)

// Model is one of a class's models. The zero value is version 0.
type Model struct {
	Number uint32
	Model  *watermark.Model
}

// Shelf follows the models in a fleet's directory. It is safe for concurrent use.
type Shelf struct {
	dir fleetdir.Dir
	log *slog.Logger

	mu      sync.Mutex
	classes map[string]*class
}

type class struct {
	stamp           fleet.Stamp
	looked, changed time.Time
	models          []Model
	err             error
	current         *watermark.Model
}

// Of returns the shelf in a fleet's directory.
func Of(dir fleetdir.Dir) *Shelf { return Logged(dir, slog.New(slog.DiscardHandler)) }

// Logged is Of for a service, which logs a file that cannot be read and goes on without it.
func Logged(dir fleetdir.Dir, log *slog.Logger) *Shelf {
	return &Shelf{dir: dir, log: log, classes: map[string]*class{}}
}

func (s *Shelf) path(class string, number uint32) string {
	return s.dir.Path("models", class, fmt.Sprint(number, suffix))
}

// Add makes a model the newest of its class, unless it is that already, and returns its number.
func (s *Shelf) Add(class string, model *watermark.Model) (uint32, error) {
	if err := fleet.CheckClass(class); err != nil {
		return 0, err
	}
	numbers, err := s.numbers(class)
	if err != nil {
		return 0, err
	}
	file, number := model.Encode(), uint32(1)
	if len(numbers) > 0 {
		if newest, err := s.read(class, numbers[0]); err == nil && bytes.Equal(newest.Encode(), file) {
			return numbers[0], nil
		}
		number = numbers[0] + 1
	}
	path := s.path(class, number)
	if err := atomicfile.MkdirAll(filepath.Dir(path), 0o755); err != nil {
		return 0, err
	}
	return number, atomicfile.Write(path, file, 0o644, false)
}

// numbers lists those of a class's files, the highest first.
func (s *Shelf) numbers(class string) (numbers []uint32, _ error) {
	entries, err := os.ReadDir(s.dir.Path("models", class))
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	for _, entry := range entries {
		if n, err := strconv.ParseUint(strings.TrimSuffix(entry.Name(), suffix), 10, 31); err == nil && n > 0 && entry.Name() == fmt.Sprint(n, suffix) {
			numbers = append(numbers, uint32(n))
		}
	}
	slices.SortFunc(numbers, func(a, b uint32) int { return cmp.Compare(b, a) })
	return numbers, err
}

func (s *Shelf) read(class string, number uint32) (*watermark.Model, error) {
	path := s.path(class, number)
	if info, err := os.Stat(path); err == nil && info.Size() > maxFileBytes {
		return nil, fmt.Errorf("%s has %d bytes, which is too many for a model", path, info.Size())
	}
	file, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	model, err := watermark.ParseModel(file)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return model, nil
}

// look brings a class up to date. The caller holds the lock.
func (s *Shelf) look(name string) *class {
	c, now := s.classes[name], time.Now()
	first := c == nil
	if first {
		c = new(class)
		s.classes[name] = c
	} else if now.Sub(c.looked) < poll {
		return c
	}
	// A directory's time is coarse, so it is read again until the change has settled.
	if c.looked = now; c.stamp.Changed(s.dir.Path("models", name)) || c.err != nil || now.Sub(c.changed) < settle {
		models, err := s.load(name, c.models)
		if err != nil && c.err == nil {
			s.log.Error("not using a model", "err", err)
		}
		if c.err = err; !slices.Equal(models, c.models) {
			c.models, c.changed = models, now
		}
	}
	if first || now.Sub(c.changed) >= settle {
		if c.current = nil; len(c.models) > 0 {
			c.current = c.models[0].Model
		}
	}
	return c
}

// load reads a class's newest models. Those that it knows keep their pointers.
func (s *Shelf) load(class string, known []Model) (models []Model, err error) {
	numbers, err := s.numbers(class)
	for _, number := range numbers[:min(len(numbers), Kept)] {
		model, failed := s.read(class, number)
		if err = cmp.Or(err, failed); failed != nil {
			continue
		}
		if i := slices.IndexFunc(known, func(m Model) bool { return m.Number == number }); i >= 0 && bytes.Equal(known[i].Model.Encode(), model.Encode()) {
			model = known[i].Model
		}
		models = append(models, Model{number, model})
	}
	return models, err
}

// Models returns those that a device's windows may be marked with, the newest first. Do not
// change the slice. With an error, which names a file that cannot be read, it returns the others.
func (s *Shelf) Models(d *fleet.Device) ([]Model, error) {
	if !d.Traits().Learns {
		return nil, nil
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	c := s.look(d.ModelClass())
	return c.models, c.err
}

// Current returns the model that a device should mark with, or nil for version 0.
func (s *Shelf) Current(d *fleet.Device) *watermark.Model {
	if !d.Traits().Learns {
		return nil
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.look(d.ModelClass()).current
}

// Recent returns the models that a live stream may be marked with: the newest, and the one before it.
func (s *Shelf) Recent(d *fleet.Device) []Model {
	models, _ := s.Models(d)
	return models[:min(2, len(models))]
}
