//go:build !purego

#include "textflag.h"
#include "hadamard_amd64.h"

// A block stays in registers for all three rounds, a row in each. A round is a long
// chain of dependencies, so two blocks take turns: one in the bank of registers A
// and one in B. The third bank, C, is spare. A transform has three levels, each from
// one bank to another, and ends where it began.

#define A_TO_C(OP) OP(Z0, Z1, Z2, Z3, Z4, Z5, Z6, Z7, Z16, Z17, Z18, Z19, Z20, Z21, Z22, Z23)
#define C_TO_B(OP) OP(Z16, Z17, Z18, Z19, Z20, Z21, Z22, Z23, Z8, Z9, Z10, Z11, Z12, Z13, Z14, Z15)
#define B_TO_A(OP) OP(Z8, Z9, Z10, Z11, Z12, Z13, Z14, Z15, Z0, Z1, Z2, Z3, Z4, Z5, Z6, Z7)
#define IN_A(OP, at) OP(at, 0, Z0); OP(at, 1, Z1); OP(at, 2, Z2); OP(at, 3, Z3); OP(at, 4, Z4); OP(at, 5, Z5); OP(at, 6, Z6); OP(at, 7, Z7)
#define IN_B(OP, at) OP(at, 0, Z8); OP(at, 1, Z9); OP(at, 2, Z10); OP(at, 3, Z11); OP(at, 4, Z12); OP(at, 5, Z13); OP(at, 6, Z14); OP(at, 7, Z15)

#define FETCH(at, r, v) VMOVUPD (at+64*r)(DI), v
#define STORE(at, r, v) VMOVUPD v, (at+64*r)(DI)
#define FLIP(at, r, v) KMOVB (at+r)(SI), K1; VXORPD Z31, v, K1, v

// Butterflies within a register, from a into b: its partner plus or minus each
// lane. The product with ±1 is exact, so the fused sum rounds as a plain one does.
#define APART1(a, b) VPERMILPD $0x55, a, b; VFMADD231PD Z28, a, b
#define APART2(a, b) VPERMPD $0x4e, a, b; VFMADD231PD Z29, a, b
#define APART4(a, b) VSHUFF64X2 $0x4e, a, a, b; VFMADD231PD Z30, a, b
#define WITHIN1(a0, a1, a2, a3, a4, a5, a6, a7, b0, b1, b2, b3, b4, b5, b6, b7) \
	APART1(a0, b0); APART1(a1, b1); APART1(a2, b2); APART1(a3, b3); APART1(a4, b4); APART1(a5, b5); APART1(a6, b6); APART1(a7, b7)
#define WITHIN2(a0, a1, a2, a3, a4, a5, a6, a7, b0, b1, b2, b3, b4, b5, b6, b7) \
	APART2(a0, b0); APART2(a1, b1); APART2(a2, b2); APART2(a3, b3); APART2(a4, b4); APART2(a5, b5); APART2(a6, b6); APART2(a7, b7)
#define WITHIN4(a0, a1, a2, a3, a4, a5, a6, a7, b0, b1, b2, b3, b4, b5, b6, b7) \
	APART4(a0, b0); APART4(a1, b1); APART4(a2, b2); APART4(a3, b3); APART4(a4, b4); APART4(a5, b5); APART4(a6, b6); APART4(a7, b7)

#define FLIP_ONE(at) IN_A(FLIP, at)
#define FLIP_TWO(at) IN_A(FLIP, at); IN_B(FLIP, at+48)
#define TRANSFORM_ONE(P, Q, R) A_TO_C(P); C_TO_B(Q); B_TO_A(R)
#define TRANSFORM_TWO(P, Q, R) A_TO_C(P); B_TO_A(P); C_TO_B(Q); A_TO_C(Q); B_TO_A(R); C_TO_B(R)

#define MIX_ROUND(FLIPS, TRANSFORM) \
	FLIPS(0); TRANSFORM(ACROSS1, ACROSS2, ACROSS4); \
	FLIPS(8); TRANSFORM(WITHIN1, WITHIN2, WITHIN4)
#define UNMIX_ROUND(FLIPS, TRANSFORM) \
	TRANSFORM(WITHIN1, WITHIN2, WITHIN4); FLIPS(8); \
	TRANSFORM(ACROSS1, ACROSS2, ACROSS4); FLIPS(0)

// Three times ROUND on each block of the CX samples at DI, whose signs are at R10.
// A round finds its 16 signs at SI, which start at byte first and move by stride.
#define ROUNDS(ROUND, first, stride) \
	VMOVUPD      SIGNS(0xaa), Z28; \
	VMOVUPD      SIGNS(0xcc), Z29; \
	VMOVUPD      SIGNS(0xf0), Z30; \
	MOVQ         $0x8000000000000000, AX; \
	VPBROADCASTQ AX, Z31; \
blocks: \
	IN_A(FETCH, 0); \
	LEAQ first(R10), SI; \
	MOVQ $3, DX; \
	SUBQ $128, CX; \
	JL   one; \
	IN_B(FETCH, 512); \
