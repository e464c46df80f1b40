package embedder

import (
	"context"
	"errors"
	"io/fs"
	"log/slog"
	"path/filepath"
	"sync/atomic"
	"time"

	"github.com/sigmark/sigmark/internal/fleet/fleetdir"
	"github.com/sigmark/sigmark/internal/platform/bus"
)

// reserveAhead is how far ahead start times are reserved on disk. A crash costs
// that much signal at most; a disk that stalls for longer delays marking.
const reserveAhead = time.Second

// starts makes sure that no start time is used twice, which would let an
// eavesdropper forge. Start times are reserved on disk before they are used, and
// a new process begins after the reservation, whatever its clock says.
type starts struct {
	path      string
	resumeRaw bus.Selection
	// highest is the highest start that may have been used. It belongs to the marking loop.
	highest  int64
	reserved atomic.Int64 // starts below it may be used
	rawSeq   atomic.Uint64
}

type startsFile struct {
	Version int   `json:"version"`
	Used    int64 `json:"used"` // no start time is later
	// RawSeq is the last raw message taken. It is exact only after a clean stop.
	RawSeq uint64 `json:"raw_seq"`
	Clean  bool   `json:"clean"`
}

func openStarts(dir fleetdir.Dir) (*starts, error) {
	state, err := dir.State(bus.Embedder)
	if err != nil {
		return nil, err
	}
	s := &starts{path: filepath.Join(state, "starts.json")}
	var file startsFile
	if err := fleetdir.ReadJSON(s.path, &file); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	s.highest = file.Used
	s.rawSeq.Store(file.RawSeq)
	// After a crash, what arrived before the reservation's end may be marked already.
	s.resumeRaw = bus.Selection{FromTime: time.Unix(0, max(file.Used, time.Now().Add(-maxAge).UnixNano()))}
	if file.Clean && file.RawSeq > 0 {
		s.resumeRaw = bus.Selection{FromSeq: file.RawSeq + 1}
	}
	s.reserved.Store(file.Used)
	return s, s.reserve()
}

func (s *starts) reserve() error {
	until := max(s.reserved.Load(), time.Now().Add(reserveAhead).UnixNano())
	err := fleetdir.WriteJSON(s.path, startsFile{Version: 1, Used: until, RawSeq: s.rawSeq.Load()})
	if err == nil {
		s.reserved.Store(until)
	}
	return err
}

func (s *starts) keep(ctx context.Context, log *slog.Logger) {
	for bus.Sleep(ctx, reserveAhead/3) {
		bus.Retry(ctx, log.With("effect", "marking waits until start times can be reserved"), s.reserve)
	}
}

// close gives back the unused reservation. The marking loop and keep must have ended.
func (s *starts) close() error {
	return fleetdir.WriteJSON(s.path, startsFile{Version: 1, Used: s.highest, RawSeq: s.rawSeq.Load(), Clean: true})
}
