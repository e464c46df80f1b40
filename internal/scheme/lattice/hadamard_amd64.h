// Shared by the vector kernels.

// The row of signTable for byte b.
#define SIGNS(b) ·signTable+(64*b)(SB)

#define ROOT_HALF $0x3fe6a09e667f3bcd
#define MAGNITUDE $0x7fffffffffffffff
#define MAGNITUDES32 $0x7fffffff7fffffff
#define ABOVE_OR_NAN $0x16 // the predicate NLE_UQ

#define BUTTERFLY(a, b, sum, difference) \
	VADDPD b, a, sum; \
	VSUBPD b, a, difference

// The three levels of the 8-point Hadamard transform across the registers a, each into b.
#define ACROSS1(a0, a1, a2, a3, a4, a5, a6, a7, b0, b1, b2, b3, b4, b5, b6, b7) \
	BUTTERFLY(a0, a1, b0, b1); BUTTERFLY(a2, a3, b2, b3); BUTTERFLY(a4, a5, b4, b5); BUTTERFLY(a6, a7, b6, b7)
#define ACROSS2(a0, a1, a2, a3, a4, a5, a6, a7, b0, b1, b2, b3, b4, b5, b6, b7) \
	BUTTERFLY(a0, a2, b0, b2); BUTTERFLY(a1, a3, b1, b3); BUTTERFLY(a4, a6, b4, b6); BUTTERFLY(a5, a7, b5, b7)
#define ACROSS4(a0, a1, a2, a3, a4, a5, a6, a7, b0, b1, b2, b3, b4, b5, b6, b7) \
	BUTTERFLY(a0, a4, b0, b4); BUTTERFLY(a1, a5, b1, b5); BUTTERFLY(a2, a6, b2, b6); BUTTERFLY(a3, a7, b3, b7)

// Transforms and flips a register's worth of 8 samples that are apart places from each
// other. A sample is 256 bytes from DI on, and its sign 8 bytes from SI on.
#define SIDE_FETCH(at, v) VMOVUPD (256*at)(DI), v
// The last level flips as it adds, which gives the multipliers half of the work.
#define SIDE_STORE(FUSED, at, a, b, sign, v) \
	VBROADCASTSD (8*at)(SI), sign; VMULPD sign, a, v; FUSED sign, b, v; VMOVUPD v, (256*at)(DI)
#define SIDE_TRANSFORM(apart, a0, a1, a2, a3, a4, a5, a6, a7, b0, b1, b2, b3, b4, b5, b6, b7) \
	SIDE_FETCH(0*apart, a0); SIDE_FETCH(1*apart, a1); SIDE_FETCH(2*apart, a2); SIDE_FETCH(3*apart, a3); \
	SIDE_FETCH(4*apart, a4); SIDE_FETCH(5*apart, a5); SIDE_FETCH(6*apart, a6); SIDE_FETCH(7*apart, a7); \
	ACROSS1(a0, a1, a2, a3, a4, a5, a6, a7, b0, b1, b2, b3, b4, b5, b6, b7); \
	ACROSS2(b0, b1, b2, b3, b4, b5, b6, b7, a0, a1, a2, a3, a4, a5, a6, a7); \
	SIDE_STORE(VFMADD231PD, 0*apart, a0, a4, b0, b1); SIDE_STORE(VFNMADD231PD, 4*apart, a0, a4, b2, b3); \
	SIDE_STORE(VFMADD231PD, 1*apart, a1, a5, b0, b1); SIDE_STORE(VFNMADD231PD, 5*apart, a1, a5, b2, b3); \
	SIDE_STORE(VFMADD231PD, 2*apart, a2, a6, b0, b1); SIDE_STORE(VFNMADD231PD, 6*apart, a2, a6, b2, b3); \
	SIDE_STORE(VFMADD231PD, 3*apart, a3, a7, b0, b1); SIDE_STORE(VFNMADD231PD, 7*apart, a3, a7, b2, b3)

// Copies to the stack the signs that byte r after R10 spells.
#define SPELL(r) \
	MOVBLZX r(R10), AX; SHLL $6, AX; \
	VMOVUPD (R8)(AX*1), Y0; VMOVUPD 32(R8)(AX*1), Y1; \
	VMOVUPD Y0, (64*r)(SP); VMOVUPD Y1, (64*r+32)(SP)

// The layer before R10: eight transforms, each next places after the last.
#define SIDE_LAYER(TRANSFORM, size, apart, next, group, lanes) \
	SUBQ $8, R10; \
	SPELL(0); SPELL(1); SPELL(2); SPELL(3); SPELL(4); SPELL(5); SPELL(6); SPELL(7); \
	MOVQ R9, DI; \
	MOVQ SP, SI; \
	MOVQ $8, BX; \
group: \
	MOVQ $(256/size), CX; \
lanes: \
	TRANSFORM(apart); \
	ADDQ $size, DI; \
	DECQ CX; \
	JNZ  lanes; \
	ADDQ $(256*next-256), DI; \
	ADDQ $(8*next), SI; \
	DECQ BX; \
	JNZ  group

// Unmixes the side at R9, whose signs are at R10, with registers of size bytes.
#define UNMIX_SIDE(TRANSFORM, size) \
	LEAQ SIGNS(0), R8; \
	ADDQ $48, R10; \
	MOVQ $3, DX; \
round: \
	SIDE_LAYER(TRANSFORM, size, 1, 8, rows, rowLanes); \
	SIDE_LAYER(TRANSFORM, size, 8, 1, columns, columnLanes); \
	DECQ DX; \
	JNZ  round; \
	VZEROUPPER

// Sets X0 to the greatest of the eight unsigned 32-bit numbers in Y0.
#define GREATEST \
	VEXTRACTI128 $1, Y0, X1; VPMAXUD X1, X0, X0; \
	VPSHUFD $0x4e, X0, X1; VPMAXUD X1, X0, X0; \
	VPSHUFD $0xb1, X0, X1; VPMAXUD X1, X0, X0

// Two levels of butterflies on the CX samples at R8, R9, R10 and R11, size bytes at a time.
#define SCALED_BUTTERFLY(a, b, sum, difference, scale) \
	BUTTERFLY(a, b, sum, difference); \
	VMULPD scale, sum, sum; \
	VMULPD scale, difference, difference
#define BUTTERFLY4(a, b, c, d, p, q, r, s, scale, size) \
	XORQ AX, AX; \
loop: \
	VMOVUPD (R8)(AX*8), a; VMOVUPD (R9)(AX*8), b; VMOVUPD (R10)(AX*8), c; VMOVUPD (R11)(AX*8), d; \
	SCALED_BUTTERFLY(a, c, p, r, scale); SCALED_BUTTERFLY(b, d, q, s, scale); \
	SCALED_BUTTERFLY(p, q, a, b, scale); SCALED_BUTTERFLY(r, s, c, d, scale); \
	VMOVUPD a, (R8)(AX*8); VMOVUPD b, (R9)(AX*8); VMOVUPD c, (R10)(AX*8); VMOVUPD d, (R11)(AX*8); \
	ADDQ $(size/8), AX; \
	CMPQ AX, CX; \
	JL   loop; \
	VZEROUPPER
