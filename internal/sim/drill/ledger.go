package drill

import (
	"sync"
	"sync/atomic"

	"github.com/sigmark/sigmark/schemas"
)

// ledgerSize is how many attacks, and how many incidents, a Ledger remembers.
const ledgerSize = 50_000

// Ledger holds the latest word on each attack and each incident. When it is
// full it forgets the oldest. The zero value is empty, and it is safe for concurrent use.
type Ledger struct {
	mu        sync.Mutex
	attacks   latest[schemas.DrillTruth]
	incidents latest[schemas.AlarmData]

	truthSeq, alarmSeq atomic.Uint64 // the last messages read
}

// AddTruth records a message of the ground truth.
func (l *Ledger) AddTruth(truth schemas.DrillTruth) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.attacks.put(truth.ID, truth)
}

// AddAlarm records an incident's firing or its end.
func (l *Ledger) AddAlarm(alarm schemas.AlarmData) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.incidents.put(alarm.Incident, alarm)
}

// Attacks returns the ground truth of each attack, oldest first.
func (l *Ledger) Attacks() []schemas.DrillTruth {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.attacks.all()
}

// latest is a bounded map that keeps the order in which its keys first came.
type latest[T any] struct {
	order  []string
	values map[string]T
}

func (m *latest[T]) put(key string, value T) {
	if m.values == nil {
		m.values = map[string]T{}
	}
	if _, known := m.values[key]; !known {
		m.order = append(m.order, key)
	}
	m.values[key] = value
	if len(m.order) > ledgerSize {
		delete(m.values, m.order[0])
		m.order = m.order[1:]
	}
}

func (m *latest[T]) all() []T {
	values := make([]T, len(m.order))
	for i, key := range m.order {
		values[i] = m.values[key]
	}
	return values
}
