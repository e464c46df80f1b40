package archive

import (
	"bufio"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"time"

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

// Write writes the table to w, in order of time and each window once. The archive
// is in order of checking, so the samples pass through a temporary file.
func (e Export) Write(ctx context.Context, env *service.Env, w io.Writer) (Summary, error) {
	switch {
	case e.Format != Arrow && e.Format != CSV:
		return Summary{}, fmt.Errorf("unknown format %q: use arrow or csv", e.Format)
	case !e.To.IsZero() && !e.From.Before(e.To):
		return Summary{}, errors.New("the time range ends before it begins")
	}
	layouts, err := readHistory(ctx, env, e.Device)
	if err != nil {
		return Summary{}, err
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

	columns := newColumnSet(layouts.now())
	windows, err := e.collect(ctx, env, layouts, columns, spool)
	if err != nil {
		return Summary{}, err
	}
	var table tableWriter
	if e.Format == Arrow {
		table, err = newArrowTable(w, layouts.now(), columns.named())
	} else {
		table, err = newCSVTable(w, columns.named())
	}
	if err != nil {
		return Summary{}, err
	}
	gap := time.Duration(sampleTime(0, int(windows[0].length), windows[0].rate))
	if device := env.Fleet.Current().Device(e.Device); device != nil {
		gap = device.WindowDuration()
	}
	summary, err := e.copyRows(ctx, table, spool, windows, len(columns.keys), gap)
	if err != nil {
		return Summary{}, err
	}
	return summary, table.close()
}

// overlaps reports whether any time from first to last is in the range.
func (e Export) overlaps(first, last int64) bool {
	return !time.Unix(0, last).Before(e.From) && (e.To.IsZero() || time.Unix(0, first).Before(e.To))
}

func (e Export) collect(ctx context.Context, env *service.Env, layouts history, columns *columnSet, spool io.Writer) ([]spooled, error) {
	f, query := env.Fleet.Current(), Query{Devices: []string{e.Device}}
	// A bare stream's times are its path's, and say nothing of when it was stored.
	if device := f.Device(e.Device); device != nil && device.Bare == nil && e.From.Unix() > 0 && e.From.Before(time.Now()) {
		longest := time.Duration(sampleTime(0, 2*device.Window+64, device.Rate)) // a run's last window is longer
		query.StoredSince = e.From.Add(-f.Verifier.Skew - longest)
	}
	var windows []spooled
	var offset int64
	buffer := bufio.NewWriter(spool)
	err := Scan(ctx, env, query, func(w schemas.Window) error {
		key, in := layouts.place(w)
		if !e.overlaps(w.Start, sampleTime(w.Start, w.Samples.Len()-1, in.Rate)) {
			return nil
		}
		declared := w.Samples.Encoding
		if key.of >= 0 {
			declared = in.Channels[w.Channel].Encoding
		}
		windows = append(windows, spooled{w.Start, offset, in.Rate, int32(w.Samples.Len()), columns.admit(key, declared, w.Samples), w.Samples.Encoding})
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
	return arrange(windows), nil
}

// columnSet holds the device's present channels, and after them any others that its windows have.
type columnSet struct {
	keys      []channelKey
	encodings []schemas.Encoding
}

func newColumnSet(l layout) *columnSet {
	s := &columnSet{}
	for i, ch := range l.Channels {
		s.keys, s.encodings = append(s.keys, l.key(i)), append(s.encodings, ch.Encoding)
	}
	return s
}

// admit returns a channel's column. Its type widens only if it would change one of the samples.
func (s *columnSet) admit(key channelKey, declared schemas.Encoding, samples schemas.Samples) int32 {
	i := slices.Index(s.keys, key)
	if i < 0 {
		i, s.keys, s.encodings = len(s.keys), append(s.keys, key), append(s.encodings, declared)
	}
	if enc := s.encodings[i]; enc != samples.Encoding && enc != schemas.Float64 {
		if values := samples.Floats(nil); !slices.Equal(values, schemas.NewSamples(enc, values).Floats(nil)) {
			s.encodings[i] = schemas.Float64
		}
	}
	return int32(i)
}

// named gives each column a name of its own.
func (s *columnSet) named() []column {
	columns, taken := make([]column, len(s.keys)), map[string]bool{timeColumn: true}
	for i, key := range s.keys {
		name := key.title()
		for taken[name] {
			name = fmt.Sprintf("%s_%d", name, i)
		}
		columns[i], taken[name] = column{name, s.encodings[i]}, true
	}
	return columns
}
