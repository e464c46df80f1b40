package distribute

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go/jetstream"
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"github.com/sigmark/sigmark/internal/fleet/fleetdir"
	"github.com/sigmark/sigmark/internal/platform/bus"
	"github.com/sigmark/sigmark/internal/platform/service"
)

const (
	pollEvery = 250 * time.Millisecond
	// patience bounds how long a service waits to learn whether there is news. After
	// it has waited in vain, it goes on without asking for a while.
	patience = time.Second
	unasked  = 10 * time.Second
)

// Follower keeps a service's directory at the published configuration.
type Follower struct {
	env *service.Env
	// bus is apart from the service's own, which is ready without it.
	bus       *bus.Client
	skipUntil atomic.Int64
	refusal   atomic.Pointer[string]

	mu      sync.Mutex
	asked   time.Time // when the last question that got an answer was put
	handled mark      // the manifest that was taken or refused
	tried   time.Time
}

// mark tells one stored message from another, even in a stream that was made anew.
type mark struct {
	seq  uint64
	time int64
}

// NewFollower returns a follower, and gives env its CatchUp. Call Run next.
func NewFollower(env *service.Env) *Follower {
	quiet := env.Process
	quiet.Log = slog.New(slog.DiscardHandler)
	f := &Follower{env: env, bus: quiet.Env(env.Role).Bus}
	f.refusal.Store(new(""))
	env.CatchUp = f.CatchUp
	promauto.With(env.Metrics).NewGaugeFunc(prometheus.GaugeOpts{
		Name: "sigmark_service_config_refused", Help: "1 while the service refuses the published configuration.",
		ConstLabels: prometheus.Labels{"service": string(env.Role)},
	}, func() float64 { return float64(min(1, len(f.Refusal()))) })
	return f
}

// Refusal says why the published configuration is not taken, or is empty.
func (f *Follower) Refusal() string { return *f.refusal.Load() }

// Run follows and reports until ctx ends.
func (f *Follower) Run(ctx context.Context) {
	defer f.bus.Close()
	var (
		reports = newReporter(f)
		failing time.Time
		warned  bool
	)
	for pause := time.Duration(0); bus.Sleep(ctx, pause); {
		err := f.check(ctx, true)
		if err == nil {
			pause, failing, warned = pollEvery, time.Time{}, false
			f.skipUntil.Store(0)
			reports.send(ctx)
			continue
		}
		if failing.IsZero() {
			failing = time.Now()
		}
		if pause = time.Second; time.Since(failing) > time.Minute {
			if pause = recheck; !warned {
				warned = true
				f.env.Log.Warn("changes of the configuration on other hosts are not heard of", "err", err)
			}
		}
	}
}

// CatchUp returns once the directory has what was published before the call, or that has failed.
func (f *Follower) CatchUp(ctx context.Context) {
	began := time.Now()
	if began.UnixNano() < f.skipUntil.Load() {
		return
	}
	for f.check(ctx, false) != nil && bus.Sleep(ctx, patience/20) {
		if time.Since(began) > patience {
			f.skipUntil.Store(time.Now().Add(unasked).UnixNano())
			return
		}
	}
}

// check returns only faults of the broker. With again, it gives a refused configuration another try now and then.
func (f *Follower) check(ctx context.Context, again bool) error {
	called := time.Now()
	// A connection takes its time outside the lock.
	if _, err := f.bus.JetStream(bus.Config.Account); err != nil {
		return err
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.asked.After(called) {
		return nil
	}
	if !again && time.Now().UnixNano() < f.skipUntil.Load() {
		return nil
	}
	for {
		asked := time.Now()
		asking, cancel := context.WithTimeout(ctx, patience)
		msg, found, err := f.bus.Last(asking, bus.Config, bus.ConfigSubject)
		cancel()
		if err != nil && !errors.Is(err, jetstream.ErrStreamNotFound) {
			return err
		}
		at := mark{msg.Seq, msg.Time.UnixNano()}
		if retry := again && f.Refusal() != "" && time.Since(f.tried) > recheck; !found || at == f.handled && !retry {
			f.asked = asked
			return nil
		}
		refusal, err := f.take(ctx, msg.Data)
		if err != nil {
			return err
		}
		if errors.Is(refusal, errPartial) {
			// The parts are purged once there is a later publication.
			if later, _, err := f.bus.Last(ctx, bus.Config, bus.ConfigSubject); err != nil {
				return err
			} else if later.Seq != msg.Seq {
				continue
			}
		}
		f.asked, f.handled, f.tried = asked, at, time.Now()
		f.refuse(refusal)
		return nil
	}
}

func (f *Follower) refuse(refusal error) {
	cause := ""
	if refusal != nil {
		cause = refusal.Error()
	}
	if *f.refusal.Swap(&cause) != cause && refusal != nil {
		f.env.Log.Error("the published configuration is refused, and the last good one stays in force", "err", refusal)
	}
}

// take adopts a publication. A fault is the broker's.
func (f *Follower) take(ctx context.Context, document []byte) (refusal, fault error) {
	dir := f.env.Dir
	key, err := dir.ConfigPublicKey()
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil // this directory is kept by hand, and the reports show if it falls behind
	} else if err != nil {
		return err, nil
	}
	m, err := openManifest(key, document)
	if err != nil {
		return err, nil
	}
	have, err := dir.Revision()
	switch {
	case err != nil:
		return err, nil
	case m.Revision < have.Number:
		return fmt.Errorf("revision %d is older than its own, %d", m.Revision, have.Number), nil
	case m.Revision == have.Number && m.Fleet.Digest != have.Fleet:
		return fmt.Errorf("revision %d differs from its own of that number", m.Revision), nil
	case m.Revision == have.Number:
		return nil, nil
	}
	var c fleetdir.Configuration
	if c.Fleet, err = m.Fleet.fetch(ctx, f.bus); err == nil && dir.RunsBroker() {
		c.Users, err = m.Users.fetch(ctx, f.bus)
	}
	if err != nil && !errors.Is(err, errPartial) {
		return nil, err
	}
	if err == nil {
		err = dir.Adopt(m.record(), c)
	}
	if err != nil {
		return fmt.Errorf("revision %d: %w", m.Revision, err), nil
	}
	f.env.Log.Info("configuration received", "revision", m.Revision)
	return nil, nil
}
