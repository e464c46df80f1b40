package game

import (
	"crypto/aes"
	"crypto/cipher"
	"encoding/binary"
	"fmt"
	"io"
)

// dice expands a seed with AES-CTR, so that one short read serves a draw over
// any number of devices.
type dice struct {
	stream cipher.Stream
	buffer [512]byte
	used   int
}

func newDice(random io.Reader) (*dice, error) {
	var key [32]byte
	if _, err := io.ReadFull(random, key[:]); err != nil {
		return nil, fmt.Errorf("reading randomness: %w", err)
	}
	block, err := aes.NewCipher(key[:])
	if err != nil {
		return nil, err
	}
	d := &dice{stream: cipher.NewCTR(block, make([]byte, aes.BlockSize))}
	d.used = len(d.buffer)
	return d, nil
}

// Uint64 is uniform.
func (d *dice) Uint64() uint64 {
	if d.used == len(d.buffer) {
		clear(d.buffer[:])
		d.stream.XORKeyStream(d.buffer[:], d.buffer[:])
		d.used = 0
	}
	d.used += 8
	return binary.LittleEndian.Uint64(d.buffer[d.used-8:])
}

// float is uniform in [0, 1).
func (d *dice) float() float64 { return float64(d.Uint64()>>11) / (1 << 53) }

// below is uniform in [0, n), with a bias of at most n/2^64.
func (d *dice) below(n int) int { return int(d.Uint64() % uint64(n)) }

// pick returns an index by the given chances, which sum to 1.
func (d *dice) pick(chances []float64) int {
	k := 0
	for u := d.float(); k < len(chances)-1 && u >= chances[k]; k++ {
		u -= chances[k]
	}
	return k
}
