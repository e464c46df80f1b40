// Package mosquitto runs a real Mosquitto on loopback, for tests.
package mosquitto

import (
	"context"
	"fmt"
	"net"
	"os"
	"os/exec"
	"os/user"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/internal/platform/mqtt"
)

const patience = time.Minute

// Broker is a Mosquitto that ends with its test.
type Broker struct {
	// Host is its address, with the port.
	Host string

	t       testing.TB
	program string
	dir     string
	cmd     *exec.Cmd
}

// Start starts a broker that admits anyone and keeps long queues, unless the
// settings, lines of mosquitto.conf, say otherwise. Without Mosquitto the test is
// skipped, or fails if CI is set.
func Start(t testing.TB, settings ...string) *Broker {
	t.Helper()
	program, err := exec.LookPath("mosquitto")
	if err != nil {
		program, err = exec.LookPath("/usr/sbin/mosquitto")
	}
	if err != nil && os.Getenv("CI") == "" {
		t.Skip("mosquitto is not installed")
	}
	must(t, err)
	me, err := user.Current()
	must(t, err)
	free, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	b := &Broker{Host: free.Addr().String(), t: t, program: program, dir: t.TempDir()}
	config := fmt.Sprintf("user %s\npersistence true\npersistence_location %s/\nmax_queued_messages 1000000\nset_tcp_nodelay true\nlistener %d 127.0.0.1\nallow_anonymous true\n%s\n",
		me.Username, b.dir, free.Addr().(*net.TCPAddr).Port, strings.Join(settings, "\n"))
	must(t, free.Close())
	must(t, os.WriteFile(filepath.Join(b.dir, "mosquitto.conf"), []byte(config), 0o600))
	t.Cleanup(b.Stop)
	b.Resume()
	return b
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// Resume starts a stopped broker again, with its sessions.
func (b *Broker) Resume() {
	b.t.Helper()
	log, err := os.Create(filepath.Join(b.dir, "log"))
	must(b.t, err)
	defer log.Close()
	b.cmd = exec.Command(b.program, "-c", filepath.Join(b.dir, "mosquitto.conf"))
	b.cmd.Stderr = log
	must(b.t, b.cmd.Start())
	for deadline := time.Now().Add(patience); ; time.Sleep(10 * time.Millisecond) {
		// Its own word, because another process may have taken the port.
		text, _ := os.ReadFile(log.Name())
		if strings.Contains(string(text), " running") {
			return
		}
		if time.Now().After(deadline) || strings.Contains(string(text), "Error") {
			b.t.Fatalf("mosquitto did not start:\n%s", text)
		}
	}
}

// Stop stops the broker cleanly.
func (b *Broker) Stop() {
	if b.cmd == nil || b.cmd.Process == nil {
		return
	}
	if b.cmd.Process.Signal(os.Interrupt) != nil {
		_ = b.cmd.Process.Kill()
	}
	_ = b.cmd.Wait()
	b.cmd = nil
}

// Topic returns a topic on the broker.
func (b *Broker) Topic(name string) fleet.Topic { return fleet.Topic{Host: b.Host, Name: name} }

// URL returns the URL of a topic on the broker.
func (b *Broker) URL(name string) string { return b.Topic(name).String() }

// Publisher returns a publisher that is closed with the test.
func (b *Broker) Publisher(name string) *mqtt.Publisher {
	p := &mqtt.Publisher{Endpoint: mqtt.At(b.Topic(name), b.dir)}
	b.t.Cleanup(p.Close)
	return p
}

// Publish publishes messages in order, and waits until the broker has them.
func (b *Broker) Publish(name string, payloads ...[]byte) {
	b.t.Helper()
	p := &mqtt.Publisher{Endpoint: mqtt.At(b.Topic(name), b.dir)}
	defer p.Close()
	_, err := p.Publish(b.t.Context(), payloads...)
	must(b.t, err)
}

// Subscribe returns the payloads of a topic from now on, also across a restart of the broker.
func (b *Broker) Subscribe(name string) <-chan []byte {
	b.t.Helper()
	ctx, cancel := context.WithCancel(context.Background())
	var running sync.WaitGroup
	b.t.Cleanup(func() {
		cancel()
		running.Wait()
	})
	messages, payloads, ready := make(chan mqtt.Message), make(chan []byte, 1<<16), make(chan struct{})
	session, subscribed := time.Now().String(), sync.OnceFunc(func() { close(ready) })
	running.Go(func() {
		for ; ctx.Err() == nil; time.Sleep(20 * time.Millisecond) {
			_ = mqtt.At(b.Topic(name), b.dir).Subscribe(ctx, session, messages, subscribed)
		}
	})
	running.Go(func() {
		for ctx.Err() == nil {
			select {
			case m := <-messages:
				m.Ack()
				select {
				case payloads <- m.Payload:
				case <-ctx.Done():
				}
			case <-ctx.Done():
			}
		}
	})
	select {
	case <-ready:
	case <-time.After(patience):
		b.t.Fatal("cannot subscribe to", name)
	}
	return payloads
}

// Take waits for the next n payloads.
func Take(t testing.TB, from <-chan []byte, n int) (payloads [][]byte) {
	t.Helper()
	for len(payloads) < n {
		select {
		case payload := <-from:
			payloads = append(payloads, payload)
		case <-time.After(patience):
			t.Fatalf("got %d messages of %d", len(payloads), n)
		}
	}
	return payloads
}
