package bus

import (
	"context"
	"crypto/rand"
	"time"

	"github.com/nats-io/nats.go/jetstream"
)

const (
	// askAgain is how long a cluster gets to create a consumer before a second one is asked for.
	askAgain = 500 * time.Millisecond
	// transientPrefix begins the names of a Reader's consumers. No reader in fleet.yaml can have it.
	transientPrefix = "_"
)

// createConsumer returns the first answer to its requests. A cluster may place
// a consumer on a node that has just died, and then never answers. The broker
// removes the spare consumers once they have been idle.
func createConsumer(ctx context.Context, js jetstream.JetStream, stream string, config jetstream.ConsumerConfig) (jetstream.Consumer, error) {
	ctx, cancel := context.WithTimeout(ctx, requestTimeout)
	defer cancel()
	create := func() (jetstream.Consumer, error) {
		named := config
		named.Name = transientPrefix + rand.Text()[:12]
		return js.CreateConsumer(ctx, stream, named)
	}
	if js.Conn().ConnectedClusterName() == "" {
		return create()
	}
	type answer struct {
		consumer jetstream.Consumer
		err      error
	}
	first, again := make(chan answer, 1), time.NewTicker(askAgain)
	defer again.Stop()
	for {
		go func() {
			consumer, err := create()
			select {
			case first <- answer{consumer, err}:
			default:
			}
		}()
		select {
		case a := <-first:
			return a.consumer, a.err
		case <-again.C:
		}
	}
}
