package recording

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"strings"
)

// A format is one way of storing a recording.
type format struct {
	name string
	// detect tells from the start of a file whether it has this format.
	detect func(src *io.SectionReader, opts Options) bool
	// open describes the file's columns in layout, which the codec may keep.
	open func(src *io.SectionReader, opts Options, layout *Layout) (codec, error)
}

// formats are tried in this order. Delimited text takes whatever is left.
var formats = []format{
	{"wav", startsWith("RIFF", "RF64", "BW64"), openWAV},
	{"arrow", startsWith(arrowMagic, "\xff\xff\xff\xff"), openArrow},
	{"parquet", startsWith("PAR1"), openParquet},
	{"xlsx", startsWith("PK\x03\x04"), openXLSX},
	{"jsonl", isJSONLines, openJSONLines},
	{"influx", isLineProtocol, openLineProtocol},
	{"pairs", isPairs, openPairs},
	{"text", startsWith(""), openText},
}

// A codec reads and rewrites one format. Gaps, series, roles and the rate are not its concern.
type codec interface {
	// rows hands whatever is not a data row to aside, unless that is nil.
	rows(src *io.SectionReader, aside asideFunc) (cursor, error)
	edit(src *io.SectionReader, dst io.Writer) (editor, error)
}

// A cursor walks over the data rows. Columns are given by index.
type cursor interface {
	// next moves to the next row, or returns io.EOF.
	next() error
	// number reads a finite number, or the seconds of a column of times.
	number(column int, n *number) bool
	// cell reads any value.
	cell(column int, c *Cell)
	// text returns a value as the file spells it.
	text(column int) string
}

// A doubter is a cursor in whose files a cell may be a number that was misread, and not a gap.
type doubter interface {
	// doubt is asked about a cell that gave no number.
	doubt(column int) error
}

// An editor copies each row that it leaves, and all that lies between the rows.
type editor interface {
	cursor
	// set replaces the number was, in the current row.
	set(column int, v float64, r *Resolution, was *number) error
	// close ends the copy, after next has returned io.EOF.
	close() error
}

// Formats lists the names that [Options.Format] takes.
func Formats() []string {
	names := make([]string, len(formats))
	for i, f := range formats {
		names[i] = f.name
	}
	return names
}

func startsWith(magics ...string) func(*io.SectionReader, Options) bool {
	return func(src *io.SectionReader, _ Options) bool {
		var head [16]byte
		n, _ := src.ReadAt(head[:], 0) // a short file has a short head
		for _, magic := range magics {
			if bytes.HasPrefix(head[:n], []byte(magic)) {
				return true
			}
		}
		return false
	}
}

// unread are the formats that are known, but only to say what to do about them.
var unread = []struct{ magic, advice string }{
	{"\xd0\xcf\x11\xe0", "an old or encrypted spreadsheet workbook; save it as xlsx or CSV"},
	{"\x1f\x8b", "compressed with gzip twice; unpack it"},
	{"\x28\xb5\x2f\xfd", "compressed with zstd; unpack it, or pipe it in and give - as the file"},
	{"\xfd7zXZ", "compressed with xz; unpack it, or pipe it in and give - as the file"},
	{"\x89HDF", "an HDF5 file; export it as Parquet or CSV"},
	{"MATLAB 5", "a MATLAB file; export it as CSV"},
	{"\x93NUMPY", "a NumPy array; export it as Parquet or CSV"},
	{"fLaC", "a FLAC file; convert it to WAV"},
	{"RIFX", "a big-endian WAV file; convert it to an ordinary one"},
}

// findFormat returns the format that the options name, or else the one that the content shows.
func findFormat(src *io.SectionReader, opts Options) (format, error) {
	if src.Size() == 0 {
		return format{}, errors.New("the file is empty")
	}
	for _, other := range unread {
		if opts.Format == "" && startsWith(other.magic)(src, opts) {
			return format{}, errors.New("this is " + other.advice)
		}
	}
	for _, f := range formats {
		if f.name == opts.Format || opts.Format == "" && f.detect(src, opts) {
			return f, nil
		}
	}
	return format{}, fmt.Errorf("unknown format %q: use one of %s", opts.Format, strings.Join(Formats(), ", "))
}

// guarded turns the panics with which a library meets damaged input into an error.
func guarded(format string, err *error) {
	if r := recover(); r != nil {
		*err = fmt.Errorf("the %s data is damaged: %v", format, r)
	}
}
