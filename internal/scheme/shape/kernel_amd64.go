//go:build !purego

package shape

import "golang.org/x/sys/cpu"

func vectorKernels() []kernel {
	var found []kernel
	if cpu.X86.HasAVX512F {
		found = append(found, kernel{"avx512", func(dst *row, rows []row, weights []float64) {
			combineAVX512(dst, &rows[0], &weights[:len(rows)][0], len(rows))
		}, func(dst *[sums]row, b []row) {
			for k := 0; k < sums; k += 8 {
				for j := k &^ 15; j < sums; j += 16 {
					tileAVX512(&dst[k][j], &b[0][k], &b[0][j], len(b))
				}
			}
		}})
	}
	if cpu.X86.HasAVX2 && cpu.X86.HasFMA {
		found = append(found, kernel{"avx2", func(dst *row, rows []row, weights []float64) {
			combineAVX2(dst, &rows[0], &weights[:len(rows)][0], len(rows))
		}, func(dst *[sums]row, b []row) {
			for k := 0; k < sums; k += 4 {
				for j := k &^ 7; j < sums; j += 8 {
					tileAVX2(&dst[k][j], &b[0][k], &b[0][j], len(b))
				}
			}
		}})
	}
	return found
}

//go:noescape
func combineAVX512(dst, rows *row, weights *float64, n int)

//go:noescape
func combineAVX2(dst, rows *row, weights *float64, n int)

// tileAVX512 sets 8 rows of 16 numbers to the products of 8 columns from left with 16 from right, over n rows.
//
//go:noescape
func tileAVX512(dst, left, right *float64, n int)

// tileAVX2 is the same for 4 rows of 8.
//
//go:noescape
func tileAVX2(dst, left, right *float64, n int)
