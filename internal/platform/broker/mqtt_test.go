package broker_test

import (
	"errors"
	"fmt"
	"net"
	"os"
	"slices"
	"testing"
	"time"

	"github.com/eclipse/paho.mqtt.golang/packets"
	"github.com/nats-io/nats.go"

	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/internal/platform/broker"
	"github.com/sigmark/sigmark/internal/platform/bus"
	"github.com/sigmark/sigmark/internal/testkit/testbed"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// twoSensors starts a broker for the raw sensors a and b.
func twoSensors(t *testing.T) *testbed.Bed {
	f := testbed.Fleet(2)
	for i, id := range []string{"a", "b"} {
		f.Devices[i].ID, f.Devices[i].Source = id, fleet.Raw
	}
	return testbed.NewWith(t, f, broker.Options{MQTTPort: broker.AnyPort})
}

// sensor speaks MQTT a packet at a time.
type sensor struct {
	net.Conn
	resumed bool
}

func login(t *testing.T, bed *testbed.Bed, user, clientID string) sensor {
	t.Helper()
	password, err := bed.Dir.SensorPassword(user)
	must(t, err)
	conn, err := net.Dial("tcp", fmt.Sprintf("127.0.0.1:%d", bed.Broker.MQTTPort()))
	must(t, err)
	t.Cleanup(func() { _ = conn.Close() })
	must(t, conn.SetDeadline(time.Now().Add(testbed.Patience)))
	hello := packets.NewControlPacket(packets.Connect).(*packets.ConnectPacket)
	hello.ProtocolName, hello.ProtocolVersion, hello.ClientIdentifier = "MQTT", 4, clientID
	hello.UsernameFlag, hello.Username, hello.PasswordFlag, hello.Password = true, user, true, []byte(password)
	s := sensor{Conn: conn}
	reply, err := s.ask(hello)
	must(t, err)
	if code := reply.(*packets.ConnackPacket).ReturnCode; code != packets.Accepted {
		t.Fatalf("%s as %q: %s", user, clientID, packets.ConnackReturnCodes[code])
	}
	s.resumed = reply.(*packets.ConnackPacket).SessionPresent
	return s
}

func (s sensor) ask(p packets.ControlPacket) (packets.ControlPacket, error) {
	if err := p.Write(s); err != nil {
		return nil, err
	}
	return packets.ReadPacket(s)
}

// begin is the first half of a publish at QoS 2, and finish the second.
func (s sensor) begin(id uint16, topic string, payload []byte) error {
	p := packets.NewControlPacket(packets.Publish).(*packets.PublishPacket)
	p.Qos, p.MessageID, p.TopicName, p.Payload = 2, id, topic, payload
	_, err := s.ask(p)
	return err
}

func (s sensor) finish(id uint16) error {
	p := packets.NewControlPacket(packets.Pubrel).(*packets.PubrelPacket)
	p.MessageID = id
	_, err := s.ask(p)
	return err
}

func awaitSamples(t *testing.T, bed *testbed.Bed, subject string, want ...string) {
	t.Helper()
	var got []string
	admin := bed.Client(bus.Broker)
	testbed.Eventually(t, "the samples", func() bool {
		got = nil
		for _, msg := range testbed.Stored(t, admin, bus.RawSamples, subject) {
			got = append(got, string(msg.Data))
		}
		return len(got) >= len(want)
	})
	if !slices.Equal(got, want) {
		t.Errorf("%s has %q, want %q", subject, got, want)
	}
}

func TestASessionBelongsToItsUser(t *testing.T) {
	t.Parallel()
	bed := twoSensors(t)
	a := login(t, bed, "a", "sensor")
	must(t, a.begin(1, "raw/b", []byte("666")))
	b := login(t, bed, "b", "sensor")
	must(t, errors.Join(b.begin(1, "raw/b", []byte("1")), b.finish(1)))
	awaitSamples(t, bed, "raw.b", "1")
	if err := errors.Join(a.begin(2, "raw/a", []byte("2")), a.finish(2)); err != nil || b.resumed {
		t.Errorf("b has taken over a's session: %v", err)
	}
}

func TestASessionSurvivesARestart(t *testing.T) {
	t.Parallel()
	bed := twoSensors(t)
	const clientID = "line-3.plant.example"
	must(t, login(t, bed, "a", clientID).begin(7, "raw/a", []byte("1")))
	bed.StopBroker()
	bed.StartBroker()
	other, again := login(t, bed, "a", "another"), login(t, bed, "a", clientID)
	if other.resumed || !again.resumed {
		t.Errorf("a new session is resumed: %v; the old one: %v", other.resumed, again.resumed)
	}
	must(t, again.finish(7))
	awaitSamples(t, bed, "raw.a", "1")
}

func TestUnfinishedMessagesAreBoundedForEachSensor(t *testing.T) {
	t.Parallel()
	bed, payload := twoSensors(t), make([]byte, 512<<10)
	// New connections and client ids must not buy more room.
	held := 0
	for round := range 4 {
		a := login(t, bed, "a", fmt.Sprint("client-", round))
		for id := uint16(1); id <= 20 && a.begin(id, "forbidden", payload) == nil; id++ {
			held += len(payload)
		}
	}
	if held == 0 || held > 32<<20 {
		t.Errorf("a has left %d bytes unfinished", held)
	}
	b := login(t, bed, "b", "b")
	for id := range uint16(70) {
		must(t, errors.Join(b.begin(id+1, "raw/b", payload), b.finish(id+1)))
	}
	js, err := bed.Client(bus.Broker).JetStream(bus.Raw)
	must(t, err)
	streams := 0
	for info := range js.ListStreams(t.Context()).Info() {
		if streams++; info.Config.MaxBytes <= 0 {
			t.Errorf("stream %s has no bound", info.Config.Name)
		}
	}
	if streams < 6 {
		t.Errorf("found %d streams", streams)
	}
}

func TestASensorCannotUseUpTheConnections(t *testing.T) {
	t.Parallel()
	bed := twoSensors(t)
	b, oldest := login(t, bed, "b", "b"), login(t, bed, "a", "a")
	password, err := bed.Dir.SensorPassword("a")
	must(t, err)
	var conns []*nats.Conn
	for range 20 {
		conn, err := nats.Connect(bed.Address.URL, nats.UserInfo("a", password), nats.NoReconnect())
		must(t, err)
		t.Cleanup(conn.Close)
		conns = append(conns, conn)
	}
	if _, err := packets.ReadPacket(oldest); err == nil || errors.Is(err, os.ErrDeadlineExceeded) {
		t.Fatalf("the oldest connection stays: %v", err)
	}
	testbed.Eventually(t, "all but the newest 8 to be closed", func() bool { return !slices.ContainsFunc(conns[:12], (*nats.Conn).IsConnected) })
	for _, conn := range conns[12:] {
		must(t, conn.FlushTimeout(testbed.Patience))
	}
	must(t, b.begin(1, "raw/b", []byte("1")))
}
