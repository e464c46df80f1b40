package marker

import (
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/sigmark/sigmark/internal/message"
	"github.com/sigmark/sigmark/internal/platform/report"
)

const stateVersion = 1

// state is what a marker holds. It has no lease: its successor reserves its own.
type state struct {
	Version  int            `json:"version"`
	Held     []heldState    `json:"held"`
	Channels []channelState `json:"channels"`
}

type heldState struct {
	Data  []byte         `json:"d"`
	Edits []message.Edit `json:"e,omitempty"`
	Like  int            `json:"l,omitempty"` // counted from 1
}

type channelState struct {
	Windows  int64         `json:"windows"`
	Unbroken bool          `json:"unbroken"`
	Pending  []sampleState `json:"pending"`
}

type sampleState struct {
	In    int          `json:"m"`
	Start int          `json:"s"`
	End   int          `json:"e"`
	Time  int64        `json:"t"`
	Value float64      `json:"v"`
	Kind  message.Kind `json:"k"`
}

// State returns what the marker holds, for [Marker.Restore].
func (m *Marker) State() ([]byte, error) {
	s, places := state{Version: stateVersion}, map[*held]int{}
	for _, h := range m.queue.all[m.queue.emitted:] {
		s.Held = append(s.Held, heldState{h.data, h.edits, places[h.like]})
		places[h] = len(s.Held)
	}
	for _, ch := range m.channels {
		saved := channelState{Windows: ch.count.Windows, Unbroken: ch.count.Unbroken}
		for _, p := range ch.pending {
			saved.Pending = append(saved.Pending, sampleState{places[p.in] - 1, p.start, p.end, p.time, p.value, p.kind})
		}
		s.Channels = append(s.Channels, saved)
	}
	return json.Marshal(s)
}

var errState = errors.New("the marker's state is damaged")

// Restore makes a new marker carry on from another's state, also under other
// settings or another key. After an error, use neither.
func (m *Marker) Restore(data []byte, now time.Time) error {
	var s state
	if json.Unmarshal(data, &s) != nil {
		return errState
	}
	if s.Version != stateVersion {
		return fmt.Errorf("the marker's state has version %d, and this release reads version %d", s.Version, stateVersion)
	}
	for i, saved := range s.Held {
		h := m.queue.add(saved.Data)
		if saved.Like > i || slices.ContainsFunc(saved.Edits, func(e message.Edit) bool { return !h.has(e.Start, e.End) }) {
			return errState
		}
		if h.edits = saved.Edits; saved.Like > 0 {
			h.like = m.queue.all[saved.Like-1]
		}
	}
	m.pace.heard, m.pace.batch = now, 1
	for c, saved := range s.Channels {
		if len(s.Channels) != len(m.channels) {
			m.Report(report.Unmarked, len(saved.Pending), errors.New("the device's channels have changed"))
			continue
		}
		ch := &m.channels[c]
		ch.count.Windows, ch.count.Unbroken = saved.Windows, saved.Unbroken
		for _, p := range saved.Pending {
			if p.In < 0 || p.In >= len(s.Held) || !m.queue.all[p.In].has(p.Start, p.End) {
				return errState
			}
			h := m.queue.all[p.In]
			h.waiting++
			ch.pending, ch.last, m.pace.seen[c] = append(ch.pending, sample{h, p.Start, p.End, p.Time, p.Value, p.Kind}), p.Time, p.Time
		}
	}
	return nil
}

func (h *held) has(start, end int) bool { return 0 <= start && start <= end && end <= len(h.data) }
