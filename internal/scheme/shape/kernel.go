package shape

// kernel is one implementation of the inner loops. Each is given at least one row.
type kernel struct {
	name string
	// combine sets dst, which may be one of the rows, to their weighted sum.
	combine func(dst *row, rows []row, weights []float64)
	// gram sets dst to BᵀB, at least on and above the diagonal.
	gram func(dst *[sums]row, b []row)
}

// kernels lists those that this processor runs, fastest first.
var (
	kernels = append(vectorKernels(), kernel{"go", combineGo, gramGo})
	active  = kernels[0]
)

func combineGo(dst *row, rows []row, weights []float64) {
	weights = weights[:len(rows)]
	for j := 0; j <= sums-8; j += 8 {
		var s0, s1, s2, s3, s4, s5, s6, s7 float64
		for i, w := range weights {
			r := (*[8]float64)(rows[i][j:])
			s0, s1, s2, s3 = s0+w*r[0], s1+w*r[1], s2+w*r[2], s3+w*r[3]
			s4, s5, s6, s7 = s4+w*r[4], s5+w*r[5], s6+w*r[6], s7+w*r[7]
		}
		*(*[8]float64)(dst[j:]) = [8]float64{s0, s1, s2, s3, s4, s5, s6, s7}
	}
}

func gramGo(dst *[sums]row, b []row) {
	for k := range sums {
		for j := k &^ 7; j <= sums-8; j += 8 {
			var s0, s1, s2, s3, s4, s5, s6, s7 float64
			for i := range b {
				w, r := b[i][k], (*[8]float64)(b[i][j:])
				s0, s1, s2, s3 = s0+w*r[0], s1+w*r[1], s2+w*r[2], s3+w*r[3]
				s4, s5, s6, s7 = s4+w*r[4], s5+w*r[5], s6+w*r[6], s7+w*r[7]
			}
			*(*[8]float64)(dst[k][j:]) = [8]float64{s0, s1, s2, s3, s4, s5, s6, s7}
		}
	}
}
