package console

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"slices"
	"strconv"
	"time"

	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/internal/gateway/evidence"
	"github.com/sigmark/sigmark/schemas"
)

const (
	// tracePoints is about how many points a chart's width is drawn with.
	tracePoints = 4000
	// maxReads bounds the readings of the streams that run at once.
	maxReads = 3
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
}

// window is a window as the page draws it.
type window struct {
	Key string `json:"key"`
	Seq uint64 `json:"seq"`
	// Length differs from the device's at the end of a run.
	Length millis `json:"length"`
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
}

// pointsFor returns how many points a window gets in a chart that is span wide.
func pointsFor(d *fleet.Device, span time.Duration) int {
	return int(min(max(tracePoints*float64(d.WindowDuration())/float64(max(span, 1)), 4), tracePoints))
}

// traceOf draws those of the windows that a stretch asks for.
func traceOf(f *fleet.Fleet, s *evidence.Stretch, windows []evidence.Window, limit int) *trace {
	t := &trace{From: millisOf(s.From), To: millisOf(s.To), Truncated: s.Full || s.Truncated, Windows: []window{}, Amendments: []window{}}
	t.Judged = min(max(t.From, millisOf(s.Judged)), t.To)
	for _, w := range windows {
		if s.Concerns(&w.Verdict) && !w.Received.Before(s.From) {
			t.Windows = append(t.Windows, windowOf(f, s.Device, w, limit))
		}
	}
	for _, w := range s.Amendments {
		t.Amendments = append(t.Amendments, windowOf(f, s.Device, w, limit))
	}
	return t
}

func windowOf(f *fleet.Fleet, d *fleet.Device, w evidence.Window, limit int) window {
	length := d.Duration(cmp.Or(w.Samples, d.Window))
	at := w.Received.Add(-length)
	timely := w.Outcome == schemas.Authentic && !w.Late
	if delay := at.Sub(w.Start); timely || delay <= d.Allowance(f.Verifier) && delay >= -f.Verifier.Skew {
		at = w.Start
	}
	return window{
		Key: fmt.Sprint(w.Stream, w.Seq, w.Index, w.From), Seq: w.Seq, Length: millis(length.Microseconds()) / 1000,
		At: millisOf(at), Received: millisOf(w.Received), Verdict: w.Outcome, Amended: w.Amended, Late: w.Late, Reason: w.Reason,
		Score: w.Score, Threshold: w.Threshold, KeyVersion: w.KeyVersion, ModelVersion: w.ModelVersion, Points: thin(w.Values.Floats(nil), limit),
	}
}

// inTurn bounds the readings of the streams that run at once.
func (s *server) inTurn(ctx context.Context, read func() error) error {
	select {
	case s.turns <- struct{}{}:
		defer func() { <-s.turns }()
		return read()
	case <-ctx.Done():
		return ctx.Err()
	}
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
