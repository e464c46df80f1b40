//go:build !purego

#include "textflag.h"

// Replaces key, the round key two before, with the next one, and stores it. Each
// word is the sum of the old words up to it, and of one word made from last.
#define NEXT_KEY(key, last, constant, word, at) \
	VAESKEYGENASSIST constant, last, X2; \
	VPSHUFD word, X2, X2; \
	VPSLLDQ $4, key, X3; VPXOR X3, key, key; \
	VPSLLDQ $8, key, X3; VPXOR X3, key, key; \
	VPXOR   X2, key, key; \
	VMOVDQU key, (16*at)(DI)
#define EVEN_KEY(constant, at) NEXT_KEY(X0, X1, constant, $0xff, at)
#define ODD_KEY(at) NEXT_KEY(X1, X0, $0, $0xaa, at)

// func expand(dst *schedule, key *Key)
TEXT ·expand(SB), NOSPLIT, $0-16
	MOVQ    dst+0(FP), DI
	MOVQ    key+8(FP), SI
	VMOVDQU (SI), X0
	VMOVDQU 16(SI), X1
	VMOVDQU X0, (DI)
	VMOVDQU X1, 16(DI)
	EVEN_KEY($1, 2); ODD_KEY(3)
	EVEN_KEY($2, 4); ODD_KEY(5)
	EVEN_KEY($4, 6); ODD_KEY(7)
	EVEN_KEY($8, 8); ODD_KEY(9)
	EVEN_KEY($16, 10); ODD_KEY(11)
	EVEN_KEY($32, 12); ODD_KEY(13)
	EVEN_KEY($64, 14)
	RET

// A counter is kept as a little-endian number, and its bytes are reversed for use.
DATA reverse<>+0(SB)/8, $0x08090a0b0c0d0e0f
DATA reverse<>+8(SB)/8, $0x0001020304050607
GLOBL reverse<>(SB), RODATA|NOPTR, $16

// The numbers 0 to 4, of 16 bytes each.
DATA counts<>+16(SB)/8, $1
DATA counts<>+32(SB)/8, $2
DATA counts<>+48(SB)/8, $3
DATA counts<>+64(SB)/8, $4
GLOBL counts<>(SB), RODATA|NOPTR, $80

// Sets X9 to the first counter, from the channel in AX and the start time in BX.
#define FIRST_COUNTER \
	SHLQ    $48, AX; \
	ORQ     $2, AX; \
	VMOVQ   AX, X9; \
	VPINSRQ $1, BX, X9, X9

#define ROUND(EACH, KEY, at) KEY(at); EACH(ENCRYPT)

// Fills the CX bytes at DI, eight registers of size bytes at a time. Register 8
// holds a round key, 9 the counter, 10 its step and 11 the reversal.
#define COUNT(EACH, KEY, size) \
loop: \
	KEY(0); EACH(BEGIN); \
	ROUND(EACH, KEY, 1); ROUND(EACH, KEY, 2); ROUND(EACH, KEY, 3); ROUND(EACH, KEY, 4); ROUND(EACH, KEY, 5); \
	ROUND(EACH, KEY, 6); ROUND(EACH, KEY, 7); ROUND(EACH, KEY, 8); ROUND(EACH, KEY, 9); ROUND(EACH, KEY, 10); \
	ROUND(EACH, KEY, 11); ROUND(EACH, KEY, 12); ROUND(EACH, KEY, 13); \
	KEY(14); EACH(FINISH); \
	ADDQ $(8*size), DI; \
	SUBQ $(8*size), CX; \
	JG   loop

#define EACH_Z(OP) OP(0, Z0); OP(1, Z1); OP(2, Z2); OP(3, Z3); OP(4, Z4); OP(5, Z5); OP(6, Z6); OP(7, Z7)
#define KEY_Z(at) VBROADCASTI32X4 (16*at)(SI), Z8
#define BEGIN(i, v) VPSHUFB Z11, Z9, v; VPADDD Z10, Z9, Z9; VPXORD Z8, v, v
#define ENCRYPT(i, v) VAESENC Z8, v, v
#define FINISH(i, v) VAESENCLAST Z8, v, v; VMOVDQU64 v, (64*i)(DI)

// func countAVX512(dst []byte, keys *schedule, channel uint64, start int64)
TEXT ·countAVX512(SB), NOSPLIT, $0-48
	MOVQ            dst_base+0(FP), DI
	MOVQ            dst_len+8(FP), CX
	MOVQ            keys+24(FP), SI
	MOVQ            channel+32(FP), AX
	MOVQ            start+40(FP), BX
	FIRST_COUNTER
	VSHUFI64X2      $0, Z9, Z9, Z9
	VPADDD          counts<>(SB), Z9, Z9
	VBROADCASTI32X4 counts<>+64(SB), Z10
	VBROADCASTI32X4 reverse<>(SB), Z11
	COUNT(EACH_Z, KEY_Z, 64)
	VZEROUPPER
	RET

#undef BEGIN
#undef ENCRYPT
#undef FINISH

#define EACH_X(OP) OP(0, X0); OP(1, X1); OP(2, X2); OP(3, X3); OP(4, X4); OP(5, X5); OP(6, X6); OP(7, X7)
#define KEY_X(at) VMOVDQU (16*at)(SI), X8
#define BEGIN(i, v) VPSHUFB X11, X9, v; VPADDD X10, X9, X9; VPXOR X8, v, v
#define ENCRYPT(i, v) VAESENC X8, v, v
#define FINISH(i, v) VAESENCLAST X8, v, v; VMOVDQU v, (16*i)(DI)

// func countAVX2(dst []byte, keys *schedule, channel uint64, start int64)
TEXT ·countAVX2(SB), NOSPLIT, $0-48
	MOVQ    dst_base+0(FP), DI
	MOVQ    dst_len+8(FP), CX
	MOVQ    keys+24(FP), SI
	MOVQ    channel+32(FP), AX
	MOVQ    start+40(FP), BX
	FIRST_COUNTER
	VMOVDQU counts<>+16(SB), X10
	VMOVDQU reverse<>(SB), X11
	COUNT(EACH_X, KEY_X, 16)
	RET
