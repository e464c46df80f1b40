package console

import (
	"cmp"
	"maps"
	"slices"
	"sync"

	"github.com/sigmark/sigmark/schemas"
)

// maxResolved bounds the resolved incidents in the store. The open ones are
// bounded by the verifiers: a few for each device.
const maxResolved = 10_000

// incidentStore holds the latest word on each incident, with the sentence that it fired
// with. It is safe for concurrent use.
type incidentStore struct {
	mu       sync.Mutex
	open     map[string]schemas.AlarmData
	resolved []schemas.AlarmData // in the order in which they resolved
}

func newIncidentStore() *incidentStore { return &incidentStore{open: map[string]schemas.AlarmData{}} }

func (b *incidentStore) add(data schemas.AlarmData) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if data.State == schemas.Firing {
		b.open[data.Incident] = data
		return
	}
	if fired, ok := b.open[data.Incident]; ok {
		data.Summary = fired.Summary
	}
	delete(b.open, data.Incident)
	b.resolved = append(b.resolved[max(0, len(b.resolved)+1-maxResolved):], data)
}

// stillOpen yields the open incidents in no order.
func (b *incidentStore) stillOpen(yield func(schemas.AlarmData) bool) {
	b.mu.Lock()
	open := slices.Collect(maps.Values(b.open))
	b.mu.Unlock()
	slices.Values(open)(yield)
}

func (b *incidentStore) find(id string) (schemas.AlarmData, bool) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if data, ok := b.open[id]; ok {
		return data, true
	}
	for _, data := range slices.Backward(b.resolved) {
		if data.Incident == id {
			return data, true
		}
	}
	return schemas.AlarmData{}, false
}

// incidentList is the head of the store.
type incidentList struct {
	Open int `json:"open"` // also those that are not listed
	// Items has the open incidents, the critical and then the newest first, and then those that resolved last.
	Items []schemas.AlarmData `json:"items"`
}

// list returns up to so many open and resolved incidents of a device, or of all if that is empty.
func (b *incidentStore) list(device string, open, resolved int) incidentList {
	b.mu.Lock()
	defer b.mu.Unlock()
	items := []schemas.AlarmData{}
	for _, data := range b.open {
		if device == "" || data.Device == device {
			items = append(items, data)
		}
	}
	rank := map[schemas.Severity]int{schemas.Critical: 2, schemas.Warning: 1}
	slices.SortFunc(items, func(x, y schemas.AlarmData) int {
		return cmp.Or(rank[y.Severity]-rank[x.Severity], y.Detected.Compare(x.Detected), cmp.Compare(x.Incident, y.Incident))
	})
	list := incidentList{len(items), items[:min(len(items), open)]}
	// An incident that was given up as forgotten may yet have resolved a second time.
	listed := map[string]bool{}
	for _, data := range slices.Backward(b.resolved) {
		if len(listed) == resolved {
			break
		}
		if (device == "" || data.Device == device) && !listed[data.Incident] {
			list.Items, listed[data.Incident] = append(list.Items, data), true
		}
	}
	return list
}
