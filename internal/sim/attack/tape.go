package attack

import "github.com/sigmark/sigmark/schemas"

// A tape keeps at most this much, and always its newest window.
const (
	TapeWindows = 256
	tapeBytes   = 1 << 20
)

// recentWindows is how many windows show the signal's present level.
const recentWindows = 16

// tape is a recording of the latest windows, oldest first. The zero value is empty.
type tape struct {
	windows []schemas.Window
	bytes   int
}

func (t *tape) record(w schemas.Window) {
	t.windows = append(t.windows, detach(w))
	t.bytes += len(w.Samples.Data)
	for len(t.windows) > TapeWindows || (t.bytes > tapeBytes && len(t.windows) > 1) {
		t.bytes -= len(t.windows[0].Samples.Data)
		t.windows[0] = schemas.Window{}
		t.windows = t.windows[1:]
	}
}

// back returns the window recorded n windows ago, or the oldest. The tape must not be empty.
func (t *tape) back(n int) schemas.Window { return t.windows[max(0, len(t.windows)-n)] }

// recent returns the samples of the latest finite windows that hold about n samples, in order.
func (t *tape) recent(n int) []float64 {
	first := len(t.windows)
	for ; first > 0 && n > 0; first-- {
		n -= t.windows[first-1].Samples.Len()
	}
	var samples []float64
	for _, w := range t.windows[first:] {
		if x := values(w); finite(x) {
			samples = append(samples, x...)
		}
	}
	return samples
}

// latest returns the samples of the last n windows, without those that are not
// finite or not of the given length.
func (t *tape) latest(n, length int) [][]float64 {
	var windows [][]float64
	for _, w := range t.windows[max(0, len(t.windows)-n):] {
		if x := values(w); len(x) == length && finite(x) {
			windows = append(windows, x)
		}
	}
	return windows
}
