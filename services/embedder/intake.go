package embedder

import (
	"fmt"
	"time"

	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/schemas"
)

const (
	// A sensor that gives no times has its windows follow each other at its
	// nominal rate. Arrival times only steer that: an error within deadband is
	// jitter, a larger one is slewed away by up to a slewShare-th of each window,
	// and an arrival more than gap behind means that samples are missing.
	deadband  = int64(100 * time.Millisecond)
	slewShare = 20
	gap       = int64(2 * time.Second)

	// A device's queue holds maxAge of signal, within these bounds.
	minQueuedWindows = 4
	maxQueuedSamples = 1 << 21
)

// intake cuts a live sensor's samples into windows and gives them their start times.
type intake struct {
	config   *fleet.Device
	duration int64
	limit    int // of ready
	partial  [][]float64
	ready    []arrival
	last     int64 // the last start given, or at first the last used by anyone
	started  bool
}

// arrival is a whole window that waits for its time.
type arrival struct {
	channels [][]float64
	estimate int64 // of its start
	stated   bool  // by the sensor
}

func newIntake(config *fleet.Device, used int64) *intake {
	duration := config.WindowDuration()
	limit := min(int(maxAge/duration), maxQueuedSamples/(config.Window*len(config.Channels)))
	return &intake{config: config, duration: int64(duration), limit: max(limit, minQueuedWindows), last: used}
}

func (in *intake) full() bool { return len(in.ready) >= in.limit }

// push takes a message whole, or refuses it whole. It returns how many windows found the queue full.
func (in *intake) push(raw schemas.Raw, received time.Time, skew time.Duration) (dropped int, err error) {
	if len(raw.Channels) != len(in.config.Channels) {
		return 0, fmt.Errorf("it has %d channels, and the device has %d", len(raw.Channels), len(in.config.Channels))
	}
	count := len(raw.Channels[0])
	span := func(samples int) int64 { return int64(float64(samples) / in.config.Rate * float64(time.Second)) }
	stated := !raw.Time.IsZero()
	if stated && (raw.Time.After(received.Add(skew)) || raw.Time.Unix() <= 0) {
		return 0, fmt.Errorf("its time is %s, and it arrived at %s: set the sensor's clock, or leave the time out",
			raw.Time.Format(time.RFC3339), received.UTC().Format(time.RFC3339))
	}
	for at := 0; at < count; {
		if in.partial == nil {
			in.partial = make([][]float64, len(raw.Channels))
		}
		take := min(count-at, in.config.Window-len(in.partial[0]))
		for c, samples := range raw.Channels {
			in.partial[c] = append(in.partial[c], samples[at:at+take]...)
		}
		if at += take; len(in.partial[0]) < in.config.Window {
			break
		}
		end := received.UnixNano() - span(count-at)
		if stated {
			end = raw.Time.UnixNano() + span(at)
		}
		// A pipe is not read while the queue is full, so it overshoots by one line at most.
		if in.full() && in.config.Source != fleet.Pipe {
			dropped++
		} else {
			in.ready = append(in.ready, arrival{in.partial, end - in.duration, stated})
		}
		in.partial = nil
	}
	return dropped, nil
}

// next holds a window back until its start has come, so a burst goes out in real time.
func (in *intake) next(now int64, _ *scratch) (int64, [][]float64, bool) {
	if len(in.ready) == 0 {
		return 0, nil, false
	}
	window := in.ready[0]
	start := in.place(window)
	if start > now {
		return 0, nil, false
	}
	in.ready[0] = arrival{}
	in.ready, in.last, in.started = in.ready[1:], start, true
	return start, window.channels, true
}

func (in *intake) place(window arrival) int64 {
	following, slew := in.last+in.duration, in.duration/slewShare
	switch early := following - window.estimate; {
	case !in.started:
		return max(window.estimate, in.last+1)
	case window.stated || -early > gap:
		return max(window.estimate, following-slew)
	case early > deadband:
		return following - min(slew, early-deadband)
	case -early > deadband:
		return following + min(slew, -early-deadband)
	default:
		return following
	}
}
