// Shared by the vector kernels.

// The row of signTable for byte b.
#define SIGNS(b) ·signTable+(64*b)(SB)

#define BLOCK_SCALE $0x3f60000000000000 // 2^-9
#define ROOT_HALF $0x3fe6a09e667f3bcd
#define MAGNITUDE $0x7fffffffffffffff
#define ABOVE_OR_NAN $0x16 // the predicate NLE_UQ

#define BUTTERFLY(a, b, sum, difference) \
	VADDPD b, a, sum; \
	VSUBPD b, a, difference

// The 8-point Hadamard transform across the registers a, into b. It overwrites a.
#define HADAMARD(a0, a1, a2, a3, a4, a5, a6, a7, b0, b1, b2, b3, b4, b5, b6, b7) \
	BUTTERFLY(a0, a1, b0, b1); BUTTERFLY(a2, a3, b2, b3); BUTTERFLY(a4, a5, b4, b5); BUTTERFLY(a6, a7, b6, b7); \
	BUTTERFLY(b0, b2, a0, a2); BUTTERFLY(b1, b3, a1, a3); BUTTERFLY(b4, b6, a4, a6); BUTTERFLY(b5, b7, a5, a7); \
	BUTTERFLY(a0, a4, b0, b4); BUTTERFLY(a1, a5, b1, b5); BUTTERFLY(a2, a6, b2, b6); BUTTERFLY(a3, a7, b3, b7)

// Three times ROUND, then NORMALISE, on each block of the CX samples at R9, whose
// signs are at R10. They find their block at DI and its 16 signs at SI, which
// start at byte first and move by stride. One round is a long chain of
// dependencies, so the blocks take turns, and the processor overlaps them.
#define ROUNDS(ROUND, first, stride) \
	LEAQ (R9)(CX*8), CX; \
	ADDQ $first, R10; \
	MOVQ $3, DX; \
round: \
	MOVQ R9, DI; \
	MOVQ R10, SI; \
block: \
	ROUND; \
	ADDQ $48, SI; \
	ADDQ $512, DI; \
	CMPQ DI, CX; \
	JB   block; \
	ADDQ $stride, R10; \
	DECQ DX; \
	JNZ  round; \
	MOVQ R9, DI; \
normalise: \
	NORMALISE; \
	ADDQ $512, DI; \
	CMPQ DI, CX; \
	JB   normalise; \
	VZEROUPPER
