//go:build !purego

#include "go_asm.h"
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
	ACROSS1(Y0, Y1, Y2, Y3, Y4, Y5, Y6, Y7, Y8, Y9, Y10, Y11, Y12, Y13, Y14, Y15); \
	ACROSS2(Y8, Y9, Y10, Y11, Y12, Y13, Y14, Y15, Y0, Y1, Y2, Y3, Y4, Y5, Y6, Y7); \
	ACROSS4(Y0, Y1, Y2, Y3, Y4, Y5, Y6, Y7, Y8, Y9, Y10, Y11, Y12, Y13, Y14, Y15); \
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

#define EACH_ROW(OP) OP(0); OP(1); OP(2); OP(3); OP(4); OP(5); OP(6); OP(7)
#define CONSTANT(bits, v) MOVQ bits, AX; VMOVQ AX, X15; VBROADCASTSD X15, v
#define BROADCAST(bits) CONSTANT(bits, Y15)

// A layer is one pass over the CX samples at R9, so that the processor can overlap
// its blocks. It finds a block at DI, and the block's 16 signs of this round at SI.
#define FIRST_BLOCK MOVQ R9, DI; MOVQ R10, SI
#define NEXT_BLOCK(label) ADDQ $48, SI; ADDQ $512, DI; CMPQ DI, CX; JB label

#define COLUMN_LAYER(IN, OUT) \
	FIRST_BLOCK; \
columns: \
	COLUMNS(0, IN, OUT); COLUMNS(32, IN, OUT); \
	NEXT_BLOCK(columns)

#define ROW_LAYER(OP) \
	VMOVUPD SIGNS(0xaa), Y14; VMOVUPD SIGNS(0xcc), Y15; \
	FIRST_BLOCK; \
rows: \
	EACH_ROW(OP); \
	NEXT_BLOCK(rows)

#define MIX_ROUND COLUMN_LAYER(FETCH_AND_FLIP, STORE); ROW_LAYER(MIX_ROW)
#define UNMIX_ROUND ROW_LAYER(UNMIX_ROW); COLUMN_LAYER(FETCH, FLIP_AND_STORE)

// Three times ROUND. The signs start at byte first of those at R10, and move by stride.
#define ROUNDS(ROUND, first, stride) \
	LEAQ (R9)(CX*8), CX; \
	ADDQ $first, R10; \
	MOVQ $3, DX; \
round: \
	ROUND; \
	ADDQ $stride, R10; \
	DECQ DX; \
	JNZ  round; \
	VZEROUPPER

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

#define SIDE(apart) SIDE_TRANSFORM(apart, Y0, Y1, Y2, Y3, Y4, Y5, Y6, Y7, Y8, Y9, Y10, Y11, Y12, Y13, Y14, Y15)

// func unmixSideAVX2(x *side, signs *[blockSigns]byte)
TEXT ·unmixSideAVX2(SB), 0, $512-16
	MOVQ x+0(FP), R9
	MOVQ signs+8(FP), R10
	UNMIX_SIDE(SIDE, 32)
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

// func butterfly4AVX2(a, b, c, d []float64)
TEXT ·butterfly4AVX2(SB), NOSPLIT, $0-96
	MOVQ a_base+0(FP), R8
	MOVQ a_len+8(FP), CX
	MOVQ b_base+24(FP), R9
	MOVQ c_base+48(FP), R10
	MOVQ d_base+72(FP), R11
	BROADCAST(ROOT_HALF)
	BUTTERFLY4(Y0, Y1, Y2, Y3, Y4, Y5, Y6, Y7, Y15, 32)
	RET

// Stores v, and notes in Y13 its lanes that are beyond the limit in Y14.
#define KEEP(v, at) \
	VMOVUPD v, at(DI); \
	VANDPD  Y15, v, v; \
	VCMPPD  ABOVE_OR_NAN, Y14, v, v; \
	VORPD   v, Y13, Y13

// func loadAVX2(dst, src []float64, limit float64) bool
TEXT ·loadAVX2(SB), NOSPLIT, $0-57
	MOVQ         dst_base+0(FP), DI
	MOVQ         dst_len+8(FP), CX
	MOVQ         src_base+24(FP), SI
	VBROADCASTSD limit+48(FP), Y14
	BROADCAST(MAGNITUDE)
	VXORPD       Y13, Y13, Y13

loop:
	VMOVUPD (SI), Y0; KEEP(Y0, 0)
	VMOVUPD 32(SI), Y1; KEEP(Y1, 32)
	ADDQ    $64, SI
	ADDQ    $64, DI
	SUBQ    $8, CX
	JG      loop
	VPTEST  Y13, Y13
	VZEROUPPER
	SETEQ   ret+56(FP)
	RET

// Widens eight samples, and notes in peak the greatest magnitudes, as integers.
#define WIDEN(at, peak) \
	VPAND     at(SI), Y15, Y2; \
	VPMAXUD   Y2, peak, peak; \
	VCVTPS2PD at(SI), Y2; \
	VCVTPS2PD (at+16)(SI), Y3; \
	VMOVUPD   Y2, (2*at)(DI); \
	VMOVUPD   Y3, (2*at+32)(DI)

