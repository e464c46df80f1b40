package bus_test

import (
	"errors"
	"fmt"
	"os"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/sigmark/sigmark/internal/platform/broker"
	"github.com/sigmark/sigmark/internal/platform/bus"
	"github.com/sigmark/sigmark/internal/testkit/testbed"
	"github.com/sigmark/sigmark/schemas"
)

func publish(t *testing.T, c *bus.Client, msg *nats.Msg) {
	t.Helper()
	msg.Subject = schemas.EmbedSubject(0)
	id := jetstream.WithMsgID(nats.NewInbox())
	testbed.Eventually(t, "a publish", func() bool {
		_, err := c.Publish(t.Context(), bus.Field, msg, id)
		return err == nil
	})
}

func TestReaderKeepsOrderAcrossBrokerRestart(t *testing.T) {
	t.Parallel()
	bed := testbed.New(t, testbed.Fleet(1))
	field := bed.Client(bus.Embedder)
	reader := bed.Client(bus.Verifier).NewReader(bus.Embed(0), bus.Selection{MaxMessages: 7})
	defer reader.Close()
	got := 0
	readUpTo := func(n int) {
		testbed.Eventually(t, "the messages", func() bool {
			batch, _ := reader.Next(t.Context(), 50*time.Millisecond)
			for _, msg := range batch {
				if got++; string(msg.Data) != strconv.Itoa(got) || msg.Seq != uint64(got) {
					t.Fatalf("message %d is %q with sequence %d", got, msg.Data, msg.Seq)
				}
			}
			return got >= n
		})
	}
	for i := 1; i <= 40; i++ {
		if i == 21 {
			readUpTo(10)
			bed.StopBroker()
			bed.StartBroker()
		}
		publish(t, field, &nats.Msg{Data: []byte(strconv.Itoa(i))})
	}
	readUpTo(40)
	if at, caughtUp, err := reader.CaughtUp(t.Context()); err != nil || !caughtUp || at.IsZero() {
		t.Errorf("CaughtUp = %v, %v, %v", at, caughtUp, err)
	}
	publish(t, field, &nats.Msg{Data: []byte("41")})
	testbed.Eventually(t, "the reader to be behind", func() bool {
		_, caughtUp, err := reader.CaughtUp(t.Context())
		return err == nil && !caughtUp
	})
}

// The field chooses its headers, and must not be able to pass a message off as the broker's status.
func TestReaderDeliversMessagesThatLookLikeStatuses(t *testing.T) {
	t.Parallel()
	bed := testbed.New(t, testbed.Fleet(1))
	field := bed.Client(bus.Embedder)
	for _, status := range []string{"404", "408", "409", "503", "100"} {
		publish(t, field, &nats.Msg{Header: nats.Header{"Status": {status}}})
	}
	publish(t, field, &nats.Msg{Data: []byte("last")})
	stored := testbed.Stored(t, bed.Client(bus.Verifier), bus.Embed(0), "")
	if len(stored) != 6 || string(stored[5].Data) != "last" {
		t.Errorf("read %d of 6 messages", len(stored))
	}
}

func TestReaderBoundsABatchInBytes(t *testing.T) {
	t.Parallel()
	bed := testbed.New(t, testbed.Fleet(1))
	field := bed.Client(bus.Embedder)
	for range 10 {
		publish(t, field, &nats.Msg{Data: make([]byte, schemas.MaxFrameBytes)})
	}
	total := 0
	err := bed.Client(bus.Verifier).Scan(t.Context(), bus.Embed(0), bus.Selection{}, func(batch []bus.Message) error {
		if total += len(batch); len(batch) > 4 {
			t.Errorf("a batch has %d frames of a megabyte", len(batch))
		}
		return nil
	})
	if err != nil || total != 10 {
		t.Errorf("read %d of 10 frames: %v", total, err)
	}
}

func TestEveryStreamIsBounded(t *testing.T) {
	t.Parallel()
	admin := testbed.NewWith(t, testbed.Fleet(1), broker.Options{MQTTPort: broker.AnyPort}).Client(bus.Broker)
	var total int64
	for _, account := range []bus.Account{bus.Raw, bus.Link, bus.Drill, bus.Models, bus.Gateway} {
		js, err := admin.JetStream(account)
		if err != nil {
			t.Fatal(err)
		}
		streams := 0
		for info := range js.ListStreams(t.Context()).Info() {
			if streams++; info.Config.MaxBytes <= 0 {
				t.Errorf("stream %s has no bound", info.Config.Name)
			}
			total += info.Config.MaxBytes
		}
		if streams == 0 {
			t.Errorf("account %s has no streams", account)
		}
	}
	manual, err := os.ReadFile("../../../docs/how-to/operations.md")
	if want := fmt.Sprintf("add up to less than %d GiB", total>>30+1); err != nil || !strings.Contains(string(manual), want) {
		t.Errorf("the limits are %d MiB, and operations.md does not say %q (%v)", total>>20, want, err)
	}
}

// After a power cut a stream may be shorter than a reader has read, or already as long again.
func TestReaderSkipsNothingWhenSequencesAreUsedAgain(t *testing.T) {
	t.Parallel()
	bed := testbed.New(t, testbed.Fleet(1))
	field, admin := bed.Client(bus.Embedder), bed.Client(bus.Broker)
	reader := admin.NewReader(bus.Embed(0), bus.Selection{})
	defer reader.Close()
	js, err := admin.JetStream(bus.Link)
	if err != nil {
		t.Fatal(err)
	}
	for _, length := range []int{3, 1, 5} {
		if err := errors.Join(js.DeleteStream(t.Context(), bus.Embed(0).Name), admin.Provision(t.Context())); err != nil {
			t.Fatal(err)
		}
		for range length {
			publish(t, field, &nats.Msg{})
		}
		var batch []bus.Message
		testbed.Eventually(t, "the messages", func() bool {
			batch, _ = reader.Next(t.Context(), 50*time.Millisecond)
			return len(batch) > 0
		})
		if len(batch) != length {
			t.Fatalf("read %d of %d messages", len(batch), length)
		}
	}
}
