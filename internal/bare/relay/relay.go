// Package relay runs a bare device's marker or watcher on a stream of messages:
// the lines of a pipe, or a topic of the user's broker.
//
// A broker stops delivering after about 20 unacknowledged messages, and a window
// needs more. So each message of a topic is written to a spool and then
// acknowledged, and each output is written there before it is sent. A relay that
// is killed loses nothing, and what it sends again is the same to the byte.
package relay

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/sigmark/sigmark/internal/platform/bus"
	"github.com/sigmark/sigmark/internal/platform/mqtt"
	"github.com/sigmark/sigmark/internal/platform/report"
)

const (
	// MaxInFlight bounds the outputs that a crash or a lost connection repeats.
	MaxInFlight = 64
	// maxWaiting bounds the outputs that wait. Beyond it the messages stay with the broker.
	maxWaiting = 16 << 20

	tick       = 50 * time.Millisecond
	drainTime  = 2 * time.Second
	firstPause = 100 * time.Millisecond
	lastPause  = 2 * time.Second
)

// Stage turns messages into outputs, which it gives to the function that it was made with.
type Stage interface {
	// Push takes a message, and does not keep its bytes.
	Push(msg []byte, arrived time.Time)
	// Tick is called while no message is waiting.
	Tick(now time.Time)
	// Flush emits all that the stage holds, and Pause all that it can without harm.
	Flush()
	Pause()
	// State returns what the stage holds, and Restore gives that to a new one.
	State() ([]byte, error)
	Restore(state []byte, now time.Time) error
	Close() error
}

// Sink is where a relay's outputs go.
type Sink interface {
	// Send sends outputs in order, and returns how many have arrived. The ith has the
	// same id(i) whenever it is sent. Without outputs, it only tries its connection.
	Send(ctx context.Context, outputs [][]byte, id func(i int) string) (int, error)
	Close()
}

// Relay reads one device's topic.
type Relay struct {
	Device string
	From   mqtt.Endpoint
	// Spool is the path of a file that only this relay uses.
	Spool    string
	NewStage func(emit func([]byte)) (Stage, error)
	Sink     Sink
	Tally    *report.Tally
}

// errRetired ends a relay that will not run again.
var errRetired = errors.New("the device is gone")

// Run relays until ctx ends. It reports its faults, and tries again. It calls
// tried once it has subscribed, or has failed to.
func (r Relay) Run(ctx context.Context, tried func()) {
	defer r.Sink.Close()
	defer r.Tally.Clear(r.Device, report.Down)
	for ok := true; ok; ok = bus.Sleep(ctx, lastPause) {
		run := &run{Relay: r, messages: make(chan mqtt.Message, MaxInFlight), wake: make(chan struct{}, 1), tried: tried}
		if err := run.run(ctx); err != nil {
			r.Tally.Add(r.Device, report.Down, 1, err)
		}
		tried()
	}
}

// run is a relay from opening its spool to closing it.
type run struct {
	Relay
	spool    *spool
	stage    Stage
	messages chan mqtt.Message
	wake     chan struct{}
	tried    func()

	outputs   [][]byte // since the last step
	unstepped int      // the bytes of the inputs since then

	mu               sync.Mutex
	reading, sending error
}

func (r *run) run(ctx context.Context) (err error) {
	var past recovered
	if r.spool, past, err = openSpool(r.Spool); err != nil {
		return err
	}
	defer func() { err = errors.Join(err, r.spool.close()) }()
	if r.stage, err = r.NewStage(func(out []byte) { r.outputs = append(r.outputs, bytes.Clone(out)) }); err != nil {
		return err
	}
	defer func() { err = errors.Join(err, r.stage.Close()) }()
	if len(past.state) > 0 {
		if err := r.stage.Restore(past.state, time.Now()); err != nil {
			return fmt.Errorf("%s: %w", r.Spool, err)
		}
	}
	// Sending outlasts ctx, for what the stage still holds.
	draining, stop := context.WithCancel(context.WithoutCancel(ctx))
	defer stop()
	group, running := errgroup.WithContext(ctx)
	last := make(chan struct{})
	group.Go(func() error { return r.send(draining, last) })
	group.Go(func() error { return r.read(running) })
	group.Go(func() error {
		for bus.Sleep(running, time.Second) {
			if err := r.spool.sync(); err != nil {
				return err
			}
		}
		return nil
	})
	group.Go(func() error {
		defer close(last)
		defer func() { time.AfterFunc(drainTime, stop) }()
		return r.work(running, past.inputs)
	})
	return group.Wait()
}

