package modelstore

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/sigmark/sigmark/internal/platform/bus"
	"github.com/sigmark/sigmark/internal/platform/service"
	"github.com/sigmark/sigmark/watermark"
)

const (
	// settle is how old, on the broker's clock, a change must be before an embedder
	// acts on it. So a verifier whose view is at most half as old as that knows every
	// version that a genuine frame can have. The other half is for a cluster's clocks.
	settle = time.Second
	poll   = settle / 4
	// patience is how long a refused model is not fetched again.
	patience = 5 * time.Second
)

// Follower tracks the models of all classes. It is safe for concurrent use.
type Follower struct {
	store   *Store
	current sync.Map // class name to *watermark.Model

	syncing sync.Mutex // held across calls to the broker; guards created and seen
	created time.Time  // of the stream
	seen    uint64

	mu      sync.Mutex
	asOf    time.Time // on the broker's clock
	classes map[string]*followed
}

type followed struct {
	Class             // the last entry that could be trusted
	changed time.Time // when the broker stored the last entry
	spoilt  bool      // that one could not be trusted
	applied bool      // Current reflects it
	models  map[string]cached
}

// cached is a model, or the time at which it was refused.
type cached struct {
	model   *watermark.Model
	refused time.Time
}

// NewFollower returns a follower that knows only version 0 until Sync or Run is called.
func NewFollower(env *service.Env) (*Follower, error) {
	store, err := NewStore(env)
	return &Follower{store: store, classes: map[string]*followed{}}, err
}

// Current returns the model with which a class's devices should mark. It never waits.
func (f *Follower) Current(class string) *watermark.Model {
	stored, _ := f.current.Load(class)
	model, _ := stored.(*watermark.Model)
	return model
}

// Run keeps the follower up to date until ctx ends.
func (f *Follower) Run(ctx context.Context) {
	for bus.Retry(ctx, f.store.env.Log, func() error { return f.Sync(ctx) }) {
		bus.Sleep(ctx, poll)
	}
}

// Sync brings Current up to date. A class whose entry or model cannot be trusted
// goes to version 0, which every verifier accepts.
func (f *Follower) Sync(ctx context.Context) error {
	if err := f.refresh(ctx, time.Time{}); err != nil {
		return err
	}
	f.mu.Lock()
	var due []followed
	for _, c := range f.classes {
		if !c.applied && f.asOf.Sub(c.changed) >= settle {
			due = append(due, *c)
		}
	}
	f.mu.Unlock()
	for _, c := range due {
		if c.spoilt {
			c.Current = 0
		}
		model, ok, err := f.load(ctx, c.Name, c.Current)
		if err != nil {
			return err
		}
		f.mu.Lock()
		if now := f.classes[c.Name]; now.changed.Equal(c.changed) {
			now.applied = ok
			if f.Current(c.Name) != model {
				f.current.Store(c.Name, model)
				f.store.env.Log.Info("switched model", "class", c.Name, "version", model.Version())
			}
		}
		f.mu.Unlock()
	}
	return nil
}

// Lookup returns the model that a frame names, which the broker received at the
// given time. ok is false if the class has no such model. An error is a fault of
// the broker, and says nothing about the frame.
//
// However many versions are made up, they cost at most two requests for each second of frames.
func (f *Follower) Lookup(ctx context.Context, class string, version uint32, received time.Time) (m *watermark.Model, ok bool, err error) {
	if need := received.Add(-settle / 2); version != 0 && !f.knows(class, version, need) {
		if err := f.refresh(ctx, need); err != nil {
			return nil, false, err
		}
	}
	return f.load(ctx, class, version)
}

// knows reports whether the version is listed, or the view is fresh enough to say that it is not.
func (f *Follower) knows(class string, version uint32, need time.Time) bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	c := f.classes[class]
	return f.asOf.After(need) || c != nil && c.Entry(version) != nil
}

func (f *Follower) load(ctx context.Context, class string, version uint32) (*watermark.Model, bool, error) {
	if version == 0 {
		return nil, true, nil
	}
	f.mu.Lock()
	c := f.classes[class]
	if c == nil || c.Entry(version) == nil {
		f.mu.Unlock()
		return nil, false, nil
	}
	listing, key := c.Class, c.Entry(version).Digest
	hit := c.models[key]
	f.mu.Unlock()
	if hit.model != nil || time.Since(hit.refused) < patience {
		return hit.model, hit.model != nil, nil
	}

	model, _, err := f.store.Load(ctx, listing, version)
	if errors.Is(err, ErrRefused) {
		f.store.env.Log.Error("not using a model", "err", err)
	} else if err != nil {
		return nil, false, err
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	if c.models[key].model == nil { // else another caller was faster, and all get one pointer
		c.models[key] = cached{model, time.Now()}
	}
	return c.models[key].model, c.models[key].model != nil, nil
}

// refresh reads what is new in the index, unless the view has meanwhile become as fresh as need.
func (f *Follower) refresh(ctx context.Context, need time.Time) error {
	f.syncing.Lock()
	defer f.syncing.Unlock()
	if !need.IsZero() && f.knows("", 0, need) {
		return nil
	}
	client := f.store.env.Bus
	stream, err := client.Open(ctx, index)
	if err != nil {
		return err
	}
	info := stream.CachedInfo()
	if !info.Created.Equal(f.created) || info.State.LastSeq < f.seen {
		f.created, f.seen = info.Created, 0
	}
	if info.State.Msgs > 0 && f.seen < info.State.LastSeq {
		err := client.Scan(ctx, index, bus.Selection{FromSeq: f.seen + 1}, func(batch []bus.Message) error {
			for _, msg := range batch {
				f.take(msg)
				f.seen = msg.Seq
			}
			return nil
		})
		if err != nil {
			return err
		}
		if f.seen < info.State.LastSeq {
			return errors.New("the model index was read from a replica that lags")
		}
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	f.asOf = info.TimeStamp
	return nil
}

func (f *Follower) take(msg bus.Message) {
	entry, trusted := f.store.trust(msg)
	f.mu.Lock()
	defer f.mu.Unlock()
	c := f.classes[entry.Name]
	if c == nil {
		if !trusted {
			return
		}
		c = &followed{models: map[string]cached{}}
		f.classes[entry.Name] = c
	}
	if trusted && entry.Serial < c.Serial {
		f.store.env.Log.Error("ignoring an old entry of the model index that was stored again", "class", entry.Name)
		trusted = false
	}
	c.changed, c.spoilt, c.applied = msg.Time, !trusted, false
	if !trusted {
		return
	}
	old := c.models
	c.Class, c.models = entry, map[string]cached{}
	c.Events = nil
	for _, e := range entry.Models {
		c.models[e.Digest] = old[e.Digest]
	}
}
