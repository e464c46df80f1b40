package modelstore

import (
	"crypto/ed25519"
	"errors"
	"testing"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/sigmark/sigmark/internal/platform/bus"
	"github.com/sigmark/sigmark/internal/scheme/training"
	"github.com/sigmark/sigmark/internal/sim/vibration"
	"github.com/sigmark/sigmark/internal/testkit/testbed"
	"github.com/sigmark/sigmark/watermark"
)

const class = "pumps"

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

type rig struct {
	*testbed.Bed
	t     *testing.T
	store *Store
}

func newRig(t *testing.T) *rig {
	t.Parallel()
	bed := testbed.New(t, testbed.Fleet(1))
	return &rig{bed, t, must(NewSigningStore(bed.Env(bus.Trainer)))}
}

func (r *rig) tryPromote(version, rival uint32, seed uint64) error {
	model, curve, err := training.Train(r.t.Context(), training.Signal{vibration.NewVibration(1, 1000).Take(200)}, training.Options{
		Params: watermark.Params{Window: 100, Chips: 10, BetaRatio: 0.5}, Hidden: 2, Steps: 2, Version: version, Seed: seed,
	})
	if err != nil {
		r.t.Fatal(err)
	}
	return r.store.Promote(r.t.Context(), class, model, curve, Contest{Rival: rival})
}

func (r *rig) promote(version uint32) {
	if err := r.tryPromote(version, version-1, uint64(version)); err != nil {
		r.t.Fatal(err)
	}
}

func (r *rig) follower(role bus.Role) *Follower { return must(NewFollower(r.Env(role))) }

func (r *rig) await(f *Follower, version uint32) {
	r.t.Helper()
	testbed.Eventually(r.t, "the follower to switch", func() bool { return f.Sync(r.t.Context()) == nil && f.Current(class).Version() == version })
}

func (r *rig) expect(f *Follower, version uint32, want bool) {
	r.t.Helper()
	m, ok, err := f.Lookup(r.t.Context(), class, version, time.Now())
	if err != nil || ok != want || ok && m.Version() != version {
		r.t.Errorf("version %d: got model %d, %t, %v", version, m.Version(), ok, err)
	}
}

func (r *rig) entry() []byte {
	msg, _, err := r.store.env.Bus.Last(r.t.Context(), index, indexPrefix+class)
	return must(msg.Data, err)
}

func (r *rig) overwrite(entry []byte) {
	must(r.store.env.Bus.Publish(r.t.Context(), bus.Models, &nats.Msg{Subject: indexPrefix + class, Data: entry}))
}

func TestAVerifierKnowsWhateverAnEmbedderUses(t *testing.T) {
	r := newRig(t)
	embedder, lagging := r.follower(bus.Embedder), r.follower(bus.Verifier)
	r.expect(lagging, 0, true)
	r.expect(lagging, 1, false)
	for version := uint32(1); version <= 2; version++ {
		r.promote(version)
		r.await(embedder, version)
		r.expect(lagging, version, true) // it never polls
	}
	held := must(r.store.Rollback(t.Context(), class, 1))
	if !held.Held || held.Previous() != 0 || held.NextVersion() != 3 || len(held.Events) != 3 {
		t.Errorf("after the rollback: %+v", held)
	}
	r.await(embedder, 1)
	if _, err := r.store.Rollback(t.Context(), class, 9); err == nil {
		t.Error("rolled back to a version that does not exist")
	}

	r.StopBroker()
	r.expect(lagging, 2, true)
	if _, _, err := lagging.Lookup(t.Context(), class, 3, time.Now().Add(time.Minute)); err == nil {
		t.Error("without a broker, an unknown version got an answer")
	}
	r.StartBroker()
	restarted := r.follower(bus.Verifier)
	for version, want := range []bool{true, true, true, false} {
		r.expect(restarted, uint32(version), want)
	}
	if _, curve, err := must(NewStore(r.Env(bus.Console))).Load(t.Context(), held, 2); err != nil || len(curve) != 2 {
		t.Errorf("the loss curve is %v (%v)", curve, err)
	}
}

