//go:build !purego

#include "textflag.h"
#include "hadamard_amd64.h"

// A block stays in registers for a round, a row in each of Z0-Z7 or Z8-Z15.

#define CONSTANTS \
	VMOVUPD      SIGNS(0xaa), Z16; \
	VMOVUPD      SIGNS(0xcc), Z17; \
	VMOVUPD      SIGNS(0xf0), Z18; \
	MOVQ         $0x8000000000000000, AX; \
	VPBROADCASTQ AX, Z19; \
	MOVQ         BLOCK_SCALE, AX; \
	VPBROADCASTQ AX, Z20

#define FLIP1(at, v) \
	KMOVB  (at)(SI), K1; \
	VXORPD Z19, v, K1, v

#define FLIP(at, v0, v1, v2, v3, v4, v5, v6, v7) \
	FLIP1(at+0, v0); FLIP1(at+1, v1); FLIP1(at+2, v2); FLIP1(at+3, v3); \
	FLIP1(at+4, v4); FLIP1(at+5, v5); FLIP1(at+6, v6); FLIP1(at+7, v7)

// Butterflies within a register, from a into b: its partner plus or minus each
// lane. The product with ±1 is exact, so the fused sum rounds as a plain one does.
#define APART1(a, b) VPERMILPD $0x55, a, b; VFMADD231PD Z16, a, b
#define APART2(b, a) VPERMPD $0x4e, a, b; VFMADD231PD Z17, a, b
#define APART4(a, b) VSHUFF64X2 $0x4e, a, a, b; VFMADD231PD Z18, a, b

// The Hadamard transform within each register a, into b. It overwrites a.
#define ROWS(a0, a1, a2, a3, a4, a5, a6, a7, b0, b1, b2, b3, b4, b5, b6, b7) \
	APART1(a0, b0); APART1(a1, b1); APART1(a2, b2); APART1(a3, b3); APART1(a4, b4); APART1(a5, b5); APART1(a6, b6); APART1(a7, b7); \
	APART2(a0, b0); APART2(a1, b1); APART2(a2, b2); APART2(a3, b3); APART2(a4, b4); APART2(a5, b5); APART2(a6, b6); APART2(a7, b7); \
	APART4(a0, b0); APART4(a1, b1); APART4(a2, b2); APART4(a3, b3); APART4(a4, b4); APART4(a5, b5); APART4(a6, b6); APART4(a7, b7)

#define EACH_ROW(OP) \
	OP(0, Z0); OP(64, Z1); OP(128, Z2); OP(192, Z3); OP(256, Z4); OP(320, Z5); OP(384, Z6); OP(448, Z7)
#define FETCH(at, v) VMOVUPD at(DI), v
#define STORE(at, v) VMOVUPD v, at(DI)
#define SCALE(at, v) VMULPD at(DI), Z20, v; STORE(at, v)

#define MIX_ROUND \
	EACH_ROW(FETCH); \
	FLIP(0, Z0, Z1, Z2, Z3, Z4, Z5, Z6, Z7); \
	HADAMARD(Z0, Z1, Z2, Z3, Z4, Z5, Z6, Z7, Z8, Z9, Z10, Z11, Z12, Z13, Z14, Z15); \
	FLIP(8, Z8, Z9, Z10, Z11, Z12, Z13, Z14, Z15); \
	ROWS(Z8, Z9, Z10, Z11, Z12, Z13, Z14, Z15, Z0, Z1, Z2, Z3, Z4, Z5, Z6, Z7); \
	EACH_ROW(STORE)

#define UNMIX_ROUND \
	EACH_ROW(FETCH); \
	ROWS(Z0, Z1, Z2, Z3, Z4, Z5, Z6, Z7, Z8, Z9, Z10, Z11, Z12, Z13, Z14, Z15); \
	FLIP(8, Z8, Z9, Z10, Z11, Z12, Z13, Z14, Z15); \
	HADAMARD(Z8, Z9, Z10, Z11, Z12, Z13, Z14, Z15, Z0, Z1, Z2, Z3, Z4, Z5, Z6, Z7); \
	FLIP(0, Z0, Z1, Z2, Z3, Z4, Z5, Z6, Z7); \
	EACH_ROW(STORE)

#define NORMALISE EACH_ROW(SCALE)

// func mixAVX512(x []float64, signs []byte)
TEXT ·mixAVX512(SB), NOSPLIT, $0-48
	MOVQ x_base+0(FP), R9
	MOVQ x_len+8(FP), CX
	MOVQ signs_base+24(FP), R10
	CONSTANTS
	ROUNDS(MIX_ROUND, 0, 16)
	RET

