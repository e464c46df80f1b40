package broker

import (
	"sync"
	"time"

	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/internal/platform/bus"
)

// What one sensor may take of the account that all sensors share.
const (
	maxSensorConnections = 8
	// A sensor that sends a backlog at once may use every packet id before the first is finished.
	maxUnfinished  = 32 * fleet.MiB
	storedOverhead = 256 // about what the server adds to a message
)

// exchange names a message of QoS 2.
type exchange struct {
	session string
	packet  uint16
}

type held struct {
	size  fleet.Bytes
	since time.Time
}

type holdings struct {
	total    fleet.Bytes
	messages map[exchange]held
}

// unfinished counts, for each user, the messages that the server holds for it.
// The zero value is ready, and it is safe for concurrent use.
type unfinished struct {
	mu    sync.Mutex
	users map[string]*holdings
}

// add counts a message, unless the user has no room for it.
func (u *unfinished) add(user string, e exchange, length int, now time.Time) bool {
	u.mu.Lock()
	defer u.mu.Unlock()
	if u.users == nil {
		u.users = map[string]*holdings{}
	}
	if u.users[user] == nil {
		u.users[user] = &holdings{messages: map[exchange]held{}}
	}
	h := u.users[user]
	size := max(fleet.Bytes(length+storedOverhead), h.messages[e].size)
	fits := func() bool { return h.total-h.messages[e].size+size <= maxUnfinished }
	if !fits() {
		for old, message := range h.messages {
			if now.Sub(message.since) > bus.UnfinishedAge {
				h.remove(old)
			}
		}
	}
	if !fits() {
		return false
	}
	h.remove(e)
	h.messages[e], h.total = held{size, now}, h.total+size
	return true
}

func (u *unfinished) remove(user string, e exchange) {
	u.mu.Lock()
	defer u.mu.Unlock()
	if h := u.users[user]; h != nil {
		h.remove(e)
	}
}

func (h *holdings) remove(e exchange) {
	h.total -= h.messages[e].size
	delete(h.messages, e)
}
