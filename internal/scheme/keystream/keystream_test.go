package keystream

import (
	"bytes"
	"crypto/aes"
	"crypto/cipher"
	"encoding/binary"
	"math/rand/v2"
	"testing"
)

func TestEveryKernelIsCounterMode(t *testing.T) {
	// The count carries into its second byte after 4 KiB, and into its third after 1 MiB.
	lengths := []int{5000, 1<<20 + 5000}
	for n := range 2*Spare + 2 {
		lengths = append(lengths, n)
	}
	for _, k := range kernels {
		t.Run(k.name, func(t *testing.T) {
			rng := rand.New(rand.NewPCG(1, 1))
			for _, n := range lengths {
				var key Key
				for i := range key {
					key[i] = byte(rng.Uint32())
				}
				channel, start := uint16(rng.Uint64()), int64(rng.Uint64())

				block, err := aes.NewCipher(key[:])
				if err != nil {
					t.Fatal(err)
				}
				counter := binary.BigEndian.AppendUint16(binary.BigEndian.AppendUint64(nil, uint64(start)), channel)
				want := make([]byte, n)
				cipher.NewCTR(block, append(counter, 0, 0, 0, 0, 0, 2)).XORKeyStream(want, want)

				s, err := k.open(&key)
				if err != nil {
					t.Fatal(err)
				}
				const fence = 67 // odd, so that no vector is aligned
				all := bytes.Repeat([]byte{0xa5}, fence+n+Spare+fence)
				if got := s.Fill(all[fence:][:n+Spare], channel, start); !bytes.Equal(got, want) {
					t.Fatalf("%d bytes: the stream differs", n)
				}
				if before, after := all[:fence], all[len(all)-fence:]; bytes.Count(before, []byte{0xa5}) != fence || !bytes.Equal(before, after) {
					t.Fatalf("%d bytes: written out of bounds", n)
				}
			}
		})
	}
}
