package filemark

import (
	"context"
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/sigmark/sigmark/internal/file/recording"
	"github.com/sigmark/sigmark/watermark"
)

// NothingVerifies is the summary of a check in which no window passed.
const NothingVerifies = "nothing verifies: wrong key, or not marked"

// Report is the result of [Check]. Rows are the checked file's data rows, from 0.
type Report struct {
	Summary string `json:"summary"`
	// Windows is Authentic plus Forged, over all channels. Windows that were cut
	// count as forged, and so do inserted rows, as at least one window, and each
	// change to what carries no mark. So all is authentic just if Forged is 0.
	Windows   int64  `json:"windows"`
	Authentic int64  `json:"authentic"`
	Forged    int64  `json:"forged"`
	Spans     []Span `json:"spans"`
	// Changes is how many of the spans, the last ones, are in what carries no mark.
	Changes int64 `json:"changes"`
	// Excerpt is set if the file is a part of the recording, and no more is wrong with it.
	Excerpt *Excerpt `json:"excerpt,omitempty"`
	// Bound reports that the parameter file covers what carries no mark.
	Bound bool `json:"bound"`

	Rows       int64            `json:"rows"`
	MarkedRows int64            `json:"marked_rows"`
	Scheme     watermark.Scheme `json:"scheme"`
	Window     int              `json:"window"`
	Source     string           `json:"source,omitempty"`
	MarkedAt   string           `json:"marked_at,omitempty"`
	Channels   []ChannelReport  `json:"channels"`
	Uncovered  []Uncovered      `json:"uncovered"`
	Notes      []string         `json:"notes"`

	// Plot is the picture that CheckOptions asked for.
	Plot []byte `json:"-"`
}

// ChannelReport counts the windows of one channel.
type ChannelReport struct {
	Name        string  `json:"name"`
	Column      int     `json:"column"` // in the checked file, from 1; 0 if it is missing
	Sensitivity float64 `json:"sensitivity,omitempty"`
	Authentic   int64   `json:"authentic"`
	Forged      int64   `json:"forged"`
	Gaps        int64   `json:"gaps"`
}

// Excerpt places the rows FromRow to ToRow (exclusive) of the checked file in the
// marked recording. The rows before and after them are too few to be checked.
type Excerpt struct {
	FromRow       int64 `json:"from_row"`
	ToRow         int64 `json:"to_row"`
	MarkedFromRow int64 `json:"marked_from_row"`
	MarkedToRow   int64 `json:"marked_to_row"`
	// Unchecked lists the columns of which the excerpt holds too little to check any.
	Unchecked []string `json:"unchecked,omitempty"`
}

// The kinds of span.
const (
	Altered  = "altered"  // as many rows as were marked
	Cut      = "cut"      // fewer rows
	Inserted = "inserted" // more rows
	Missing  = "missing"  // the whole column is gone
	Added    = "added"    // the column was not there
	Renamed  = "renamed"  // the column has another name or unit
)

// Span is a run of rows that is not vouched for. Where whole windows were cut, it has no rows.
type Span struct {
	Channel string `json:"channel"`
	FromRow int64  `json:"from_row"`
	ToRow   int64  `json:"to_row"` // exclusive
	Kind    string `json:"kind"`
	// Detail says in words what changed, where the kind does not.
	Detail string `json:"detail,omitempty"`
	// ExtraRows is how many more rows the span has than were marked there; negative after a cut.
	ExtraRows int64 `json:"extra_rows"`
	// FromSeconds and ToSeconds are the rows over the rate, if that is known.
	FromSeconds *float64 `json:"from_seconds,omitempty"`
	ToSeconds   *float64 `json:"to_seconds,omitempty"`
	// FromTime and ToTime are the time column in the span's first and last rows.
	FromTime string `json:"from_time,omitempty"`
	ToTime   string `json:"to_time,omitempty"`
}

