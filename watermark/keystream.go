package watermark

import (
	"crypto/aes"
	"crypto/cipher"
	"encoding/binary"
)

// streamSpare is the room that keyStream.fill needs after the bytes that it returns.
const streamSpare = 32

// keyStream gives each window its secrets: AES-256 in counter mode, where a
// counter block is the start time, the channel, two zero bytes and a 32-bit
// count from 2. It is safe for concurrent use.
//
// That is what GCM adds to a plaintext. Sealing zeros is the standard library's
// one way to run counter mode at full speed without allocating; the tag is dropped.
type keyStream struct{ gcm cipher.AEAD }

// newKeyStream binds the stream to a scheme's label and to its encoded parameters.
func newKeyStream(key Key, label string, params []byte) (keyStream, error) {
	if key.secret.empty() {
		return keyStream{}, errNoKey
	}
	block, err := aes.NewCipher([]byte(*key.secret.derive(label, params).bytes))
	if err != nil {
		return keyStream{}, err
	}
	gcm, err := cipher.NewGCM(block)
	return keyStream{gcm}, err
}

// fill returns the first len(buf)-streamSpare bytes of a window's stream, in buf.
func (s keyStream) fill(buf []byte, channel uint16, start int64) []byte {
	clear(buf)
	n := len(buf) - streamSpare
	nonce := buf[len(buf)-12:] // a local array would escape to the heap
	binary.BigEndian.PutUint64(nonce, uint64(start))
	binary.BigEndian.PutUint16(nonce[8:], channel)
	return s.gcm.Seal(buf[:0], nonce, buf[:n], nil)[:n]
}

// signAt reads bit i of a bit string, lowest bit first, as +1 (clear) or -1 (set).
func signAt(bits []byte, i int) float64 { return float64(1 - 2*int(bits[i>>3]>>(i&7)&1)) }
