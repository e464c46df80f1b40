package broker_test

import (
	"testing"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/internal/testkit/testbed"
)

func TestChangesDisconnectOnlyTheSensorThatTheyConcern(t *testing.T) {
	t.Parallel()
	f := testbed.Fleet(2)
	for i := range f.Devices {
		f.Devices[i].Source, f.Devices[i].Kind = fleet.Raw, "pump"
	}
	f.Kinds = map[string]fleet.Device{"pump": f.Devices[0].Settings()}
	bed := testbed.New(t, f)
	connect := func(id, holder string) (*nats.Conn, error) {
		password, err := bed.Dir.SensorPassword(holder)
		must(t, err)
		conn, err := nats.Connect(bed.Address.URL, nats.UserInfo(id, password), nats.NoReconnect(), nats.Timeout(testbed.Patience))
		t.Cleanup(conn.Close)
		return conn, err
	}
	stays, err := connect("dev-0001", "dev-0001")
	must(t, err)
	leaves, err := connect("dev-0002", "dev-0002")
	must(t, err)
	for _, id := range []string{"dev-0002", "nobody", ""} {
		if _, err := connect(id, "dev-0001"); err == nil {
			t.Errorf("%q is let in with another's password", id)
		}
	}
	// The fourth device makes the server reload its limits.
	for _, id := range []string{"third", "fourth"} {
		added := f.Devices[0]
		added.ID = id
		must(t, bed.Dir.Enrol(added))
		_, err = connect(id, id)
		must(t, err)
	}
	must(t, bed.Dir.Revoke("dev-0002", time.Now()))
	testbed.Eventually(t, "the revoked sensor to be sent away", leaves.IsClosed)
	if _, err := stays.Request("raw.dev-0001", []byte("1"), testbed.Patience); err != nil {
		t.Errorf("the other sensor: %v", err)
	}
}
