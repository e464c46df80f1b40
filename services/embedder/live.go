package embedder

import (
	"context"
	"errors"
	"maps"
	"math"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"github.com/sigmark/sigmark/internal/agenda"
	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/internal/marking"
	"github.com/sigmark/sigmark/internal/platform/bus"
	"github.com/sigmark/sigmark/internal/platform/report"
	"github.com/sigmark/sigmark/schemas"
)

const (
	// stepEvery spares the disk, which each step that makes a frame flushes.
	stepEvery = 2 * tick
	// commitEvery is how long a change that makes no frame may stay in memory.
	commitEvery = 500 * time.Millisecond
)

// live marks for real sensors, in steps: take the windows that are due, mark
// them, commit them to the ledger together with what is left in hand, and send them.
type live struct {
	*embedder
	spools  string // the directory
	witness *witness
	paces   []*pace
	outbox  *outbox
	began   time.Time

	// These belong to run.
	ledger *ledger
	health health
	swept  time.Time // when all changes were last committed

	mu          sync.Mutex
	fleet       *fleet.Fleet
	accounts    map[string]*account // the Stream of one that has a sensor is out of date
	plain       map[string]bool     // the ids of the other accounts
	newPlain    []string            // those that are not yet in the ledger
	sensors     map[string]*sensor
	due         agenda.Agenda[sensor] // those that have something in hand, by the time since began
	dirty       map[string]bool
	unwitnessed map[string]bool // devices that may use no start yet
	cursor      cursor
	backlog     int64  // bytes in all spools
	room        []room // of each partition
	// These are of the ledger on disk.
	generation      uint64
	committed       cursor
	inHand, spooled int

	settling sync.Mutex
	settled  []string // frames, since the last commit
}

// room is how many more bytes of frames a partition may be given.
type room struct {
	live, backlog int
	taken         int // since the last step, and so not yet in frames
}

func (r *room) use(bytes int) {
	r.live, r.backlog, r.taken = r.live-bytes, r.backlog-bytes, r.taken+bytes
}

// newLive carries on from a ledger that is on disk, and sends its frames again.
func newLive(e *embedder, ledger *ledger, witness *witness, spools string) *live {
	f := e.env.Fleet.Current()
	l := &live{
		embedder: e, began: time.Now(), spools: spools, witness: witness, ledger: ledger, fleet: f, cursor: ledger.cursor, generation: ledger.generation,
		accounts: map[string]*account{}, sensors: map[string]*sensor{}, dirty: map[string]bool{}, unwitnessed: map[string]bool{},
		plain: maps.Clone(ledger.plain), room: make([]room, f.Partitions), committed: ledger.cursor, inHand: ledger.inHand, spooled: ledger.spooled,
	}
	for id, a := range ledger.accounts {
		a.Stream = a.Stream.Clone()
		l.accounts[id], l.backlog, l.unwitnessed[id] = &a, l.backlog+a.Spool.Bytes, true
	}
	for id := range l.plain {
		l.unwitnessed[id] = true // a plain one waits for nothing, and one is enough to bring the witness up to date
		break
	}
	e.metrics.backlog.Set(float64(l.backlog))
	for range f.Partitions {
		l.paces = append(l.paces, &pace{heard: time.Now()})
	}
	l.outbox = e.startOutbox(func(f frame, seq uint64) {
		l.paces[f.Partition].settled(len(f.Data), seq)
		l.settling.Lock()
		defer l.settling.Unlock()
		l.settled = append(l.settled, f.ID)
	})
	for _, f := range ledger.unsent {
		l.send(f)
	}
	return l
}

func (l *live) send(f frame) {
	l.paces[f.Partition].queued(len(f.Data))
	l.outbox.push(f)
}

