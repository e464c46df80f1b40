package isolation

import (
	"errors"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/internal/platform/bus"
	"github.com/sigmark/sigmark/internal/testkit/testbed"
	"github.com/sigmark/sigmark/schemas"
	"github.com/sigmark/sigmark/schemas/trusted"
	"github.com/sigmark/sigmark/services/planner"
	"github.com/sigmark/sigmark/services/releaser"
	"github.com/sigmark/sigmark/services/verifier"
	"github.com/sigmark/sigmark/test/sensor"
)

// consume returns the first message of a reader's consumer that is wanted, and acknowledges all up to it.
func consume(t *testing.T, conn *nats.Conn, s bus.Stream, wanted func([]byte) bool) (found jetstream.Msg) {
	js, err := jetstream.New(conn)
	must(t, err)
	consumer, err := js.Consumer(t.Context(), s.Name, "reader")
	must(t, err)
	testbed.Eventually(t, "a message from "+s.Name, func() bool {
		if found, err = consumer.Next(jetstream.FetchMaxWait(time.Second)); err != nil {
			return false
		}
		must(t, found.DoubleAck(t.Context()))
		return wanted(found.Data())
	})
	testbed.Eventually(t, "the acknowledgement to count", func() bool {
		info, err := consumer.Info(t.Context())
		return err == nil && info.AckFloor.Stream > 0
	})
	return found
}

func TestAReaderGetsAlarmsAtOnceAndTheRestAfterTheEpoch(t *testing.T) {
	t.Parallel()
	f := testFleet()
	f.Verifier.Lateness = time.Hour
	bed := testbed.New(t, f)
	bed.Start(bus.Planner, planner.Run)
	bed.Start(bus.Verifier, verifier.Run)
	bed.Start(bus.Releaser, releaser.Run)
	conn := connect(t, bed, nkey(t, bed.Dir.ReaderKey("reader")))
	live := make(chan *nats.Msg, 1000)
	for _, subject := range []string{"alarm.>", "verify.>", "trusted.>"} {
		_, err := conn.ChanSubscribe(subject, live)
		must(t, err)
	}
	must(t, conn.Flush())

	s := sensor.New(t, bed.Dir, bed.Fleet.Current().Device("dev-0001"), time.Now().Add(-time.Minute))
	sensor.Send(t, bed.Client(bus.Embedder), 0, sensor.Frame(t, append(s.Genuine(2), s.Forged(1)...)))
	received := testbed.Stored(t, bed.Client(bus.Operator), bus.Embed(0), "")[0].Time
	_, _, until := bed.Fleet.Current().EpochAt(received)

	consume(t, conn, bus.Alarms, func(data []byte) bool {
		alarm, err := schemas.ParseAlarm(data)
		return err == nil && alarm.Data.Kind == schemas.AlarmForged
	})
	for stream, wanted := range map[bus.Stream]func([]byte) bool{
		bus.ReleasedVerdicts: func(data []byte) bool {
			batch, err := schemas.ParseVerdictBatch(data)
			return err == nil && len(batch.Verdicts) == 3
		},
		bus.ReleasedTrusted: func(data []byte) bool {
			windows, err := trusted.Decode(data)
			return err == nil && len(windows) == 2
		},
	} {
		meta, err := consume(t, conn, stream, wanted).Metadata()
		if must(t, err); meta.Timestamp.Before(until) {
			t.Errorf("%s had it %v before its epoch ended", stream.Name, until.Sub(meta.Timestamp))
		}
	}
	missing := []string{"alarm.dev-0001", "verify.0", "trusted.0"}
	testbed.Eventually(t, "the plain subscriptions", func() bool {
		for len(live) > 0 {
			msg := <-live
			missing = slices.DeleteFunc(missing, func(subject string) bool { return subject == msg.Subject })
		}
		return len(missing) == 0
	})
}

func TestWhoLeavesTheFleetIsThrownOut(t *testing.T) {
	t.Parallel()
	bed := newBed(t)
	kept := filepath.Join(t.TempDir(), "pager.nk")
	must(t, os.Link(bed.Dir.ReaderKey("pager"), kept))
	leaving := []nats.Option{nkey(t, kept), password(t, bed, "dev-0002")}
	conns := []*nats.Conn{connect(t, bed, leaving[0], nats.NoReconnect()), connect(t, bed, leaving[1], nats.NoReconnect())}
	staying := connect(t, bed, nkey(t, bed.Dir.ReaderKey("reader")), nats.NoReconnect())
	alarms, err := staying.SubscribeSync("alarm.>")
	must(t, errors.Join(err, staying.Flush()))

	f := testFleet()
	f.Readers, f.Devices = f.Readers[:1], f.Devices[:1]
	text, err := fleet.Render(f)
	must(t, err)
	_, err = bed.Dir.Replace(text)
	must(t, err)
	operator := bed.Client(bus.Operator)
	testbed.Eventually(t, "both to be disconnected, and the consumer to go", func() bool {
		stream, err := operator.Open(t.Context(), bus.Alarms)
		return conns[0].IsClosed() && conns[1].IsClosed() && err == nil && stream.CachedInfo().State.Consumers == 1
	})
	for _, option := range leaving {
		if _, err := nats.Connect(bed.Address.URL, option, nats.Timeout(testbed.Patience)); !errors.Is(err, nats.ErrAuthorization) {
			t.Errorf("connecting again gives %v", err)
		}
	}
	_, err = operator.Publish(t.Context(), bus.Gateway, &nats.Msg{Subject: "alarm.dev-0001"})
	must(t, err)
	_, err = alarms.NextMsg(testbed.Patience)
	must(t, err)
}
