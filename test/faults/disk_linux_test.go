package faults

import (
	"bytes"
	"crypto/rand"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/nats-io/nats.go"

	"github.com/sigmark/sigmark/internal/platform/bus"
	"github.com/sigmark/sigmark/internal/testkit/testbed"
)

func TestAFullDiskIsAClearErrorAndLosesNothing(t *testing.T) {
	p := newPipeline(t, 1)
	state, err := p.dir.State(bus.Broker)
	must(t, err)
	if err := syscall.Mount("tmpfs", state, "tmpfs", 0, "size=16m"); err != nil {
		t.Skipf("a small disk needs root: %v", err)
	}
	t.Cleanup(func() { must(t, syscall.Unmount(state, syscall.MNT_DETACH)) })
	ballast := filepath.Join(state, "ballast")
	must(t, os.WriteFile(ballast, make([]byte, 8<<20), 0o600))
	p.connect(p.startBroker(), nil)

	broker, acknowledged := p.brokers[0], map[uint64][]byte{}
	fill := func() {
		testbed.Eventually(t, "the broker to stop", func() bool {
			for len(acknowledged) < 1000 {
				frame := bytes.Repeat([]byte(rand.Text()), 4000)
				seq, err := p.field.Publish(t.Context(), bus.Field, &nats.Msg{Subject: "embed.0", Data: frame})
				if err != nil {
					break
				}
				acknowledged[seq] = frame
			}
			return !broker.running()
		})
		lines := strings.Split(strings.TrimSpace(broker.log.String()), "\n")
		last := lines[len(lines)-1]
		if t.Log(last); broker.cmd.ProcessState.ExitCode() != 2 || !strings.Contains(last, "if its disk is full") {
			t.Fatalf("the broker ends with %v", broker.cmd.ProcessState)
		}
	}
	fill()
	broker.start() // as a supervisor would, with the disk still full
	fill()

	must(t, os.Remove(ballast))
	startAll(broker)
	for _, msg := range testbed.Stored(t, p.operator, bus.Embed(0), "") {
		if bytes.Equal(acknowledged[msg.Seq], msg.Data) {
			delete(acknowledged, msg.Seq)
		}
	}
	if len(acknowledged) > 0 {
		t.Errorf("%d acknowledged frames are gone", len(acknowledged))
	}
	p.retry("the broker to store again", func() error {
		_, err := p.field.Publish(t.Context(), bus.Field, &nats.Msg{Subject: "embed.0"})
		return err
	})
}