// setFleet opens an account for each new device, and closes those of sensors that have left.
// It looks at the given devices and the touched ids, or the first time at every account.
func (l *live) setFleet(f *fleet.Fleet, devices []*fleet.Device, sensors map[string]bool, touched []string, first bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.fleet = f
	known := len(l.newPlain)
	for _, d := range devices {
		a := l.accounts[d.ID]
		switch {
		case a != nil:
		case l.plain[d.ID] && !sensors[d.ID]:
			continue
		case l.plain[d.ID]:
			a = &account{ID: d.ID, Elsewhere: true}
			l.accounts[d.ID], l.unwitnessed[d.ID] = a, true
			delete(l.plain, d.ID)
		case !sensors[d.ID] && !l.witness.former.knows(d.ID):
			l.plain[d.ID], l.newPlain = true, append(l.newPlain, d.ID)
			continue
		default:
			if a = (&account{ID: d.ID}); l.witness.former.knows(d.ID) { // its account went with lost state
				a.Stream = a.Stream.Fenced(l.starts.reserved.Load())
			}
			l.accounts[d.ID], l.unwitnessed[d.ID], l.dirty[d.ID] = a, true, true
		}
		if a.Elsewhere && sensors[d.ID] {
			a.Stream = a.Stream.Fenced(max(l.starts.reserved.Load(), time.Now().Add(f.Verifier.Skew).UnixNano()))
		}
		if a.Elsewhere == sensors[d.ID] {
			a.Elsewhere, l.dirty[d.ID] = !sensors[d.ID], true
		}
	}
	if len(l.newPlain) > known {
		l.unwitnessed[l.newPlain[known]] = true
	}
	if first {
		touched = slices.Collect(maps.Keys(l.accounts))
	}
	for _, id := range touched {
		a := l.accounts[id]
		if a == nil {
			continue
		}
		if s := l.sensors[id]; s != nil && !sensors[id] {
			l.retire(s)
		}
		if !sensors[id] && a.Stream.InHand()+a.Spool.Messages > 0 {
			l.noteBacklog(id, -a.Spool.Bytes)
			l.giveUp(a, 0, errors.New("the device was revoked or changed its source while they waited"))
		}
	}
}

// giveUp counts all that a device has waiting as refused, and fences its starts.
func (e *embedder) giveUp(a *account, fence int64, cause error) {
	e.unprotected(a.ID, report.Refused, a.Stream.InHand(), cause)
	e.refuse(a.ID, report.Dropped, a.Spool.Messages, cause)
	a.Stream = a.Stream.Fenced(fence)
	a.Spool.clear()
}

// retire puts a sensor's state back into its account.
func (l *live) retire(s *sensor) {
	l.accounts[s.config.ID].Stream = s.stream.State()
	l.due.Cancel(&s.timer)
	delete(l.sensors, s.config.ID)
}

// wake has the next step look at a sensor.
func (l *live) wake(s *sensor) { l.due.Set(&s.timer, s, math.MinInt64) }

// rest leaves a sensor alone until a pause could end its run, or a message comes.
func (l *live) rest(s *sensor) {
	if waiting, _ := s.stream.Waiting(); waiting > 0 || s.spool.Messages > 0 {
		l.wake(s)
	} else if quiet, ok := s.stream.Patience(l.fleet.Verifier); ok {
		l.due.Set(&s.timer, s, int64(s.heard.Sub(l.began)+quiet))
	}
}

// dueSensors returns them in a new order each time, so that backlogs take turns.
func (l *live) dueSensors(now time.Time) (due []*sensor) {
	age := int64(now.Sub(l.began))
	for s := l.due.Next(age); s != nil; s = l.due.Next(age) {
		due = append(due, s)
	}
	rand.Shuffle(len(due), func(i, j int) { due[i], due[j] = due[j], due[i] })
	return due
}

func (l *live) noteBacklog(device string, more int64) {
	l.backlog, l.dirty[device] = l.backlog+more, true
	l.metrics.backlog.Set(float64(l.backlog))
}

func (l *live) measureRoom() {
	for p := range l.room {
		r := &l.room[p]
		r.live, r.backlog = l.paces[p].room(l.fleet)
		r.live, r.backlog = r.live-r.taken, r.backlog-r.taken
	}
}

func (l *live) run(ctx context.Context) {
	var stop func()
	if !bus.Retry(ctx, l.env.Log, func() (err error) {
		stop, err = l.env.Bus.HearProgress(bus.Verifier, func(partition int, seq uint64) {
			if partition >= 0 && partition < len(l.paces) {
				l.paces[partition].verified(seq)
			}
		})
		return err
	}) {
		return
	}
	defer stop()
	for ctx.Err() == nil {
		began := time.Now()
		if drained := l.step(ctx); !drained {
			bus.Sleep(ctx, stepEvery-time.Since(began))
		}
	}
}

// job is the windows of one device that are due.
type job struct {
	marker  *marker
	windows []marking.Window
}

