// Package recording reads sensor recordings as instruments and spreadsheets
// save them (delimited text, WAV, Arrow IPC), and writes them again with only
// the sample values changed.
//
// [Open] works out the layout from the start of a file. [File.Survey] then reads
// all of it once, to tell signals from time, counter and label columns and to
// find each signal's resolution. Everything streams, except [Load].
package recording

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"slices"
	"strconv"
	"strings"
)

// maxColumns bounds the width of a recording.
const maxColumns = 4096

// Options override the reader's guesses. The zero value guesses everything.
type Options struct {
	Rate      float64  // samples a second
	Format    string   // "text", "wav" or "arrow"
	Separator string   // one character, "tab", "space" or "none"
	Decimal   string   // "." or ","
	Encoding  string   // a name such as "utf-16le" or "windows-1251"
	FirstLine int64    // line of the first data row, from 1
	LastLine  int64    // line of the last data row
	Columns   []string // the signals, by name or by number from 1
	Time      string   // the time column, by name or number, or "none"
	TimeUnit  string   // unit of a numeric time column: "s", "ms", "us", "ns", "min", "h" or "d"

	// Lenient reads a missing or non-numeric sample as NaN, and a truncated
	// file as far as it goes. It is for files that may have been tampered with.
	Lenient bool
	// Stdin is what the path "-" reads; nil is the process's standard input.
	Stdin io.Reader
}

// Role says what a column holds.
type Role string

// The roles. Only a Signal is a channel.
const (
	Signal   Role = "signal"
	Time     Role = "time"
	Calendar Role = "part of a date"
	Counter  Role = "counter"
	Label    Role = "label"    // nothing but 0 and 1, or whole numbers under a name such as "class"
	Text     Role = "text"     // not numbers
	Settings Role = "settings" // a few values beside the data
	Empty    Role = "empty"
	Sparse   Role = "empty at first"
	Skipped  Role = "not selected"
)

// Column describes one column, or one channel of a WAV file. The role of a
// numeric column, its statistics and its resolution are set by [File.Survey].
type Column struct {
	Index      int // from 0
	Name, Unit string
	Named      bool // the name comes from the file
	Numeric    bool
	Role       Role

	First, Mean, SD, Low, High float64
	Resolution                 Resolution

	clock bool // holds dates or times of day, which are read as seconds
}

// String names the column for a message.
func (c Column) String() string { return Title(c.Index+1, c.Name) }

// Title names a column for a message, by its number from 1 and, if it has one, its name.
func Title(number int, name string) string {
	title := "column " + strconv.Itoa(number)
	if name == title {
		return title
	}
	return title + " (" + name + ")"
}

// Layout is what was understood of a recording.
type Layout struct {
	Format  string // "text", "wav" or "arrow"
	Detail  string // the format's particulars, in words
	Columns []Column
	Notes   []string // assumptions and skipped lines that the user should know of

	// For text only.
	Encoding, Separator, Decimal string
	FirstLine                    int64

	// Set by Survey.
	Rows       int64
	Rate       float64 // 0 if unknown
	RateSource string
}

// Signals returns the columns that hold samples.
func (l *Layout) Signals() []Column {
	return slices.DeleteFunc(slices.Clone(l.Columns), func(c Column) bool { return c.Role != Signal })
}

// Find returns the index of the column with that name or, failing that, that number.
func (l *Layout) Find(name string) (int, error) {
	name = strings.TrimSpace(name)
	if i := slices.IndexFunc(l.Columns, func(c Column) bool { return c.Name == name }); i >= 0 {
		return i, nil
	}
	if n, err := strconv.Atoi(name); err == nil && n >= 1 && n <= len(l.Columns) {
		return n - 1, nil
	}
	if i := slices.IndexFunc(l.Columns, func(c Column) bool { return strings.EqualFold(c.Name, name) }); i >= 0 {
		return i, nil
	}
	var names []string
	for _, c := range l.Columns[:min(len(l.Columns), 20)] {
		names = append(names, fmt.Sprintf("%d %q", c.Index+1, c.Name))
	}
	return 0, fmt.Errorf("no column %q; the columns are %s", name, strings.Join(names, ", "))
}

func (l *Layout) note(format string, args ...any) {
	if text := fmt.Sprintf(format, args...); !slices.Contains(l.Notes, text) {
		l.Notes = append(l.Notes, text)
	}
}

// A codec reads and rewrites one format. Columns are given by index.
type codec interface {
	rows(src *io.SectionReader, columns []int) (cursor, error)
	rewrite(src *io.SectionReader, dst io.Writer, columns []Column) (Rewriter, error)
}

// A cursor walks over the data rows.
type cursor interface {
	// next fills row with the values of the chosen columns, or returns io.EOF.
	next(row []float64) error
	// cell returns a column of the current row as the file spells it.
	cell(column int) string
}

// A Rewriter copies a recording, replacing the values of some columns.
type Rewriter interface {
	// Put copies the next data row with these values, which must have been
	// rounded to their columns' [Resolution].
	Put(row []float64) error
	// Finish copies what follows the last row. It fails if rows are left.
	Finish() error
}

