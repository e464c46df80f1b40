package watermark

import (
	"errors"
	"fmt"
	"math"

	"github.com/sigmark/sigmark/internal/scheme/lattice"
	"github.com/sigmark/sigmark/internal/scheme/shape"
)

// Errors that [Marker.Mark] wraps.
var (
	// ErrStartReused means that the start time is not after the channel's last one.
	ErrStartReused = errors.New("start time is not after the last one")
	// ErrTooCoarse means that the output format cannot hold the mark.
	ErrTooCoarse = errors.New("the mark does not survive rounding")
)

// A Marker marks the windows of one device. It is not safe for concurrent use,
// and a channel must have only one Marker at a time.
type Marker struct {
	scheme scheme
	window int
	last   map[uint16]int64 // the start time of each channel's last window
}

// NewMarker returns a Marker, or an error if the key or the parameters are not usable.
func NewMarker(key Key, p Params) (*Marker, error) {
	s, err := newScheme(key, p)
	if err != nil {
		return nil, err
	}
	return &Marker{scheme: s, window: p.Window, last: make(map[uint16]int64)}, nil
}

// Mark hides the mark in samples, in place. The start time is in any unit, and
// must be later than that of the channel's last marked window.
//
// If the output format holds less than a float64, pass its Rounder: the samples
// are then values of that format, and Mark has made sure that they carry the
// mark. After an error the samples are as they were, and the start time is unused.
func (m *Marker) Mark(channel uint16, start int64, samples []float64, r Rounder) error {
	if len(samples) != m.window {
		return fmt.Errorf("got %d samples for a window of %d", len(samples), m.window)
	}
	if last, ok := m.last[channel]; ok && start <= last {
		return fmt.Errorf("channel %d: %w (%d after %d): marking twice under one start time lets others forge", channel, ErrStartReused, start, last)
	}
	marked := borrowWindow(m.window)
	defer windowPool.Put(marked)
	if !lattice.Kernels()[0].Load(*marked, samples, math.MaxFloat64) {
		i := firstBeyond(samples, math.MaxFloat64)
		return fmt.Errorf("sample %d is %g: only finite values can be marked", i, samples[i])
	}
	spectrum, r := shape.Unpack(r, samples)
	var err error
	if l, ok := m.scheme.(*latticeScheme); ok {
		err = l.markShaped(channel, start, *marked, samples, r, spectrum)
	} else {
		err = m.scheme.mark(channel, start, *marked, samples, r)
	}
	if err != nil {
		return err
	}
	copy(samples, *marked)
	m.last[channel] = start
	return nil
}