// read keeps the subscription up.
func (r *run) read(ctx context.Context) error {
	for pause := firstPause; ctx.Err() == nil; pause = min(2*pause, lastPause) {
		err := r.From.Subscribe(ctx, r.spool.name, r.messages, func() {
			pause = firstPause
			r.connection(&r.reading, nil)
			r.tried()
		})
		if ctx.Err() == nil {
			r.connection(&r.reading, err)
			r.tried()
			bus.Sleep(ctx, pause)
		}
	}
	return nil
}

// connection notes how one of the two connections fares.
func (r *run) connection(which *error, err error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	was := *which
	if *which = err; err != nil {
		r.Tally.Add(r.Device, report.Down, 1, err)
	} else if r.reading == nil && r.sending == nil && (was != nil || which == &r.reading) {
		r.Tally.Clear(r.Device, report.Down)
	}
}

func (r *run) work(ctx context.Context, past []mqtt.Message) error {
	r.push(past)
	ticker := time.NewTicker(tick)
	defer ticker.Stop()
	// A device is not idle while the broker has yet to deliver what it has kept.
	var attentive time.Time
	if len(past) > 0 {
		attentive = time.Now().Add(lastPause)
	}
	for {
		messages := r.messages
		if r.spool.waiting() > maxWaiting {
			messages, attentive = nil, time.Now().Add(lastPause)
		}
		select {
		case <-ctx.Done():
			if errors.Is(context.Cause(ctx), errRetired) {
				r.stage.Flush()
			}
			r.stage.Pause()
			return r.step()
		case m := <-messages:
			if err := r.take(m); err != nil {
				return err
			}
		case now := <-ticker.C:
			if len(r.messages) == 0 && now.After(attentive) {
				r.stage.Tick(now)
			}
		}
		if len(r.outputs) > 0 || r.unstepped > slack {
			if err := r.step(); err != nil {
				return err
			}
		}
	}
}

// take stores, acknowledges and pushes a message, and those that wait behind it.
func (r *run) take(first mqtt.Message) error {
	batch := []mqtt.Message{first}
	for range len(r.messages) {
		batch = append(batch, <-r.messages)
	}
	fresh, err := r.spool.addInputs(batch)
	if err != nil {
		return err
	}
	for _, m := range batch {
		m.Ack()
	}
	r.push(fresh)
	return nil
}

func (r *run) push(messages []mqtt.Message) {
	for _, m := range messages {
		r.stage.Push(m.Payload, m.Arrived)
		r.unstepped += len(m.Payload) + outputBytes
	}
}

// step makes the outputs so far final, and has them sent.
func (r *run) step() error {
	state, err := r.stage.State()
	if err == nil {
		err = r.spool.addStep(state, r.outputs)
	}
	r.outputs, r.unstepped = nil, 0
	select {
	case r.wake <- struct{}{}:
	default:
	}
	return err
}

// send sends the spool's outputs, until there are none left after last is closed.
func (r *run) send(ctx context.Context, last <-chan struct{}) error {
	for pause, ending := firstPause, false; ctx.Err() == nil; {
		first, outputs := r.spool.next(MaxInFlight)
		if ending && len(outputs) == 0 {
			break
		}
		n, fault := r.Sink.Send(ctx, outputs, func(i int) string { return fmt.Sprint(r.spool.name, "-", first+uint64(i)) })
		if n > 0 {
			if err := r.spool.sent(n); err != nil {
				return err
			}
		}
		if r.connection(&r.sending, fault); fault != nil && ending {
			break
		}
		wake, again := r.wake, (<-chan time.Time)(nil)
		if fault != nil {
			wake, again, pause = nil, time.After(pause), min(2*pause, lastPause)
		} else if pause = firstPause; n > 0 {
			continue
		}
		select {
		case <-wake:
		case <-again:
		case <-last:
			ending = true
		}
	}
	return nil
}
