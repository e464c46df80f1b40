package isolation

import (
	"bytes"
	"context"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"io"
	"net"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/internal/fleet/fleetdir"
	"github.com/sigmark/sigmark/internal/platform/broker"
	"github.com/sigmark/sigmark/internal/platform/bus"
	"github.com/sigmark/sigmark/internal/testkit/testbed"
	"github.com/sigmark/sigmark/test/host"
)

// withTLS returns options with a new certificate for 127.0.0.1 that is its own authority.
func withTLS(t *testing.T) broker.Options {
	public, private, err := ed25519.GenerateKey(nil)
	must(t, err)
	template := &x509.Certificate{
		NotAfter: time.Now().Add(time.Hour), IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)},
		IsCA: true, BasicConstraintsValid: true, KeyUsage: x509.KeyUsageCertSign | x509.KeyUsageDigitalSignature,
	}
	cert, err := x509.CreateCertificate(rand.Reader, template, template, public, private)
	must(t, err)
	key, err := x509.MarshalPKCS8PrivateKey(private)
	must(t, err)
	dir := t.TempDir()
	opts := broker.Options{TLSCert: filepath.Join(dir, "cert.pem"), TLSKey: filepath.Join(dir, "key.pem"), TLSCA: filepath.Join(dir, "cert.pem")}
	must(t, os.WriteFile(opts.TLSCert, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: cert}), 0o600))
	must(t, os.WriteFile(opts.TLSKey, pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key}), 0o600))
	return opts
}

// mqttLogin reports whether the broker accepts a sensor's MQTT 3.1.1 CONNECT.
func mqttLogin(t *testing.T, conn net.Conn, dir fleetdir.Dir, id string) bool {
	t.Cleanup(func() { conn.Close() })
	secret, err := dir.SensorPassword(id)
	must(t, errors.Join(err, conn.SetDeadline(time.Now().Add(testbed.Patience))))
	body := []byte("\x00\x04MQTT\x04\xc2\x00\x00")
	for _, field := range []string{id, id, secret} {
		body = append(append(body, 0, byte(len(field))), field...)
	}
	_, _ = conn.Write(append([]byte{0x10, byte(len(body))}, body...))
	answer, _ := io.ReadAll(io.LimitReader(conn, 4))
	return bytes.Equal(answer, []byte{0x20, 2, 0, 0})
}

func TestTLSForClientsAndMQTT(t *testing.T) {
	t.Parallel()
	opts := withTLS(t)
	opts.MQTTPort = broker.AnyPort
	bed := testbed.NewWith(t, testFleet(), opts)
	_, err := bed.Client(bus.Operator).Open(t.Context(), bus.Alarms)
	must(t, err)

	var untrusted *tls.CertificateVerificationError
	if _, err := nats.Connect(bed.Address.URL, password(t, bed, "dev-0001"), nats.RootCAs(withTLS(t).TLSCA), nats.Timeout(testbed.Patience)); !errors.As(err, &untrusted) {
		t.Errorf("a client that trusts another authority gets %v", err)
	}
	dial := func(port int) net.Conn {
		conn, err := net.Dial("tcp", net.JoinHostPort("127.0.0.1", strconv.Itoa(port)))
		must(t, err)
		return conn
	}
	secret, err := bed.Dir.SensorPassword("dev-0001")
	must(t, err)
	plain := dial(bed.Broker.Port())
	defer plain.Close()
	must(t, plain.SetDeadline(time.Now().Add(testbed.Patience)))
	_, _ = io.WriteString(plain, `CONNECT {"user":"dev-0001","pass":"`+secret+"\"}\r\nPING\r\n")
	if answer, err := io.ReadAll(plain); errors.Is(err, os.ErrDeadlineExceeded) || strings.Contains(string(answer), "PONG") {
		t.Error("NATS works without TLS")
	}
	if mqttLogin(t, dial(bed.Broker.MQTTPort()), bed.Dir, "dev-0001") {
		t.Error("MQTT works without TLS")
	}

	// A new user makes the broker load its options again.
	added := testFleet().Devices[0]
	added.ID = "added"
	must(t, bed.Dir.Enrol(added))
	authority, err := os.ReadFile(opts.TLSCA)
	must(t, err)
	config := &tls.Config{RootCAs: x509.NewCertPool(), ServerName: "127.0.0.1"}
	config.RootCAs.AppendCertsFromPEM(authority)
	testbed.Eventually(t, "MQTT over TLS", func() bool { return mqttLogin(t, tls.Client(dial(bed.Broker.MQTTPort()), config), bed.Dir, "added") })
}

func TestTLSForRoutes(t *testing.T) {
	t.Parallel()
	dir, log := fleetdir.Dir(t.TempDir()), &host.Log{}
	f := testFleet()
	f.Readers = nil
	must(t, dir.Init(f, nil))
	ports, trusted := host.Ports(t, 3), withTLS(t)
	var routes []string
	for _, port := range ports[:2] {
		routes = append(routes, host.Address(port))
	}
	// The third node has the password and trusts the others, and they do not know its certificate.
	stranger := withTLS(t)
	stranger.TLSCA = trusted.TLSCA
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	results := make([]chan *broker.Broker, 3)
	for i, opts := range []broker.Options{trusted, trusted, stranger} {
		opts.Port, opts.Name, opts.ClusterPort, opts.Routes = broker.AnyPort, "n"+strconv.Itoa(i), ports[i], routes
		node := host.NodeDir(t, dir)
		watcher, err := fleet.Watch(node.FleetFile(), log.Logger())
		must(t, err)
		results[i] = make(chan *broker.Broker, 1)
		go func() {
			limited, cancel := context.WithTimeout(ctx, testbed.Patience)
			defer cancel()
			b, _ := broker.Start(limited, node, watcher, opts, log.Logger())
			results[i] <- b
		}()
	}
	for _, result := range results[:2] {
		if b := <-result; b != nil {
			defer b.Stop()
		} else {
			t.Errorf("a node did not join:\n%s", log)
		}
	}
	cancel()
	if b := <-results[2]; b != nil || !strings.Contains(log.String(), "certificate") {
		t.Errorf("the stranger was not refused for its certificate:\n%s", log)
	}
	host.CheckNoSecrets(t, dir, log.String())
}
