package recording

import (
	"compress/gzip"
	"errors"
	"io"
)

// A Rewriter copies a recording, replacing the samples of some columns. Gaps,
// and all else, stay as they are.
type Rewriter struct {
	file    *File
	editor  editor
	packer  *gzip.Writer
	columns []Column
	picker  *picker
	queues  *queues
	waiting []pick // what the current row still needs
	ended   bool
	was     number
}

// Rewrite starts a copy of a surveyed recording in which the given columns get new samples.
func (f *File) Rewrite(dst io.Writer, columns []Column) (*Rewriter, error) {
	w := &Rewriter{file: f, columns: columns, picker: f.newPicker(f.picks(Indexes(columns))), queues: newQueues(len(columns))}
	f.closers = append(f.closers, w.queues)
	if f.Gzip {
		w.packer = gzip.NewWriter(dst)
		dst = w.packer
	}
	var err error
	if w.editor, err = f.codec.edit(f.source.section(), dst); err != nil {
		return nil, f.wrap(err)
	}
	return w, nil
}

// Write gives the next samples of one channel, which must have been rounded to
// its [Resolution]. Channels may run any distance ahead of each other.
func (w *Rewriter) Write(channel int, samples []float64) error {
	if err := w.queues.push(channel, samples); err != nil {
		return err
	}
	return w.file.wrap(w.copyRows())
}

// copyRows goes on until it comes to a sample that has not been given yet.
func (w *Rewriter) copyRows() error {
	for !w.ended {
		for ; len(w.waiting) > 0; w.waiting = w.waiting[1:] {
			p := &w.waiting[0]
			if !p.read(w.editor, &w.was) {
				continue
			}
			v, ok, err := w.queues.pop(p.channel)
			if !ok {
				return err
			}
			if v != w.was.value {
				if err := w.editor.set(p.source, v, &w.columns[p.channel].Resolution, &w.was); err != nil {
					return err
				}
			}
		}
		if err := w.editor.next(); err == io.EOF { //nolint:errorlint // a wrapped io.EOF is a file that was cut short
			w.ended = true
		} else if err != nil {
			return err
		} else {
			w.waiting = w.picker.of(w.editor)
		}
	}
	return nil
}

// Finish copies what is left. It fails unless every sample was given, and no more.
func (w *Rewriter) Finish() error {
	err := w.copyRows()
	if err == nil && (!w.ended || w.queues.length > 0) {
		err = errChanged
	}
	if err == nil {
		err = w.editor.close()
	}
	if err == nil && w.packer != nil {
		err = w.packer.Close()
	}
	return w.file.wrap(errors.Join(err, w.queues.Close()))
}
