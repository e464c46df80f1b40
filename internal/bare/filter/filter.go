// Package filter marks a bare device's messages on their way through a pipe, one a line.
package filter

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"reflect"
	"time"

	"github.com/sigmark/sigmark/internal/bare/lanes"
	"github.com/sigmark/sigmark/internal/bare/marker"
	"github.com/sigmark/sigmark/internal/bare/relay"
	"github.com/sigmark/sigmark/internal/bare/shelf"
	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/internal/fleet/fleetdir"
	"github.com/sigmark/sigmark/internal/message"
	"github.com/sigmark/sigmark/internal/platform/report"
)

// followEvery is how often fleet.yaml and the keys are looked at.
const followEvery = 250 * time.Millisecond

// Filter marks one device's lines. It needs the embedder's keys and state, and no broker.
type Filter struct {
	Dir    fleetdir.Dir
	Fleet  *fleet.Watcher
	Device string
	Report func(kind report.Kind, count int, cause error)
	// Warn is told why a changed configuration cannot be used. Marking goes on under the old one.
	Warn func(error)

	out     *bufio.Writer
	models  *shelf.Shelf
	marker  *marker.Marker
	version uint32 // of its key
	seen    *fleet.Fleet
	keys    fleetdir.KeyRing
}

// Run copies in to out until in or ctx ends, and marks the device's samples.
func (f *Filter) Run(ctx context.Context, in io.Reader, out io.Writer) (err error) {
	f.out, f.models = bufio.NewWriterSize(out, 64<<10), shelf.Of(f.Dir)
	if err := f.configure(); err != nil {
		return err
	}
	defer func() { err = errors.Join(err, f.marker.Close()) }()
	pipe, followed := &relay.Pipe{Stage: f.marker}, time.Now()
	pipe.Overlong = func(part []byte, first bool) {
		if f.emit(part); first {
			f.Report(report.Malformed, 1, message.ErrTooLong)
		}
	}
	pipe.Settle = func() error {
		if time.Since(followed) > followEvery {
			if err := f.configure(); err != nil {
				f.Warn(err)
			}
			pipe.Stage, followed = f.marker, time.Now()
		}
		return f.out.Flush()
	}
	return pipe.Run(ctx, in)
}

// emit leaves an error for Flush to return.
func (f *Filter) emit(msg []byte) { _, _ = f.out.Write(msg) }

// configure hands over to a new marker if the device's entry or its key has changed.
func (f *Filter) configure() error {
	current := f.Fleet.Current()
	if changed, err := f.keys.Refresh(f.Dir); err != nil || !changed && current == f.seen {
		return err
	}
	f.seen = current
	d, err := current.BareDevice(f.Device)
	if err != nil {
		return err
	}
	if d.Source == fleet.Self {
		return fmt.Errorf("%s marks its own messages", d.ID)
	}
	if _, err := f.models.Models(d); err != nil {
		return err
	}
	key, ok := f.keys.Key(d)
	if !ok {
		return fmt.Errorf(`%s has no key yet: run "sigmark issue"`, d.ID)
	}
	if f.marker != nil && key.Version == f.version && reflect.DeepEqual(d, f.marker.Device) {
		return nil
	}
	next, err := marker.New(marker.Config{Device: d, Key: key.Key, Lanes: lanes.Of(f.Dir, d, key.Version), Models: f.models, Emit: f.emit, Report: f.Report})
	if err != nil {
		return err
	}
	if f.marker != nil {
		state, err := f.marker.State()
		if err := errors.Join(err, next.Restore(state, time.Now()), f.marker.Close()); err != nil {
			return err
		}
	}
	f.marker, f.version = next, key.Version
	return nil
}
