package modelstore

import (
	"context"
	"crypto/ed25519"
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/sigmark/sigmark/internal/platform/bus"
	"github.com/sigmark/sigmark/internal/platform/service"
	"github.com/sigmark/sigmark/internal/scheme/training"
	"github.com/sigmark/sigmark/watermark"
)

// The bucket is used as the stream that it is, whose sequence and clock tell a follower what it has seen.
var index = bus.Stream{Account: bus.Models, Name: "KV_" + bus.ModelIndex}

const (
	indexPrefix   = "$KV." + bus.ModelIndex + "."
	objectTimeout = 10 * time.Second
)

// Store reads and changes a fleet's models. It is safe for concurrent use.
type Store struct {
	env     *service.Env
	public  ed25519.PublicKey
	private ed25519.PrivateKey
}

// NewStore returns a store that only reads.
func NewStore(env *service.Env) (*Store, error) {
	public, err := env.Dir.ModelPublicKey()
	return &Store{env: env, public: public}, err
}

// NewSigningStore returns a store that can also promote and roll back.
func NewSigningStore(env *service.Env) (*Store, error) {
	s, err := NewStore(env)
	if err != nil {
		return nil, err
	}
	if s.private, err = env.Dir.ModelSigningKey(); err != nil {
		return nil, err
	}
	if !s.public.Equal(s.private.Public()) {
		return nil, errors.New("the key that signs models does not belong to the fleet's public key")
	}
	return s, nil
}

// Classes returns, by name, every class that has a history or an lstm device in frames. An
// entry that cannot be trusted is logged, and its class is then on version 0.
func (s *Store) Classes(ctx context.Context) ([]Class, error) {
	classes := map[string]Class{}
	for _, d := range s.env.Fleet.Current().Active() {
		if d.Traits().Learns && d.Bare == nil {
			classes[d.ModelClass()] = Class{Name: d.ModelClass()}
		}
	}
	err := s.env.Bus.Scan(ctx, index, bus.Selection{}, func(batch []bus.Message) error {
		for _, msg := range batch {
			if c, ok := s.trust(msg); ok {
				classes[c.Name] = c
			}
		}
		return nil
	})
	list := slices.SortedFunc(maps.Values(classes), func(a, b Class) int { return strings.Compare(a.Name, b.Name) })
	for i := range list {
		// Empty lists, not null, for readers of the JSON.
		list[i].Models, list[i].Events = append([]Entry{}, list[i].Models...), append([]Event{}, list[i].Events...)
	}
	return list, err
}

// Revision returns a number that changes whenever a class does. It is much cheaper than Classes.
func (s *Store) Revision(ctx context.Context) (uint64, error) {
	stream, err := s.env.Bus.Open(ctx, index)
	if err != nil {
		return 0, err
	}
	return stream.CachedInfo().State.LastSeq, nil
}

// trust opens a message of the index.
func (s *Store) trust(msg bus.Message) (Class, bool) {
	c, err := openClass(s.public, strings.TrimPrefix(msg.Subject, indexPrefix), msg.Data)
	if err != nil {
		s.env.Log.Error("ignoring an entry of the model index", "err", err)
	}
	return c, err == nil
}

// Class returns one class.
func (s *Store) Class(ctx context.Context, name string) (Class, error) {
	c, _, err := s.read(ctx, name)
	return c, err
}

func (s *Store) read(ctx context.Context, name string) (c Class, revision uint64, err error) {
	msg, found, err := s.env.Bus.Last(ctx, index, indexPrefix+name)
	if !found {
		return Class{Name: name}, 0, err
	}
	c, _ = s.trust(msg)
	return c, msg.Seq, nil
}

func (s *Store) objects(ctx context.Context) (jetstream.ObjectStore, error) {
	js, err := s.env.Bus.JetStream(bus.Models)
	if err != nil {
		return nil, err
	}
	return js.ObjectStore(ctx, bus.ModelStore)
}

// Load returns one of a class's models, with its loss curve. Version 0 is nil.
func (s *Store) Load(ctx context.Context, c Class, version uint32) (*watermark.Model, []training.Point, error) {
	if version == 0 {
		return nil, nil, nil
	}
	e := c.Entry(version)
	if e == nil {
		return nil, nil, fmt.Errorf("version %d is %w: class %s does not list it", version, ErrRefused, c.Name)
	}
	var model *watermark.Model
	var curve []training.Point
	document, err := s.fetch(ctx, objectName(c.Name, *e))
	if err == nil {
		model, curve, err = openModel(s.public, c.Name, *e, document)
	}
	if err != nil {
		return nil, nil, fmt.Errorf("version %d of class %s: %w", version, c.Name, err)
	}
	return model, curve, nil
}

