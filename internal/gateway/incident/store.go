// Package incident is the operator's view of the alarms: the incidents that they
// add up to, the notes and mutes on those, and the crowds that have one cause.
package incident

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/sigmark/sigmark/internal/gateway/journal"
	"github.com/sigmark/sigmark/internal/platform/bus"
	"github.com/sigmark/sigmark/schemas"
)

// maxResolved bounds the resolved incidents of each severity, so that warnings
// cannot push out an attack. The open ones are bounded by the verifiers: a few for each device.
const maxResolved = 10_000

// Store holds the latest word on each incident, with the sentence that it fired
// with. It is safe for concurrent use.
type Store struct {
	mu       sync.Mutex
	open     map[string]schemas.AlarmData
	resolved map[string]schemas.AlarmData
	ended    map[schemas.Severity][]string // the keys of resolved, oldest first
	revision uint64
}

// NewStore returns an empty store.
func NewStore() *Store {
	return &Store{open: map[string]schemas.AlarmData{}, resolved: map[string]schemas.AlarmData{}, ended: map[schemas.Severity][]string{}}
}

// Load returns the incidents that the stored alarms and the verifiers know of.
func Load(ctx context.Context, client *bus.Client, partitions int) (*Store, error) {
	held, err := journal.ReadOpenIncidents(ctx, client, partitions)
	if err != nil {
		return nil, err
	}
	s := NewStore()
	for _, data := range held.Open() {
		s.Add(data)
	}
	err = client.Scan(ctx, bus.Alarms, bus.Selection{}, func(batch []bus.Message) error {
		for _, msg := range batch {
			if alarm, err := schemas.ParseAlarm(msg.Data); err == nil {
				s.Add(alarm.Data)
			}
		}
		return nil
	})
	for data := range s.Open {
		if held.Lacks(data) {
			data.State = schemas.Resolved
			s.Add(data)
		}
	}
	return s, err
}

// Add takes in an event.
func (s *Store) Add(data schemas.AlarmData) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.revision++
	id := data.Incident
	// An incident that was given up as forgotten may yet resolve a second time.
	before, again := s.resolved[id]
	if data.State == schemas.Firing {
		if !again {
			s.open[id] = data
		}
		return
	}
	data.Summary = cmp.Or(s.open[id].Summary, before.Summary, data.Summary)
	delete(s.open, id)
	if s.resolved[id] = data; again {
		return
	}
	ended := s.ended[data.Kind.Severity()]
	if ended = append(ended, id); len(ended) > maxResolved {
		delete(s.resolved, ended[0])
		ended = ended[1:]
	}
	s.ended[data.Kind.Severity()] = ended
}

// Revision changes whenever the incidents may have.
func (s *Store) Revision() uint64 {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.revision
}

// Open yields the open incidents in no order.
func (s *Store) Open(yield func(schemas.AlarmData) bool) {
	s.mu.Lock()
	open := slices.Collect(maps.Values(s.open))
	s.mu.Unlock()
	slices.Values(open)(yield)
}

// Visit calls see with every incident, in no order and without copying them all. see must not use the store.
func (s *Store) Visit(see func(data schemas.AlarmData, open bool)) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, data := range s.open {
		see(data, true)
	}
	for _, data := range s.resolved {
		see(data, false)
	}
}

// Get returns the incident with an id.
func (s *Store) Get(id string) (schemas.AlarmData, bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	data, ok := s.open[id]
	if !ok {
		data, ok = s.resolved[id]
	}
	return data, ok
}

// Find returns the one incident whose id is, or starts with, the text.
func (s *Store) Find(text string) (schemas.AlarmData, error) {
	if data, ok := s.Get(text); ok {
		return data, nil
	}
	open, resolved := s.Select(func(data schemas.AlarmData) bool { return text != "" && strings.HasPrefix(data.Incident, text) })
	switch found := slices.Concat(open, resolved); len(found) {
	case 0:
		return schemas.AlarmData{}, fmt.Errorf(`no incident has the id %.80q: "sigmark incident list --all" shows them`, text)
	case 1:
		return found[0], nil
	default:
		return schemas.AlarmData{}, fmt.Errorf("the ids of %d incidents start with %q: give more of it", len(found), text)
	}
}

// Select returns the incidents that match, each list in the order of [Compare].
func (s *Store) Select(match func(schemas.AlarmData) bool) (open, resolved []schemas.AlarmData) {
	pick := func(from map[string]schemas.AlarmData) (list []schemas.AlarmData) {
		for _, data := range from {
			if match(data) {
				list = append(list, data)
			}
		}
		return list
	}
	s.mu.Lock()
	open, resolved = pick(s.open), pick(s.resolved)
	s.mu.Unlock()
	slices.SortFunc(open, Compare)
	slices.SortFunc(resolved, Compare)
	return open, resolved
}

// Compare puts the critical incidents first, and then the newest.
func Compare(x, y schemas.AlarmData) int {
	rank := func(s schemas.Severity) int {
		return slices.Index([]schemas.Severity{schemas.Warning, schemas.Critical}, s)
	}
	if by := rank(y.Severity) - rank(x.Severity); by != 0 {
		return by
	}
	return cmp.Or(y.Detected.Compare(x.Detected), cmp.Compare(x.Incident, y.Incident))
}

// Entry is an incident with what operators have done about it.
type Entry struct {
	schemas.AlarmData
	Acknowledged time.Time `json:"acknowledged,omitzero"`
	Notes        []Remark  `json:"notes"`
	// Mute is that of the device, while the incident is open.
	Mute *Mute `json:"mute,omitempty"`
}

// Entries adds the notes to incidents.
func (b *Notebook) Entries(now time.Time, incidents ...schemas.AlarmData) []Entry {
	entries := make([]Entry, len(incidents))
	for i, data := range incidents {
		e := Entry{AlarmData: data, Notes: b.Remarks(data.Incident)}
		if len(e.Notes) > 0 {
			e.Acknowledged = e.Notes[0].Time
		}
		if data.State == schemas.Firing {
			e.Mute = b.MuteAt(data.Device, now)
		}
		entries[i] = e
	}
	return entries
}

// Search returns a match for [Store.Select]. Each word must occur in the incident's
// id, device, kind, severity, summary, date of onset or notes. "*" occurs in all.
func (b *Notebook) Search(query []string, zone *time.Location) func(schemas.AlarmData) bool {
	words := strings.Fields(strings.ToLower(strings.Join(query, " ")))
	words = slices.DeleteFunc(words, func(word string) bool { return word == "*" })
	return func(data schemas.AlarmData) bool {
		if len(words) == 0 {
			return true
		}
		parts := []string{data.Incident, data.Device, string(data.Kind), string(data.Severity), data.Summary, data.Onset.In(zone).Format(time.DateTime)}
		for _, remark := range b.Remarks(data.Incident) {
			parts = append(parts, remark.Text, remark.By)
		}
		text := strings.ToLower(strings.Join(parts, " "))
		return !slices.ContainsFunc(words, func(word string) bool { return !strings.Contains(text, word) })
	}
}