two: \
	ROUND(FLIP_TWO, TRANSFORM_TWO); \
	ADDQ  $stride, SI; \
	DECQ  DX; \
	JNZ   two; \
	IN_A(STORE, 0); \
	IN_B(STORE, 512); \
	ADDQ  $1024, DI; \
	ADDQ  $96, R10; \
	TESTQ CX, CX; \
	JNZ   blocks; \
	JMP   done; \
one: \
	ROUND(FLIP_ONE, TRANSFORM_ONE); \
	ADDQ $stride, SI; \
	DECQ DX; \
	JNZ  one; \
	IN_A(STORE, 0); \
done: \
	VZEROUPPER

// func mixAVX512(x []float64, signs []byte)
TEXT ·mixAVX512(SB), NOSPLIT, $0-48
	MOVQ x_base+0(FP), DI
	MOVQ x_len+8(FP), CX
	MOVQ signs_base+24(FP), R10
	ROUNDS(MIX_ROUND, 0, 16)
	RET

// func unmixAVX512(x []float64, signs []byte)
TEXT ·unmixAVX512(SB), NOSPLIT, $0-48
	MOVQ x_base+0(FP), DI
	MOVQ x_len+8(FP), CX
	MOVQ signs_base+24(FP), R10
	ROUNDS(UNMIX_ROUND, 32, -16)
	RET

#define SIDE(apart) SIDE_TRANSFORM(apart, Z0, Z1, Z2, Z3, Z4, Z5, Z6, Z7, Z8, Z9, Z10, Z11, Z12, Z13, Z14, Z15)

// func unmixSideAVX512(x *side, signs *[blockSigns]byte)
TEXT ·unmixSideAVX512(SB), 0, $512-16
	MOVQ x+0(FP), R9
	MOVQ signs+8(FP), R10
	UNMIX_SIDE(SIDE, 64)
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

// func butterfly4AVX512(a, b, c, d []float64)
TEXT ·butterfly4AVX512(SB), NOSPLIT, $0-96
	MOVQ a_base+0(FP), R8
	MOVQ a_len+8(FP), CX
	MOVQ b_base+24(FP), R9
	MOVQ c_base+48(FP), R10
	MOVQ d_base+72(FP), R11
	MOVQ ROOT_HALF, AX
	VPBROADCASTQ AX, Z15
	BUTTERFLY4(Z0, Z1, Z2, Z3, Z4, Z5, Z6, Z7, Z15, 64)
	RET

// The loads find the greatest magnitudes as integers, among which NaN is above infinity.
#define KEEP(at, peak) \
	VMOVUPD at(SI), Z2; \
	VMOVUPD Z2, at(DI); \
	VANDPD  Z17, Z2, Z2; \
	VPMAXUQ Z2, peak, peak

// func loadAVX512(dst, src []float64, limit float64) bool
TEXT ·loadAVX512(SB), NOSPLIT, $0-57
	MOVQ         dst_base+0(FP), DI
	MOVQ         dst_len+8(FP), CX
	MOVQ         src_base+24(FP), SI
	VBROADCASTSD limit+48(FP), Z16
	MOVQ         MAGNITUDE, AX
	VPBROADCASTQ AX, Z17
	VPXOR        Y0, Y0, Y0
	VPXOR        Y1, Y1, Y1

loop:
	KEEP(0, Z0)
	KEEP(64, Z1)
	ADDQ     $128, SI
	ADDQ     $128, DI
	SUBQ     $16, CX
	JG       loop
	VPMAXUQ  Z1, Z0, Z0
	VCMPPD   ABOVE_OR_NAN, Z16, Z0, K1
	VZEROUPPER
	KORTESTB K1, K1
	SETEQ    ret+56(FP)
	RET

// func load32AVX512(dst []float64, src []float32) float32
TEXT ·load32AVX512(SB), NOSPLIT, $0-52
	MOVQ         dst_base+0(FP), DI
	MOVQ         dst_len+8(FP), CX
	MOVQ         src_base+24(FP), SI
	MOVQ         MAGNITUDES32, AX
	VPBROADCASTQ AX, Z17
	VPXOR        Y0, Y0, Y0

loop:
	VPANDD        (SI), Z17, Z1
	VPMAXUD       Z1, Z0, Z0
	VCVTPS2PD     (SI), Z2
	VCVTPS2PD     32(SI), Z3
	VMOVUPD       Z2, (DI)
	VMOVUPD       Z3, 64(DI)
	ADDQ          $64, SI
	ADDQ          $128, DI
	SUBQ          $16, CX
	JG            loop
	VEXTRACTI64X4 $1, Z0, Y1
	VPMAXUD       Y1, Y0, Y0
	GREATEST
	VMOVSS        X0, ret+48(FP)
	VZEROUPPER
	RET

#define EACH_SUM(OP) OP(0, Z0); OP(64, Z1); OP(128, Z2); OP(192, Z3)
#define ZERO(at, v) VXORPD v, v, v
#define ACCUMULATE(at, v) VADDPD at(SI), v, v
#define PUT(at, v) VMOVUPD v, at(DI)
#define ADD(at, v) VMOVUPD at(BX), v; ACCUMULATE(at, v); PUT(at, v)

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
	EACH_SUM(PUT)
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
