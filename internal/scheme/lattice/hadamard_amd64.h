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
