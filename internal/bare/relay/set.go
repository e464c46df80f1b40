package relay

import (
	"context"
	"reflect"
	"sync"
	"sync/atomic"

	"github.com/sigmark/sigmark/internal/fleet"
)

// Job is a relay, and the settings that it was made from.
type Job struct {
	Relay
	Config     *fleet.Device
	KeyVersion uint32
}

// Set runs a relay for each device. The zero value runs none. It is not safe for concurrent use.
type Set struct {
	running map[string]*member
	stopped sync.WaitGroup
	untried atomic.Int64
}

type member struct {
	job  Job
	stop context.CancelCauseFunc
	done chan struct{}
}

// Update starts the jobs that are new, restarts those that have changed, and
// stops the rest. They all end with ctx. It does not wait.
func (s *Set) Update(ctx context.Context, jobs []Job) {
	old := s.running
	s.running = map[string]*member{}
	for _, job := range jobs {
		before := old[job.Device]
		delete(old, job.Device)
		if before != nil && before.job.Config != nil && before.job.KeyVersion == job.KeyVersion && reflect.DeepEqual(before.job.Config, job.Config) {
			s.running[job.Device] = before
			continue
		}
		running, stop := context.WithCancelCause(ctx)
		m := &member{job, stop, make(chan struct{})}
		s.running[job.Device] = m
		s.untried.Add(1)
		s.stopped.Go(func() {
			defer close(m.done)
			if before != nil {
				before.stop(nil)
				<-before.done
			}
			job.Run(running, sync.OnceFunc(func() { s.untried.Add(-1) }))
		})
	}
	for id, m := range old {
		m.stop(errRetired)
		select {
		case <-m.done:
		default: // it still has its spool, which a device that comes back must wait for
			m.job.Config, s.running[id] = nil, m
		}
	}
}

// Tried reports that each relay has subscribed, or has failed to.
func (s *Set) Tried() bool { return s.untried.Load() == 0 }

// Wait waits until the relays have ended.
func (s *Set) Wait() { s.stopped.Wait() }
