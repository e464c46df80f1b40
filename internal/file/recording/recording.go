// Package recording reads sensor recordings as instruments, historians and
// spreadsheets save them, and writes them again with only the samples changed.
//
// [Open] works out the layout from the start of a file. [File.Survey] then reads
// all of it, to tell signals from time, codes and labels, to split a long table
// into its series, and to find each signal's gaps and resolution. A channel is
// the sequence of its samples, without the gaps. Everything streams, except
// [Load] and workbooks.
//
// A format is one codec, and one line in formats.go.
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
	Format    string   // one of [Formats]
	Separator string   // one character, "tab", "space" or "none"
	Decimal   string   // "." or ","
	Encoding  string   // a name such as "utf-16le" or "windows-1251"
	FirstLine int64    // line of the first data row, from 1
	LastLine  int64    // line of the last data row
	Columns   []string // the signals, by name or by number from 1
	Time      string   // the time column, by name or number, or "none"
	TimeUnit  string   // unit of a numeric time column: "s", "ms", "us", "ns", "min", "h" or "d"
	Series    []string // the columns that name each row's series in a long table, or "none"
	Missing   []string // the numbers that stand for a missing value, or "none"
	Sheet     string   // of a workbook, by name

	// Choices, if set, are followed in place of Series, Missing and Sheet, and of the guesses.
	Choices *Choices
	// Released reads by the rules of the first release, under which files were
	// marked with every number as a sample. It is for checking those files.
	Released bool
	// Lenient reads on where a row is in doubt. It is for files that may have been tampered with.
	Lenient bool
	// Stdin is what the path "-" reads; nil is the process's standard input.
	Stdin io.Reader
}

// Choices are the guesses that depend on the values, so that marking or
// tampering could change them. Parameter files store them.
type Choices struct {
	Series  []string             `json:"series,omitempty"`  // the columns that name a row's series
	Values  []string             `json:"values,omitempty"`  // the columns that those series share
	Missing map[string][]float64 `json:"missing,omitempty"` // by channel
	Sheet   string               `json:"sheet,omitempty"`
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
	Code     Role = "code"          // a few whole numbers, such as a status
	Position Role = "position"      // latitude, longitude and the like
	Total    Role = "running total" // never falls, except to start again
	Formula  Role = "formula"
	Key      Role = "series name"
	Shared   Role = "values of several series"
	Skipped  Role = "not selected"
)

// Column describes one column, one channel of a WAV file, or one series of a
// long table; the series follow the file's own columns. The role of a
// numeric column, its statistics and its resolution are set by [File.Survey].
type Column struct {
	Index      int  // from 0
	Source     int  // index of the file's column that holds the values
	Series     bool // only some rows of that column belong to this one
	Name, Unit string
	Named      bool // the name comes from the file
	Numeric    bool
	Role       Role

	First, Mean, SD, Low, High float64
	Resolution                 Resolution
	Count, Gaps                int64     // samples, and rows of its own without one
	Missing                    []float64 // the codes that are read as gaps
	Rate                       float64   // of a series; 0 if unknown

	clock   bool     // holds dates or times of day, which are read as seconds
	audio   bool     // every number is a sample
	formula bool     // some of its cells are computed
	uptime  bool     // stands in brackets before each line, and so is time even as a bare number
	tag     bool     // the format says that it names the series
	key     string   // of a series' rows
	parts   []string // the words by which the file identifies it
	tick    float64  // of a time column: the seconds in its unit, or 0
	utc     bool     // of a time column: its name states the zone
}

// String names the column for a message.
func (c Column) String() string {
	if c.Series {
		return "series " + c.Name
	}
	return Title(c.Index+1, c.Name)
}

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
	Format  string // one of [Formats]
	Detail  string // the format's particulars, in words
	Columns []Column
	Notes   []string // assumptions and skipped lines that the user should know of
	// Gzip reports a compressed file, and makes [File.Rewrite] compress its copy.
	Gzip bool

	// For delimited text only.
	Encoding, Separator, Decimal string
	FirstLine                    int64

	// Set by Survey.
	Rows       int64
	Rate       float64 // 0 if unknown
	RateSource string
	Choices    Choices

	spelled bool  // numbers are text, whose style gives their resolution
	keys    []int // the columns that name a row's series
}

// width returns the number of the file's own columns.
func (l *Layout) width() int {
	if i := slices.IndexFunc(l.Columns, func(c Column) bool { return c.Series }); i >= 0 {
		return i
	}
	return len(l.Columns)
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
	if n, err := strconv.Atoi(name); err == nil && n >= 1 && n <= l.width() {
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

var errChanged = errors.New("the file changed while it was being read")

// File is an open recording. It is not safe for concurrent use.
type File struct {
	Layout
	// Progress, if set, is told how many of the file's bytes a scan has read.
	Progress func(done, total int64)

	name    string
	opts    Options
	source  *source
	codec   codec
	packed  bool
	closers []io.Closer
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
	f := &File{name: path, source: src, packed: startsWith("\x1f\x8b")(src.section(), Options{})}
	if f.packed {
		defer src.Close()
		if f.source, err = src.unpack(ctx); err != nil {
			return nil, f.wrap(err)
		}
	}
	return f, nil
}

// Reread works out the layout under the given options.
func (f *File) Reread(opts Options) (err error) {
	if opts.Rate < 0 || math.IsNaN(opts.Rate) || math.IsInf(opts.Rate, 0) {
		return fmt.Errorf("the rate must be a positive number of hertz, not %v", opts.Rate)
	}
	if opts.TimeUnit != "" && secondsPer(opts.TimeUnit) == 0 {
		return fmt.Errorf("unknown time unit %q: use s, ms, us, ns, min, h or d", opts.TimeUnit)
	}
	format, err := findFormat(f.source.section(), opts)
	if err != nil {
		return f.wrap(err)
	}
	f.opts, f.Layout = opts, Layout{Format: format.name, Gzip: f.packed}
	if f.codec, err = format.open(f.source.section(), opts, &f.Layout); err != nil {
		return f.wrap(err)
	}
	if closer, ok := f.codec.(io.Closer); ok {
		f.closers = append(f.closers, closer)
	}
	if len(f.Columns) > maxColumns {
		return f.wrap(fmt.Errorf("it has more than %d columns", maxColumns))
	}
	if f.packed {
		f.Detail += ", gzip"
	}
	nameColumns(f.Columns)
	return nil
}

// nameColumns gives every column a name of its own.
func nameColumns(columns []Column) {
	taken := make(map[string]bool)
	for i := range columns {
		c := &columns[i]
		if c.Index = i; !c.Series {
			c.Source = i
		}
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
func (f *File) Close() error {
	err := f.source.Close()
	for _, c := range f.closers {
		err = errors.Join(err, c.Close())
	}
	f.closers = nil
	return err
}

func (f *File) wrap(err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("%s: %w", f.name, err)
}

// Indexes returns the index of each column.
func Indexes(columns []Column) []int {
	indexes := make([]int, len(columns))
	for i, c := range columns {
		indexes[i] = c.Index
	}
	return indexes
}
