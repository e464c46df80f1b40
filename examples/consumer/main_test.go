package main

import (
	"context"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/sigmark/sigmark/internal/platform/bus"
	"github.com/sigmark/sigmark/internal/testkit/testbed"
	"github.com/sigmark/sigmark/schemas"
	"github.com/sigmark/sigmark/services/embedder"
	"github.com/sigmark/sigmark/services/releaser"
	"github.com/sigmark/sigmark/services/verifier"
	"github.com/sigmark/sigmark/watermark"
)

func TestPrintsTrustedWindowsAndAlarms(t *testing.T) {
	f := testbed.Fleet(1)
	bed := testbed.New(t, f)
	bed.Start(bus.Verifier, verifier.Run)
	bed.Start(bus.Releaser, releaser.Run)
	bed.Start(bus.Embedder, embedder.Run)

	out, err := os.Create(filepath.Join(t.TempDir(), "out"))
	if err != nil {
		t.Fatal(err)
	}
	defer out.Close()
	ctx, stop := context.WithCancel(t.Context())
	done := make(chan struct{})
	defer func() { stop(); <-done }()
	go func() {
		defer close(done)
		if err := run(ctx, bed.Address.URL, "reader", bed.Dir.ReaderKey("reader"), out); err != nil {
			t.Error(err)
		}
	}()
	expect := func(line string) {
		testbed.Eventually(t, line, func() bool {
			text, _ := os.ReadFile(out.Name())
			return strings.Contains(string(text), line)
		})
	}
	expect("trusted dev-0001 channel 0")

	frame, err := schemas.EncodeFrame([]schemas.Window{{
		Device: "dev-0001", Start: time.Now().UnixNano(), Scheme: uint8(watermark.Lattice), KeyVersion: 1,
		Samples: schemas.NewSamples(schemas.Float32, make([]float64, 100)),
	}})
	if err != nil {
		t.Fatal(err)
	}
	forgery := &nats.Msg{Subject: schemas.EmbedSubject(schemas.Partition("dev-0001", f.Partitions)), Data: frame}
	if _, err := bed.Client(bus.Operator).Publish(ctx, bus.Link, forgery); err != nil {
		t.Fatal(err)
	}
	expect("alarm dev-0001 forged firing")
}
