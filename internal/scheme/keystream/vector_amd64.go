//go:build !purego

package keystream

import "golang.org/x/sys/cpu"

func vectorKernels() []kernel {
	if !cpu.X86.HasAES || !cpu.X86.HasAVX2 {
		return nil
	}
	var found []kernel
	if cpu.X86.HasAVX512F && cpu.X86.HasAVX512BW && cpu.X86.HasAVX512VAES {
		found = append(found, kernel{"avx512", func(key *Key) (Stream, error) { return wide{newSchedule(key)}, nil }})
	}
	return append(found, kernel{"avx2", func(key *Key) (Stream, error) { return narrow{newSchedule(key)}, nil }})
}

// schedule holds the round keys.
type schedule [15][16]byte

func newSchedule(key *Key) *schedule {
	s := new(schedule)
	expand(s, key)
	return s
}

// wide encrypts four blocks with each instruction, and narrow one.
type (
	wide   struct{ keys *schedule }
	narrow struct{ keys *schedule }
)

func (s wide) Fill(buf []byte, channel uint16, start int64) []byte {
	buf = buf[:len(buf)-Spare]
	countAVX512(buf, s.keys, uint64(channel), start)
	return buf
}

func (s narrow) Fill(buf []byte, channel uint16, start int64) []byte {
	buf = buf[:len(buf)-Spare]
	countAVX2(buf, s.keys, uint64(channel), start)
	return buf
}

//go:noescape
func expand(dst *schedule, key *Key)

// countAVX512 and countAVX2 write up to Spare bytes past the end of dst.
//
//go:noescape
func countAVX512(dst []byte, keys *schedule, channel uint64, start int64)

//go:noescape
func countAVX2(dst []byte, keys *schedule, channel uint64, start int64)
