// Command consumer prints a fleet's alarms and a summary of its trusted windows,
// as a program outside the gateway would read them. docs/how-to/examples.md shows how to run it.
package main

import (
	"context"
	"flag"
	"fmt"
	"io"
	"log"
	"math"
	"os"
	"os/signal"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/sigmark/sigmark/schemas"
	"github.com/sigmark/sigmark/schemas/trusted"
)

func main() {
	url := flag.String("url", nats.DefaultURL, "the broker")
	name := flag.String("name", "reader", "the reader's name in fleet.yaml")
	credential := flag.String("credential", "fleet/secrets/readers/reader.nk", "the reader's credential")
	flag.Parse()
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	err := run(ctx, *url, *name, *credential, os.Stdout)
	if stop(); err != nil {
		log.Fatal(err)
	}
}

func run(ctx context.Context, url, name, credential string, w io.Writer) error {
	login, err := nats.NkeyOptionFromSeed(credential)
	if err != nil {
		return err
	}
	conn, err := nats.Connect(url, login, nats.MaxReconnects(-1))
	if err != nil {
		return err
	}
	defer conn.Close()
	js, err := jetstream.New(conn)
	if err != nil {
		return err
	}
	out := log.New(w, "", 0) // safe for the two consumers at once
	for stream, show := range map[string]func(*log.Logger, []byte) error{"ALARMS": showAlarm, "RELEASED_TRUSTED": showBatch} {
		// The gateway keeps a durable consumer for each reader, so a restart goes on where it stopped.
		consumer, err := js.Consumer(ctx, stream, name)
		if err != nil {
			return fmt.Errorf("reader %q on stream %s: %w", name, stream, err)
		}
		running, err := consumer.Consume(func(msg jetstream.Msg) {
			if err := show(out, msg.Data()); err != nil {
				log.Printf("%s: %v", msg.Subject(), err)
			}
			// A message whose acknowledgement is lost comes again; an alarm's ID tells a repeat.
			_ = msg.Ack()
		})
		if err != nil {
			return err
		}
		defer running.Stop()
	}
	<-ctx.Done()
	return nil
}

func showAlarm(out *log.Logger, message []byte) error {
	alarm, err := schemas.ParseAlarm(message)
	if err != nil {
		return err
	}
	out.Printf("alarm %s %s %s: %s", alarm.Data.Device, alarm.Data.Kind, alarm.Data.State, alarm.Data.Summary)
	return nil
}

// showBatch reads one Arrow record batch. Only authentic windows get here.
func showBatch(out *log.Logger, message []byte) error {
	windows, err := trusted.Decode(message)
	if err != nil {
		return err
	}
	for _, w := range windows {
		samples := w.Samples.Floats(nil)
		var power float64
		for _, v := range samples {
			power += v * v / float64(len(samples))
		}
		out.Printf("trusted %s channel %d at %s: %d samples, RMS %.4g",
			w.Device, w.Channel, time.Unix(0, w.Start).UTC().Format("15:04:05.000"), len(samples), math.Sqrt(power))
	}
	return nil
}
