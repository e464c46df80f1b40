//go:build !purego

#include "textflag.h"
#include "hadamard_amd64.h"

// A block would fill all 16 registers, so each layer works on it in memory. A
// row is two registers, and its signs are a row of signTable, which R8 points to.

#define LOOK_UP(at) MOVBLZX (at)(SI), AX; SHLL $6, AX

// Four columns, starting at byte h of each row. Their signs are the layer's first 8 bytes.
#define FETCH(h, r, v) VMOVUPD (64*r+h)(DI), v
#define STORE(h, r, v) VMOVUPD v, (64*r+h)(DI)
#define FLIP(h, r, v) LOOK_UP(r); VMULPD h(R8)(AX*1), v, v
#define FETCH_AND_FLIP(h, r, v) FETCH(h, r, v); FLIP(h, r, v)
#define FLIP_AND_STORE(h, r, v) FLIP(h, r, v); STORE(h, r, v)
#define COLUMNS(h, IN, OUT) \
	IN(h, 0, Y0); IN(h, 1, Y1); IN(h, 2, Y2); IN(h, 3, Y3); IN(h, 4, Y4); IN(h, 5, Y5); IN(h, 6, Y6); IN(h, 7, Y7); \
	HADAMARD(Y0, Y1, Y2, Y3, Y4, Y5, Y6, Y7, Y8, Y9, Y10, Y11, Y12, Y13, Y14, Y15); \
	OUT(h, 0, Y8); OUT(h, 1, Y9); OUT(h, 2, Y10); OUT(h, 3, Y11); OUT(h, 4, Y12); OUT(h, 5, Y13); OUT(h, 6, Y14); OUT(h, 7, Y15)

// The 4-point transform within v: its partner plus or minus each lane, twice.
// The product with ±1 is exact, so the fused sum rounds as a plain one does.
#define WITHIN(v, spare) \
	VPERMILPD   $5, v, spare; \
	VFMADD231PD Y14, v, spare; \
	VPERM2F128  $1, spare, spare, v; \
	VFMADD231PD Y15, spare, v

// One row. Its signs are among the layer's second 8 bytes.
#define FETCH_ROW(r) FETCH(0, r, Y0); FETCH(32, r, Y1)
#define TRANSFORM_ROW WITHIN(Y0, Y2); WITHIN(Y1, Y3); BUTTERFLY(Y0, Y1, Y2, Y3)
#define STORE_ROW(r) STORE(0, r, Y2); STORE(32, r, Y3)
#define FLIP_ROW(r, low, high) LOOK_UP(8+r); VMULPD (R8)(AX*1), low, low; VMULPD 32(R8)(AX*1), high, high
#define MIX_ROW(r) FETCH_ROW(r); FLIP_ROW(r, Y0, Y1); TRANSFORM_ROW; STORE_ROW(r)
#define UNMIX_ROW(r) FETCH_ROW(r); TRANSFORM_ROW; FLIP_ROW(r, Y2, Y3); STORE_ROW(r)
#define NORMALISE_ROW(r) FETCH_ROW(r); VMULPD Y15, Y0, Y2; VMULPD Y15, Y1, Y3; STORE_ROW(r)

#define EACH_ROW(OP) OP(0); OP(1); OP(2); OP(3); OP(4); OP(5); OP(6); OP(7)
#define ROWS(OP) VMOVUPD SIGNS(0xaa), Y14; VMOVUPD SIGNS(0xcc), Y15; EACH_ROW(OP)
#define BROADCAST(bits) MOVQ bits, AX; VMOVQ AX, X15; VBROADCASTSD X15, Y15

#define MIX_ROUND \
	COLUMNS(0, FETCH_AND_FLIP, STORE); \
	COLUMNS(32, FETCH_AND_FLIP, STORE); \
	ROWS(MIX_ROW)

#define UNMIX_ROUND \
	ROWS(UNMIX_ROW); \
	COLUMNS(0, FETCH, FLIP_AND_STORE); \
	COLUMNS(32, FETCH, FLIP_AND_STORE)

#define NORMALISE BROADCAST(BLOCK_SCALE); EACH_ROW(NORMALISE_ROW)

