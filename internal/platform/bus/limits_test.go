package bus_test

import (
	"bufio"
	"fmt"
	"log/slog"
	"net"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go"

	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/internal/fleet/fleetdir"
	"github.com/sigmark/sigmark/internal/platform/broker"
	"github.com/sigmark/sigmark/internal/platform/bus"
	"github.com/sigmark/sigmark/internal/platform/service"
	"github.com/sigmark/sigmark/internal/testkit/testbed"
	"github.com/sigmark/sigmark/schemas"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func newProcess(t *testing.T) service.Process {
	p := service.Process{Dir: fleetdir.Dir(t.TempDir()), Log: slog.New(slog.NewTextHandler(t.Output(), nil))}
	must(t, p.Dir.Init(testbed.Fleet(1), nil))
	var err error
	p.Fleet, err = fleet.Watch(p.Dir.FleetFile(), p.Log)
	must(t, err)
	return p
}

func administrator(t *testing.T, p service.Process) *bus.Client {
	c := p.Env(bus.Broker).Bus
	t.Cleanup(c.Close)
	return c
}

// ownServer starts and provisions a server as a user would, with our accounts and settings of their own.
func ownServer(t *testing.T, settings string) service.Process {
	p := newProcess(t)
	users, err := p.Dir.Users()
	must(t, err)
	accounts, err := broker.Accounts(p.Fleet.Current(), users)
	must(t, err)
	opts := &server.Options{}
	must(t, opts.ProcessConfigString(fmt.Sprintf("listen: \"127.0.0.1:-1\"\njetstream { store_dir: %q, max_file_store: 64GB }\n%s\n%s", t.TempDir(), settings, accounts)))
	opts.NoSigs = true
	s, err := server.NewServer(opts)
	must(t, err)
	s.Start()
	t.Cleanup(s.WaitForShutdown)
	t.Cleanup(s.Shutdown)
	testbed.Eventually(t, "the server", func() bool { return s.ReadyForConnections(time.Second) })
	p.Address.URL = s.ClientURL()
	admin := administrator(t, p)
	testbed.Eventually(t, "the streams", func() bool { return admin.Provision(t.Context()) == nil })
	return p
}

func TestAHugeMessageIsRefusedOrReadPast(t *testing.T) {
	t.Parallel()
	p, ctx := ownServer(t, "max_payload: 8MB"), t.Context()
	admin := administrator(t, p)
	for s, subject := range map[bus.Stream]string{bus.Embed(0): schemas.EmbedSubject(0), bus.RawSamples: schemas.RawSubject("a")} {
		huge := &nats.Msg{Subject: subject, Data: make([]byte, 5<<20)}
		expectRefusal := func() {
			testbed.Eventually(t, "a refusal", func() bool {
				_, err := admin.Publish(ctx, s.Account, huge)
				if err == nil {
					t.Fatalf("%s takes 5 MiB", s.Name)
				}
				return strings.Contains(err.Error(), "size exceeds")
			})
		}
		expectRefusal()
		// The first release made its streams without that bound.
		js, err := admin.JetStream(s.Account)
		must(t, err)
		testbed.Eventually(t, "the bound to go", func() bool {
			stream, err := admin.Open(ctx, s)
			if err == nil {
				config := stream.CachedInfo().Config
				config.MaxMsgSize = -1
				_, err = js.UpdateStream(ctx, config)
			}
			return err == nil
		})
		for _, msg := range []*nats.Msg{huge, {Subject: subject}, huge, {Subject: subject, Data: []byte("last")}} {
			testbed.Eventually(t, "a publish", func() bool { _, err := admin.Publish(ctx, s.Account, msg); return err == nil })
		}
		if stored := testbed.Stored(t, admin, s, subject); len(stored) < 4 || string(stored[len(stored)-1].Data) != "last" {
			t.Errorf("read %d of 4 messages in %s", len(stored), s.Name)
		}
		testbed.Eventually(t, "the upgrade", func() bool { return admin.Provision(ctx) == nil })
		expectRefusal()
	}
}

func TestReadersAcknowledgeInEitherFormat(t *testing.T) {
	t.Parallel()
	for _, v2 := range []bool{false, true} {
		p, ctx := ownServer(t, fmt.Sprintf("feature_flags { js_ack_fc_v2: %v }", v2)), t.Context()
		_, err := administrator(t, p).Publish(ctx, bus.Gateway, &nats.Msg{Subject: schemas.AlarmSubject("a")})
		must(t, err)
		key, err := nats.NkeyOptionFromSeed(p.Dir.ReaderKey("reader"))
		must(t, err)
		conn, err := nats.Connect(p.Address.URL, key)
		must(t, err)
		t.Cleanup(conn.Close)
		msg, err := conn.Request("$JS.API.CONSUMER.MSG.NEXT.ALARMS.reader", nil, testbed.Patience)
		must(t, err)
		if long := strings.Count(msg.Reply, ".") > 8; long != v2 {
			t.Fatalf("the server asks for an acknowledgement on %s", msg.Reply)
		}
		if _, err := conn.Request(msg.Reply, nil, 20*time.Second); err != nil {
			t.Errorf("%s: %v", msg.Reply, err)
		}
	}
}

func TestAServerThatIsTooOldIsNamed(t *testing.T) {
	t.Parallel()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	defer listener.Close()
	go func() {
		conn, err := listener.Accept()
		if err != nil {
			return
		}
		defer conn.Close()
		fmt.Fprint(conn, `INFO {"version":"2.9.10","proto":1,"headers":true,"max_payload":1048576,"nonce":"n"}`+"\r\n")
		for lines := bufio.NewScanner(conn); lines.Scan(); {
			if lines.Text() == "PING" {
				fmt.Fprint(conn, "PONG\r\n")
			}
		}
	}()
	p := newProcess(t)
	p.Address.URL = listener.Addr().String()
	if err := administrator(t, p).Provision(t.Context()); err == nil || !strings.Contains(err.Error(), "NATS 2.9.10, and Sigmark needs 2.10") {
		t.Errorf("got %v", err)
	}
}
