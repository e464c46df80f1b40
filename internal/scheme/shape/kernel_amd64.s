//go:build !purego

#include "textflag.h"

// A row is 256 bytes.

#define ROW(DO) DO(0, Y0); DO(32, Y1); DO(64, Y2); DO(96, Y3); DO(128, Y4); DO(160, Y5); DO(192, Y6); DO(224, Y7)
#define CLEAR(at, v) VXORPD v, v, v
#define ADD(at, v) VFMADD231PD at(SI), Y8, v
#define STORE(at, v) VMOVUPD v, at(DI)

// func combineAVX2(dst, rows *row, weights *float64, n int)
TEXT ·combineAVX2(SB), NOSPLIT, $0-32
	MOVQ dst+0(FP), DI
	MOVQ rows+8(FP), SI
	MOVQ weights+16(FP), DX
	MOVQ n+24(FP), CX
	ROW(CLEAR)

next:
	VBROADCASTSD (DX), Y8
	ROW(ADD)
	ADDQ         $256, SI
	ADDQ         $8, DX
	DECQ         CX
	JNZ          next

	ROW(STORE)
	VZEROUPPER
	RET

#define ADD_ROW(k, a, b, c, d) \
	VBROADCASTSD (8*k)(DX), Z8; \
	VFMADD231PD  (256*k)(SI), Z8, a; \
	VFMADD231PD  (256*k+64)(SI), Z8, b; \
	VFMADD231PD  (256*k+128)(SI), Z8, c; \
	VFMADD231PD  (256*k+192)(SI), Z8, d
#define JOIN(at, a, b) VADDPD a, b, a; VMOVUPD a, at(DI)

// Odd and even rows have sums of their own, so that neither waits for the other.
// func combineAVX512(dst, rows *row, weights *float64, n int)
TEXT ·combineAVX512(SB), NOSPLIT, $0-32
	MOVQ dst+0(FP), DI
	MOVQ rows+8(FP), SI
	MOVQ weights+16(FP), DX
	MOVQ n+24(FP), CX
	ROW(CLEAR)
	JMP  more

pair:
	ADD_ROW(0, Z0, Z1, Z2, Z3)
	ADD_ROW(1, Z4, Z5, Z6, Z7)
	ADDQ $512, SI
	ADDQ $16, DX
	SUBQ $2, CX

more:
	CMPQ CX, $1
	JGT  pair
	JLT  done
	ADD_ROW(0, Z0, Z1, Z2, Z3)

done:
	JOIN(0, Z0, Z4); JOIN(64, Z1, Z5); JOIN(128, Z2, Z6); JOIN(192, Z3, Z7)
	VZEROUPPER
	RET

#define TILE2(DO) DO(0, Y0, Y1); DO(1, Y2, Y3); DO(2, Y4, Y5); DO(3, Y6, Y7)
#define ADD2(k, a, b) VBROADCASTSD (8*k)(DX), Y10; VFMADD231PD Y8, Y10, a; VFMADD231PD Y9, Y10, b
#define STORE2(k, a, b) VMOVUPD a, (256*k)(DI); VMOVUPD b, (256*k+32)(DI)

// func tileAVX2(dst, left, right *float64, n int)
TEXT ·tileAVX2(SB), NOSPLIT, $0-32
	MOVQ dst+0(FP), DI
	MOVQ left+8(FP), DX
	MOVQ right+16(FP), SI
	MOVQ n+24(FP), CX
	ROW(CLEAR)

next:
	VMOVUPD (SI), Y8
	VMOVUPD 32(SI), Y9
	TILE2(ADD2)
	ADDQ    $256, SI
	ADDQ    $256, DX
	DECQ    CX
	JNZ     next

	TILE2(STORE2)
	VZEROUPPER
	RET

#define TILE512(DO) DO(0, Z0, Z1); DO(1, Z2, Z3); DO(2, Z4, Z5); DO(3, Z6, Z7); DO(4, Z8, Z9); DO(5, Z10, Z11); DO(6, Z12, Z13); DO(7, Z14, Z16)
#define CLEAR512(k, a, b) VPXORQ a, a, a; VPXORQ b, b, b
#define ADD512(k, a, b) VBROADCASTSD (8*k)(DX), Z19; VFMADD231PD Z17, Z19, a; VFMADD231PD Z18, Z19, b
#define STORE512(k, a, b) VMOVUPD a, (256*k)(DI); VMOVUPD b, (256*k+64)(DI)

// func tileAVX512(dst, left, right *float64, n int)
TEXT ·tileAVX512(SB), NOSPLIT, $0-32
	MOVQ dst+0(FP), DI
	MOVQ left+8(FP), DX
	MOVQ right+16(FP), SI
	MOVQ n+24(FP), CX
	TILE512(CLEAR512)

next:
	VMOVUPD (SI), Z17
	VMOVUPD 64(SI), Z18
	TILE512(ADD512)
	ADDQ    $256, SI
	ADDQ    $256, DX
	DECQ    CX
	JNZ     next

	TILE512(STORE512)
	VZEROUPPER
	RET
