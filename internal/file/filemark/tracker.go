package filemark

import (
	"github.com/sigmark/sigmark/watermark"
)

// maxSpans bounds a report. Beyond it, each channel's last span grows to cover the later ones.
const maxSpans = 100_000

// A place is the claim that a marked window lies at a row of the checked file.
type place struct{ window, row int64 }

// tracker follows one channel through a file whose rows may have been changed,
// cut or inserted. Windows are accepted only in their marked order, so none
// counts twice, and every row that no accepted window covers ends up in a span.
type tracker struct {
	grid
	*allowance
	channel     uint16
	whole, last *watermark.Checker
	fileRows    int64
	finder      *excerptFinder

	buffer []float64 // the rows from base on
	base   int64
	next   place // the window after the last accepted one, and where it should be
	row    int64 // no window starts between next.row and here

	authentic, forged int64
	spans             []Span
}

// push takes the channel's next sample. After the file's last one, the results are complete.
func (t *tracker) push(v float64) {
	if t.buffer == nil {
		t.buffer = make([]float64, 0, min(t.lookahead()*5/4, t.fileRows))
	}
	t.buffer = append(t.buffer, v)
	end := t.end()
	if end < t.fileRows && len(t.buffer) < cap(t.buffer) {
		return
	}
	need := t.lookahead()
	for t.row < end && (end == t.fileRows || end-t.row >= need) {
		t.step()
	}
	if end == t.fileRows {
		t.reach(place{t.count, t.fileRows})
	}
	t.buffer = t.buffer[:copy(t.buffer, t.buffer[t.row-t.base:])]
	t.base = t.row
}

// lookahead is how many rows a step may look at.
func (t *tracker) lookahead() int64 {
	run := maxRun(t.window)
	if t.traits.Decisive { // its windows are strong evidence, and there may be thousands of buffers
		run = min(run, 4)
	}
	return t.horizon + (run+2)*t.window
}

func (t *tracker) end() int64 { return t.base + int64(len(t.buffer)) }

// shift is how far a place is from where its window was marked.
func (t *tracker) shift(p place) int64 { return p.row - t.start(p.window) }

func (t *tracker) after(p place) place { return place{p.window + 1, p.row + t.length(p.window)} }

// check tests a place. One outside the marked windows or the buffer fails.
func (t *tracker) check(p place) watermark.Result {
	if p.window < 0 || p.window >= t.count || p.row < t.base || t.after(p).row > t.end() {
		return watermark.Result{}
	}
	checker := t.whole
	if p.window == t.count-1 {
		checker = t.last
	}
	return checker.Check(t.channel, t.start(p.window), t.buffer[p.row-t.base:t.after(p).row-t.base])
}

// step accepts the next window that passes, or gives up on a horizon of rows.
func (t *tracker) step() {
	if t.row == t.next.row && t.check(t.next).Authentic {
		t.accept(t.next)
		return
	}
	limit := min(t.row+t.horizon, t.fileRows)
	if p, ok := t.recover(limit); ok {
		t.accept(p)
	} else if p, ok := t.findExcerpt(); ok {
		t.accept(p)
	} else {
		t.row = limit
	}
}

func (t *tracker) accept(p place) {
	t.reach(p)
	t.authentic++
	t.next = t.after(p)
	t.row = t.next.row
	t.earn(t.window)
}

// reach reports whatever lies between the last accepted window and p.
func (t *tracker) reach(p place) {
	if p == t.next {
		return
	}
	t.forged += max(p.window-t.next.window, (p.row-t.next.row)/t.window, 1)
	span := Span{FromRow: t.next.row, ToRow: p.row, ExtraRows: t.shift(p) - t.shift(t.next)}
	if n := len(t.spans); t.spansLeft <= 0 && n > 0 {
		span.FromRow, span.ExtraRows = t.spans[n-1].FromRow, span.ExtraRows+t.spans[n-1].ExtraRows
		t.spans = t.spans[:n-1]
	}
	span.Kind = kindOf(span.ExtraRows)
	t.spans = append(t.spans, span)
	t.spansLeft--
}