func (s *Store) fetch(ctx context.Context, name string) ([]byte, error) {
	ctx, cancel := context.WithTimeout(ctx, objectTimeout)
	defer cancel()
	objects, err := s.objects(ctx)
	if err != nil {
		return nil, err
	}
	var document []byte
	result, err := objects.Get(ctx, name)
	if err == nil {
		defer result.Close()
		document, err = io.ReadAll(io.LimitReader(result, maxObjectBytes))
	}
	for _, lasting := range []error{jetstream.ErrObjectNotFound, jetstream.ErrDigestMismatch, jetstream.ErrBadObjectMeta, jetstream.ErrInvalidDigestFormat} {
		if errors.Is(err, lasting) {
			return nil, fmt.Errorf("%w: %w", ErrRefused, err)
		}
	}
	return document, err
}

// update applies a change to a class. If another writer came first, it applies it again to the new state.
func (s *Store) update(ctx context.Context, name string, change func(*Class) error) (Class, error) {
	const tries = 5
	for try := 1; ; try++ {
		c, revision, err := s.read(ctx, name)
		if err != nil {
			return c, err
		}
		if err := change(&c); err != nil {
			return c, err
		}
		// With the clock in it, the serial also outgrows that of an entry that was lost.
		c.Serial = max(c.Serial+1, time.Now().UnixMicro())
		document, err := sign(s.private, classKind, c)
		if err != nil {
			return c, err
		}
		_, err = s.env.Bus.Publish(ctx, bus.Models, &nats.Msg{Subject: indexPrefix + name, Data: document}, jetstream.WithExpectLastSequencePerSubject(revision))
		if !bus.Fenced(err) || try == tries || !bus.Sleep(ctx, time.Duration(try)*50*time.Millisecond) {
			return c, err
		}
	}
}

// Promote stores a model that has won its contest, and makes it current. It fails
// unless the model has the class's next version, and its rival is still current.
func (s *Store) Promote(ctx context.Context, class string, model *watermark.Model, curve []training.Point, contest Contest) error {
	return s.add(ctx, class, model, curve, Entry{Contest: contest})
}

// Import makes a model that was trained elsewhere the next version of a class, and returns that version.
func (s *Store) Import(ctx context.Context, class string, model *watermark.Model) (uint32, error) {
	c, err := s.Class(ctx, class)
	if err != nil {
		return 0, err
	}
	if model, err = training.Renumber(model, c.NextVersion()); err != nil {
		return 0, err
	}
	return model.Version(), s.add(ctx, class, model, nil, Entry{Imported: true, Contest: Contest{Rival: c.Current, Path: training.PathOf(model)}})
}

// add completes the entry, and lists the model under it.
func (s *Store) add(ctx context.Context, class string, model *watermark.Model, curve []training.Point, e Entry) error {
	document, err := sign(s.private, objectKind, object{Class: class, Curve: curve, File: model.Encode()})
	if err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(ctx, objectTimeout)
	defer cancel()
	objects, err := s.objects(ctx)
	if err != nil {
		return err
	}
	e.Version, e.Digest, e.Promoted = model.Version(), digest(document), time.Now().UTC()
	if _, err = objects.GetInfo(ctx, objectName(class, e)); errors.Is(err, jetstream.ErrObjectNotFound) {
		_, err = objects.PutBytes(ctx, objectName(class, e), document)
	}
	if err != nil {
		return fmt.Errorf("store version %d of class %s: %w", e.Version, class, err)
	}
	var unlisted []Entry
	var declined error
	_, err = s.update(ctx, class, func(c *Class) error {
		listed := c.Entry(e.Version)
		if unlisted, declined = c.promote(e); declined != nil && (listed == nil || listed.Digest != e.Digest) {
			unlisted = []Entry{e}
		}
		return declined
	})
	if err != nil && declined == nil {
		return err // the entry may or may not have been written, so every object stays
	}
	for _, old := range unlisted {
		if err := objects.Delete(ctx, objectName(class, old)); err != nil {
			s.env.Log.Warn("could not delete a model that is not listed", "class", class, "version", old.Version, "err", err)
		}
	}
	return declined
}

// Reject notes that a candidate lost its contest.
func (s *Store) Reject(ctx context.Context, class string, contest Contest) error {
	_, err := s.update(ctx, class, func(c *Class) error {
		c.record(Rejected, c.Current, &contest, time.Now().UTC())
		return nil
	})
	return err
}

// Rollback makes a listed version current, and holds the class there.
func (s *Store) Rollback(ctx context.Context, class string, version uint32) (Class, error) {
	return s.update(ctx, class, func(c *Class) error {
		if _, _, err := s.Load(ctx, *c, version); err != nil {
			return err
		}
		c.record(RolledBack, version, nil, time.Now().UTC())
		c.Held = true
		return nil
	})
}