// func load32AVX2(dst []float64, src []float32) float32
TEXT ·load32AVX2(SB), NOSPLIT, $0-52
	MOVQ  dst_base+0(FP), DI
	MOVQ  dst_len+8(FP), CX
	MOVQ  src_base+24(FP), SI
	BROADCAST(MAGNITUDES32)
	VPXOR Y0, Y0, Y0
	VPXOR Y1, Y1, Y1

loop:
	WIDEN(0, Y0)
	WIDEN(32, Y1)
	ADDQ    $64, SI
	ADDQ    $128, DI
	SUBQ    $16, CX
	JG      loop
	VPMAXUD Y1, Y0, Y0
	GREATEST
	VMOVSS  X0, ret+48(FP)
	VZEROUPPER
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

#define SCALE(at, v) VMULPD at(DI), Y15, v; PUT(at, v)

// func scaleAVX2(x []float64, by float64)
TEXT ·scaleAVX2(SB), NOSPLIT, $0-32
	MOVQ         x_base+0(FP), DI
	MOVQ         x_len+8(FP), CX
	VBROADCASTSD by+24(FP), Y15

loop:
	EACH_SUM(SCALE)
	ADDQ $256, DI
	SUBQ $32, CX
	JG   loop
	VZEROUPPER
	RET

#define NARROW(at, v) VCVTPD2PSY at(DI), X15; VCVTPS2PD X15, v; PUT(at, v)

// func narrowAVX2(x []float64)
TEXT ·narrowAVX2(SB), NOSPLIT, $0-24
	MOVQ x_base+0(FP), DI
	MOVQ x_len+8(FP), CX

loop:
	EACH_SUM(NARROW)
	ADDQ $256, DI
	SUBQ $32, CX
	JG   loop
	VZEROUPPER
	RET

#define ADD_SQUARE(at, sum) VMOVUPD at(DI), Y2; VSUBPD at(SI), Y2, Y2; VMULPD Y2, Y2, Y2; VADDPD Y2, sum, sum

// func distanceAVX2(a, b []float64) float64
TEXT ·distanceAVX2(SB), NOSPLIT, $0-56
	MOVQ a_base+0(FP), DI
	MOVQ a_len+8(FP), CX
	MOVQ b_base+24(FP), SI
	ZERO(0, Y0)
	ZERO(0, Y1)

loop:
	ADD_SQUARE(0, Y0)
	ADD_SQUARE(32, Y1)
	ADDQ $64, DI
	ADDQ $64, SI
	SUBQ $8, CX
	JG   loop

	VADDPD       Y1, Y0, Y0
	VEXTRACTF128 $1, Y0, X1
	VADDPD       X1, X0, X0
	VHADDPD      X0, X0, X0
	VMOVSD       X0, ret+48(FP)
	VZEROUPPER
	RET

DATA lanes<>+8(SB)/8, $1.0
DATA lanes<>+16(SB)/8, $2.0
DATA lanes<>+24(SB)/8, $3.0
GLOBL lanes<>(SB), RODATA|NOPTR, $32

// func placeAVX2(grid *Grid, s *Spacing, draws *[DrawBytes]byte)
TEXT ·placeAVX2(SB), NOSPLIT, $0-24
	MOVQ         grid+0(FP), DI
	MOVQ         s+8(FP), BX
	MOVQ         draws+16(FP), SI
	VBROADCASTSD Spacing_long(BX), Y4
	VBROADCASTSD Spacing_short(BX), Y5
	VBROADCASTSD Spacing_longSums(BX), Y6
	VMOVUPD      lanes<>(SB), Y7 // the numbers of the four sums
	CONSTANT($0x4010000000000000, Y8) // 4
	CONSTANT($0x3ed3333333333333, Y9) // 0.3/65536
	CONSTANT($0x3feb333333333333, Y10) // 0.85
	CONSTANT($0x3ef0000000000000, Y11) // 1/65536
	CONSTANT($0x0000ffff0000ffff, Y12)
	XORQ         CX, CX

loop:
	VMOVDQU   (SI)(CX*4), X0
	VPSRLD    $16, X0, X1
	VPAND     X12, X0, X0
	VCVTDQ2PD X0, Y0
	VCVTDQ2PD X1, Y1
	VMULPD    Y9, Y0, Y0
	VADDPD    Y10, Y0, Y0
	VCMPPD    $1, Y6, Y7, Y2 // less than
	VBLENDVPD Y2, Y4, Y5, Y2
	VMULPD    Y2, Y0, Y0
	VMULPD    Y11, Y1, Y1
	VMOVUPD   Y0, Grid_Step(DI)(CX*8)
	VMOVUPD   Y1, Grid_dither(DI)(CX*8)
	VADDPD    Y8, Y7, Y7
	ADDQ      $4, CX
	CMPQ      CX, $const_Sums
	JL        loop
	VZEROUPPER
	RET

#define RESIDUAL(at, v) \
	VMOVUPD  at(SI), v; \
	VDIVPD   (Grid_Step+at)(BX), v, v; \
	VSUBPD   (Grid_dither+at)(BX), v, v; \
	VROUNDPD $0, v, Y8; \
	VSUBPD   Y8, v, v; \
	PUT(at, v)

// func residualsAVX2(dst, sums *[Sums]float64, grid *Grid)
TEXT ·residualsAVX2(SB), NOSPLIT, $0-24
	MOVQ dst+0(FP), DI
	MOVQ sums+8(FP), SI
	MOVQ grid+16(FP), BX
	EACH_SUM(RESIDUAL)
	VZEROUPPER
	RET
