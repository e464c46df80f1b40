package relay

import (
	"context"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/sigmark/sigmark/internal/fleet/fleetdir"
	"github.com/sigmark/sigmark/internal/platform/bus"
	"github.com/sigmark/sigmark/internal/platform/mqtt"
	"github.com/sigmark/sigmark/schemas"
)

// SpoolFile returns the path of a role's spool for a device.
func SpoolFile(dir fleetdir.Dir, role bus.Role, device string) string {
	return dir.Path("state", string(role), "spools", device)
}

// TopicSink is a topic of the user's broker.
type TopicSink struct{ mqtt.Publisher }

// Send implements [Sink].
func (s *TopicSink) Send(ctx context.Context, outputs [][]byte, _ func(int) string) (int, error) {
	return s.Publish(ctx, outputs...)
}

// GatewaySink is the verifier of a partition. Its broker drops an output that is sent again soon.
type GatewaySink struct {
	Client    *bus.Client
	Partition int
}

// Send implements [Sink].
func (s GatewaySink) Send(ctx context.Context, outputs [][]byte, id func(int) string) (int, error) {
	for i, data := range outputs {
		if _, err := s.Client.Publish(ctx, bus.Field, &nats.Msg{Subject: schemas.EmbedSubject(s.Partition), Data: data}, jetstream.WithMsgID(id(i))); err != nil {
			return i, err
		}
	}
	return len(outputs), nil
}

// Close implements [Sink].
func (GatewaySink) Close() {}
