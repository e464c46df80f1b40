// Package start numbers the windows of a bare stream. No start travels with
// such a stream, so the marker picks ones that a verifier can guess:
//
//	start = era<<24 | lane<<20 | position<<1 | break
//
// The era is the Unix second of the window's first sample, rounded down to the
// device's period. It ties the mark to a time.
//
// The lane keeps starts unique. A marker that may have used an era before, as
// after a restart or a step of its clock, takes another lane.
//
// The position of the first window of an era and lane is the channel's count
// of windows, modulo Counts. So whole eras cannot be removed unseen. The i-th
// window after it has the position Counts-1+i.
//
// Break is set on a window that follows unmarked samples, or a lost count. The
// count begins at 0 with that window.
package start

import "time"

const (
	// Lanes is the number of markers that can use one era.
	Lanes = 16
	// Counts is the modulus of the count of windows.
	Counts = 2048
	// Positions bounds the position.
	Positions = 1 << 19
)

// Start is a window's start, in its parts.
type Start struct {
	Era      int64
	Lane     int
	Position int
	Break    bool
}

// Era returns the era of a time in Unix nanoseconds. The period is a whole number of seconds.
func Era(nanos int64, period time.Duration) int64 {
	seconds := max(0, nanos) / int64(time.Second)
	return seconds - seconds%int64(period/time.Second)
}

// Of returns the start of a window that has within others before it in its era
// and lane, and count others before it since the last break.
func Of(era int64, lane, within int, count int64, broke bool) Start {
	s := Start{Era: era, Lane: lane, Position: Counts - 1 + within, Break: broke}
	if within == 0 {
		s.Position = int(count % Counts)
	}
	return s
}

// Within returns the number of windows before this one in its era and lane.
func (s Start) Within() int { return max(0, s.Position-Counts+1) }

// Value returns the number under which the window is marked.
func (s Start) Value() int64 {
	v := s.Era<<24 | int64(s.Lane)<<20 | int64(s.Position)<<1
	if s.Break {
		v |= 1
	}
	return v
}
