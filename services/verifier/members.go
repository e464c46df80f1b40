package verifier

import (
	"strings"
	"sync"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/sigmark/sigmark/internal/platform/bus"
	"github.com/sigmark/sigmark/internal/platform/service"
)

const (
	membersSubject = "verifiers" // carries a replica's name, after a '-' if it is leaving
	heartbeat      = 500 * time.Millisecond
	memberTimeout  = 3 * time.Second
	// introduction is how long a new replica listens before it takes partitions.
	introduction = 100 * time.Millisecond
	maxMembers   = 256
)

// members knows which replicas are alive. It only spreads the work: when
// replicas disagree, the journal's fence still lets one commit at a time.
type members struct {
	name string
	env  *service.Env

	conn                 *nats.Conn
	sub                  *nats.Subscription
	joined, beat, placed time.Time

	mu    sync.Mutex
	heard map[string]time.Time
}

func newMembers(name string, env *service.Env) *members {
	return &members{name: name, env: env, heard: map[string]time.Time{}}
}

// place returns this replica's rank among the living, their number, and whether
// it has listened long enough to act on that. Call it several times a heartbeat.
func (m *members) place(now time.Time) (rank, count int, settled bool) {
	connected := m.connect(now)
	// A replica that cannot reach its frames lets the others have them.
	if connected && m.env.Bus.Connected() && now.Sub(m.beat) >= heartbeat {
		m.beat = now
		_ = m.conn.Publish(membersSubject, []byte(m.name)) // the next beat makes up for it
	}
	// Silence says nothing about the others while this replica was paused or cut off.
	deaf := !connected || now.Sub(m.placed) > 2*heartbeat
	m.placed = now
	m.mu.Lock()
	defer m.mu.Unlock()
	for name, at := range m.heard {
		switch {
		case deaf:
			m.heard[name] = now
		case now.Sub(at) > memberTimeout:
			m.env.Log.Warn("a replica has stopped answering, and the others take over", "replica", name)
			delete(m.heard, name)
			continue
		}
		if name < m.name {
			rank++
		}
	}
	return rank, len(m.heard) + 1, connected && now.Sub(m.joined) >= introduction
}

func (m *members) connect(now time.Time) bool {
	if m.sub.IsValid() {
		return m.conn.IsConnected()
	}
	js, err := m.env.Bus.JetStream(bus.Gateway)
	if err != nil {
		return false
	}
	conn := js.Conn()
	m.conn, m.joined = conn, now
	m.sub, err = conn.Subscribe(membersSubject, func(msg *nats.Msg) {
		if m.hear(string(msg.Data)) {
			_ = conn.Publish(membersSubject, []byte(m.name))
		}
	})
	return err == nil
}

// hear notes a heartbeat, and reports whether it is a newcomer's.
func (m *members) hear(beat string) bool {
	m.mu.Lock()
	defer m.mu.Unlock()
	name, leaving := strings.CutPrefix(beat, "-")
	_, known := m.heard[name]
	switch {
	case leaving:
		delete(m.heard, name)
	case name != m.name && (known || len(m.heard) < maxMembers):
		m.heard[name] = time.Now()
		return !known
	}
	return false
}

// leave lets the others take over at once.
func (m *members) leave() {
	if m.sub.IsValid() {
		_ = m.sub.Unsubscribe()
		_ = m.conn.Publish(membersSubject, []byte("-"+m.name))
		_ = m.conn.FlushTimeout(heartbeat)
	}
}
