package planner

import (
	"context"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"slices"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/sigmark/sigmark/internal/platform/bus"
)

const (
	headKey  = "planner"
	partSize = 512 << 10
	maxParts = 96 // two copies fit the bucket
)

var errUnusable = errors.New("the planner's stored state is not usable")

// store keeps one value that may be larger than a message. Its parts go to the
// slot that is not in use, and then the head is pointed there, so a crash at any
// moment leaves a whole value.
type store struct{ kv jetstream.KeyValue }

type head struct {
	Version int    `json:"version"`
	Slot    int    `json:"slot"`
	Parts   int    `json:"parts"`
	SHA256  string `json:"sha256"`
}

func (h head) key(part int) string { return fmt.Sprintf("%s.%d.%d", headKey, h.Slot, part) }

func digest(data []byte) string { return fmt.Sprintf("%x", sha256.Sum256(data)) }

func openStore(ctx context.Context, client *bus.Client) (store, error) {
	js, err := client.JetStream(bus.Gateway)
	if err != nil {
		return store{}, err
	}
	kv, err := js.KeyValue(ctx, bus.StateBucket)
	if err != nil {
		return store{}, fmt.Errorf("bucket %s: %w", bus.StateBucket, err)
	}
	return store{kv}, nil
}

func parseHead(data []byte) (head, error) {
	var h head
	if json.Unmarshal(data, &h) != nil || h.Version != stateVersion || h.Slot&^1 != 0 || h.Parts < 1 || h.Parts > maxParts {
		return head{}, fmt.Errorf("%w: its head is damaged, or from a later release", errUnusable)
	}
	return h, nil
}

// head returns the zero head if nothing is stored.
func (s store) head(ctx context.Context) (head, error) {
	entry, err := s.kv.Get(ctx, headKey)
	if errors.Is(err, jetstream.ErrKeyNotFound) {
		return head{}, nil
	}
	if err != nil {
		return head{}, err
	}
	return parseHead(entry.Value())
}

// read returns nil if nothing is stored.
func (s store) read(ctx context.Context) ([]byte, error) {
	h, err := s.head(ctx)
	if err != nil || h.Parts == 0 {
		return nil, err
	}
	var data []byte
	for part := range h.Parts {
		entry, err := s.kv.Get(ctx, h.key(part))
		if errors.Is(err, jetstream.ErrKeyNotFound) {
			break
		}
		if err != nil {
			return nil, err
		}
		data = append(data, entry.Value()...)
	}
	if digest(data) != h.SHA256 {
		return nil, fmt.Errorf("%w: its parts do not match their checksum", errUnusable)
	}
	return data, nil
}

func (s store) write(ctx context.Context, data []byte) error {
	if len(data) > maxParts*partSize {
		return fmt.Errorf("the state has %d bytes, and the limit is %d", len(data), maxParts*partSize)
	}
	old, err := s.head(ctx)
	if err != nil && !errors.Is(err, errUnusable) {
		return err
	}
	h := head{Version: stateVersion, Slot: 1 - old.Slot, SHA256: digest(data)}
	for part := range slices.Chunk(data, partSize) {
		if _, err := s.kv.Put(ctx, h.key(h.Parts), part); err != nil {
			return err
		}
		h.Parts++
	}
	text, err := json.Marshal(h)
	if err != nil {
		return err
	}
	_, err = s.kv.Put(ctx, headKey, text)
	return err
}
