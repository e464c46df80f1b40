package broker

import (
	"errors"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/nats-io/nats.go"

	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/internal/fleet/fleetdir"
	"github.com/sigmark/sigmark/internal/platform/bus"
	"github.com/sigmark/sigmark/schemas"
)

// It fails if a new server keeps its blocks elsewhere.
func TestFullBlocksAreEvictedOnceAndFetchedBeforeTheyAreDropped(t *testing.T) {
	t.Parallel()
	must := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	f, dir, log := fleet.Default(), fleetdir.Dir(t.TempDir()), slog.New(slog.DiscardHandler)
	f.Partitions, f.Storage.Frames = 1, 40*fleet.MiB // five blocks
	must(dir.Init(f, nil))
	watcher, err := fleet.Watch(dir.FleetFile(), log)
	must(err)
	b, err := Start(t.Context(), dir, watcher, Options{Port: AnyPort}, log)
	must(err)
	defer b.Stop()

	var evicted, fetched []string
	var fault error
	name := func(path string) string {
		if !strings.Contains(path, bus.Embed(0).Name) {
			t.Errorf("%s holds no frames", path)
		}
		return strings.TrimSuffix(filepath.Base(path), ".blk")
	}
	e := evictor{store: b.events.store}
	e.evict = func(path string) error {
		_, err := os.Stat(path)
		evicted = append(evicted, name(path))
		return errors.Join(err, evictFile(path), fault)
	}
	e.fetch = func(path string) {
		fetched = append(fetched, name(path))
		fetchFile(path)
	}
	fill := func(frames int) (err error) {
		for range frames {
			_, err := b.admin.Publish(t.Context(), bus.Link, &nats.Msg{Subject: schemas.EmbedSubject(0), Data: make([]byte, schemas.MaxFrameBytes)})
			must(err)
		}
		_, _, err = e.pass(t.Context())
		return err
	}
	must(fill(1))
	e.survey()
	for range 7 {
		must(fill(8))
	}
	if want := strings.Fields("1 2 3 4 5 6 7"); !slices.Equal(evicted, want) || !slices.Equal(fetched, want[3:5]) {
		t.Errorf("evicted %v and fetched %v", evicted, fetched)
	}
	frame, _, err := b.admin.Get(t.Context(), bus.Embed(0), 30)
	if err != nil || len(frame.Data) != schemas.MaxFrameBytes {
		t.Errorf("an evicted frame has %d bytes: %v", len(frame.Data), err)
	}
	if fault = errors.New("the disk fails"); !errors.Is(fill(8), fault) {
		t.Error("a failed write goes unreported")
	}
}
