package distribute_test

import (
	"bytes"
	"context"
	"crypto/rand"
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/internal/fleet/distribute"
	"github.com/sigmark/sigmark/internal/fleet/fleetdir"
	"github.com/sigmark/sigmark/internal/platform/bus"
	"github.com/sigmark/sigmark/internal/platform/service"
	"github.com/sigmark/sigmark/internal/testkit/testbed"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func read(t *testing.T, path string) []byte {
	t.Helper()
	text, err := os.ReadFile(path)
	must(t, err)
	return text
}

// site is the operator's directory with its broker, and another host's directory with a service.
type site struct {
	*testbed.Bed
	t        *testing.T
	operator *bus.Client
	remote   fleetdir.Dir
	env      *service.Env
	follower *distribute.Follower
}

func newSite(t *testing.T, role bus.Role) *site {
	t.Parallel()
	f := testbed.Fleet(2)
	f.Devices[1].Source = fleet.Raw
	s := &site{Bed: testbed.New(t, f), t: t, remote: fleetdir.Dir(t.TempDir())}
	s.operator = s.Client(bus.Operator)
	must(t, os.CopyFS(s.remote.Secrets(role), os.DirFS(s.Dir.Secrets(role))))
	for _, name := range []string{"fleet.yaml", "config-signing.pub"} {
		must(t, os.WriteFile(s.remote.Path(name), read(t, s.Dir.Path(name)), 0o644))
	}
	s.restart(role)
	return s
}

func (s *site) restart(role bus.Role) {
	watcher, err := fleet.Watch(s.remote.FleetFile(), s.Log)
	must(s.t, err)
	s.env = service.Process{Dir: s.remote, Fleet: watcher, Address: s.Address, Log: s.Log}.Env(role)
	s.follower = distribute.NewFollower(s.env)
	s.background(s.follower.Run)
}

func (s *site) background(run func(context.Context)) {
	var running sync.WaitGroup
	running.Go(func() { run(s.t.Context()) })
	s.t.Cleanup(running.Wait)
}

func (s *site) change(dir fleetdir.Dir, do func(fleetdir.Operator) error) error {
	p := &distribute.Publisher{Context: s.t.Context(), Dir: dir, Bus: s.operator}
	err := do(fleetdir.Operator{Dir: dir, Publisher: p})
	return errors.Join(err, p.Err)
}

func (s *site) enrol(id string) {
	s.t.Helper()
	d := *s.Fleet.Current().Device("dev-0002")
	d.ID = id
	must(s.t, s.change(s.Dir, func(op fleetdir.Operator) error { return op.Enrol(d) }))
}

func (s *site) awaitDevice(id string) {
	s.t.Helper()
	testbed.Eventually(s.t, id+" on the other host", func() bool { return s.env.Fleet.Current().Device(id) != nil && s.follower.Refusal() == "" })
}

// awaitRefusal also makes sure that the other host's file stays as it is.
func (s *site) awaitRefusal(cause string, provoke func()) {
	s.t.Helper()
	before := read(s.t, s.remote.FleetFile())
	provoke()
	testbed.Eventually(s.t, "the refusal "+cause, func() bool { return strings.Contains(s.follower.Refusal(), cause) })
	if !bytes.Equal(before, read(s.t, s.remote.FleetFile())) {
		s.t.Errorf("the file has changed despite %q", cause)
	}
}

// manifest is patient, as the broker may be reloading after an enrolment.
func (s *site) manifest() (document []byte) {
	testbed.Eventually(s.t, "the manifest", func() bool {
		msg, found, _ := s.operator.Last(s.t.Context(), bus.Config, bus.ConfigSubject)
		document = msg.Data
		return found
	})
	return document
}

func (s *site) store(manifest []byte) {
	_, err := s.operator.Publish(s.t.Context(), bus.Models, &nats.Msg{Subject: bus.ConfigSubject, Data: manifest})
	must(s.t, err)
}

// publish sends text without the checks of a command.
func (s *site) publish(text []byte) {
	p := &distribute.Publisher{Context: s.t.Context(), Dir: s.Dir, Bus: s.operator}
	must(s.t, p.Prepare())
	p.Publish(fleetdir.Configuration{Fleet: text, Users: read(s.t, s.Dir.UsersFile())})
	must(s.t, p.Err)
}

func TestAFleetLargerThanAMessageArrivesAndOutlastsRestarts(t *testing.T) {
	s := newSite(t, bus.Broker)
	text := read(t, s.Dir.FleetFile())
	for range 2000 {
		text = append(text, '#')
		for range 35 {
			text = append(text, rand.Text()...)
		}
		text = append(text, '\n')
	}
	must(t, s.change(s.Dir, func(op fleetdir.Operator) error { _, err := op.Replace(text); return err }))
	s.enrol("new")
	s.awaitDevice("new")
	if parts := testbed.Stored(t, s.operator, bus.Config, bus.ConfigPartSubject); len(parts) != 4 {
		t.Errorf("the stream holds %d parts, and the last publication has three and one", len(parts))
	}
	if users, err := s.remote.Users(); err != nil || users.Sensors["new"] == "" || !bytes.Equal(read(t, s.Dir.FleetFile()), read(t, s.remote.FleetFile())) {
		t.Errorf("the other host's files differ: %v", err)
	}
	if _, err := os.Stat(s.remote.FleetFile() + ".replaced"); err != nil {
		t.Errorf("a file that was never published is gone: %v", err)
	}

	s.StopBroker()
	s.restart(bus.Broker)
	if s.env.Fleet.Current().Device("new") == nil {
		t.Error("without the broker, a restart loses the device")
	}
	d := *s.Fleet.Current().Device("new")
	d.ID = "meanwhile"
	must(t, s.Dir.Enrol(d))
	s.StartBroker()
	s.background(func(ctx context.Context) { distribute.KeepPublished(ctx, s.Dir, s.operator, s.Log) })
	s.awaitDevice("meanwhile")
}

func TestWhatCannotBeTrustedIsRefusedAndShows(t *testing.T) {
	s := newSite(t, bus.Verifier)
	s.enrol("first")
	older, olderText := s.manifest(), read(t, s.Dir.FleetFile())
	must(t, s.change(s.Dir, func(op fleetdir.Operator) error { _, err := op.Rotate("first", time.Now(), 0); return err }))
	s.enrol("second")
	s.awaitDevice("second")
	good := read(t, s.Dir.FleetFile())

	s.awaitRefusal("revision 1 is older than its own, 3", func() { s.store(older) })
	s.awaitRefusal("signature", func() { s.store(bytes.Replace(older, []byte(`"revision":1`), []byte(`"revision":9`), 1)) })
	s.awaitRefusal("not signed", func() { s.store([]byte("junk")) })
	s.awaitRefusal("unknown setting", func() { s.publish(append(slices.Clone(good), "colour: red\n"...)) })
	s.awaitRefusal("partitions cannot change", func() { s.publish([]byte("version: 1\npartitions: 63\n")) })
	s.awaitRefusal("would get back a key", func() { s.publish(olderText) })
	s.awaitRefusal("missing", func() {
		stream, err := s.operator.Open(t.Context(), bus.Config)
		must(t, err)
		must(t, stream.Purge(t.Context(), jetstream.WithPurgeSubject(bus.ConfigPartSubject)))
		s.store(s.manifest())
	})
	status := s.Env(bus.Operator)
	warned := func() string {
		warnings, err := distribute.Warnings(t.Context(), status)
		must(t, err)
		return strings.Join(warnings, "\n")
	}
	testbed.Eventually(t, "the warning", func() bool {
		return strings.Contains(warned(), "refuses the published configuration: revision 6: a part")
	})

	s.background(func(ctx context.Context) { distribute.KeepPublished(ctx, s.Dir, s.operator, s.Log) })
	testbed.Eventually(t, "the operator's directory to mend it", func() bool { return warned() == "" && s.follower.Refusal() == "" })
}

func TestADirectoryThatIsBehindChangesNothing(t *testing.T) {
	s := newSite(t, bus.Planner)
	s.enrol("first")
	stale := fleetdir.Dir(t.TempDir())
	must(t, os.CopyFS(stale.Path("secrets"), os.DirFS(s.Dir.Path("secrets"))))
	files, err := filepath.Glob(s.Dir.Path("*.*"))
	must(t, err)
	for _, path := range files {
		must(t, os.WriteFile(stale.Path(filepath.Base(path)), read(t, path), 0o600))
	}
	s.enrol("second")
	s.awaitDevice("second")
	before := read(t, stale.FleetFile())
	err = s.change(stale, func(op fleetdir.Operator) error { return op.Revoke("first", time.Now()) })
	if err == nil || !strings.Contains(err.Error(), "the broker has revision 2") || !bytes.Equal(before, read(t, stale.FleetFile())) {
		t.Errorf("got %v", err)
	}
	must(t, fleetdir.Operator{Dir: stale, Publisher: &distribute.Publisher{Context: t.Context(), Dir: stale, Bus: s.operator, TakeOver: true}}.Issue())
	testbed.Eventually(t, "the takeover", func() bool { return s.env.Latest(t.Context()).Device("second") == nil })
}

func TestOnlyTheOperatorPublishes(t *testing.T) {
	s := newSite(t, bus.Notifier)
	s.enrol("first")
	password, err := s.Dir.SensorPassword("first")
	must(t, err)
	sensor, err := nats.Connect(s.Address.URL, nats.UserInfo("first", password), nats.Timeout(testbed.Patience))
	must(t, err)
	defer sensor.Close()
	conns := []*nats.Conn{sensor}
	for _, grant := range bus.Grants() {
		if grant.Role != bus.Operator && grant.Role != bus.Broker && (grant.Account == bus.Models || grant.Account == bus.Field) {
			js, err := s.Client(grant.Role).JetStream(grant.Account)
			must(t, err)
			conns = append(conns, js.Conn())
		}
	}
	for _, conn := range conns {
		for _, subject := range []string{bus.ConfigSubject, bus.ConfigPartSubject, "$JS.API.STREAM.PURGE." + bus.Config.Name} {
			must(t, conn.PublishRequest(subject, "_INBOX.x", nil))
		}
		must(t, conn.FlushTimeout(testbed.Patience))
	}
	s.store(s.manifest()) // stored after all of those
	if stored := testbed.Stored(t, s.operator, bus.Config, ""); len(stored) != 4 || stored[3].Seq != 4 {
		t.Errorf("the stream holds %d messages, and the operator sent 4", len(stored))
	}
}