// step reports whether it has worked on a backlog.
func (l *live) step(ctx context.Context) (drained bool) {
	jobs, r, drained := l.gather()
	if r == nil {
		return drained
	}
	frames := make([][]frame, len(jobs))
	var marking sync.WaitGroup
	for p := range jobs {
		marking.Go(func() {
			var marked []schemas.Window
			for _, j := range jobs[p] {
				for _, w := range j.windows {
					marked = l.mark(marked, j.marker, w)
				}
			}
			frames[p] = l.pack(p, marked)
		})
	}
	marking.Wait()
	r.Frames = slices.Concat(frames...)
	if l.commit(*r) != nil && !bus.Retry(ctx, l.env.Log.With("effect", "marking waits until the ledger can be written"), func() error {
		return l.health.note(l.metrics, l.ledger.rewrite())
	}) {
		return false
	}
	for _, f := range r.Frames {
		f.Since = time.Time{} // this process knows when it first sends it
		l.send(f)
	}
	return drained
}

// gather returns each partition's jobs, and the record of the state without
// them, or nil if that need not be committed yet.
func (l *live) gather() (jobs [][]job, r *record, drained bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.measureRoom()
	now, limit := time.Now(), l.starts.limit()
	var marked []string
	jobs = make([][]job, len(l.paces))
	sensors := l.dueSensors(now)
	for _, s := range sensors {
		id := s.config.ID
		drained = l.drain(s, now) || drained
		if s.spool.Messages == 0 && s.stream.Idle(s.feed.readUpTo.Sub(s.heard), l.fleet.Verifier) {
			l.dirty[id] = true
		}
		if l.unwitnessed[id] {
			continue
		}
		if due := s.stream.Due(limit); len(due) > 0 {
			jobs[s.partition], l.dirty[id], marked = append(jobs[s.partition], job{s.marker, due}), true, append(marked, id)
			for _, w := range due {
				l.starts.use(w.Start)
			}
		}
	}
	for _, s := range sensors {
		l.rest(s)
	}
	for p := range l.room {
		l.room[p].taken = 0
	}
	// A device that has just made a window has little in hand, so most records are small.
	switch {
	case now.Sub(l.swept) >= commitEvery:
		r, l.swept = l.changes(l.cursor, slices.Collect(maps.Keys(l.dirty))), now
		l.dirty = map[string]bool{} // an emptied map keeps its size, and a pass over it its cost
	case len(marked) > 0:
		r = l.changes(l.ledger.cursor, marked)
	}
	return jobs, r, drained
}

// changes returns the record of some devices, or nil if it would say nothing new. The caller holds the lock.
func (l *live) changes(all cursor, devices []string) *record {
	r := record{Cursor: all, Accounts: make([]account, 0, len(devices))}
	r.Plain, l.newPlain = l.newPlain, nil
	l.settling.Lock()
	r.Settled, l.settled = l.settled, nil
	l.settling.Unlock()
	for _, id := range devices {
		delete(l.dirty, id)
		if read := &l.accounts[id].Read; l.cursor.Seq > read.Seq || l.cursor.Time.After(read.Time) {
			*read = l.cursor
		}
		a := *l.accounts[id]
		if s := l.sensors[id]; s != nil {
			a.Stream = s.stream.State()
		} else {
			a.Stream = a.Stream.Clone()
		}
		r.Accounts = append(r.Accounts, a)
	}
	if len(r.Accounts)+len(r.Plain)+len(r.Settled) == 0 && r.Cursor == l.ledger.cursor {
		return nil
	}
	return &r
}

// commit writes a record, and then removes the files that it has done with.
func (l *live) commit(r record) error {
	read := make([]int, len(r.Accounts))
	for i, a := range r.Accounts {
		read[i] = l.ledger.accounts[a.ID].Spool.Read.Segment
	}
	if err := l.ledger.commit(r); err != nil {
		return err
	}
	for i, a := range r.Accounts {
		spool{l.spools, a.ID, &a.Spool}.removeBefore(read[i])
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	l.generation, l.committed, l.inHand, l.spooled = l.ledger.generation, l.ledger.cursor, l.ledger.inHand, l.ledger.spooled
	return nil
}

// close keeps all that is in hand or unsent for the next start. run and the inputs must have ended.
func (l *live) close() error {
	unsent := l.outbox.close()
	defer l.ledger.close()
	r := l.changes(l.cursor, slices.Collect(maps.Keys(l.dirty)))
	if r == nil {
		r = &record{Cursor: l.cursor}
	}
	// Only the outbox knows which of them cannot have reached the broker.
	for _, f := range unsent {
		r.Settled, r.Frames = append(r.Settled, f.ID), append(r.Frames, f)
	}
	if err := l.commit(*r); err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(context.Background(), time.Second)
	defer cancel()
	t, _ := l.testimony()
	_ = l.witness.tell(ctx, t) // without it, the last one stands
	return nil
}
