package mqtt_test

import (
	"context"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/sha512"
	"crypto/x509"
	"encoding/base64"
	"encoding/pem"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/sigmark/sigmark/internal/platform/mqtt"
	"github.com/sigmark/sigmark/internal/testkit/mosquitto"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func TestSessionKeepsWhatWasNotAcknowledged(t *testing.T) {
	b := mosquitto.Start(t)
	session := func(during func(<-chan mqtt.Message)) {
		ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
		defer cancel()
		messages := make(chan mqtt.Message, 8)
		_ = mqtt.At(b.Topic("a/#"), t.TempDir()).Subscribe(ctx, "one", messages, func() {
			during(messages)
			cancel()
		})
	}
	var first mqtt.Message
	session(func(messages <-chan mqtt.Message) {
		b.Publish("a/b", []byte("1"))
		first = <-messages
	})
	b.Publish("a/b", []byte("2"))
	got := ""
	session(func(messages <-chan mqtt.Message) {
		again, next := <-messages, <-messages
		got = fmt.Sprintf("%s %v %v %s", again.Payload, again.Again, again.ID == first.ID, next.Payload)
	})
	if got != "1 true true 2" {
		t.Errorf("got %q", got)
	}
}

func selfSigned(t *testing.T) (cert, key []byte) {
	private, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	must(t, err)
	template := &x509.Certificate{NotAfter: time.Now().Add(time.Hour), IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)}, IsCA: true, BasicConstraintsValid: true}
	template.Subject.CommonName = "plant"
	cert, err = x509.CreateCertificate(rand.Reader, template, template, private.Public(), private)
	must(t, err)
	key, err = x509.MarshalPKCS8PrivateKey(private)
	must(t, err)
	return pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: cert}), pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key})
}

func TestPasswordAndCertificates(t *testing.T) {
	cert, key := selfSigned(t)
	other, _ := selfSigned(t)
	const salt = "twelve bytes"
	hash := sha512.Sum512([]byte("hunter2" + salt))
	users := fmt.Appendf(nil, "plant:$6$%s$%s\n", base64.StdEncoding.EncodeToString([]byte(salt)), base64.StdEncoding.EncodeToString(hash[:]))
	settings := []string{"allow_anonymous false", "require_certificate true"}
	for name, data := range map[string][]byte{"cafile": cert, "certfile": cert, "keyfile": key, "password_file": users} {
		path := filepath.Join(t.TempDir(), name)
		must(t, os.WriteFile(path, data, 0o600))
		settings = append(settings, name+" "+path)
	}
	topic := mosquitto.Start(t, settings...).Topic("a")
	topic.TLS, topic.User = true, "plant"
	dir := t.TempDir()
	p := mqtt.Publisher{Endpoint: mqtt.At(topic, dir)}
	defer p.Close()
	for _, step := range []struct {
		secrets mqtt.Secrets
		fault   string
	}{
		{mqtt.Secrets{CA: other, Cert: cert, Key: key, Password: []byte("hunter1")}, "certificate"},
		{mqtt.Secrets{CA: cert}, "not Authorized"},
		{mqtt.Secrets{Password: []byte("hunter2\n")}, "<nil>"},
	} {
		must(t, step.secrets.Save(dir, topic))
		_, err := p.Publish(t.Context(), []byte("x"))
		if text := fmt.Sprint(err); !strings.Contains(text, step.fault) || strings.Contains(text, "hunter") {
			t.Errorf("got %v, want %s", err, step.fault)
		}
	}
}
