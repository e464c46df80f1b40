package console

import (
	"math"
	"slices"
	"strconv"
	"time"

	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/schemas"
)

const (
	maxTraceWindows = 3000
	// tracePoints is about how many points a chart's width is drawn with.
	tracePoints = 4000
	// noVerdict marks a window whose frame has outlived its verdict.
	noVerdict schemas.Outcome = "unknown"
)

// millis is a time or a duration in milliseconds, as the page counts them.
type millis float64

func millisOf(t time.Time) millis { return millis(t.UnixMicro()) / 1000 }

// trace is one channel's windows that were received from From to To, with their verdicts.
type trace struct {
	From millis `json:"from"`
	To   millis `json:"to"`
	// Judged is the time up to which the windows are all there.
	Judged    millis   `json:"judged"`
	Truncated bool     `json:"truncated"` // there were more than a trace holds
	Windows   []window `json:"windows"`
	// Amendments are what look-backs found in windows from before From.
	Amendments []window `json:"amendments"`

	device   *fleet.Device
	bounds   fleet.Verifier
	channel  int
	from, to time.Time
	until    time.Time // up to which verdicts are read: an amendment comes after its window
	points   int       // for each window
}

// window is a window as the page draws it.
type window struct {
	Seq   uint64 `json:"seq"`
	Index int    `json:"index"`
	// At is where it begins: at its own start time if that is plausible, and
	// otherwise so that it ends when it was received.
	At           millis          `json:"at"`
	Received     millis          `json:"received"`
	Verdict      schemas.Outcome `json:"verdict"`
	Amended      bool            `json:"amended,omitempty"`
	Late         bool            `json:"late,omitempty"`
	Reason       string          `json:"reason,omitempty"`
	Score        float64         `json:"score"` // 0 with Threshold if there was no check
	Threshold    float64         `json:"threshold"`
	KeyVersion   uint32          `json:"key_version"`
	ModelVersion uint32          `json:"model_version"`
	Points       points          `json:"points"` // none if the frame is gone

	stream string
}

// newTrace asks for a time range. span is the width of the chart that will show it.
func newTrace(f *fleet.Fleet, d *fleet.Device, channel int, from, to time.Time, span time.Duration) *trace {
	return &trace{
		From: millisOf(from), To: millisOf(to), Judged: millisOf(from), Windows: []window{}, Amendments: []window{},
		device: d, bounds: f.Verifier, channel: min(channel, len(d.Channels)-1), from: from, to: to, until: to,
		points: int(min(max(tracePoints*float64(d.WindowDuration())/float64(max(span, 1)), 4), tracePoints)),
	}
}

// concerns puts a window that claims a channel beyond the last on the last.
func (t *trace) concerns(v *schemas.Verdict) bool {
	return min(int(v.Channel), len(t.device.Channels)-1) == t.channel && !v.Received.After(t.to)
}

func (t *trace) windowOf(stream string, v *schemas.Verdict) window {
	at := v.Received.Add(-t.device.WindowDuration())
	if delay := at.Sub(v.Start); delay <= t.bounds.Lateness && delay >= -t.bounds.Skew {
		at = v.Start
	}
	return window{
		Seq: v.Seq, Index: v.Index, At: millisOf(at), Received: millisOf(v.Received), Verdict: v.Outcome, Late: v.Late, Reason: v.Reason,
		Score: v.Score, Threshold: v.Threshold, KeyVersion: v.KeyVersion, ModelVersion: v.ModelVersion, stream: stream,
	}
}

func (t *trace) add(stream string, v *schemas.Verdict) {
	switch {
	case !t.concerns(v) || v.Received.Before(t.from):
	case len(t.Windows) == maxTraceWindows:
		t.Truncated = true
	default:
		t.Windows = append(t.Windows, t.windowOf(stream, v))
	}
}

func (t *trace) amend(stream string, v *schemas.Verdict) {
	if !t.concerns(v) {
		return
	}
	w := t.windowOf(stream, v)
	w.Amended = true
	if i := slices.IndexFunc(t.Windows, func(old window) bool { return old.Seq == w.Seq && old.Index == w.Index && old.stream == stream }); i >= 0 {
		t.Windows[i] = w
	} else if len(t.Amendments) < maxTraceWindows {
		t.Amendments = append(t.Amendments, w)
	}
}

func (t *trace) hasSamples() bool {
	return slices.ContainsFunc(t.Windows, func(w window) bool { return len(w.Points) > 0 })
}

// size estimates the trace's memory.
func (t *trace) size() int {
	const perWindow = 200
	size := perWindow * (1 + len(t.Windows) + len(t.Amendments))
	for i := range t.Windows {
		size += 8 * len(t.Windows[i].Points)
	}
	return size
}

// points are evenly spaced values. JSON has null for those that are not finite.
type points []float64

// thin returns at most limit points. It keeps the least and the greatest of
// each stretch, in their order, so that no spike is lost.
func thin(samples []float64, limit int) points {
	if len(samples) <= limit {
		return slices.Clone(samples)
	}
	stretches := limit / 2
	thinned := make(points, 0, 2*stretches)
	for s := range stretches {
		stretch := samples[s*len(samples)/stretches : (s+1)*len(samples)/stretches]
		low, high := 0, 0
		for i, v := range stretch {
			if v < stretch[low] || math.IsNaN(v) {
				low = i
			}
			if v > stretch[high] {
				high = i
			}
		}
		thinned = append(thinned, stretch[min(low, high)], stretch[max(low, high)])
	}
	return thinned
}

// MarshalJSON writes a float32 in its short form.
func (p points) MarshalJSON() ([]byte, error) {
	text := append(make([]byte, 0, 2+12*len(p)), '[')
	for i, v := range p {
		if i > 0 {
			text = append(text, ',')
		}
		switch {
		case math.IsNaN(v) || math.IsInf(v, 0):
			text = append(text, "null"...)
		case float64(float32(v)) == v:
			text = strconv.AppendFloat(text, v, 'g', -1, 32)
		default:
			text = strconv.AppendFloat(text, v, 'g', -1, 64)
		}
	}
	return append(text, ']'), nil
}
