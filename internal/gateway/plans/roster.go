package plans

import (
	"bytes"
	"compress/zlib"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"hash/maphash"
	"io"
	"sync"

	"github.com/sigmark/sigmark/schemas"
)

var seed = maphash.MakeSeed()

// hash is keyed and has 64 bits, so a collision is rarer than a lucky forgery.
func hash(device string) uint64 { return maphash.String(seed, device) }

// roster is the list of devices that the bits of a plan in parts stand for.
type roster struct {
	digest string
	size   int
	// index is made when it is first needed: under a budget of 1 no verifier does.
	index func() *index
}

func digestOf(list []byte) string {
	sum := sha256.Sum256(list)
	return hex.EncodeToString(sum[:])
}

// newRoster checks a compressed list of ids against what its plan says of it.
func newRoster(packed []byte, digest string, size int) (*roster, error) {
	limit := size * (schemas.MaxDeviceID + 1)
	list, err := inflate(packed, limit)
	if err != nil {
		return nil, err
	}
	if digestOf(list) != digest || bytes.Count(list, []byte{'\n'}) != size || list[len(list)-1] != '\n' {
		return nil, errors.New("they do not match their checksum or their number")
	}
	return &roster{digest, size, sync.OnceValue(func() *index {
		list, _ := inflate(packed, limit) // it has worked before
		return newIndex(list, size)
	})}, nil
}

// index finds a device's place in a roster, in 16 bytes a device and without the ids.
type index struct {
	hashes []uint64 // by place
	slots  []uint32 // a table with linear probing: a place plus 1, or 0
}

func newIndex(list []byte, size int) *index {
	x := &index{make([]uint64, 0, size), make([]uint32, 2*size)}
	for line := range bytes.Lines(list) {
		h := maphash.Bytes(seed, line[:len(line)-1])
		slot := x.slot(h)
		x.hashes = append(x.hashes, h)
		x.slots[slot] = uint32(len(x.hashes))
	}
	return x
}

// slot returns where a hash is, or would go.
func (x *index) slot(h uint64) int {
	slot := int((h >> 32) * uint64(len(x.slots)) >> 32)
	for x.slots[slot] != 0 && x.hashes[x.slots[slot]-1] != h {
		if slot++; slot == len(x.slots) {
			slot = 0
		}
	}
	return slot
}

func (x *index) find(device string) (place int, known bool) {
	place = int(x.slots[x.slot(hash(device))]) - 1
	return place, place >= 0
}

// findNear is find for a caller who walks a fleet that is probably the roster's.
func (x *index) findNear(device string, guess int) (place int, known bool) {
	if guess < len(x.hashes) && x.hashes[guess] == hash(device) {
		return guess, true
	}
	return x.find(device)
}

func (x *index) bytes() int { return 8*len(x.hashes) + 4*len(x.slots) }

// bits has a bit for each place, the lowest of each byte first.
type bits []byte

func (b bits) has(place int) bool { return b[place/8]>>(place%8)&1 == 1 }

func inflate(packed []byte, limit int) ([]byte, error) {
	r, err := zlib.NewReader(bytes.NewReader(packed))
	if err != nil {
		return nil, err
	}
	data, err := io.ReadAll(io.LimitReader(r, int64(limit)+1))
	if err == nil && len(data) > limit {
		err = fmt.Errorf("there are more than %d bytes", limit)
	}
	return data, err
}

func inflateExactly(packed []byte, size int) ([]byte, error) {
	data, err := inflate(packed, size)
	if err == nil && len(data) != size {
		err = fmt.Errorf("there are %d bytes, and not %d", len(data), size)
	}
	return data, err
}
