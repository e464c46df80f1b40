package archive

import (
	"cmp"
	"context"
	"io"
	"math"
	"slices"
	"time"

	"github.com/sigmark/sigmark/schemas"
)

// spooled is a window whose samples wait in a temporary file.
type spooled struct {
	start, offset int64
	rate          float64
	length        int32
	column        int32
	encoding      schemas.Encoding
}

func sampleTime(start int64, i int, rate float64) int64 {
	return start + int64(math.Round(float64(i)*1e9/rate))
}

// arrange puts windows in order of time, each once. A sensor that runs fast starts
// a window before the last would end at the stated rate. The last one then gets the rate that fits.
func arrange(windows []spooled) []spooled {
	order := func(a, b spooled) int { return cmp.Or(cmp.Compare(a.start, b.start), cmp.Compare(a.column, b.column)) }
	slices.SortStableFunc(windows, order)
	windows = slices.CompactFunc(windows, func(a, b spooled) bool { return order(a, b) == 0 })
	next := map[int32]int64{}
	for end := len(windows); end > 0; {
		begin := end - 1
		for begin > 0 && windows[begin-1].start == windows[begin].start {
			begin--
		}
		// Windows that start together keep their rows together.
		together, fitted := windows[begin:end], 0.0
		for _, w := range together {
			if limit, ok := next[w.column]; ok && sampleTime(w.start, int(w.length)-1, w.rate) >= limit {
				fitted = max(fitted, float64(w.length)*1e9/float64(limit-w.start))
			}
			next[w.column] = w.start
		}
		for i := range together {
			together[i].rate = max(together[i].rate, fitted)
		}
		end = begin
	}
	return windows
}

// cursor walks through one column's windows.
type cursor struct {
	windows []spooled
	values  []float64 // of the first window
	at      int
	time    int64 // of the sample at hand; math.MaxInt64 after the last
}

// advance moves to the next sample, or at first to the first.
func (c *cursor) advance(spool io.ReaderAt) error {
	if c.at++; c.at >= len(c.values) {
		if len(c.values) > 0 {
			c.windows = c.windows[1:]
		}
		if c.at, c.values, c.time = 0, c.values[:0], math.MaxInt64; len(c.windows) == 0 {
			return nil
		}
		w := c.windows[0]
		data := make([]byte, int(w.length)*w.encoding.Size())
		if _, err := spool.ReadAt(data, w.offset); err != nil {
			return err
		}
		c.values = schemas.Samples{Encoding: w.encoding, Data: data}.Floats(c.values)
	}
	c.time = sampleTime(c.windows[0].start, c.at, c.windows[0].rate)
	return nil
}

// copyRows merges the columns by time. Samples of the same time share a row.
func (e Export) copyRows(ctx context.Context, table tableWriter, spool io.ReaderAt, windows []spooled, columns int, gap time.Duration) (Summary, error) {
	summary, cursors := Summary{Device: e.Device, Windows: len(windows)}, make([]cursor, columns)
	for _, w := range windows {
		cursors[w.column].windows = append(cursors[w.column].windows, w)
	}
	for i := range cursors {
		if err := cursors[i].advance(spool); err != nil {
			return summary, err
		}
	}
	row := make([]cell, columns)
	for ctx.Err() == nil {
		first := slices.MinFunc(cursors, func(a, b cursor) int { return cmp.Compare(a.time, b.time) })
		if first.time == math.MaxInt64 {
			break
		}
		for i := range cursors {
			if row[i].present = cursors[i].time == first.time; row[i].present {
				row[i].value = cursors[i].values[cursors[i].at]
				if err := cursors[i].advance(spool); err != nil {
					return summary, err
				}
			}
		}
		if !e.overlaps(first.time, first.time) {
			continue
		}
		if err := table.write(first.time, row); err != nil {
			return summary, err
		}
		at := time.Unix(0, first.time).UTC()
		if summary.Rows == 0 {
			summary.First = at
		} else if at.Sub(summary.Last) >= gap {
			summary.Gaps++
		}
		summary.Rows, summary.Last = summary.Rows+1, at
	}
	return summary, ctx.Err()
}
