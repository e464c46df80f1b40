// Package keystream gives each window its secrets: AES-256 in counter mode, where
// a counter block is the start time, the channel, two zero bytes and a 32-bit
// count from 2, all big-endian.
package keystream

import (
	"crypto/aes"
	"crypto/cipher"
	"encoding/binary"
)

// Spare is the room that Fill needs after the bytes that it returns.
const Spare = 512

// Key is an AES-256 key.
type Key = [32]byte

// A Stream holds the streams of all windows under one key. It is safe for concurrent use.
type Stream interface {
	// Fill returns the first len(buf)-Spare bytes of a window's stream, in buf.
	// It does not allocate.
	Fill(buf []byte, channel uint16, start int64) []byte
}

// kernel is one way of making a Stream.
type kernel struct {
	name string
	open func(*Key) (Stream, error)
}

// kernels lists those that this processor runs, fastest first.
var kernels = append(vectorKernels(), kernel{"go", openSealer})

// New returns the Stream of a key.
func New(key *Key) (Stream, error) { return kernels[0].open(key) }

// sealer takes the stream from GCM, which adds just that to a plaintext. Sealing
// zeros is the standard library's one way to run counter mode without
// allocating. The tag is dropped, and is most of the cost.
type sealer struct{ gcm cipher.AEAD }

func openSealer(key *Key) (Stream, error) {
	block, err := aes.NewCipher(key[:])
	if err != nil {
		return nil, err
	}
	gcm, err := cipher.NewGCM(block)
	if err != nil {
		return nil, err
	}
	return sealer{gcm}, nil
}

func (s sealer) Fill(buf []byte, channel uint16, start int64) []byte {
	n := len(buf) - Spare
	clear(buf[:n])
	nonce := buf[len(buf)-12:] // a local array would escape to the heap
	binary.BigEndian.PutUint64(nonce, uint64(start))
	binary.BigEndian.PutUint32(nonce[8:], uint32(channel)<<16)
	return s.gcm.Seal(buf[:0], nonce, buf[:n], nil)[:n]
}
