package embedder

import (
	"errors"
	"fmt"
	"reflect"
	"time"

	"github.com/sigmark/sigmark/internal/agenda"
	"github.com/sigmark/sigmark/internal/marking"
	"github.com/sigmark/sigmark/internal/platform/report"
	"github.com/sigmark/sigmark/schemas"
)

const (
	// A device takes no more messages while this many samples are in windows that
	// wait to be marked, or while one of those starts more than maxEarly from now.
	maxWaiting = 1 << 17
	maxEarly   = 3 * time.Second
)

// feed is the part that all inputs of sensors' messages share. It takes each
// message at once: into its device's stream, or else into that device's spool.
type feed struct {
	*live
	parse func(data []byte) (schemas.Raw, error)
	// where names a message by its sequence, as a format with one %d.
	where string
	// patient is set if the input holds its sensor back while that is busy.
	patient bool

	// live.mu guards these.
	readUpTo time.Time // all that was sent before then has been delivered
	behind   bool      // much more waits to be read, which comes before backlogs
}

// fed is an input that has a feed.
type fed interface{ busy(device string) bool }

// sensor is a device whose messages come through a feed. live.mu guards all but its marker.
type sensor struct {
	*marker
	feed      *feed
	partition int
	stream    *marking.Stream
	spool     spool
	ration    ration
	heard     time.Time
	timer     agenda.Timer
}

func (f *feed) changeDevices(touched []string, devices []keyed) error {
	f.mu.Lock()
	defer f.mu.Unlock()
	old := map[string]*sensor{}
	for _, id := range touched {
		if s := f.sensors[id]; s != nil && s.feed == f {
			old[id] = s
			f.retire(s)
		}
	}
	for _, d := range devices {
		id := d.config.ID
		if s := f.sensors[id]; s != nil { // its source has changed
			f.retire(s)
		}
		a := f.accounts[id]
		s := &sensor{marker: newMarker(d), feed: f, partition: f.fleet.Partition(id), spool: spool{f.spools, id, &a.Spool}, heard: time.Now()}
		was := old[id]
		if was != nil {
			s.ration, s.heard = was.ration, was.heard
		}
		// An edit of one device must not put all into the ledger again.
		if was == nil || was.key.Version != d.key.Version || !reflect.DeepEqual(was.config, d.config) {
			f.dirty[id] = true
		}
		s.stream = marking.NewStream(d.config, a.Stream, func(loss marking.Loss) { f.countLoss(d, loss) })
		if a.KeyVersion != 0 && d.key.Version > a.KeyVersion {
			s.stream.Rekeyed(time.Now())
		}
		a.KeyVersion, f.sensors[id] = max(a.KeyVersion, d.key.Version), s
		f.wake(s)
	}
	return nil
}

// deliver takes messages in order. then runs before any of that can be committed.
func (f *feed) deliver(messages []delivery, then func()) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.measureRoom()
	now, overflow := time.Now(), map[*sensor][]delivery{}
	for _, m := range messages {
		switch s := f.sensors[m.device]; {
		case s == nil || s.feed != f:
			f.refuse(m.device, report.Malformed, 1, fmt.Errorf(f.where+": no framed device of this id has a key and this source", m.seq))
		case s.spool.Messages == 0 && overflow[s] == nil && f.hungry(s, now):
			f.take(s, m, now)
			f.wake(s)
		default:
			overflow[s] = append(overflow[s], m)
		}
	}
	for s, waiting := range overflow {
		before, err := s.spool.Bytes, errors.New("4 GiB already wait")
		if f.backlog < maxBacklog {
			err = s.spool.add(waiting)
		}
		if err != nil {
			f.refuse(s.config.ID, report.Dropped, len(waiting), fmt.Errorf("the embedder cannot keep more of a backlog: %w", err))
		}
		f.noteBacklog(s.config.ID, s.spool.Bytes-before)
		f.wake(s)
	}
	if then != nil {
		then()
	}
}

// caughtUp says that everything sent before a time has been delivered. Only such a pause ends a run.
func (f *feed) caughtUp(at time.Time) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.readUpTo = at
}

// busy reports that a message for the device would have to wait.
func (f *feed) busy(device string) bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	s := f.sensors[device]
	return s == nil || s.spool.Messages > 0
}

// hungry reports that a sensor's stream may be given another message.
func (l *live) hungry(s *sensor, now time.Time) bool {
	waiting, until := s.stream.Waiting()
	room := l.room[s.partition]
	return !l.unwitnessed[s.config.ID] && waiting < maxWaiting && until <= now.Add(maxEarly).UnixNano() && room.live > 0 &&
		(s.ration.available(s.config, now) || room.backlog > 0 && !s.feed.behind)
}

func (l *live) take(s *sensor, m delivery, now time.Time) {
	id := s.config.ID
	raw, err := s.feed.parse(m.data)
	taken := 0
	if err == nil {
		taken, err = s.stream.Push(marking.Message{Raw: raw, Received: m.received, Patient: s.feed.patient}, l.fleet.Verifier)
	}
	switch l.dirty[id] = true; {
	case err != nil:
		l.refuse(id, report.Malformed, 1, fmt.Errorf(s.feed.where+": %w", m.seq, err))
	case taken == 0:
		l.metrics.refusals.Inc()
	default:
		s.heard = now
		s.ration.use(taken)
		bytes := 0
		for _, ch := range s.config.Channels {
			bytes += taken * ch.Encoding.Size()
		}
		l.room[s.partition].use(bytes)
	}
}

// drain moves messages from a sensor's spool to its stream, and reports whether it moved any.
func (l *live) drain(s *sensor, now time.Time) bool {
	if s.spool.Messages == 0 || !l.hungry(s, now) {
		return false
	}
	// Refused messages make no windows, so they need a bound of their own.
	const maxBytes = 4 << 20
	before := s.spool.Bytes
	err := s.spool.drain(func(m delivery) bool {
		l.take(s, m, now)
		return before-s.spool.Bytes < maxBytes && l.hungry(s, now)
	})
	if err != nil {
		l.refuse(s.config.ID, report.Dropped, s.spool.Messages, fmt.Errorf("their backlog cannot be read: %w", err))
		s.spool.clear()
	}
	l.noteBacklog(s.config.ID, s.spool.Bytes-before)
	return true
}