func TestMadeUpVersionsAreCheap(t *testing.T) {
	r := newRig(t)
	r.promote(1)
	f, received := r.follower(bus.Verifier), time.Now()
	conn := must(f.store.env.Bus.JetStream(bus.Models)).Conn()
	for version := range uint32(10_000) {
		if _, ok, err := f.Lookup(t.Context(), class, 2+version, received); ok || err != nil {
			t.Fatal(ok, err)
		}
	}
	if sent := conn.Stats().OutMsgs; sent > 10 {
		t.Errorf("%d requests", sent)
	}
}

func TestOfTwoCandidatesOneIsPromoted(t *testing.T) {
	r := newRig(t)
	r.promote(1)
	for _, seed := range []uint64{1, 99} { // the same model again, and another
		if err := r.tryPromote(1, 0, seed); err == nil {
			t.Error("version 1 was promoted twice")
		}
	}
	if stored := must(must(r.store.objects(t.Context())).List(t.Context())); len(stored) != 1 {
		t.Errorf("%d objects are stored", len(stored))
	}
	r.expect(r.follower(bus.Verifier), 1, true)
}

func TestBadModelsAreRefused(t *testing.T) {
	r := newRig(t)
	r.promote(1)
	r.promote(2)
	c, objects := must(r.store.Class(t.Context(), class)), must(r.store.objects(t.Context()))
	name := objectName(class, *c.Entry(2))
	good, other := must(objects.GetBytes(t.Context(), name)), must(objects.GetBytes(t.Context(), objectName(class, *c.Entry(1))))
	content := must(open[object](r.store.public, objectKind, good))
	_, stranger, _ := ed25519.GenerateKey(nil)
	damaged := append([]byte(nil), good...)
	damaged[len(good)/2] ^= 1
	for what, bad := range map[string][]byte{
		"unsigned": content.File, "damaged": damaged, "another version": other, "empty": {},
		"signed by a stranger": must(sign(stranger, objectKind, content)), "missing": nil,
	} {
		if must(objects.PutBytes(t.Context(), name, bad)); bad == nil {
			must(0, objects.Delete(t.Context(), name))
		}
		if _, _, err := r.store.Load(t.Context(), c, 2); !errors.Is(err, ErrRefused) {
			t.Errorf("%s: %v", what, err)
		}
	}
	r.expect(r.follower(bus.Verifier), 2, false)
	embedder := r.follower(bus.Embedder)
	must(r.store.Rollback(t.Context(), class, 1))
	r.await(embedder, 1)
	must(r.store.update(t.Context(), class, func(c *Class) error { c.Current = 2; return nil }))
	r.await(embedder, 0)
}

func TestBadEntriesAreRefused(t *testing.T) {
	r := newRig(t)
	r.promote(1)
	old := r.entry()
	r.promote(2)
	good, f := r.entry(), r.follower(bus.Embedder)
	r.await(f, 2)
	_, stranger, _ := ed25519.GenerateKey(nil)
	c := must(r.store.Class(t.Context(), class))
	c.Current, c.Serial = 1, c.Serial+1
	for _, bad := range [][]byte{old, must(sign(stranger, classKind, c))} {
		r.overwrite(bad)
		r.await(f, 0)
		r.expect(f, 2, true)
		r.overwrite(good)
		r.await(f, 2)
	}
	if _, err := openClass(r.store.public, "fans", good); !errors.Is(err, ErrRefused) {
		t.Errorf("another class's entry: %v", err)
	}
}

func TestOldModelsAreDroppedOnlyAfterTheirRetention(t *testing.T) {
	c, now := Class{Name: class}, time.Unix(1e9, 0)
	promote := func(after time.Duration) ([]Entry, error) {
		now = now.Add(after)
		return c.promote(Entry{Version: c.NextVersion(), Promoted: now, Contest: Contest{Rival: c.Current}})
	}
	for range 20 {
		if dropped := must(promote(time.Hour)); len(dropped) > 0 {
			t.Fatalf("dropped %v", dropped)
		}
	}
	c.record(RolledBack, 2, nil, now)
	if dropped := must(promote(2 * retention)); len(c.Models) != keptModels+1 || c.Entry(2) == nil || len(dropped) != 12 {
		t.Errorf("%d are listed and %d dropped; version 2 was in use until now, and is %v", len(c.Models), len(dropped), c.Entry(2))
	}
	for range 2 * maxModels {
		if _, err := promote(time.Second); err != nil {
			if len(c.Events) != maxEvents {
				t.Errorf("%d events", len(c.Events))
			}
			return
		}
	}
	t.Error("the list has no bound")
}
