package broker

import (
	"context"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/sigmark/sigmark/internal/platform/bus"
)

const (
	// While no block fills, the rest between passes doubles up to longestRest.
	shortestRest, longestRest = 25 * time.Millisecond, time.Second
	surveyEvery               = 10 * time.Second
	// A block that takes longer than slowBlock to write shows a disk that is slow or busy. It is
	// then left alone for restFactor times as long, so that little has to be read back from it.
	slowBlock, restFactor = 50 * time.Millisecond, 10
	// readAhead is how many blocks before its turn to be dropped a block is fetched.
	readAhead = 2
)

// evictor writes the full blocks of frames and of the archive to disk, and takes them out of
// the system's cache. They are seldom read again, and would fill memory up to the streams' limits.
// On a virtual machine that gets its memory on demand, that costs more than marking and checking them.
//
// It only gives the system advice: if the server changes how it lays its files out, nothing happens.
type evictor struct {
	store   string
	evict   func(path string) error
	fetch   func(path string)
	streams map[string]*blocks // by folder
}

// blocks has the numbers of a stream's oldest block, and of the next to evict.
type blocks struct{ oldest, next int }

// run works until ctx ends, or the disk fails to take a block.
func (e *evictor) run(ctx context.Context) error {
	var surveyed time.Time
	for rest := time.Duration(0); bus.Sleep(ctx, rest); {
		if time.Since(surveyed) > surveyEvery {
			surveyed = time.Now()
			e.survey()
		}
		switch took, busy, err := e.pass(ctx); {
		case err != nil:
			return err
		case took > slowBlock:
			rest = restFactor * took
		case busy:
			rest = 0
		default:
			rest = min(max(2*rest, shortestRest), longestRest)
		}
	}
	return nil
}

// survey finds each stream's blocks. It skips those that the passes have not kept up with.
func (e *evictor) survey() {
	e.streams = map[string]*blocks{}
	accounts, _ := os.ReadDir(filepath.Join(e.store, "jetstream")) // what cannot be read is left alone
	for _, account := range accounts {
		root := filepath.Join(e.store, "jetstream", account.Name(), "streams")
		streams, _ := os.ReadDir(root)
		for _, stream := range streams {
			if !holdsSamples(stream.Name()) {
				continue
			}
			dir := filepath.Join(root, stream.Name(), "msgs")
			files, _ := os.ReadDir(dir)
			for _, file := range files {
				n, err := strconv.Atoi(strings.TrimSuffix(file.Name(), ".blk"))
				if b := e.streams[dir]; err == nil && b != nil {
					b.oldest, b.next = min(b.oldest, n), max(b.next, n)
				} else if err == nil {
					e.streams[dir] = &blocks{n, n}
				}
			}
		}
	}
}

// pass evicts the full blocks, and stops early at a slow one. It returns the time that the last one took.
func (e *evictor) pass(ctx context.Context) (took time.Duration, busy bool, err error) {
	for dir, b := range e.streams {
		block := func(n int) string { return filepath.Join(dir, strconv.Itoa(n)+".blk") }
		for ctx.Err() == nil && exists(block(b.next+1)) {
			// The server reads a block before it drops it, and the stream takes nothing meanwhile.
			for b.oldest < b.next && !exists(block(b.oldest)) {
				b.oldest++
				e.fetch(block(b.oldest + readAhead))
			}
			began := time.Now()
			err = e.evict(block(b.next))
			if b.next, took, busy = b.next+1, time.Since(began), true; err != nil || took > slowBlock {
				return took, busy, err
			}
		}
	}
	return took, busy, nil
}

func holdsSamples(stream string) bool {
	const digits = "0123456789"
	return slices.ContainsFunc([]bus.Stream{bus.Embed(0), bus.ReplayAttack(0), bus.Trusted, bus.ReleasedTrusted}, func(s bus.Stream) bool {
		return strings.TrimRight(s.Name, digits) == strings.TrimRight(stream, digits)
	})
}

func exists(path string) bool {
	_, err := os.Stat(path)
	return err == nil
}