// func mixAVX2(x []float64, signs []byte)
TEXT ·mixAVX2(SB), NOSPLIT, $0-48
	MOVQ x_base+0(FP), R9
	MOVQ x_len+8(FP), CX
	MOVQ signs_base+24(FP), R10
	LEAQ SIGNS(0), R8
	ROUNDS(MIX_ROUND, 0, 16)
	RET

// func unmixAVX2(x []float64, signs []byte)
TEXT ·unmixAVX2(SB), NOSPLIT, $0-48
	MOVQ x_base+0(FP), R9
	MOVQ x_len+8(FP), CX
	MOVQ signs_base+24(FP), R10
	LEAQ SIGNS(0), R8
	ROUNDS(UNMIX_ROUND, 32, -16)
	RET

// func butterflyAVX2(a, b []float64)
TEXT ·butterflyAVX2(SB), NOSPLIT, $0-48
	MOVQ a_base+0(FP), DI
	MOVQ a_len+8(FP), CX
	MOVQ b_base+24(FP), SI
	BROADCAST(ROOT_HALF)

loop:
	VMOVUPD (DI), Y0
	BUTTERFLY(Y0, (SI), Y1, Y2)
	VMULPD  Y15, Y1, Y1
	VMULPD  Y15, Y2, Y2
	VMOVUPD Y1, (DI)
	VMOVUPD Y2, (SI)
	ADDQ    $32, DI
	ADDQ    $32, SI
	SUBQ    $4, CX
	JG      loop
	VZEROUPPER
	RET

// Stores v, and notes in Y13 its lanes that are beyond the limit in Y14.
#define KEEP(v, at) \
	VMOVUPD v, at(DI); \
	VANDPD  Y15, v, v; \
	VCMPPD  ABOVE_OR_NAN, Y14, v, v; \
	VORPD   v, Y13, Y13

#define LOAD_LOOP(READ, size) \
	BROADCAST(MAGNITUDE); \
	VXORPD Y13, Y13, Y13; \
loop: \
	READ (SI), Y0; KEEP(Y0, 0); \
	READ (4*size)(SI), Y1; KEEP(Y1, 32); \
	ADDQ $(8*size), SI; \
	ADDQ $64, DI; \
	SUBQ $8, CX; \
	JG   loop; \
	VPTEST Y13, Y13; \
	VZEROUPPER

// func loadAVX2(dst, src []float64, limit float64) bool
TEXT ·loadAVX2(SB), NOSPLIT, $0-57
	MOVQ         dst_base+0(FP), DI
	MOVQ         dst_len+8(FP), CX
	MOVQ         src_base+24(FP), SI
	VBROADCASTSD limit+48(FP), Y14
	LOAD_LOOP(VMOVUPD, 8)
	SETEQ        ret+56(FP)
	RET

// func load32AVX2(dst []float64, src []float32, limit float64) bool
TEXT ·load32AVX2(SB), NOSPLIT, $0-57
	MOVQ         dst_base+0(FP), DI
	MOVQ         dst_len+8(FP), CX
	MOVQ         src_base+24(FP), SI
	VBROADCASTSD limit+48(FP), Y14
	LOAD_LOOP(VCVTPS2PD, 4)
	SETEQ        ret+56(FP)
	RET

#define EACH_SUM(OP) \
	OP(0, Y0); OP(32, Y1); OP(64, Y2); OP(96, Y3); OP(128, Y4); OP(160, Y5); OP(192, Y6); OP(224, Y7)
#define ZERO(at, v) VXORPD v, v, v
#define ACCUMULATE(at, v) VADDPD at(SI), v, v
#define PUT(at, v) VMOVUPD v, at(DI)
#define ADD(at, v) VMOVUPD at(BX), v; ACCUMULATE(at, v); PUT(at, v)

// func foldAVX2(x []float64, sums *[Sums]float64)
TEXT ·foldAVX2(SB), NOSPLIT, $0-32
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

// func addAVX2(dst, a, b []float64)
TEXT ·addAVX2(SB), NOSPLIT, $0-72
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
