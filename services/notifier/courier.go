package notifier

import (
	"context"
	"slices"
	"time"

	"github.com/sigmark/sigmark/internal/gateway/status"
	"github.com/sigmark/sigmark/internal/platform/bus"
	"github.com/sigmark/sigmark/schemas"
)

// queue decides which alarms go into a receiver's next message.
type queue interface {
	add(it *item, now time.Time)
	// next returns no items if nothing is due. It returns them again until they are done.
	next(now time.Time) (message, []*item)
}

// inOrder is the queue for programs: each alarm as it is stored.
type inOrder struct{ items []*item }

func (q *inOrder) add(it *item, _ time.Time) { q.items = append(q.items, it) }

func (q *inOrder) next(time.Time) (message, []*item) {
	if q.items = dropDone(q.items); len(q.items) == 0 {
		return message{}, nil
	}
	return message{body: q.items[0].Data, device: q.items[0].alarm.Data.Device}, q.items[:1]
}

// dropDone drops the items at the front that are done.
func dropDone(items []*item) []*item {
	for len(items) > 0 && items[0].done {
		items = items[1:]
	}
	return items
}

// eachAlarm sends each alarm as it is stored, in order and at least once.
func eachAlarm(ctx context.Context, r *receiver) error {
	return (&courier{receiver: r, queue: &inOrder{}, room: 256}).run(ctx)
}

// forPeople sends sentences: critical incidents first, and a crowd as one.
func forPeople(ctx context.Context, r *receiver) error {
	var asked time.Time
	d := &digest{
		gather:  func() time.Duration { return r.env.Fleet.Current().Notify.GatherFor() },
		console: func() string { return consoleURL(r.env) },
		readPace: func() (pace status.Pace) {
			if time.Since(asked) > time.Second {
				pace, _ = status.ReadPace(ctx, r.env.Bus, r.env.Fleet.Current()) // the message then says that it is not known
				asked = time.Now()
			}
			return pace
		},
	}
	return (&courier{receiver: r, queue: d, room: 2 * maxGathered}).run(ctx)
}

// courier takes alarms from the stream through a queue to a receiver.
type courier struct {
	*receiver
	queue queue
	room  int // for alarms in hand; the rest wait in the stream

	at       position
	inHand   []*item         // all that were read past the position
	recalled map[uint64]bool // muted or refused alarms that are in the queue again
}

func (c *courier) run(ctx context.Context) (err error) {
	if c.at, err = c.resume(ctx); err != nil {
		return err
	}
	c.recalled = map[uint64]bool{}
	reader := c.env.Bus.NewReader(bus.Alarms, c.at.rest())
	defer reader.Close()
	var saver saver
	for wait := time.Duration(0); ctx.Err() == nil; {
		if c.takeIn(ctx, reader, wait) {
			c.recall(c.unmuted(ctx))
		}
		c.recall(c.obey(ctx, &c.at))
		m, items := c.queue.next(time.Now())
		if wait = readWait; len(items) > 0 {
			wait = 0
			reader.Hold()
			c.send(ctx, m, items)
		}
		c.advance()
		saver.save(ctx, c.receiver, c.at, len(c.recalled) == 0)
	}
	return nil
}

// takeIn reads all that waits, so that a critical alarm can overtake. It reports whether it got to the end.
func (c *courier) takeIn(ctx context.Context, reader *bus.Reader, wait time.Duration) bool {
	for ; len(c.inHand) < c.room; wait = 0 {
		batch, err := c.read(ctx, reader, wait)
		for _, msg := range batch {
			c.admit(msg)
		}
		if err != nil || len(batch) == 0 || batch[len(batch)-1].Pending == 0 {
			return err == nil
		}
	}
	bus.Sleep(ctx, wait)
	return false
}

func (c *courier) admit(msg bus.Message) {
	last := c.at.Seq
	if len(c.inHand) > 0 {
		last = c.inHand[len(c.inHand)-1].Seq
	}
	alarm, ok := c.parse(&c.at, last, msg)
	it := &item{Message: msg, alarm: alarm}
	c.inHand = append(c.inHand, it)
	if _, told := slices.BinarySearch(c.at.Told, msg.Seq); told || !ok || c.mute(it) {
		it.done = true
		return
	}
	c.queue.add(it, time.Now())
}

// mute holds back an incident that fires while its device is muted. If it also resolves then, nobody is told.
func (c *courier) mute(it *item) bool {
	data := it.alarm.Data
	muted := data.Kind != schemas.AlarmTest && c.notes.MuteAt(data.Device, it.alarm.Time) != nil
	i := slices.IndexFunc(c.at.Muted, func(a aside) bool { return a.Incident == data.Incident })
	switch {
	case data.State == schemas.Firing && i < 0:
		if muted = muted && len(c.at.Muted) < maxAside; muted {
			c.at.Muted = append(c.at.Muted, aside{Seq: it.Seq, Incident: data.Incident, Device: data.Device})
		}
		return muted
	case data.State == schemas.Firing:
		return true
	case i < 0 || c.recalled[c.at.Muted[i].Seq]:
		return false
	case muted:
		c.at.Muted = slices.Delete(c.at.Muted, i, i+1)
	default: // it outlasted the mute
		c.at.Muted[i].End = it.Seq
	}
	return true
}

// unmuted returns the alarms of incidents that have outlasted their mute.
func (c *courier) unmuted(ctx context.Context) []*item {
	var due []aside
	for _, a := range c.at.Muted {
		if !c.recalled[a.Seq] && (a.End != 0 || c.notes.MuteAt(a.Device, time.Now()) == nil) {
			due = append(due, a)
		}
	}
	items, _ := c.fetch(ctx, &c.at, due) // they stay due
	return items
}

func (c *courier) recall(items []*item) {
	for _, it := range items {
		if !c.recalled[it.Seq] {
			c.recalled[it.Seq] = true
			c.queue.add(it, time.Now())
		}
	}
}

func (c *courier) send(ctx context.Context, m message, items []*item) {
	full := len(c.at.Refused)+len(items) > maxAside && !c.recalled[items[0].Seq]
	result := c.try(ctx, m, len(items), testOf(items[0].alarm.Data), full)
	if result == failed {
		return
	}
	for _, it := range items {
		it.done = true
		delete(c.recalled, it.Seq)
		c.at.settle(it.Seq, it.alarm.Data, result)
	}
}

// advance moves the position up to the first alarm that is not done.
func (c *courier) advance() {
	for len(c.inHand) > 0 && c.inHand[0].done {
		c.at.Seq, c.at.Time, c.inHand = c.inHand[0].Seq, c.inHand[0].Time, c.inHand[1:]
	}
	last := c.at.Seq
	var told []uint64
	for _, it := range c.inHand {
		if last = it.Seq; it.done && len(told) < maxAside {
			told = append(told, it.Seq)
		}
	}
	unread, _ := slices.BinarySearch(c.at.Told, last+1)
	c.at.Told = append(told, c.at.Told[unread:]...)
}