var errChanged = errors.New("the file changed while it was being read")

// File is an open recording. It is not safe for concurrent use.
type File struct {
	Layout
	// Progress, if set, is told how many of the file's bytes a scan has read.
	Progress func(done, total int64)

	name   string
	opts   Options
	source *source
	codec  codec
}

// Open opens the recording at path, or standard input for "-". Input that
// cannot be read twice is first copied to a private temporary file.
func Open(ctx context.Context, path string, opts Options) (*File, error) {
	f, err := OpenUnread(ctx, path, opts.Stdin)
	if err != nil {
		return nil, err
	}
	if err := f.Reread(opts); err != nil {
		_ = f.Close()
		return nil, err
	}
	return f, nil
}

// OpenUnread is Open without the layout, which [File.Reread] then works out.
func OpenUnread(ctx context.Context, path string, stdin io.Reader) (*File, error) {
	src, err := openSource(ctx, path, stdin)
	if err != nil {
		return nil, err
	}
	if path == "-" {
		path = "standard input"
	}
	return &File{name: path, source: src}, nil
}

// Reread works out the layout under the given options.
func (f *File) Reread(opts Options) (err error) {
	if opts.Rate < 0 || math.IsNaN(opts.Rate) || math.IsInf(opts.Rate, 0) {
		return fmt.Errorf("the rate must be a positive number of hertz, not %v", opts.Rate)
	}
	if opts.TimeUnit != "" && secondsPer(opts.TimeUnit) == 0 {
		return fmt.Errorf("unknown time unit %q: use s, ms, us, ns, min, h or d", opts.TimeUnit)
	}
	f.opts, f.Layout = opts, Layout{Format: opts.Format}
	if f.Format == "" {
		if f.Format, err = detectFormat(f.source.section()); err != nil {
			return f.wrap(err)
		}
	}
	switch f.Format {
	case "text":
		f.codec, err = openText(f.source.section(), opts, &f.Layout)
	case "wav":
		f.codec, err = openWAV(f.source.section(), opts, &f.Layout)
	case "arrow":
		f.codec, err = openArrow(f.source.section(), opts, &f.Layout)
	default:
		err = fmt.Errorf("unknown format %q: use text, wav or arrow", f.Format)
	}
	if err == nil {
		nameColumns(f.Columns)
	}
	return f.wrap(err)
}

// nameColumns gives every column a name of its own.
func nameColumns(columns []Column) {
	taken := make(map[string]bool)
	for i := range columns {
		c := &columns[i]
		c.Index = i
		if c.Name == "" {
			c.Name = "column " + strconv.Itoa(i+1)
		}
		for taken[c.Name] {
			c.Name += " #" + strconv.Itoa(i+1)
		}
		taken[c.Name] = true
	}
}

// Name returns the file's path, or "standard input".
func (f *File) Name() string { return f.name }

// Options returns the options that the file is read under.
func (f *File) Options() Options { return f.opts }

// Close releases the file.
func (f *File) Close() error { return f.source.close() }

func (f *File) wrap(err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("%s: %w", f.name, err)
}

// Scan calls visit with the values of the given columns for each data row. The
// slice is reused. An error from visit ends the scan and is returned as it is.
func (f *File) Scan(ctx context.Context, columns []int, visit func(row []float64) error) error {
	return f.scan(ctx, columns, nil, func(_ cursor, row []float64) error { return visit(row) })
}

func (f *File) scan(ctx context.Context, columns []int, prepare func(cursor), visit func(cursor, []float64) error) error {
	rows, err := f.codec.rows(f.source.watched(f.Progress), columns)
	if err != nil {
		return f.wrap(err)
	}
	if prepare != nil {
		prepare(rows)
	}
	row := make([]float64, len(columns))
	for n := 0; ; n++ {
		if n%4096 == 0 && ctx.Err() != nil {
			return ctx.Err()
		}
		if err := rows.next(row); errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return f.wrap(err)
		}
		if err := visit(rows, row); err != nil {
			return err
		}
	}
}

// Cells returns one column of the given data rows, as the file spells it.
func (f *File) Cells(ctx context.Context, column int, rows []int64) (map[int64]string, error) {
	rows = slices.Compact(slices.Sorted(slices.Values(rows)))
	cells := make(map[int64]string, len(rows))
	var n int64
	err := f.scan(ctx, nil, nil, func(c cursor, _ []float64) error {
		if len(rows) == 0 {
			return io.EOF
		}
		if rows[0] == n {
			cells[n], rows = c.cell(column), rows[1:]
		}
		n++
		return nil
	})
	if errors.Is(err, io.EOF) {
		err = nil
	}
	return cells, err
}

// Rewrite starts a copy of a surveyed recording in which the given columns get new values.
func (f *File) Rewrite(dst io.Writer, columns []Column) (Rewriter, error) {
	w, err := f.codec.rewrite(f.source.section(), dst, columns)
	return w, f.wrap(err)
}

// Indexes returns the index of each column.
func Indexes(columns []Column) []int {
	indexes := make([]int, len(columns))
	for i, c := range columns {
		indexes[i] = c.Index
	}
	return indexes
}
