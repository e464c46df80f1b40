package isolation

import (
	"errors"
	"maps"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/internal/platform/bus"
	"github.com/sigmark/sigmark/internal/testkit/testbed"
	"github.com/sigmark/sigmark/schemas"
)

// settling is how long the broker gets to act on probes that must have no effect.
const settling = 500 * time.Millisecond

// testFleet has two raw sensors, a reader with the archive and one without.
func testFleet() fleet.Fleet {
	f := testbed.Fleet(2)
	f.Partitions, f.Devices[0].Source, f.Devices[1].Source = 1, fleet.Raw, fleet.Raw
	f.Readers = append(f.Readers, fleet.Reader{Name: "pager"})
	return f
}

func newBed(t *testing.T) *testbed.Bed { return testbed.New(t, testFleet()) }

func nkey(t *testing.T, path ...string) nats.Option {
	option, err := nats.NkeyOptionFromSeed(filepath.Join(path...))
	must(t, err)
	return option
}

func password(t *testing.T, bed *testbed.Bed, device string) nats.Option {
	secret, err := bed.Dir.SensorPassword(device)
	must(t, err)
	return nats.UserInfo(device, secret)
}

func connect(t *testing.T, bed *testbed.Bed, opts ...nats.Option) *nats.Conn {
	t.Helper()
	quiet := nats.ErrorHandler(func(*nats.Conn, *nats.Subscription, error) {})
	conn, err := nats.Connect(bed.Address.URL, append(opts, quiet, nats.Timeout(testbed.Patience))...)
	must(t, err)
	t.Cleanup(conn.Close)
	return conn
}

// probeAll tries everything on every stream, and returns the names of what was read and what changed.
func (v *vault) probeAll(c *client) (read, changed []string) {
	settle := func() {
		must(v.t, c.conn.Flush()) // fails if the broker has hung up, which would void the probes
		time.Sleep(settling)
	}
	before := v.state()
	for _, target := range targets() {
		for _, probe := range slices.Concat(slices.Collect(maps.Values(reads)), slices.Collect(maps.Values(writes))) {
			probe(c, target)
		}
		// The broker's own answer, aimed at its API.
		for _, ask := range c.asks {
			for _, verb := range []string{"STREAM.PURGE.", "STREAM.DELETE.", "STREAM.UPDATE.", "STREAM.MSG.DELETE.", "CONSUMER.CREATE."} {
				_ = c.conn.PublishRequest(ask, "$JS.API."+verb+target.Name, nil)
			}
		}
	}
	settle()
	after := v.state()
	for name := range maps.Keys(before) {
		after[name] += "" // a stream that is gone differs too
	}
	for name, state := range after {
		if before[name] != state {
			changed = append(changed, name)
		}
	}
	for _, target := range targets() {
		v.store(target)
	}
	settle()
	return slices.Sorted(maps.Keys(c.learned())), slices.Sorted(slices.Values(changed))
}

func expect(t *testing.T, what string, got []string, want ...string) {
	t.Helper()
	if !slices.Equal(got, want) {
		t.Errorf("it %s %q, want %q", what, got, want)
	}
}

func TestTheFieldCanOnlyAddFrames(t *testing.T) {
	for role, prefix := range map[bus.Role]string{bus.Publisher: "_INBOX", bus.Embedder: bus.InboxPrefix} {
		t.Run(string(role), func(t *testing.T) {
			v := newVault(t)
			conn := connect(t, v.Bed, nkey(t, v.Dir.Secrets(role), "field.nk"), nats.CustomInboxPrefix(prefix))
			read, changed := v.probeAll(newClient(t, conn, "embed.0"))
			expect(t, "read", read)
			expect(t, "changed", changed, "EMBED_0")
			if frames := testbed.Stored(t, v.admin, bus.Embed(0), ""); frames[0].Seq != 1 {
				t.Error("it removed frames")
			}
		})
	}
}

func TestAReaderWritesNothingAndReadsOnlyWhatIsReleased(t *testing.T) {
	for name, want := range map[string][]string{"reader": {"ALARMS", "RELEASED_TRUSTED", "RELEASED_VERIFY"}, "pager": {"ALARMS", "RELEASED_VERIFY"}} {
		t.Run(name, func(t *testing.T) {
			v := newVault(t)
			conn := connect(t, v.Bed, nkey(t, v.Dir.ReaderKey(name)))
			read, changed := v.probeAll(newClient(t, conn,
				"$JS.API.STREAM.INFO.ALARMS", "$JS.API.DIRECT.GET.ALARMS.alarm.dev-0001", "$JS.API.CONSUMER.INFO.ALARMS."+name,
				"$JS.API.CONSUMER.MSG.NEXT.ALARMS."+name, "$JS.ACK.ALARMS."+name+".1.1.1.1.0"))
			expect(t, "read", read, want...)
			expect(t, "changed", changed)
		})
	}
}

func TestASensorCanOnlyAddItsOwnSamples(t *testing.T) {
	v := newVault(t)
	conn := connect(t, v.Bed, password(t, v.Bed, "dev-0001"))
	c := newClient(t, conn, "raw.dev-0001")
	must(t, conn.Publish("raw.dev-0001", []byte("1")))
	read, changed := v.probeAll(c)
	expect(t, "read", read)
	expect(t, "changed", changed, "RAW")
	// A reply subject can put the broker's acknowledgement on another sensor's subject. That holds no samples.
	stored, samples := testbed.Stored(t, v.admin, bus.RawSamples, ""), []string{}
	for _, msg := range stored {
		if _, err := schemas.ParseRaw(msg.Data); err == nil {
			samples = append(samples, msg.Subject)
		}
	}
	expect(t, "wrote samples on", samples, "raw.dev-0001")
	if stored[0].Seq != 1 {
		t.Error("it removed samples")
	}
}

func TestAuthenticationIsOnByDefault(t *testing.T) {
	t.Parallel()
	bed, other := newBed(t), newBed(t)
	secret, err := bed.Dir.SensorPassword("dev-0001")
	must(t, err)
	for name, option := range map[string]nats.Option{
		"nothing":                   nats.Name("anonymous"),
		"a token":                   nats.Token(secret),
		"another sensor's password": nats.UserInfo("dev-0002", secret),
		"another fleet's key":       nkey(t, other.Dir.ReaderKey("reader")),
	} {
		if _, err := nats.Connect(bed.Address.URL, option, nats.Timeout(testbed.Patience)); !errors.Is(err, nats.ErrAuthorization) {
			t.Errorf("connecting with %s gives %v", name, err)
		}
	}
	connect(t, bed, nats.UserInfo("dev-0001", secret))
}
