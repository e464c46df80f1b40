package evidence

import (
	"context"
	"encoding/json"
	"log/slog"
	"slices"
	"sync"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
	"golang.org/x/time/rate"

	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/internal/platform/bus"
	"github.com/sigmark/sigmark/schemas"
)

const (
	// maxJobs bounds the incidents of one severity that wait. The oldest give way.
	maxJobs = 8192
	// A pass serves up to so many incidents, whose places in the verdicts are near one another.
	jobsAtOnce, samplesAtOnce, nearby = 256, 16 * MaxSamples, 10 * time.Second
	// reachBack is how old an alarm may be at a start, and how long a job waits for its verdicts.
	reachBack   = time.Hour
	passEvery   = 3 * time.Second
	passTimeout = 30 * time.Second
)

// Keep stores the evidence of each incident until ctx ends. It reads only what the
// verifiers have committed, so it may be stopped at any time, and several may run.
func Keep(ctx context.Context, client *bus.Client, current func() *fleet.Fleet, log *slog.Logger) {
	lanes := map[bool]*lane{true: {rest: 2}, false: {rest: 7}}
	var running sync.WaitGroup
	defer running.Wait()
	for _, l := range lanes {
		l.client, l.log, l.jobs, l.faults = client, log, map[string]*job{}, &rate.Sometimes{Interval: time.Minute}
		running.Go(func() { l.run(ctx) })
	}
	_ = client.Follow(ctx, bus.Alarms, bus.Selection{FromTime: time.Now().Add(-reachBack)}, func(batch []bus.Message) error {
		for _, msg := range batch {
			if alarm, err := schemas.ParseAlarm(msg.Data); err == nil {
				lanes[isCritical(alarm.Data)].note(current(), alarm.Data)
			}
		}
		return nil
	})
}

// lane keeps the evidence of one severity, so that no attack waits for a flood of warnings.
type lane struct {
	client *bus.Client
	log    *slog.Logger
	faults *rate.Sometimes
	rest   int // after a pass, as a multiple of the time that it took

	mu    sync.Mutex
	jobs  map[string]*job
	order []*job // oldest first
}

type job struct {
	latest schemas.AlarmData // under the lane's lock; the rest is run's

	data      schemas.AlarmData
	partition int
	stretch   Stretch
	due       time.Time
	known     bool   // what is stored has been looked at
	lastSeq   uint64 // of the record's last part
	parts     int
	over      bool
}

func (l *lane) note(f *fleet.Fleet, data schemas.AlarmData) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if j := l.jobs[data.Incident]; j != nil {
		data.Summary = j.latest.Summary
		j.latest = data
		return
	}
	s := stretchOf(f, data)
	if s == nil || data.State != schemas.Firing {
		return
	}
	if len(l.order) == maxJobs {
		l.faults.Do(func() { l.log.Warn("too many incidents wait for their evidence to be kept, so the oldest get none") })
		delete(l.jobs, l.order[0].latest.Incident)
		l.order = l.order[1:]
	}
	j := &job{latest: data, partition: f.Partition(data.Device), stretch: *s}
	l.jobs[data.Incident], l.order = j, append(l.order, j)
}

func (l *lane) run(ctx context.Context) {
	for pause := time.Duration(0); bus.Sleep(ctx, pause); {
		group, began := l.takeDue(time.Now()), time.Now()
		if len(group) == 0 {
			pause = 250 * time.Millisecond
			continue
		}
		pass, cancel := context.WithTimeout(ctx, passTimeout)
		err := l.serve(pass, group)
		if cancel(); err != nil && ctx.Err() == nil {
			l.faults.Do(func() {
				l.log.Warn("the evidence of some incidents is not kept yet", "incidents", len(group), "err", err)
			})
		}
		pause = time.Duration(l.rest) * min(time.Since(began), time.Second)
	}
}

// takeDue returns the job that has been due longest, with those that can share its pass.
func (l *lane) takeDue(now time.Time) (group []*job) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.order = slices.DeleteFunc(l.order, func(j *job) bool {
		over := j.over || !j.due.IsZero() && now.Sub(j.stretch.Until) > reachBack
		if over {
			delete(l.jobs, j.latest.Incident)
		}
		return over
	})
	if len(l.order) == 0 {
		return nil
	}
	first, samples := slices.MinFunc(l.order, func(a, b *job) int { return a.due.Compare(b.due) }), 0.0
	for _, j := range l.order {
		s := &j.stretch
		if j.due.After(now) || j.partition != first.partition || s.resumesAt().Sub(first.stretch.resumesAt()).Abs() > nearby {
			continue
		}
		j.data, j.due = j.latest, now.Add(max(passEvery, min(s.Device.WindowDuration(), 15*time.Second)))
		s.follow(j.data)
		group, samples = append(group, j), samples+min(s.To.Sub(s.resumesAt()).Seconds()*s.Device.SamplesPerSecond(), MaxSamples)
		if len(group) == jobsAtOnce || samples >= samplesAtOnce {
			break
		}
	}
	return group
}

// serve leaves each job as it was, unless what it found has been stored.
func (l *lane) serve(ctx context.Context, group []*job) error {
	var jobs []*job
	var filled []*Stretch
	for _, j := range group {
		if err := l.resume(ctx, j); err != nil {
			return err
		}
		if !j.over {
			jobs, filled = append(jobs, j), append(filled, new(j.stretch))
		}
	}
	if len(jobs) == 0 {
		return nil
	}
	if err := Fill(ctx, l.client, jobs[0].partition, filled...); err != nil {
		return err
	}
	for i, j := range jobs {
		s := filled[i]
		if len(s.Windows) > 0 || j.parts > 0 && (len(s.Amendments) > 0 || s.Complete()) {
			if err := l.store(ctx, j, s); bus.Fenced(err) {
				continue // another replica came first
			} else if err != nil {
				return err
			}
		}
		s.Windows, s.Amendments = nil, nil
		j.stretch, j.over = *s, s.Complete()
	}
	return nil
}

// resume goes on from the record's last part, if it has one.
func (l *lane) resume(ctx context.Context, j *job) error {
	if j.known {
		return nil
	}
	stream, subject := home(j.data.Incident, isCritical(j.data))
	msg, found, err := l.client.Last(ctx, stream, subject)
	if j.known, j.lastSeq = err == nil, msg.Seq; !found {
		return err
	}
	last, err := parsePart(msg.Data)
	last.restore(&j.stretch)
	j.parts, j.over = last.Number+1, last.Complete || err != nil
	return nil
}

func (l *lane) store(ctx context.Context, j *job, filled *Stretch) error {
	_, subject := home(j.data.Incident, isCritical(j.data))
	for _, p := range partsOf(j.data, &j.stretch, filled, j.parts) {
		data, err := json.Marshal(p)
		if err == nil {
			j.lastSeq, err = l.client.Publish(ctx, bus.Gateway, &nats.Msg{Subject: subject, Data: data}, jetstream.WithExpectLastSequencePerSubject(j.lastSeq))
		}
		if err != nil {
			j.known = false
			return err
		}
		j.parts++
	}
	return nil
}
