package console

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/internal/platform/bus"
	"github.com/sigmark/sigmark/internal/platform/service"
	"github.com/sigmark/sigmark/schemas"
)

const (
	maxMomentBytes = 64 << 20
	maxExpected    = 2048
	// momentsAtOnce bounds the moments that share one pass over a partition.
	momentsAtOnce = 256
	// maxMomentAge: older alarms, met after a restart, are read only when somebody asks.
	maxMomentAge = time.Hour
	// rest is the pause after a pass, as a multiple of the time that it took.
	rest        = 3
	passTimeout = 20 * time.Second
)

// momentOf returns the empty trace around an incident's onset, or nil if it has no waveform.
func momentOf(f *fleet.Fleet, data schemas.AlarmData) *trace {
	d := f.Device(data.Device)
	if d == nil || data.Evidence.Stream == "" {
		return nil
	}
	margin := max(min(2*time.Second, 200*d.WindowDuration()), 3*d.WindowDuration())
	from, to := data.Onset.Add(-margin), data.Onset.Add(min(max(data.Detected.Sub(data.Onset), 0), 8*margin)+2*margin)
	t := newTrace(f, d, int(data.Channel), from, to, to.Sub(from))
	t.until = later(to, data.Detected)
	return t
}

// moments keeps the waveform around each incident's onset, because a busy
// fleet's streams drop it within a minute. It is safe for concurrent use.
type moments struct {
	env    *service.Env
	tracer *tracer

	mu       sync.Mutex
	expected []expectation // oldest first
	kept     map[string]*trace
	order    []string
	bytes    int
}

type expectation struct {
	incident string
	trace    *trace
	due      time.Time // when its last window has a verdict
}

func newMoments(env *service.Env, tracer *tracer) *moments {
	return &moments{env: env, tracer: tracer, kept: map[string]*trace{}}
}

// expect notes an incident whose firing event was stored at the given time.
func (m *moments) expect(data schemas.AlarmData, stored time.Time) {
	if time.Since(stored) > maxMomentAge {
		return
	}
	t := momentOf(m.env.Fleet.Current(), data)
	if t == nil {
		return
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	// Idle partitions say only once a second how far they have got.
	due := stored.Add(t.until.Sub(data.Detected) + 1500*time.Millisecond)
	m.expected = append(m.expected[max(0, len(m.expected)+1-maxExpected):], expectation{data.Incident, t, due})
}

func (m *moments) run(ctx context.Context) error {
	for pause := time.Duration(0); bus.Sleep(ctx, pause); {
		group, began := m.takeDue(time.Now()), time.Now()
		if len(group) == 0 {
			pause = 500 * time.Millisecond
			continue
		}
		traces := make([]*trace, len(group))
		for i, e := range group {
			traces[i] = e.trace
		}
		pass, cancel := context.WithTimeout(ctx, passTimeout)
		err := m.tracer.fill(pass, traces...)
		if cancel(); err == nil {
			for _, e := range group {
				m.keep(e.incident, e.trace)
			}
		} else if ctx.Err() == nil {
			m.env.Log.Warn("the waveforms of some incidents were not kept", "incidents", len(group), "err", err)
		}
		pause = rest * time.Since(began)
	}
	return nil
}

// takeDue takes the oldest moment that is due, with those that overlap it in its partition.
func (m *moments) takeDue(now time.Time) (group []expectation) {
	f := m.env.Fleet.Current()
	m.mu.Lock()
	defer m.mu.Unlock()
	m.expected = slices.DeleteFunc(m.expected, func(e expectation) bool {
		if e.due.After(now) || len(group) == momentsAtOnce {
			return false
		}
		if len(group) > 0 {
			first, t := group[0].trace, e.trace
			if f.Partition(t.device.ID) != f.Partition(first.device.ID) || t.from.After(first.to) || t.to.Before(first.from) {
				return false
			}
		}
		group = append(group, e)
		return true
	})
	return group
}

// keep stores a trace, which must not change afterwards, and drops the oldest beyond the bound.
func (m *moments) keep(incident string, t *trace) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if len(t.Windows) == 0 || m.kept[incident] != nil {
		return
	}
	m.kept[incident], m.order, m.bytes = t, append(m.order, incident), m.bytes+t.size()
	for m.bytes > maxMomentBytes {
		m.bytes -= m.kept[m.order[0]].size()
		delete(m.kept, m.order[0])
		m.order = m.order[1:]
	}
}

func (m *moments) count() int {
	m.mu.Lock()
	defer m.mu.Unlock()
	return len(m.kept)
}

// of returns an incident's moment, from memory or else from the streams, or nil if it has none.
func (m *moments) of(ctx context.Context, data schemas.AlarmData) (*trace, error) {
	m.mu.Lock()
	kept := m.kept[data.Incident]
	m.mu.Unlock()
	if kept != nil && kept.Judged == kept.To {
		return kept, nil
	}
	t := momentOf(m.env.Fleet.Current(), data)
	if t == nil {
		return kept, nil
	}
	err := m.tracer.fill(ctx, t)
	if kept != nil && (err != nil || !t.hasSamples()) {
		return kept, nil //nolint:nilerr // a part of the moment is better than an error
	}
	if err == nil && len(t.Windows) == 0 {
		err = m.tracer.fillFromEvidence(ctx, t, data.Evidence)
	}
	return t, err
}
