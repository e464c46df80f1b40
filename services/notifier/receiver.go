package notifier

import (
	"context"
	"errors"
	"log/slog"
	"net/http"
	"sync"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/internal/gateway/incident"
	"github.com/sigmark/sigmark/internal/gateway/status"
	"github.com/sigmark/sigmark/internal/platform/bus"
	"github.com/sigmark/sigmark/internal/platform/service"
	"github.com/sigmark/sigmark/schemas"
)

const (
	firstPause   = 200 * time.Millisecond
	longestPause = 10 * time.Second
	readWait     = 500 * time.Millisecond
	// refusals is how often a receiver may refuse a message as such before it is
	// set aside. Otherwise one message would hide all later alarms.
	refusals = 5
)

// receiver is one destination of alarms.
type receiver struct {
	env    *service.Env
	config fleet.Receiver
	kind   kind
	key    string // of its position
	notes  *incident.Notebook

	log    *slog.Logger
	meters meters
	client *http.Client
	bucket jetstream.KeyValue

	pause   time.Duration // after the last try; zero if that went well
	refused int           // tries in a row
	logged  time.Time

	mu     sync.Mutex
	report status.Receiver
}

// refusal is an error that lies with the message, and not with the receiver or its credentials.
type refusal struct{ error }

// postponement is an error after which the receiver may want to be left alone.
type postponement struct {
	error
	wait time.Duration
}

// outcome is what came of a try.
type outcome int

const (
	failed outcome = iota // try again
	taken
	refused // set it aside
)

// try sends a message that tells of so many alarms, and pauses after a failure. test
// is the test incident among them, if there is one. With mustKeep it is never refused.
func (r *receiver) try(ctx context.Context, m message, alarms int, test string, mustKeep bool) outcome {
	answer, err := r.kind.send(ctx, r, m)
	if err != nil && ctx.Err() != nil {
		return failed
	}
	r.update(func(report *status.Receiver) {
		if report.Tries++; err == nil {
			report.Failure, report.Since = "", time.Time{}
		} else if answer, report.Failure = err.Error(), err.Error(); report.Since.IsZero() {
			report.Since = time.Now().UTC()
		}
		if test != "" {
			report.Test = status.TestAnswer{Incident: test, Taken: err == nil, Answer: answer}
		}
	})
	if err == nil {
		if r.meters.delivered.Add(float64(alarms)); !r.logged.IsZero() {
			r.log.Info("the receiver takes alarms again")
		}
		r.rest()
		return taken
	}
	r.meters.failures.Inc()
	r.meters.failing.Set(1)
	if _, blamed := errors.AsType[refusal](err); !blamed {
		r.refused = 0
	} else if r.refused++; r.refused >= refusals && !mustKeep {
		r.meters.refused.Add(float64(alarms))
		r.log.Error(`the receiver keeps refusing a message, which is kept for "sigmark alarms --resend"`, "alarms", alarms, "err", err)
		r.rest()
		return refused
	}
	if time.Since(r.logged) > time.Minute {
		r.logged = time.Now()
		r.log.Warn("the receiver takes no alarms; they wait for it", "err", err)
	}
	asked, _ := errors.AsType[postponement](err)
	r.pause = min(max(2*r.pause, firstPause), longestPause)
	bus.Sleep(ctx, max(r.pause, asked.wait))
	return failed
}

func (r *receiver) rest() {
	r.pause, r.refused, r.logged = 0, 0, time.Time{}
	r.meters.failing.Set(0)
}

func (r *receiver) update(change func(*status.Receiver)) status.Receiver {
	r.mu.Lock()
	defer r.mu.Unlock()
	change(&r.report)
	return r.report
}

// read returns the alarms that are waiting, once the notes that came before them
// are known. If the notes cannot be read, nothing new is muted.
func (r *receiver) read(ctx context.Context, reader *bus.Reader, wait time.Duration) ([]bus.Message, error) {
	batch, err := reader.Next(ctx, wait)
	if err != nil {
		bus.Sleep(ctx, wait)
	} else if len(batch) > 0 {
		_ = r.notes.Sync(ctx) // Run logs the fault
	}
	return batch, err
}

// parse returns the alarm in the message that follows the sequence last, if it is one.
func (r *receiver) parse(at *position, last uint64, msg bus.Message) (schemas.Alarm, bool) {
	if last != 0 && msg.Seq > last+1 {
		r.lose(at, msg.Seq-last-1)
	}
	alarm, err := schemas.ParseAlarm(msg.Data)
	if err != nil {
		r.meters.unreadable.Inc()
		r.log.Error("an alarm cannot be read, and is skipped", "seq", msg.Seq, "err", err)
	}
	return alarm, err == nil
}

func (r *receiver) lose(at *position, alarms uint64) {
	at.Lost += alarms
	r.meters.expired.Add(float64(alarms))
	r.log.Error("the stream dropped alarms before the receiver took them: raise storage.alarms", "alarms", alarms)
}

// testOf returns the incident's id if the event opens a test.
func testOf(data schemas.AlarmData) string {
	if data.Kind == schemas.AlarmTest && data.State == schemas.Firing {
		return data.Incident
	}
	return ""
}