func kindOf(extraRows int64) string {
	switch {
	case extraRows < 0:
		return Cut
	case extraRows > 0:
		return Inserted
	}
	return Altered
}

func newReport(m *Manifest) *Report {
	return &Report{
		Spans: []Span{}, Uncovered: []Uncovered{}, Notes: []string{},
		Bound: m.Version > 1, MarkedRows: m.Rows, Scheme: m.Scheme, Window: m.Window, Source: m.Source, MarkedAt: m.MarkedAt,
	}
}

func (r *Report) add(c ChannelReport, spans []Span) {
	r.Channels = append(r.Channels, c)
	r.Authentic, r.Forged = r.Authentic+c.Authentic, r.Forged+c.Forged
	r.Windows = r.Authentic + r.Forged
	for _, s := range spans {
		s.Channel = c.Name
		r.Spans = append(r.Spans, s)
	}
}

// addChange reports a change to what carries no mark.
func (r *Report) addChange(s Span) {
	r.Spans = append(r.Spans, s)
	r.Changes, r.Forged, r.Windows = r.Changes+1, r.Forged+1, r.Windows+1
}

func (r *Report) summarise() {
	var changed []string
	for _, s := range r.Spans[len(r.Spans)-int(r.Changes):] {
		if !slices.Contains(changed, s.Channel) && len(changed) < 5 {
			changed = append(changed, s.Channel)
		}
	}
	if len(changed) == 5 {
		changed[4] = "and more"
	}
	switch failed, e := r.Forged-r.Changes, r.Excerpt; {
	case r.Forged == 0:
		r.Summary = fmt.Sprintf("authentic: all %d windows verify", r.Windows)
	case r.Authentic == 0:
		r.Summary = NothingVerifies
		r.Notes = append(r.Notes, "the key fits the parameter file, so this is not the recording that it belongs to, or all of it was changed")
	case e != nil:
		r.Summary = fmt.Sprintf("excerpt: rows %d to %d are an intact part of the recording, its rows %d to %d of %d", e.FromRow, e.ToRow, e.MarkedFromRow, e.MarkedToRow, r.MarkedRows)
		if ends := r.Rows - (e.ToRow - e.FromRow); ends > 0 {
			r.Summary += fmt.Sprintf("; %d rows at the ends cannot be checked", ends)
		}
		if len(e.Unchecked) > 0 {
			r.Summary += "; too little is left to check " + strings.Join(e.Unchecked, ", ")
		}
	case failed == 0:
		r.Summary = "tampered: the marks verify, but there are changes in " + strings.Join(changed, ", ")
	default:
		if r.Summary = fmt.Sprintf("tampered: %d of %d windows fail", failed, r.Windows-r.Changes); r.Changes > 0 {
			r.Summary += ", and there are changes in " + strings.Join(changed, ", ")
		}
	}
}

func (r *Report) addTimes(ctx context.Context, f *recording.File, rate float64) error {
	// A span without rows lies between two, and is given their times.
	ends := func(s Span) (int64, int64) {
		return max(min(s.FromRow, s.ToRow-1), 0), min(max(s.FromRow, s.ToRow-1), f.Rows-1)
	}
	var cells map[int64]string
	if column, ok := f.TimeColumn(); ok && len(r.Spans) > 0 {
		var rows []int64
		for _, s := range r.Spans {
			first, last := ends(s)
			rows = append(rows, first, last)
		}
		var err error
		if cells, err = f.Cells(ctx, column.Index, rows); err != nil {
			return err
		}
	}
	for i := range r.Spans {
		s := &r.Spans[i]
		first, last := ends(*s)
		s.FromTime, s.ToTime = cells[first], cells[last]
		if from, to := float64(s.FromRow)/rate, float64(s.ToRow)/rate; rate > 0 && !math.IsInf(to, 0) {
			s.FromSeconds, s.ToSeconds = &from, &to
		}
	}
	return nil
}
