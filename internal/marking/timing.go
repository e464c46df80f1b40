package marking

import (
	"fmt"
	"math"
	"time"

	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/schemas"
	"github.com/sigmark/sigmark/watermark"
)

const (
	minWindow = watermark.MinLatticeWindow

	// MaxAhead is how long after its arrival a sample may have to wait for its time.
	MaxAhead = 90 * time.Second

	// Samples without stated times follow each other at the nominal rate. Arrival
	// times only steer that: an error within deadband is jitter, a larger one is
	// slewed away by up to maxSlew of the time that passes, and an arrival that is
	// both minGap and gapSamples behind means that samples are missing.
	deadband   = 100 * time.Millisecond
	maxSlew    = 0.05
	minGap     = 2 * time.Second
	gapSamples = 3
)

// Message is what a sensor sent. A sample that is NaN had no value.
type Message struct {
	schemas.Raw
	Received time.Time
	// Patient is set if the sender is held back while its samples wait, so that
	// it cannot be too far ahead.
	Patient bool
}

// timeOf returns the time of the i-th sample from the one that is expected next.
func (s State) timeOf(i int) int64 {
	if s.Anchor == 0 {
		return 0
	}
	return s.Anchor + int64(math.Round(float64(s.Count+int64(i))*float64(time.Second)/s.Rate))
}

func (s State) next() int64 { return s.timeOf(0) }

// Push takes a message, and returns how many of each channel's samples it has
// given a time. An error means that the message has the wrong shape, and changes nothing.
func (s *Stream) Push(m Message, bounds fleet.Verifier) (taken int, err error) {
	if len(m.Channels) != len(s.state.Channels) {
		return 0, fmt.Errorf("it has %d channels, and the device has %d", len(m.Channels), len(s.state.Channels))
	}
	if m.Time.IsZero() {
		taken = s.pushUntimed(m)
	} else {
		taken = s.pushTimed(m, bounds.Skew)
	}
	if taken > 0 {
		s.state.LastMessage = taken
	}
	return taken, nil
}

// pushTimed keeps each sample within half a sample of its stated time, or refuses it.
func (s *Stream) pushTimed(m Message, skew time.Duration) (taken int) {
	st, d := &s.state, s.device
	n, channels := len(m.Channels[0]), len(m.Channels)
	if m.Time.After(m.Received.Add(skew)) && !m.Patient || m.Time.After(m.Received.Add(MaxAhead)) || m.Time.Unix() <= 0 {
		s.count(BadTime, n*channels, fmt.Errorf("its time is %s, and it arrived at %s: set the sensor's clock, or leave the time out",
			m.Time.UTC().Format(time.RFC3339), m.Received.UTC().Format(time.RFC3339)))
		return 0
	}
	first := m.Time.UnixNano()
	// place returns where a time lies in the message, in samples.
	place := func(t int64) float64 { return float64(t-first) * d.Rate / float64(time.Second) }
	upTo := func(t int64) int { return int(max(0, min(math.Floor(place(t)+1e-3)+1, float64(n)))) }
	from, to := 0, n
	refuseUpTo := func(i int, format string, t int64) {
		if i = min(i, to); i > from {
			s.count(BadTime, (i-from)*channels, fmt.Errorf("its time is %s, "+format, stamp(first), stamp(t)))
			from = i
		}
	}
	if !m.Patient {
		if to = upTo(m.Received.Add(MaxAhead).UnixNano()); to < n {
			s.count(TooFast, (n-to)*channels, fmt.Errorf("its time is %s, so at %v Hz its last samples lie over %v ahead: check the rate", stamp(first), d.Rate, MaxAhead))
		}
	}
	refuseUpTo(upTo(st.Fence), "and start times up to %s may have been used: the embedder has no record of them", st.Fence)
	const repeated = "and the device has already sent samples up to %s: it repeats them, sends them out of order, or its clock stepped back"
	// A small overlap is the jitter of the sensor's clock. It begins a new run.
	next := st.next()
	if overlap := place(next); overlap > 0.5 && overlap >= float64(min(st.LastMessage, n))/4 {
		refuseUpTo(int(min(math.Ceil(overlap-0.5), float64(n))), repeated, next)
	}
	if from == to {
		return 0
	}
	if off := place(next) - float64(from); math.Abs(off) > 0.5 || !s.inRun() {
		s.endRuns("a gap or step in the stated times")
		if refuseUpTo(upTo(st.Floor), repeated, next); from == to {
			return 0
		}
		st.Anchor, st.Count = first, int64(from)
	}
	for c, values := range m.Channels {
		s.add(c, values[from:to], st.timeOf)
	}
	st.Count += int64(to - from)
	return to - from
}

func (s *Stream) inRun() bool {
	for c := range s.state.Channels {
		if len(s.state.Channels[c].Values) > 0 {
			return true
		}
	}
	return false
}

// pushUntimed takes the last sample to be as old as the message, as far as the samples before it allow.
func (s *Stream) pushUntimed(m Message) (taken int) {
	st, d := &s.state, s.device
	n, received := len(m.Channels[0]), m.Received.UnixNano()
	if received <= st.Fence {
		s.count(BadTime, n*len(m.Channels), fmt.Errorf("it arrived at %s, and may have been marked already: the embedder has no record up to %s", stamp(received), stamp(st.Fence)))
		return 0
	}
	span := float64(n) * float64(time.Second) / d.Rate
	estimate := received - int64(min(span*float64(n-1)/float64(n), float64(received-1)))
	first, slew := st.next(), 0.0
	switch behind := time.Duration(estimate - first); {
	case first == 0 || behind > max(minGap, d.Duration(gapSamples)):
		s.endRuns("a pause")
		first = estimate
	case behind.Abs() > deadband:
		slew = math.Copysign(min(maxSlew, float64(behind.Abs()-deadband)/span), float64(behind))
	}
	if !s.inRun() {
		first = max(first, st.Floor+1, st.Fence+1)
	}
	ahead := time.Duration(first - received)
	if ahead > MaxAhead && !m.Patient || span > float64(received) {
		s.endRuns("a refused message")
		s.count(TooFast, n*len(m.Channels), fmt.Errorf("they would wait over %v for their time: the sensor sends faster than its rate of %v Hz, or the clock stepped back; a backlog must state its times", MaxAhead, d.Rate))
		return 0
	}
	step := span * (1 + slew) / float64(n)
	timeOf := func(i int) int64 { return first + int64(math.Round(float64(i)*step)) }
	for c, values := range m.Channels {
		s.add(c, values, timeOf)
	}
	st.Anchor, st.Count = timeOf(n), 0
	return n
}
