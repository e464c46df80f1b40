package archive

import (
	"bufio"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"slices"
	"time"

	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/internal/platform/service"
	"github.com/sigmark/sigmark/schemas"
)

// Format is a kind of file.
type Format string

// The formats.
const (
	Arrow Format = "arrow" // an Arrow IPC file
	CSV   Format = "csv"
)

// Export describes a table of one device's samples: a time column, then one for each channel.
type Export struct {
	Device   string
	From, To time.Time // To is excluded; a zero time leaves that end open
	Format   Format
}

// Summary says what was exported.
type Summary struct {
	Device  string    `json:"device"`
	Rows    int64     `json:"rows"`
	Windows int       `json:"windows"`
	First   time.Time `json:"first"`
	Last    time.Time `json:"last"`
	// Gaps counts the places where a window's worth of rows, or more, is missing.
	Gaps int `json:"gaps"`
}

// spooled is a window whose samples wait in a temporary file.
type spooled struct {
	start, offset int64
	length        int32
	channel       uint16
	encoding      schemas.Encoding
}

// column is a channel in the table.
type column struct {
	name     string
	encoding schemas.Encoding
}

// A tableWriter takes rows in blocks. A channel's values may be fewer than the times; the rest is missing.
type tableWriter interface {
	write(times []int64, values [][]float64) error
	close() error
}

// Write writes the table to w, in order of time and each window once. The archive
// is in order of checking, so the samples pass through a temporary file.
func (e Export) Write(ctx context.Context, env *service.Env, w io.Writer) (Summary, error) {
	f := env.Fleet.Current()
	device := f.Device(e.Device)
	switch {
	case device == nil:
		return Summary{}, fmt.Errorf("the fleet has no device %q", e.Device)
	case e.Format != Arrow && e.Format != CSV:
		return Summary{}, fmt.Errorf("unknown format %q: use arrow or csv", e.Format)
	case !e.To.IsZero() && !e.From.Before(e.To):
		return Summary{}, errors.New("the time range ends before it begins")
	}
	spool, err := os.CreateTemp("", "sigmark-export-")
	if err != nil {
		return Summary{}, err
	}
	// Where an open file can lose its name, not even a broken pipe leaves it behind.
	if os.Remove(spool.Name()) != nil {
		defer os.Remove(spool.Name())
	}
	defer spool.Close()

	windows, err := e.collect(ctx, env, device, spool)
	if err != nil {
		return Summary{}, err
	}
	columns := columnsOf(device, windows)
	var table tableWriter
	if e.Format == Arrow {
		table, err = newArrowTable(w, device, columns)
	} else {
		table, err = newCSVTable(w, columns)
	}
	if err != nil {
		return Summary{}, err
	}
	summary, err := e.copyRows(ctx, table, device, spool, windows, len(columns))
	if err != nil {
		return Summary{}, err
	}
	return summary, table.close()
}

// overlaps reports whether any time from first to last is in the range.
func (e Export) overlaps(first, last int64) bool {
	return !time.Unix(0, last).Before(e.From) && (e.To.IsZero() || time.Unix(0, first).Before(e.To))
}

func sampleTime(start int64, i int, rate float64) int64 {
	return start + int64(math.Round(float64(i)*1e9/rate))
}

func (e Export) collect(ctx context.Context, env *service.Env, device *fleet.Device, spool io.Writer) ([]spooled, error) {
	query := Query{Devices: []string{e.Device}}
	if e.From.Unix() > 0 && e.From.Before(time.Now()) {
		query.StoredSince = e.From.Add(-env.Fleet.Current().Verifier.Skew - device.WindowDuration())
	}
	var windows []spooled
	var offset int64
	buffer := bufio.NewWriter(spool)
	err := Scan(ctx, env, query, func(w schemas.Window) error {
		if !e.overlaps(w.Start, sampleTime(w.Start, w.Samples.Len()-1, device.Rate)) {
			return nil
		}
		windows = append(windows, spooled{w.Start, offset, int32(w.Samples.Len()), w.Channel, w.Samples.Encoding})
		n, err := buffer.Write(w.Samples.Data)
		offset += int64(n)
		return err
	})
	if err = cmp.Or(err, buffer.Flush()); err != nil {
		return nil, err
	}
	if len(windows) == 0 {
		return nil, fmt.Errorf("the archive has no window of %s in that time: it holds only windows that were checked and authentic", e.Device)
	}
	order := func(a, b spooled) int {
		return cmp.Or(cmp.Compare(a.start, b.start), cmp.Compare(a.channel, b.channel))
	}
	slices.SortStableFunc(windows, order)
	return slices.CompactFunc(windows, func(a, b spooled) bool { return order(a, b) == 0 }), nil
}

// columnsOf gives each channel a name of its own, and a type that holds all its samples.
func columnsOf(device *fleet.Device, windows []spooled) []column {
	var columns []column
	for _, ch := range device.Channels {
		columns = append(columns, column{ch.Name, ch.Encoding})
	}
	for _, w := range windows {
		for int(w.channel) >= len(columns) { // the channel has since been removed
			columns = append(columns, column{encoding: w.encoding})
		}
		if c := &columns[w.channel]; c.encoding != w.encoding {
			c.encoding = schemas.Float64
		}
	}
	taken := map[string]bool{timeColumn: true}
	for i := range columns {
		name := cmp.Or(columns[i].name, fmt.Sprintf("channel_%d", i))
		for taken[name] {
			name = fmt.Sprintf("%s_%d", name, i)
		}
		columns[i].name, taken[name] = name, true
	}
	return columns
}

// copyRows writes the windows that start together as one block of rows.
func (e Export) copyRows(ctx context.Context, table tableWriter, device *fleet.Device, spool io.ReaderAt, windows []spooled, channels int) (Summary, error) {
	summary := Summary{Device: e.Device, Windows: len(windows)}
	values := make([][]float64, channels)
	var times []int64
	var data []byte
	for len(windows) > 0 && ctx.Err() == nil {
		start, length := windows[0].start, 0
		clear(values)
		for ; len(windows) > 0 && windows[0].start == start; windows = windows[1:] {
			w := windows[0]
			size := int(w.length) * w.encoding.Size()
			data = slices.Grow(data[:0], size)[:size]
			if _, err := spool.ReadAt(data, w.offset); err != nil {
				return summary, err
			}
			values[w.channel], length = schemas.Samples{Encoding: w.encoding, Data: data}.Floats(nil), max(length, int(w.length))
		}
		times = times[:0]
		skipped := 0
		for i := range length {
			if t := sampleTime(start, i, device.Rate); e.overlaps(t, t) {
				times = append(times, t)
			} else if len(times) == 0 {
				skipped++
			}
		}
		if len(times) == 0 {
			continue
		}
		for c, v := range values {
			values[c] = v[min(skipped, len(v)):min(skipped+len(times), len(v))]
		}
		if err := table.write(times, values); err != nil {
			return summary, err
		}
		if first := time.Unix(0, times[0]).UTC(); summary.Rows == 0 {
			summary.First = first
		} else if first.Sub(summary.Last) >= device.WindowDuration() {
			summary.Gaps++
		}
		summary.Rows, summary.Last = summary.Rows+int64(len(times)), time.Unix(0, times[len(times)-1]).UTC()
	}
	return summary, ctx.Err()
}
