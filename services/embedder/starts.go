package embedder

import (
	"context"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/sigmark/sigmark/internal/fleet/fleetdir"
	"github.com/sigmark/sigmark/internal/platform/bus"
)

// reserveAhead is how far ahead start times are reserved on disk. A crash costs
// simulated devices that much signal; a disk that stalls for longer delays marking.
const reserveAhead = time.Second

// starts bounds the start times of all framed devices. They are reserved on disk
// before they are used. Simulated devices have no other record, so in a new
// process they begin after the reservation, whatever its clock says.
type starts struct {
	path     string
	log      *slog.Logger
	reserved atomic.Int64 // starts below it may be used

	mu      sync.Mutex
	highest int64 // that may have been used
}

type startsFile struct {
	Version int   `json:"version"`
	Used    int64 `json:"used"` // no start time is later
	// RawSeq is the last raw message taken, after a clean stop.
	RawSeq uint64 `json:"raw_seq"`
	Clean  bool   `json:"clean"`
	// Ledger is unset if a release that keeps no ledger ran last.
	Ledger bool `json:"ledger"`
}

// limit returns the latest start that may be used now.
func (s *starts) limit() int64 { return min(time.Now().UnixNano(), s.reserved.Load()-1) }

// use notes a start within the limit, and returns the highest so far.
func (s *starts) use(start int64) int64 {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.highest = max(s.highest, start)
	return s.highest
}

func (s *starts) reserve() error {
	until := max(s.reserved.Load(), s.use(0), time.Now().Add(reserveAhead).UnixNano())
	err := fleetdir.WriteJSON(s.path, startsFile{Version: 1, Used: until, Ledger: true})
	if err == nil {
		s.reserved.Store(until)
	}
	return err
}

func (s *starts) keep(ctx context.Context) {
	for bus.Sleep(ctx, reserveAhead/3) {
		bus.Retry(ctx, s.log.With("effect", "marking waits until start times can be reserved"), s.reserve)
	}
}

// close gives back the unused reservation. All marking, and keep, must have ended.
func (s *starts) close(rawSeq uint64) error {
	return fleetdir.WriteJSON(s.path, startsFile{Version: 1, Used: s.use(0), RawSeq: rawSeq, Clean: true, Ledger: true})
}
