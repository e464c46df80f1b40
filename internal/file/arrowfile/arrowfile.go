// Package arrowfile writes Arrow IPC files to any writer, a pipe included.
//
// Arrow v15 leaves out the end-of-stream marker before a file's footer. A reader
// that streams the file then takes the footer for a message, and fails.
package arrowfile

import (
	"bytes"
	"encoding/binary"
	"errors"
	"io"
	"slices"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/ipc"
)

const endOfStream = "\xff\xff\xff\xff\x00\x00\x00\x00"

// Writer writes one file.
type Writer struct {
	file *ipc.FileWriter
	out  *appender
}

// NewWriter starts a file on w.
func NewWriter(w io.Writer, schema *arrow.Schema) (*Writer, error) {
	out := &appender{Writer: w}
	file, err := ipc.NewFileWriter(out, ipc.WithSchema(schema))
	return &Writer{file, out}, err
}

// Write adds a batch.
func (w *Writer) Write(batch arrow.Record) error { return w.file.Write(batch) }

// Close ends the file. It does not close the underlying writer.
func (w *Writer) Close() error {
	// In a file without a batch, the schema too is written only now.
	var tail bytes.Buffer
	out := w.out.Writer
	w.out.Writer = &tail
	if err := w.file.Close(); err != nil || tail.Len() == 0 {
		return err
	}
	// The footer is followed by its length and the magic, and points only at what lies before it.
	end := tail.Bytes()
	length := len(end) - len(ipc.Magic) - 4
	footer := length - int(binary.LittleEndian.Uint32(end[length:]))
	_, err := out.Write(slices.Concat(end[:footer], []byte(endOfStream), end[footer:]))
	return err
}

// appender answers the one seek that the library makes, for its own position.
type appender struct {
	io.Writer
	written int64
}

func (a *appender) Write(p []byte) (n int, err error) {
	n, err = a.Writer.Write(p)
	a.written += int64(n)
	return n, err
}

func (a *appender) Seek(offset int64, whence int) (int64, error) {
	if whence == io.SeekCurrent && offset == 0 {
		return a.written, nil
	}
	return 0, errors.ErrUnsupported
}
