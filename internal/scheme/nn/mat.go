// Package nn holds the parts of small recurrent networks: batched float32 LSTM
// and dense layers, backpropagation through time, losses and Adam.
//
// A batch of sequences is one matrix in time-major order: row t*batch+b is step
// t of sequence b. Forward passes only read a layer, so any number may run at
// once, each with its own Tape. Backward passes add to the layer's gradients
// and must not overlap.
//
// Shapes that do not fit are programming errors and panic. Results differ in
// their last bits from one processor to another.
package nn

import "fmt"

// Mat is a row-major matrix, or a view of one. The zero value is empty.
type Mat struct {
	Rows, Cols int
	Stride     int // distance between rows in Data
	Data       []float32
}

// NewMat returns a matrix of zeros.
func NewMat(rows, cols int) Mat {
	return Mat{Rows: rows, Cols: cols, Stride: cols, Data: make([]float32, rows*cols)}
}

// Resize gives m a new shape, in its own memory where that is large enough.
// The contents are then undefined.
func (m *Mat) Resize(rows, cols int) {
	if cap(m.Data) < rows*cols {
		m.Data = make([]float32, rows*cols)
	}
	*m = Mat{Rows: rows, Cols: cols, Stride: cols, Data: m.Data[:rows*cols]}
}

// Row returns row i, which shares m's memory.
func (m Mat) Row(i int) []float32 { return m.Data[i*m.Stride:][:m.Cols] }

// Slice returns a view of the rows from one index up to, but without, another.
func (m Mat) Slice(from, to int) Mat {
	if from < 0 || from > to || to > m.Rows {
		panic(fmt.Sprintf("nn: rows %d to %d of %d", from, to, m.Rows))
	}
	m.Rows, m.Data = to-from, m.Data[min(from*m.Stride, len(m.Data)):]
	return m
}

// Zero sets every element to 0.
func (m Mat) Zero() {
	for i := range m.Rows {
		clear(m.Row(i))
	}
}

// columns returns a view of n columns.
func (m Mat) columns(from, n int) Mat {
	m.Cols, m.Data = n, m.Data[from:]
	return m
}

func (m Mat) mustBe(rows, cols int) {
	if m.Rows != rows || m.Cols != cols {
		panic(fmt.Sprintf("nn: matrix is %dx%d, want %dx%d", m.Rows, m.Cols, rows, cols))
	}
	if rows > 0 && (m.Stride < 0 || len(m.Data) < (rows-1)*m.Stride+cols) {
		panic("nn: matrix is larger than its data")
	}
}

// transposeOf makes m the transpose of src.
func (m *Mat) transposeOf(src Mat) {
	m.Resize(src.Cols, src.Rows)
	for i := range src.Rows {
		for j, v := range src.Row(i) {
			m.Data[j*m.Stride+i] = v
		}
	}
}

// Mul sets c to the product of a and b.
func Mul(c, a, b Mat) { multiply(c, a, b, false, false) }

// mulAdd adds the product of a and b to c.
func mulAdd(c, a, b Mat) { multiply(c, a, b, false, true) }

// mulAddTransposed adds the product of a's transpose and b to c.
func mulAddTransposed(c, a, b Mat) {
	// Here a and b are as long as a batch has samples. A slab of each stays in the cache.
	const slab = 64
	b.mustBe(a.Rows, c.Cols)
	for from := 0; from < a.Rows; from += slab {
		to := min(from+slab, a.Rows)
		multiply(c, a.Slice(from, to), b.Slice(from, to), true, true)
	}
}

// multiply checks every bound, because the kernels check none.
func multiply(c, a, b Mat, transposed, add bool) {
	p := product{c: c, b: b, a: a.Data, aRow: a.Stride, aCol: 1, add: add}
	c.mustBe(c.Rows, b.Cols)
	b.mustBe(b.Rows, c.Cols)
	if transposed {
		a.mustBe(b.Rows, c.Rows)
		p.aRow, p.aCol = 1, a.Stride
	} else {
		a.mustBe(c.Rows, b.Rows)
	}
	switch {
	case c.Rows == 0 || c.Cols == 0:
	case b.Rows > 0:
		active.multiply(p)
	case !add:
		c.Zero()
	}
}

// MeanOverTime sets row b of dst to the mean of sequence b of x.
func MeanOverTime(dst *Mat, x Mat, batch int) {
	steps := x.Rows / batch
	x.mustBe(steps*batch, x.Cols)
	// With each step's rows laid end to end, the mean is one product. The gaps
	// between the rows of a view are averaged too, and ignored.
	width := (batch-1)*x.Stride + x.Cols
	dst.Resize(1, width+1)
	weight := dst.Data[width:]
	weight[0] = 1 / float32(steps)
	active.multiply(product{
		c: Mat{Rows: 1, Cols: width, Stride: width, Data: dst.Data},
		a: weight,
		b: Mat{Rows: steps, Cols: width, Stride: batch * x.Stride, Data: x.Data},
	})
	dst.Rows, dst.Cols, dst.Stride = batch, x.Cols, x.Stride
}

// SpreadOverTime is the backward pass of MeanOverTime: it sets dx from the gradient of the means.
func SpreadOverTime(dx *Mat, dmean Mat, steps int) {
	dx.Resize(steps*dmean.Rows, dmean.Cols)
	for b := range dmean.Rows {
		row := dx.Row(b)
		for j, v := range dmean.Row(b) {
			row[j] = v / float32(steps)
		}
	}
	step := dmean.Rows * dmean.Cols
	for t := 1; t < steps; t++ {
		copy(dx.Data[t*step:], dx.Data[:step])
	}
}
