package isolation

import (
	"io"
	"net"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/sigmark/sigmark/internal/platform/bus"
	"github.com/sigmark/sigmark/internal/testkit/testbed"
	"github.com/sigmark/sigmark/test/host"
)

func newLoggedBed(t *testing.T) (*testbed.Bed, *host.Log) {
	t.Parallel()
	bed, log := newBed(t), &host.Log{}
	bed.StopBroker()
	bed.Log = log.Logger()
	bed.StartBroker()
	return bed, log
}

// The fault tests search the logs of whole pipelines. These are the mistakes of clients.
func TestAMisplacedSecretIsNotLogged(t *testing.T) {
	bed, log := newLoggedBed(t)
	secret, err := bed.Dir.SensorPassword("dev-0001")
	must(t, err)
	address := strings.TrimPrefix(bed.Address.URL, "nats://")
	for _, login := range []string{
		`{"user":"dev-0002","pass":"` + secret + `"}`, `{"auth_token":"` + secret + `"}`,
		`{"user":"dev-0001","pass":"` + secret + `"`, `{"user":"dev-0001","pass":"` + secret + `","protocol":"x"}`,
	} {
		for _, verb := range []string{"CONNECT ", "CONECT ", "PING\r\nCONNECT "} {
			conn, err := net.Dial("tcp", address)
			must(t, err)
			must(t, conn.SetDeadline(time.Now().Add(testbed.Patience)))
			_, _ = io.WriteString(conn, verb+login+"\r\n")
			_, _ = io.Copy(io.Discard, conn)
			conn.Close()
		}
	}
	for _, url := range []string{"nats://dev-0002:" + secret + "@" + address, secret + "@" + address, "nats://dev-0002:" + secret + "%zz@" + address} {
		process := bed.Process
		process.Address.URL = url
		process.Getenv = func(name string) string { return map[string]string{"NATS_TOKEN": secret}[name] }
		client := process.Env(bus.Operator).Bus
		_, err := client.JetStream(bus.Gateway)
		if client.Close(); err == nil || !strings.Contains(err.Error(), address) {
			t.Fatalf("connecting gives %v", err)
		}
		bed.Log.Error(err.Error())
	}
	bed.StopBroker()
	if !strings.Contains(log.String(), "authentication error") {
		t.Errorf("the failures were not logged:\n%s", log)
	}
	host.CheckNoSecrets(t, bed.Dir, log.String())
}

func TestTheFieldCannotFloodTheLog(t *testing.T) {
	bed, log := newLoggedBed(t)
	conn, began := connect(t, bed, nkey(t, bed.Dir.Secrets(bus.Publisher), "field.nk")), time.Now()
	for range 5000 {
		must(t, conn.PublishMsg(&nats.Msg{Subject: "plan"}))
	}
	must(t, conn.FlushTimeout(testbed.Patience))
	if lines := strings.Count(log.String(), "Publish Violation"); lines == 0 || lines > 101+int(time.Since(began).Seconds()) {
		t.Errorf("5,000 refused messages were logged in %d lines", lines)
	}
}
