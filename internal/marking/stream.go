package marking

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/sigmark/sigmark/internal/fleet"
)

// shortWait is the least time that a run too short for a window gets to grow.
const shortWait = 5 * time.Second

// Window is samples of one channel that are to be marked together.
type Window struct {
	Channel int
	Start   int64 // Unix nanoseconds
	Samples []float64
}

// Fault says why samples are in no window.
type Fault int

// The faults.
const (
	Null    Fault = iota // the sample had no value
	Short                // its run was too short to carry a mark
	BadTime              // its time could not be kept
	TooFast              // the sensor sends more than its rate
)

// Loss is a number of samples, of all channels together, that are in no window.
type Loss struct {
	Fault   Fault
	Samples int
	Cause   error
}

// State is all that a Stream knows. It is stored with gob, so its field names
// are a format. The zero value is that of a device that has never been marked.
type State struct {
	Rate     float64 // that the times of the runs assume
	Channels []Run
	// Floor is the latest start that has been given, and Fence the latest that may
	// have been given without a record. Every new run begins after both.
	Floor, Fence int64
	// The next sample is expected Count samples after Anchor, which is 0 at first.
	Anchor, Count int64
	LastMessage   int // its samples of one channel
}

// Run is what one channel has in hand.
type Run struct {
	Times  []int64 // of the samples that are in no window yet
	Values []float64
	Ready  []Window // that wait for their start to come
}

// Stream turns the messages of a framed device into windows. Every sample that
// it takes comes out once, in a window or in a Loss. No window spans a gap, and
// each channel's starts rise, for as long as the State is kept: store it before
// windows that are Due are sent. A Stream is not safe for concurrent use.
type Stream struct {
	device *fleet.Device
	state  State
	lose   func(Loss)
}

// NewStream carries on from a state, which it then owns. Samples in hand that
// the device's settings no longer fit are lost.
func NewStream(device *fleet.Device, state State, lose func(Loss)) *Stream {
	s := &Stream{device: device, state: state, lose: lose}
	if state.Rate != device.Rate || len(state.Channels) != len(device.Channels) {
		s.state.Anchor, s.state.Count = state.next(), 0
		s.abandon(errors.New("the device's rate or channels changed while they waited"))
		s.state.Rate, s.state.Channels = device.Rate, make([]Run, len(device.Channels))
	}
	for c := range s.state.Channels {
		s.cutWhole(c) // the window may have become shorter
	}
	return s
}

// State returns a Clone of the state.
func (s *Stream) State() State { return s.state.Clone() }

// Clone returns a copy, which shares only the samples of windows that are not yet due.
func (s State) Clone() State {
	s.Channels = slices.Clone(s.Channels)
	for c, run := range s.Channels {
		s.Channels[c] = Run{slices.Clone(run.Times), slices.Clone(run.Values), slices.Clone(run.Ready)}
	}
	return s
}

// InHand returns the number of samples that have not yet come out.
func (s State) InHand() (samples int) {
	for _, run := range s.Channels {
		samples += len(run.Values)
		for _, w := range run.Ready {
			samples += len(w.Samples)
		}
	}
	return samples
}

// InHand is that of the state.
func (s *Stream) InHand() int { return s.state.InHand() }

// Fenced returns the state of a device whose starts up to a time may have been
// used without a record. What was in hand is not in it: it may have been sent.
func (s State) Fenced(until int64) State { return State{Floor: s.Floor, Fence: max(s.Fence, until)} }

// Rekeyed tells the stream that the device has a key that it never had. Starts
// that a wrong clock put far ahead of now then no longer hold it up.
func (s *Stream) Rekeyed(now time.Time) {
	if st := &s.state; max(st.Floor, st.Fence, st.next()) > now.Add(2*MaxAhead).UnixNano() {
		s.abandon(errors.New("a wrong clock had put them in the future"))
		st.Floor, st.Fence, st.Anchor, st.Count = now.UnixNano(), 0, 0, 0
	}
}

func (s *Stream) abandon(cause error) {
	s.count(BadTime, s.state.InHand(), cause)
	clear(s.state.Channels)
}

func (s *Stream) count(fault Fault, samples int, cause error) {
	if samples > 0 {
		s.lose(Loss{fault, samples, cause})
	}
}

