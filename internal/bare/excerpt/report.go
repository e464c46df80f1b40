package excerpt

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/watermark"
)

// Kind is what a span of rows is.
type Kind string

// The kinds. The first three fail the check.
const (
	Altered  Kind = "altered"
	Cut      Kind = "cut"      // windows are missing before FromRow
	Unmarked Kind = "unmarked" // rows among the others that no window covers
	Repeated Kind = "repeated"
	Doubtful Kind = "doubtful" // a lone failure, under a scheme that has them
	Partial  Kind = "partial"  // the rest of the window lies beyond an end of the file
)

// Span is some rows that are not part of an authentic window. Rows count from 0, and ToRow is exclusive.
type Span struct {
	Channel  string    `json:"channel"`
	FromRow  int64     `json:"from_row"`
	ToRow    int64     `json:"to_row"`
	Kind     Kind      `json:"kind"`
	Detail   string    `json:"detail,omitempty"`
	FromTime time.Time `json:"from_time,omitzero"`
	ToTime   time.Time `json:"to_time,omitzero"`
}

func (s *Span) extend(later Span) {
	s.FromRow, s.ToRow, s.ToTime = min(s.FromRow, later.FromRow), max(s.ToRow, later.ToRow), later.ToTime
}

// ChannelReport counts a channel's windows. A cut counts as a forged one.
type ChannelReport struct {
	Name      string `json:"name"`
	Authentic int64  `json:"authentic"`
	Forged    int64  `json:"forged"`
	Doubtful  int64  `json:"doubtful,omitempty"`
}

// Report is the result of a check.
type Report struct {
	Summary string `json:"summary"`
	// Genuine is set if every channel has an authentic window, and nothing fails.
	Genuine   bool             `json:"genuine"`
	Device    string           `json:"device"`
	Scheme    watermark.Scheme `json:"scheme"`
	Window    int              `json:"window"`
	Windows   int64            `json:"windows"`
	Authentic int64            `json:"authentic"`
	Forged    int64            `json:"forged"`
	Doubtful  int64            `json:"doubtful,omitempty"`
	// The rows and times from the first authentic window to the last. Spans lists what is wrong between them.
	VerifiedFromRow int64     `json:"verified_from_row"`
	VerifiedToRow   int64     `json:"verified_to_row"`
	VerifiedFrom    time.Time `json:"verified_from,omitzero"`
	VerifiedTo      time.Time `json:"verified_to,omitzero"`
	// TimesWithin is how many seconds a verified row's time can be from the marker's. It is 0 if the file has no times.
	TimesWithin float64 `json:"times_within_seconds,omitempty"`
	// UTCOffset is the offset that fits times that name no zone, as +02:00.
	UTCOffset string `json:"utc_offset,omitempty"`
	// MarkedAt is when a file with no times began, to within an era.
	MarkedAt  time.Time       `json:"marked_at,omitzero"`
	Spans     []Span          `json:"spans"`
	Unlisted  int64           `json:"unlisted_spans,omitempty"`
	Channels  []ChannelReport `json:"channels"`
	Uncovered []string        `json:"uncovered"` // signal columns that are not the device's
	Notes     []string        `json:"notes"`
}

func (r *Report) sumUp(d *fleet.Device, channels []*channel, c clock) {
	r.Genuine = true
	var verified []Span
	for _, ch := range channels {
		if c.moved != 0 {
			ch.Forged, ch.Authentic = ch.Forged+ch.Authentic, 0
		}
		r.Channels, r.Authentic, r.Forged = append(r.Channels, ch.ChannelReport), r.Authentic+ch.Authentic, r.Forged+ch.Forged
		r.Doubtful += ch.Doubtful
		if r.Genuine = r.Genuine && ch.Forged == 0 && ch.Authentic > 0; ch.Authentic > 0 {
			verified = append(verified, ch.verified)
		}
	}
	r.Windows = r.Authentic + r.Forged + r.Doubtful
	slices.SortStableFunc(r.Spans, func(a, b Span) int { return cmp.Compare(a.FromRow, b.FromRow) })
	switch {
	case c.moved != 0:
		r.Spans = r.Spans[:0]
		r.Summary = fmt.Sprintf("NOT AUTHENTIC: the values carry the mark of %s, but their times were moved by %v.", d.ID, c.moved)
		return
	case r.Authentic+r.Forged == 0 && !d.Traits().Decisive:
		r.Summary = fmt.Sprintf("NOT VERIFIED: no run of windows was long enough to prove its place. Export at least %d rows.", 30*d.Window)
		return
	case r.Windows == 0:
		r.Summary = fmt.Sprintf("NOT VERIFIED: no whole window of %d samples was found. Export at least %d rows.", d.Window, 3*d.Window)
		return
	case r.Authentic == 0:
		i := slices.IndexFunc(r.Spans, func(s Span) bool { return s.Kind != Partial && s.Kind != Doubtful })
		r.Summary = fmt.Sprintf("NOT AUTHENTIC: %s.", r.Spans[max(i, 0)].Detail)
		if c.undated {
			r.Notes = append(r.Notes, "the file has no times, and a mark is found only near its time: give that of the first row with --at")
		}
		return
	}
	r.vouch(d, verified, c)
	if r.Summary = fmt.Sprintf("AUTHENTIC: all %d whole windows of %s are genuine.", r.Windows, d.ID); !r.Genuine {
		r.Summary = fmt.Sprintf("NOT AUTHENTIC: %d of %d windows of %s are genuine.", r.Authentic, r.Windows, d.ID)
	} else if r.Doubtful > 0 {
		r.Summary = fmt.Sprintf("AUTHENTIC: %d of %d windows of %s are genuine. The others are doubtful, and no more than noise explains.", r.Authentic, r.Windows, d.ID)
	}
}

// vouch states the range that holds for all channels. Those that lie in separate blocks of rows give their whole extent.
func (r *Report) vouch(d *fleet.Device, verified []Span, c clock) {
	common, whole := verified[0], verified[0]
	for _, s := range verified[1:] {
		common.FromRow, common.ToRow = max(common.FromRow, s.FromRow), min(common.ToRow, s.ToRow)
		if s.FromTime.After(common.FromTime) {
			common.FromTime = s.FromTime
		}
		if s.ToTime.Before(common.ToTime) {
			common.ToTime = s.ToTime
		}
		whole.extend(s)
	}
	if common.FromRow >= common.ToRow {
		common.FromRow, common.ToRow = whole.FromRow, whole.ToRow
	}
	r.VerifiedFromRow, r.VerifiedToRow, r.VerifiedFrom, r.VerifiedTo = common.FromRow, common.ToRow, common.FromTime, common.ToTime
	if !c.undated {
		r.TimesWithin = (d.Tolerance() + d.Era() + d.Span()).Seconds()
	}
	if c.guessed {
		r.UTCOffset = r.VerifiedFrom.In(c.zone).Format("-07:00")
	}
}
