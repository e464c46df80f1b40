package excerpt

import (
	"slices"
	"time"

	"github.com/sigmark/sigmark/internal/bare/track"
	"github.com/sigmark/sigmark/internal/file/recording"
	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/internal/gateway/judge"
	"github.com/sigmark/sigmark/schemas"
)

const (
	chunk = 1 << 12
	// A file's searches get what a live verifier's earn in this time, for each chunk.
	chunkWorth = 500 * time.Millisecond
	maxSpans   = 10_000
)

// channel follows one channel through the file, and turns its findings into the report's spans.
type channel struct {
	ChannelReport
	device *fleet.Device
	entry  fleet.Channel
	column recording.Column
	report *Report

	track  track.Track
	config track.Config
	times  []int64
	values []float64
	count  int64
	// rows holds the rows of the samples from number first on, which have no finding yet.
	rows  []int64
	first int64

	verified    Span // from its first authentic window to its last
	lastRow     int64
	lastTime    int64
	open        int // its newest span, from 1, unless an authentic window has come since
	suspicion   judge.Suspicion
	unconfirmed int // the repeated samples since its last authentic window
}

func newChannel(d *fleet.Device, c int, column recording.Column, r *Report) *channel {
	ch := &channel{ChannelReport: ChannelReport{Name: column.Name}, device: d, entry: d.Channels[c], column: column, report: r}
	ch.config = track.Config{Budget: new(track.Budget), Emit: ch.note, Excerpt: true}
	return ch
}

func (ch *channel) add(row, at int64, value float64) {
	ch.rows, ch.times, ch.values = append(ch.rows, row), append(ch.times, at), append(ch.values, value)
	if ch.count++; len(ch.values) == chunk {
		ch.push()
	}
}

func (ch *channel) push() {
	if len(ch.values) == 0 {
		return
	}
	ch.config.Budget.Earn(chunkWorth)
	ch.track.Push(&ch.config, track.Origin{Offset: int(ch.count) - len(ch.values)}, ch.times, ch.values)
	ch.times, ch.values = ch.times[:0], ch.values[:0]
	done := ch.count
	if len(ch.track.Origins) > 0 {
		done = int64(ch.track.Origins[0].Offset)
	}
	ch.rows, ch.first = slices.Delete(ch.rows, 0, int(done-ch.first)), done
}

func (ch *channel) close() {
	ch.push()
	ch.config.Budget.Earn(time.Minute)
	ch.track.Close(&ch.config)
	// A path repeats a message and goes on. A copy in the place of the last windows hides them.
	if ch.unconfirmed >= 2*ch.device.Window {
		ch.Forged++
	}
}

func (ch *channel) note(f *track.Finding) {
	last := f.Origins[len(f.Origins)-1]
	from, to := int64(f.Origins[0].Offset), int64(last.Offset+last.N)
	a, b := ch.rows[from-ch.first], ch.rows[to-1-ch.first]
	span := Span{Channel: ch.Name, FromRow: min(a, b), ToRow: max(a, b) + 1, Detail: f.Reason}
	if !ch.config.Undated {
		span.FromTime, span.ToTime = time.Unix(0, f.Times[0]).UTC(), time.Unix(0, f.Times[len(f.Times)-1]).UTC()
	}
	if f.Cut != "" {
		cut := Span{Channel: ch.Name, FromRow: max(a, ch.lastRow), ToRow: max(a, ch.lastRow), Kind: Cut, Detail: f.Cut}
		if !ch.config.Undated {
			cut.FromTime, cut.ToTime = time.Unix(0, ch.lastTime).UTC(), span.FromTime
		}
		ch.Forged++
		ch.list(cut)
	}
	ch.lastRow, ch.lastTime = b, f.Times[len(f.Times)-1]
	switch f.Kind {
	case track.Authentic:
		if span.Detail = ch.outdated(f); span.Detail == "" {
			ch.pass(span, f)
			return
		}
		span.Kind = Altered
	case track.Repeated, track.SeenBefore:
		span.Kind, ch.unconfirmed = Repeated, ch.unconfirmed+len(f.Values)
	case track.Unmarked:
		span.Kind = Unmarked
	case track.Partial:
		if span.Kind = Unmarked; from == 0 || to == ch.count && len(ch.track.Values) == len(f.Values) {
			span.Kind = Partial
		}
	default:
		if span.Kind = Altered; f.Doubt {
			span.Kind, span.Detail = ch.doubt(from, f)
		}
	}
	if span.Kind == Altered || span.Kind == Unmarked {
		ch.Forged += max(1, int64(len(f.Values)/ch.device.Window))
	}
	ch.list(span)
}

// doubt judges a window that failed in its place by the rule for incidents. It begins with the channel's sample number from.
func (ch *channel) doubt(from int64, f *track.Finding) (Kind, string) {
	if ch.suspicion.Convicts(&schemas.Verdict{Outcome: schemas.Forged, Start: time.Unix(0, from+1), Score: f.Result.Score}) {
		return Altered, "more windows fail here than noise explains"
	}
	ch.Doubtful++
	return Doubtful, "a lone window fails, as noise or a change may cause"
}

// outdated says why a window's key was no longer good when it was marked, if so.
func (ch *channel) outdated(f *track.Finding) string {
	marked, d := time.Unix(f.Start.Era, 0), ch.device
	switch {
	case !d.Active() && marked.After(d.Revoked.Add(fleet.Grace)):
		return "it was marked after the device was revoked"
	case f.Mark.KeyVersion < d.KeyVersion && marked.After(d.OldKeyUntil):
		return "it was marked with a key that had been rotated out"
	default:
		return ""
	}
}

func (ch *channel) pass(window Span, f *track.Finding) {
	if ch.Authentic++; ch.Authentic == 1 {
		ch.verified = window
	}
	ch.verified.extend(window)
	ch.open, ch.unconfirmed = 0, 0
	ch.suspicion.Convicts(&schemas.Verdict{Outcome: schemas.Authentic})
	if ch.config.Undated && ch.report.MarkedAt.IsZero() {
		ch.report.MarkedAt = time.Unix(f.Start.Era, 0).UTC()
	}
}

// list adds a span to the report, or extends the one that it continues.
func (ch *channel) list(s Span) {
	r := ch.report
	if ch.open > 0 && r.Spans[ch.open-1].Kind == s.Kind && s.Kind != Cut {
		r.Spans[ch.open-1].extend(s)
		return
	}
	if ch.open = 0; len(r.Spans) == maxSpans {
		r.Unlisted++
		return
	}
	r.Spans = append(r.Spans, s)
	ch.open = len(r.Spans)
}