// func unmixAVX512(x []float64, signs []byte)
TEXT ·unmixAVX512(SB), NOSPLIT, $0-48
	MOVQ x_base+0(FP), R9
	MOVQ x_len+8(FP), CX
	MOVQ signs_base+24(FP), R10
	CONSTANTS
	ROUNDS(UNMIX_ROUND, 32, -16)
	RET

// func butterflyAVX512(a, b []float64)
TEXT ·butterflyAVX512(SB), NOSPLIT, $0-48
	MOVQ a_base+0(FP), DI
	MOVQ a_len+8(FP), CX
	MOVQ b_base+24(FP), SI
	MOVQ ROOT_HALF, AX
	VPBROADCASTQ AX, Z15

loop:
	VMOVUPD (DI), Z0
	BUTTERFLY(Z0, (SI), Z1, Z2)
	VMULPD  Z15, Z1, Z1
	VMULPD  Z15, Z2, Z2
	VMOVUPD Z1, (DI)
	VMOVUPD Z2, (SI)
	ADDQ    $64, DI
	ADDQ    $64, SI
	SUBQ    $8, CX
	JG      loop
	VZEROUPPER
	RET

// Stores v, and notes in K2 its lanes that are beyond the limit in Z16.
#define KEEP(v, at) \
	VMOVUPD v, at(DI); \
	VANDPD  Z17, v, v; \
	VCMPPD  ABOVE_OR_NAN, Z16, v, K1; \
	KORB    K1, K2, K2

#define LOAD_LOOP(READ, size) \
	MOVQ         MAGNITUDE, AX; \
	VPBROADCASTQ AX, Z17; \
	KXORB        K2, K2, K2; \
loop: \
	READ (SI), Z0; KEEP(Z0, 0); \
	READ (8*size)(SI), Z1; KEEP(Z1, 64); \
	ADDQ $(16*size), SI; \
	ADDQ $128, DI; \
	SUBQ $16, CX; \
	JG   loop; \
	VZEROUPPER; \
	KORTESTB K2, K2

// func loadAVX512(dst, src []float64, limit float64) bool
TEXT ·loadAVX512(SB), NOSPLIT, $0-57
	MOVQ         dst_base+0(FP), DI
	MOVQ         dst_len+8(FP), CX
	MOVQ         src_base+24(FP), SI
	VBROADCASTSD limit+48(FP), Z16
	LOAD_LOOP(VMOVUPD, 8)
	SETEQ        ret+56(FP)
	RET

// func load32AVX512(dst []float64, src []float32, limit float64) bool
TEXT ·load32AVX512(SB), NOSPLIT, $0-57
	MOVQ         dst_base+0(FP), DI
	MOVQ         dst_len+8(FP), CX
	MOVQ         src_base+24(FP), SI
	VBROADCASTSD limit+48(FP), Z16
	LOAD_LOOP(VCVTPS2PD, 4)
	SETEQ        ret+56(FP)
	RET

#define EACH_SUM(OP) OP(0, Z0); OP(64, Z1); OP(128, Z2); OP(192, Z3)
#define ZERO(at, v) VXORPD v, v, v
#define ACCUMULATE(at, v) VADDPD at(SI), v, v
#define ADD(at, v) VMOVUPD at(BX), v; ACCUMULATE(at, v); STORE(at, v)

// func foldAVX512(x []float64, sums *[Sums]float64)
TEXT ·foldAVX512(SB), NOSPLIT, $0-32
	MOVQ x_base+0(FP), SI
	MOVQ x_len+8(FP), CX
	MOVQ sums+24(FP), DI
	EACH_SUM(ZERO)

loop:
	EACH_SUM(ACCUMULATE)
	ADDQ $256, SI
	SUBQ $32, CX
	JG   loop
	EACH_SUM(STORE)
	VZEROUPPER
	RET

// func addAVX512(dst, a, b []float64)
TEXT ·addAVX512(SB), NOSPLIT, $0-72
	MOVQ dst_base+0(FP), DI
	MOVQ dst_len+8(FP), CX
	MOVQ a_base+24(FP), BX
	MOVQ b_base+48(FP), SI

loop:
	EACH_SUM(ADD)
	ADDQ $256, BX
	ADDQ $256, SI
	ADDQ $256, DI
	SUBQ $32, CX
	JG   loop
	VZEROUPPER
	RET