// add appends samples that follow those in hand. NaN is a gap in its channel.
func (s *Stream) add(c int, values []float64, timeOf func(i int) int64) {
	run, nulls, lastNull := &s.state.Channels[c], 0, 0
	for i, v := range values {
		if math.IsNaN(v) {
			nulls, lastNull = nulls+1, i
			s.endRun(c, "a null")
			continue
		}
		run.Times, run.Values = append(run.Times, timeOf(i)), append(run.Values, v)
		s.cutWhole(c)
	}
	if nulls > 0 {
		s.count(Null, nulls, fmt.Errorf("channel %d has no value at %s", c, stamp(timeOf(lastNull))))
	}
}

// cutWhole cuts windows for as long as enough is left to make one more.
func (s *Stream) cutWhole(c int) {
	for len(s.state.Channels[c].Values) >= s.device.Window+s.least() {
		s.cut(c, s.device.Window)
	}
}

func (s *Stream) cut(c, n int) {
	run := &s.state.Channels[c]
	run.Ready = append(run.Ready, Window{c, run.Times[0], slices.Clone(run.Values[:n])})
	s.state.Floor = max(s.state.Floor, run.Times[0])
	run.Times, run.Values = slices.Delete(run.Times, 0, n), slices.Delete(run.Values, 0, n)
}

// endRun makes a last window of what a channel has in hand.
func (s *Stream) endRun(c int, by string) {
	switch run := &s.state.Channels[c]; {
	case len(run.Values) >= s.least():
		s.cut(c, len(run.Values))
	case len(run.Values) > 0:
		s.count(Short, len(run.Values), fmt.Errorf("%s ended a run of %d on channel %d at %s, and a mark needs %d",
			by, len(run.Values), c, stamp(run.Times[0]), s.least()))
		run.Times, run.Values = run.Times[:0], run.Values[:0]
	}
}

func (s *Stream) endRuns(by string) {
	for c := range s.state.Channels {
		s.endRun(c, by)
	}
}

// least is the fewest samples that make a window.
func (s *Stream) least() int { return min(minWindow, s.device.Window) }

// Idle says that nothing has come for a time, and reports whether that ended a
// run. A run ends within the device's Hold and half its lateness, so its last
// window is not late. One that is still too short waits for the next report.
func (s *Stream) Idle(quiet time.Duration, bounds fleet.Verifier) (ended bool) {
	for c, run := range s.state.Channels {
		if n := len(run.Values); n > 0 && quiet >= s.patience(n, bounds) {
			s.endRun(c, "a pause")
			ended = true
		}
	}
	return ended
}

// Patience returns the least quiet for which Idle ends a run. ok is false if none is in hand.
func (s *Stream) Patience(bounds fleet.Verifier) (quiet time.Duration, ok bool) {
	longest := 0
	for _, run := range s.state.Channels {
		longest = max(longest, len(run.Values))
	}
	return s.patience(longest, bounds), longest > 0
}

// patience returns the quiet that ends a run of n samples.
func (s *Stream) patience(n int, bounds fleet.Verifier) time.Duration {
	d, last := s.device, s.state.LastMessage
	lateness := d.Allowance(bounds) - d.ReportEvery - d.Hold()
	quiet := min(time.Second, lateness/2) + min(d.Duration(last*3/2+1), d.Hold())
	if n < s.least() {
		return max(quiet, shortWait+2*max(d.ReportEvery, d.Duration(last+1))+1)
	}
	return quiet
}

// Due hands over the windows whose start is not after now. A sensor that is
// ahead of the clock thus goes out in real time, and never from the future.
func (s *Stream) Due(now int64) (due []Window) {
	for c := range s.state.Channels {
		run, n := &s.state.Channels[c], 0
		for n < len(run.Ready) && run.Ready[n].Start <= now {
			n++
		}
		due, run.Ready = append(due, run.Ready[:n]...), slices.Delete(run.Ready, 0, n)
	}
	return due
}

// Waiting returns about how many samples are in windows that have not been
// handed over, and the latest start among them.
func (s *Stream) Waiting() (samples int, until int64) {
	for _, run := range s.state.Channels {
		if n := len(run.Ready); n > 0 {
			samples, until = samples+n*s.device.Window, max(until, run.Ready[n-1].Start)
		}
	}
	return samples, until
}

func stamp(ns int64) string { return time.Unix(0, ns).UTC().Format(time.RFC3339Nano) }
