package attackersim

import (
	"cmp"
	"slices"
	"sync"
	"time"

	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/schemas"
)

// roaming is the partition of the attackers that choose their own devices.
const roaming = -1

// schedule holds the attacks that are not over. The orderTaker adds and stops them,
// and the relays play them. The zero value is empty, and it is safe for concurrent use.
type schedule struct {
	accepting sync.RWMutex // held while an acceptance is being published
	mu        sync.Mutex
	entries   map[string]entry
}

type entry struct {
	schemas.DrillTruth
	partition int
	stopped   bool // by an order, so what it holds back goes on at once
}

// put adds or updates an attack, or removes it if it is over. A stop stays in force.
func (s *schedule) put(truth schemas.DrillTruth, f *fleet.Fleet) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if truth.State.Over() {
		delete(s.entries, truth.ID)
		return
	}
	e := entry{DrillTruth: truth, partition: roaming}
	if truth.Device != "" {
		e.partition = f.Partition(truth.Device)
	}
	if old := s.entries[truth.ID]; old.stopped {
		e.stopped, e.Until = true, old.Until
	}
	if s.entries == nil {
		s.entries = map[string]entry{}
	}
	s.entries[truth.ID] = e
}

// stop ends an attack, and those that it started, at the given time.
func (s *schedule) stop(id string, at time.Time) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for key, e := range s.entries {
		if key == id || e.Parent == id {
			if e.stopped = true; at.Before(e.Until) {
				e.Until = at
			}
			s.entries[key] = e
		}
	}
}

func (s *schedule) get(id string) (entry, bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	e, ok := s.entries[id]
	return e, ok
}

func (s *schedule) size() int {
	s.mu.Lock()
	defer s.mu.Unlock()
	return len(s.entries)
}

// of returns a partition's attacks, earliest first.
func (s *schedule) of(partition int) []entry {
	s.accepting.RLock()
	defer s.accepting.RUnlock()
	s.mu.Lock()
	defer s.mu.Unlock()
	var entries []entry
	for _, e := range s.entries {
		if e.partition == partition {
			entries = append(entries, e)
		}
	}
	slices.SortFunc(entries, func(a, b entry) int { return cmp.Or(a.From.Compare(b.From), cmp.Compare(a.ID, b.ID)) })
	return entries
}
