package bus_test

import (
	"encoding/binary"
	"testing"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/sigmark/sigmark/internal/platform/bus"
	"github.com/sigmark/sigmark/internal/testkit/testbed"
)

// tapRig has a reader that may tap, and checks that it gets each message once and in order.
type tapRig struct {
	*testbed.Bed
	t            *testing.T
	field, admin *bus.Client
	reader       *bus.Reader
	sent         uint64
	got          []bus.Message
}

func newTapRig(t *testing.T) *tapRig {
	t.Parallel()
	r := &tapRig{Bed: testbed.New(t, testbed.Fleet(1)), t: t}
	r.field, r.admin = r.Client(bus.Embedder), r.Client(bus.Broker)
	r.reader = r.Client(bus.Verifier).NewReader(bus.Embed(0), bus.Selection{Tap: true})
	t.Cleanup(r.reader.Close)
	return r
}

func (r *tapRig) send(count, size int, header nats.Header) {
	for range count {
		r.sent++
		publish(r.t, r.field, &nats.Msg{Data: binary.BigEndian.AppendUint64(make([]byte, size), r.sent), Header: header})
	}
}

func (r *tapRig) read() {
	r.t.Helper()
	testbed.Eventually(r.t, "the messages", func() bool {
		batch, _ := r.reader.Next(r.t.Context(), 50*time.Millisecond)
		for _, msg := range batch {
			number := binary.BigEndian.Uint64(msg.Data[len(msg.Data)-8:])
			if msg.Data = nil; number != uint64(len(r.got)+1) {
				r.t.Fatalf("message %d came after %d", number, len(r.got))
			}
			r.got = append(r.got, msg)
		}
		return uint64(len(r.got)) == r.sent
	})
}

// tap keeps the stream busy until the reader does without a consumer.
func (r *tapRig) tap() {
	r.t.Helper()
	testbed.Eventually(r.t, "the reader to tap", func() bool {
		r.send(2, 300<<10, nil)
		r.read()
		stream, err := r.admin.Open(r.t.Context(), bus.Embed(0))
		return err == nil && stream.CachedInfo().State.Consumers == 0
	})
}

// compare checks that the newest messages that were read are what the stream holds.
func (r *tapRig) compare() {
	r.t.Helper()
	stored := testbed.Stored(r.t, r.admin, bus.Embed(0), "")
	for i, got := range r.got[len(r.got)-len(stored):] {
		if want := stored[i]; got.Seq != want.Seq || !got.Time.Equal(want.Time) || got.Subject != want.Subject ||
			got.Origin() != want.Origin() || len(got.Header) != len(want.Header) {
			r.t.Errorf("read %+v, and the stream has %v at %v with %v", got, want.Seq, want.Time, want.Header)
		}
	}
}

func TestATapGivesWhatIsStored(t *testing.T) {
	r := newTapRig(t)
	for _, header := range []nats.Header{
		{bus.OriginHeader: {"7"}}, {"Nats-Sequence": {"1"}}, {"Nats-Time-Stamp": {"2001-01-01T00:00:00Z"}}, {"Status": {"503"}},
	} {
		r.tap()
		r.send(1, 0, header)
		r.send(1, 0, nil)
		r.read()
	}
	r.tap()
	if _, caughtUp, err := r.reader.CaughtUp(t.Context()); err != nil || !caughtUp {
		t.Errorf("CaughtUp = %v, %v", caughtUp, err)
	}
	r.send(25, 900<<10, nil) // more than may wait in the tap
	r.read()
	r.compare()
}

func TestATapMissesNothingWhenCopiesAreLost(t *testing.T) {
	r := newTapRig(t)
	js, err := r.admin.JetStream(bus.Link)
	if err != nil {
		t.Fatal(err)
	}
	stream, err := r.admin.Open(t.Context(), bus.Embed(0))
	if err != nil {
		t.Fatal(err)
	}
	config := stream.CachedInfo().Config
	republish := func(to *jetstream.RePublish) {
		changed := config
		changed.RePublish = to
		if _, err := js.UpdateStream(t.Context(), changed); err != nil {
			t.Fatal(err)
		}
	}
	for _, more := range []int{1, 0} { // a gap, and a tail
		r.tap()
		republish(nil)
		r.send(2, 0, nil)
		republish(config.RePublish)
		r.send(more, 0, nil)
		r.read()
	}
	r.compare()

	r.tap()
	if err := js.DeleteStream(t.Context(), config.Name); err != nil {
		t.Fatal(err)
	}
	if _, err := js.CreateStream(t.Context(), config); err != nil {
		t.Fatal(err)
	}
	r.send(3, 0, nil)
	r.read()

	r.tap()
	republish(nil) // as an earlier release made it
	r.StopBroker()
	r.StartBroker()
	r.send(3, 0, nil)
	r.read()
	r.tap()
	r.compare()
}
