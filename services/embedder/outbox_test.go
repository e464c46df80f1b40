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
	allow := func(frames int) {
		config := stream.CachedInfo().Config
		config.MaxMsgs, config.Discard = int64(frames), jetstream.DiscardNew
		_, err := js.UpdateStream(t.Context(), config)
		must(t, err)
	}
	bed.Start(bus.Embedder, embedder.Run) // first, for it is not ready while frames are refused
	info, err := stream.Info(t.Context())
	must(t, err)
	n := int(info.State.Msgs)
	allow(n + 1)
	await(t, bed, n+1)
	time.Sleep(time.Second) // a backlog builds up
	allow(n + 5)            // the stream is full again in the middle of a flight
	await(t, bed, n+5)
	time.Sleep(200 * time.Millisecond) // the rest of that flight is refused
	allow(-1)
	windows := await(t, bed, n+20)
	for i, w := range windows {
		if want := windows[0].Start + int64(i)*1e8; w.Start != want {
			t.Fatalf("window %d is %v from its place", i, time.Duration(w.Start-want))
		}
	}
}
