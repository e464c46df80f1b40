package embedder_test

import (
	"testing"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/internal/platform/bus"
	"github.com/sigmark/sigmark/internal/testkit/testbed"
	"github.com/sigmark/sigmark/services/embedder"
)

func TestFramesInFlightThatAreRefusedGoAgainInOrder(t *testing.T) {
	t.Parallel()
	bed := testbed.New(t, oneDevice(fleet.Generator))
	admin := bed.Client(bus.Broker)
	js, err := admin.JetStream(bus.Link)
	must(t, err)
	stream, err := admin.Open(t.Context(), bus.Embed(0))
	must(t, err)
	allow := func(frames int64) {
		config := stream.CachedInfo().Config
		config.MaxMsgs, config.Discard = frames, jetstream.DiscardNew
		_, err := js.UpdateStream(t.Context(), config)
		must(t, err)
	}
	allow(1)
	bed.Start(bus.Embedder, embedder.Run)
	await(t, bed, 1)
	time.Sleep(time.Second) // a backlog builds up
	allow(5)                // the stream is full again in the middle of a flight
	await(t, bed, 5)
	time.Sleep(200 * time.Millisecond) // the rest of that flight is refused
	allow(-1)
	windows := await(t, bed, 20)
	for i, w := range windows {
		if want := windows[0].Start + int64(i)*1e8; w.Start != want {
			t.Fatalf("window %d is %v from its place", i, time.Duration(w.Start-want))
		}
	}
}
