package track

import (
	"fmt"
	"time"

	"github.com/sigmark/sigmark/internal/bare/start"
)

// calmAfter is the run of authentic windows after which failures are forgotten.
const calmAfter = 8

// accept concludes on a window that was found, and on the samples before it.
func (t *Track) accept(c *Config, h hit) {
	chained := t.Phase == inStep
	old := t.Seen.contains(h.start)
	if h.offset > 0 {
		before := t.fragment(c, h)
		chained = before.Kind == Repeated
		t.emit(c, h.offset, before)
	}
	f := Finding{Kind: Authentic, Mark: h.mark, Start: h.start, Result: h.result, Clean: h.clean, Cut: h.cut}
	times := t.Times[:h.n]
	if !c.Undated {
		f.Reason = h.mark.misdated(h.start, times)
	}
	switch past := t.past(); {
	case !old:
		t.Copies = 0
	case t.Copies < 0 || past == 0 || !h.mark.goesOn(t.allTimes[past-1:past+h.n]):
		t.Copies = -1
	default:
		if t.Copies++; t.Copies >= replayWindows && f.Reason == "" {
			f.Reason = "earlier values are sent again with new times"
		}
	}
	if f.Reason != "" {
		f.Kind = Forged
	} else if old {
		f.Kind = SeenBefore
	}
	if old {
		// The cursor stays, so that the stream can go on where it was.
		if !chained {
			t.Phase = lost
		}
		t.emit(c, h.n, f)
		return
	}
	follows := h.linked && h.cut == "" || t.Cursor.leadsTo(h.start)
	if chained && !follows && f.Cut == "" {
		f.Cut = t.Cursor.missing(h.start)
	}
	t.Seen.add(h.start, follows && chained && h.start.Era-t.Cursor.Last.Era <= h.mark.eraSeconds())
	t.Cursor, t.Skew = t.Cursor.after(h.start), h.mark.skew(h.start, times[0])
	if t.Cursor.Counted {
		t.Landmark = landmark{t.Cursor.Count - 1, times[0]}
	}
	t.Phase, t.MarkID, t.Skipped, t.Searched = inStep, h.mark.id, 0, false
	if t.Passes++; t.Passes >= calmAfter {
		t.Failures = 0
	}
	if h.n != h.mark.window {
		t.Odd = h.n
	}
	t.emit(c, h.n, f)
}

// fragment judges the samples that lie before a window and carry no mark.
func (t *Track) fragment(c *Config, h hit) Finding {
	m, n := h.mark, h.offset
	// The end of a run's last window can be longer than a whole one.
	tail := n != m.window && n < m.window+least-1 && (!c.Excerpt || h.n != m.window || m.gapAt(t.Times, n))
	switch {
	case n <= t.Rewound:
		return Finding{Kind: Partial}
	case t.Phase == joining && (n < m.window || tail):
		return Finding{Kind: Partial, Reason: "their window began before the first sample that was seen"}
	case n < sureRepeat && t.Phase == inStep && (t.echoes(m, n) || t.displaced(m, n)):
		return repeated
	case h.start.Break && n-t.Rewound < m.window && t.Phase != lost:
		return Finding{Kind: Unmarked, Reason: "the marker left these samples unmarked, or was reset inside their window"}
	}
	t.Failures, t.Passes = t.Failures+1, 0
	return t.forgery(m, n)
}

// unsearched reports that the track has found nothing so far, but has not been able to look everywhere.
func (t *Track) unsearched() bool { return !t.Cursor.Known && !t.Searched }

// fail gives up on the first n samples.
func (t *Track) fail(c *Config, n int) {
	f := t.forgery(t.mark(c), len(t.Values))
	if t.unsearched() {
		f = Finding{Kind: Partial, Reason: "the verifier has not yet had the time to search for their windows"}
		if t.Failures >= calmAfter {
			f.Kind = Unmarked // so that somebody hears of it
		}
	} else {
		t.Phase = lost
	}
	t.Failures, t.Passes, t.Skipped = t.Failures+1, 0, t.Skipped+1
	slid := t.Slid
	t.emit(c, n, f)
	t.Slid = max(0, slid-n)
}

// forgery names the likely cause of a failure, from the first n samples.
func (t *Track) forgery(m *Mark, n int) Finding {
	f := Finding{Kind: Forged, Result: m.failure()}
	switch share := m.share(t.Times[:min(n, 4*m.window)]); {
	case share < 0.9:
		f.Reason = fmt.Sprintf("samples are missing throughout, as the times show %.0f%% of the rate; deadband compression, averaging and resampling destroy the mark", 100*share)
	case !t.Cursor.Known:
		f.Reason = "no mark was found: the samples are not marked, or were changed, or their times are off by more than the tolerance, or the key is wrong"
	default:
		f.Reason = "samples were changed, added or dropped"
	}
	return f
}

// emit reports the first n waiting samples, and drops them.
func (t *Track) emit(c *Config, n int, f Finding) {
	from := t.Rewound
	if f.Kind == Unmarked || f.Kind == Partial {
		from = max(from, t.Warned)
	}
	t.report(c, from, n, f)
	t.drop(n)
	t.Rewound, t.Warned = max(0, t.Rewound-n), max(0, t.Warned-n)
	t.Tries, t.Probed, t.Rested, t.Explained, t.Slid, t.trail = 0, 0, 0, 0, 0, trail{}
}

func (t *Track) report(c *Config, from, to int, f Finding) {
	if from < to {
		f.Times, f.Values, f.Origins = t.Times[from:to], t.Values[from:to], t.origins(t.finding.Origins[:0], from, to)
		t.finding = f
		c.Emit(&t.finding)
	}
}

// allows reports that a window with a start can have begun at a time.
func (m *Mark) allows(s start.Start, at int64) bool {
	begin := s.Era * int64(time.Second)
	return at >= begin-int64(m.tolerance) && at < begin+int64(m.era+m.tolerance)
}

// misdated says what is wrong with the times of a window, if anything.
func (m *Mark) misdated(s start.Start, times []int64) string {
	begin := s.Era * int64(time.Second)
	low, high := begin-int64(m.tolerance), begin+int64(m.era+m.tolerance)
	if first := times[0]; !m.allows(s, first) {
		moved := time.Unix(0, first).Sub(time.Unix(s.Era, 0)).Round(m.era)
		return fmt.Sprintf("the values are genuine, but their times were moved by about %v", moved)
	}
	high += int64(m.device.Span())
	for _, at := range times {
		if at < low || at > high {
			return "the values are genuine, but some of their times were moved"
		}
	}
	return ""
}
