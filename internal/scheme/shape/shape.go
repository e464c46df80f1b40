// Package shape keeps a mark from doing harm: it moves a lattice mark out of the
// signal's quiet bands, and holds any mark within the signal's floor and ceiling.
//
// Every window with a low score carries the mark, so the marker may choose among
// them and the checker need not know. The white mark is the one of least energy.
// A shaped mark is the one of least weighted energy, where a frequency weighs
// more the deeper the [Shape] is there.
package shape

import (
	"errors"
	"fmt"
	"math"
	"strconv"
	"strings"
)

const (
	// Bands is the number of frequencies in a Shape.
	Bands = 33
	// MaxDepth is the greatest depth, in decibels.
	MaxDepth = 70
)

// Shape says by how many decibels to hold the mark down, at evenly spaced
// frequencies from 0 to half the sampling rate. The zero Shape is white.
type Shape [Bands]uint8

// IsZero reports that the shape is white.
func (s Shape) IsZero() bool { return s == Shape{} }

// MarshalText spells the depths with spaces between them.
func (s Shape) MarshalText() ([]byte, error) {
	var text []byte
	for _, depth := range s {
		text = append(strconv.AppendUint(text, uint64(depth), 10), ' ')
	}
	return text[:len(text)-1], nil
}

// UnmarshalText reads what MarshalText wrote.
func (s *Shape) UnmarshalText(text []byte) error {
	fields := strings.Fields(string(text))
	if len(fields) != Bands {
		return fmt.Errorf("shape has %d numbers, and must have %d, as calibrate prints it", len(fields), Bands)
	}
	for i, field := range fields {
		depth, err := strconv.ParseUint(field, 10, 8)
		if err != nil || depth > MaxDepth {
			return fmt.Errorf("shape has %q, and takes whole decibels from 0 to %d", field, MaxDepth)
		}
		s[i] = uint8(depth)
	}
	return nil
}

// Form is what one channel asks of its mark. Only the marker needs it. The zero
// Form asks nothing.
type Form struct {
	// Floor and Ceiling are values that the mark does not cross, such as no rain
	// or 100% humidity. Unlike full scale they never clip: where the samples
	// themselves lie beyond, they give way for that window.
	Floor   *float64 `yaml:"floor,omitempty" json:"floor,omitempty"`
	Ceiling *float64 `yaml:"ceiling,omitempty" json:"ceiling,omitempty"`
	// Shape has an effect on the lattice scheme only.
	Shape Shape `yaml:"shape,omitempty" json:"shape,omitzero"`
}

// Validate reports a floor or ceiling that leaves a mark no room.
func (f Form) Validate() error {
	if low, high := f.bounds(); !(low < high) {
		return errors.New("floor and ceiling must be numbers, and the floor below the ceiling")
	}
	return nil
}

func (f Form) bounds() (low, high float64) {
	low, high = math.Inf(-1), math.Inf(1)
	if f.Floor != nil {
		low = *f.Floor
	}
	if f.Ceiling != nil {
		high = *f.Ceiling
	}
	return low, high
}

// Rounder is watermark.Rounder, which imports this package.
type Rounder interface{ Round(samples []float64) }

// Apply returns the Rounder to give to a watermark.Marker so that its marks take
// this form. format is that of the output, or nil. The result must reach the
// Marker as it is: wrapped in another Rounder, it only rounds. It suits windows
// of any length, and is safe for concurrent use.
func (f Form) Apply(format Rounder) Rounder {
	if f == (Form{}) {
		return format
	}
	return &formed{f, format}
}

type formed struct {
	Form
	format Rounder
}

func (f *formed) Round(samples []float64) {
	if f.format != nil {
		f.format.Round(samples)
	}
}

// Unpack undoes Apply for one window: it returns the shape, and a Rounder, or
// nil, that holds the mark of these samples to the format and the bounds.
func Unpack(r Rounder, samples []float64) (Shape, Rounder) {
	f, ok := r.(*formed)
	if !ok {
		return Shape{}, r
	}
	if f.Floor == nil && f.Ceiling == nil {
		return f.Shape, f.format
	}
	b := &bounded{format: f.format}
	b.low, b.high = f.bounds()
	for _, v := range samples {
		b.low, b.high = min(b.low, v), max(b.high, v)
	}
	return f.Shape, b
}

type bounded struct {
	low, high float64
	format    Rounder
}

func (b *bounded) Round(samples []float64) {
	for i, v := range samples {
		if v < b.low {
			samples[i] = b.low
		} else if v > b.high {
			samples[i] = b.high
		}
	}
	if b.format != nil {
		b.format.Round(samples)
	}
}
